"""A linear commitment: its shares keep the units' limits, and no unit would rather run otherwise.

The second check takes the prices of ramps and of room for reserves as given, and trusts none. By
dynamic programming it finds what the best whole schedule would earn at the posted prices.
"""

from collections.abc import Sequence

import numpy as np

from market.outcome import Outcome, VerificationError
from market.problem.curves import blocks_of, table
from market.problem.fleet import Eve, directions, is_open, limits_of, reserve_limit
from market.problem.shares import periods_in
from market.records import Array, MarketDay, Rules, Unit
from market.settlement.costs import offered_costs
from market.settlement.payments import bus_columns, reserve_revenue

_SHARE = 1e-6


def check_shares(asked: MarketDay, decided: MarketDay) -> None:
    for given, unit in zip(asked.units, decided.units, strict=True):
        if given.on is None or unit.part is None:
            continue
        for what, excess in _excesses(given, unit, asked.hours).items():
            if not excess.max() <= _SHARE:
                raise VerificationError(
                    f"verification failed in period {asked.periods[excess.argmax()]}: the "
                    f"commitment of {unit.name} {what}"
                )


def _excesses(given: Unit, unit: Unit, hours: float) -> dict[str, Array]:
    on, part, limits = unit.on, unit.part, limits_of(unit)
    assert on is not None and part is not None and given.on is not None
    change = on - np.append(limits.share_on, on[:-1]) - part.start + part.stop
    beyond = np.maximum(np.maximum(-on, on - 1), -np.minimum(part.start, part.stop))
    alone = np.maximum(-part.alone, part.alone - np.minimum(part.start, part.last))
    follows = np.abs(part.last - np.append(part.stop[1:], 0.0))
    found = {
        "is not as given": np.where(np.isnan(given.on), beyond, np.abs(on - given.on)),
        "does not match its starts and stops": np.max([np.abs(change), alone, follows], axis=0),
    }
    if not is_open(given):
        return found
    t, too_soon = np.arange(len(on)), np.zeros(len(on))
    for state, entered, now, needed in (
        (1, part.start, on, limits.min_up_hours),
        (0, part.stop, 1 - on, limits.min_down_hours),
    ):
        window = max(periods_in(needed, hours, len(t)), 1)
        held = np.convolve(entered, np.ones(window))[: len(t)]
        for since, share in limits.spells:
            if (since > 0) == state:
                held += share * (t * hours < needed - abs(since) - 1e-9)
        # A given commitment may cut a minimum time short.
        overruled = np.convolve(given.on == 1 - state, np.ones(window))[: len(t)] > 0
        too_soon = np.maximum(too_soon, (held - now) * ~overruled)
    too_soon[0] = max(too_soon[0], part.stop[0] - Eve.of(given, hours).may_stop)
    return found | {"switches too soon": too_soon}


def check_no_better_schedule(
    asked: Sequence[MarketDay],
    cleared: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    outcomes: Sequence[Outcome],
    tolerance: float,
) -> None:
    """The days are by scenario, before and after the commitment. `tolerance` is money."""
    free = [g for g, unit in enumerate(asked[0].units) if is_open(unit)]
    if not free:
        return
    hours, units = asked[0].hours, [asked[0].units[g] for g in free]
    values = sum(
        weight * _state_values(day, free, rules, outcome)
        for day, weight, outcome in zip(asked, weights, outcomes, strict=True)
    )
    earned = sum(
        weight * _earned(day, free, rules, outcome)
        for day, weight, outcome in zip(cleared, weights, outcomes, strict=True)
    )
    regret = _best_schedules(units, np.asarray(values) * hours, hours) - earned
    if not (regret <= tolerance).all():
        g = int(np.argmax(~(regret <= tolerance)))
        raise VerificationError(
            f"verification failed: {units[g].name} would gain {regret[g]:,.6g} {rules.currency} by "
            f"another commitment at the posted prices in the periods from {asked[0].periods[0]}"
        )


def _earned(day: MarketDay, free: list[int], rules: Rules, outcome: Outcome) -> Array:
    units, mw = [day.units[g] for g in free], outcome.dispatch[:, free]
    revenue = outcome.price[:, bus_columns(day, units)] * mw * day.hours
    revenue += reserve_revenue(day, outcome)[:, free]
    return (revenue - offered_costs(units, rules, mw, day.hours)).sum(axis=0)


def _state_values(day: MarketDay, free: list[int], rules: Rules, outcome: Outcome) -> Array:
    """By state, period and unit: what an hour earns, with the limits' prices in place of the
    limits. The states are: on; first on; last on; both; first off; and what every state earns."""
    units, periods = [day.units[g] for g in free], len(day.periods)
    limits = [limits_of(unit) for unit in units]
    least, most = (table(periods, units, name) for name in ("min_mw", "max_mw"))
    first, last = (
        np.clip(table(periods, limits, name), least, most) for name in ("startup_mw", "shutdown_mw")
    )
    before, known, lowest, highest, _ = np.array([Eve.of(unit, day.hours) for unit in units]).T
    up, down = (table(periods, limits, n) * day.hours for n in ("ramp_up_mw", "ramp_down_mw"))
    rise, fall, head, foot, on_reserves = _limit_prices(day, free, outcome)
    for price, ramp in ((rise, up), (fall, down)):
        price[0] *= known
        price[np.isinf(ramp)] = ramp[np.isinf(ramp)] = 0.0
    into_next = np.vstack([(rise - fall)[1:], 0 * rise[:1]])
    price = outcome.price[:, bus_columns(day, units)] + fall - rise + into_next + foot - head
    blocks = blocks_of(units, rules, periods, 0.0)
    margin = price[:, blocks.unit] - blocks.b
    wanted = np.where(margin > 0, np.inf, -np.inf)
    np.divide(margin, 2 * blocks.a, out=wanted, where=blocks.a > 0)
    best = blocks.by_unit(np.clip(wanted, blocks.lower, blocks.upper))
    running = [_always_on(unit) for unit in units]
    at_minimum = offered_costs(running, rules, least, 1.0) - blocks.by_unit(
        blocks.cost(blocks.lower)
    )

    def value(cap: Array, starts: bool) -> Array:
        mw = np.minimum(best, cap)
        cost = at_minimum + blocks.by_unit(blocks.cost(blocks.share(mw)))
        room = rise * first - fall * least if starts else rise * up + fall * down
        return price * mw - cost + head * cap - foot * least + room + on_reserves

    stopped = fall * np.vstack([highest, last[:-1]]) - rise * np.vstack([lowest, least[:-1]])
    always = np.vstack([(rise - fall)[0] * before, 0 * rise[1:]])
    states = (most, False), (first, True), (last, False), (np.minimum(first, last), True)
    return np.array([*(value(*state) for state in states), stopped, always])


def _always_on(unit: Unit) -> Unit:
    return Unit(*(getattr(unit, name) for name in _COSTS))


_COSTS = "name", "owner", "bus", "cost_a", "cost_b", "min_mw", "max_mw", "cost_c", "steps"


def _limit_prices(day: MarketDay, free: list[int], outcome: Outcome) -> Array:
    """Of the ramps up and down and the room for reserves up and down; then what reserves earn."""
    found, fleet = np.zeros((5, len(day.periods), len(free))), outcome.fleet
    if fleet is None:
        return found
    prices = fleet.ramp_up_price, fleet.ramp_down_price, fleet.headroom_price, fleet.footroom_price
    rise, _, head, foot = found[:4] = np.maximum(prices, 0.0)[..., free]
    for k, (reserve, up, shares) in enumerate(zip(day.reserves, *directions(day), strict=True)):
        margin = fleet.reserve_price[:, [k]] - (head if up else foot) - rise * shares
        for n in np.flatnonzero((margin > 0).any(axis=0)):
            if (unit := day.units[free[n]]).name in reserve.providers:
                found[4, :, n] += np.maximum(margin[:, n], 0.0) * reserve_limit(unit, reserve)
    return found


def _best_schedules(units: Sequence[Unit], values: Array, hours: float) -> Array:
    """By unit. `starting[t]` is the most that it earns from t on if it starts then, before the
    cost of that start, and `stopping[t]` if it stops then."""
    on, first, last, alone, stopped, always = values
    periods, limits = len(on), [limits_of(unit) for unit in units]
    t, given = np.arange(periods + 1)[:, None], table(periods, units, "on")
    needs_up, needs_down, to_stop = (
        table(1, limits, name)[0] for name in ("min_up_hours", "min_down_hours", "shutdown_cost")
    )
    nothing = np.zeros((1, len(units)))
    total, ons, offs = (
        np.vstack([nothing, v]).cumsum(axis=0) for v in (on, given == 1, given == 0)
    )
    # By the period in which a spell on ends. The day's end is no stop.
    ending = np.vstack([nothing, (last - on)[:-1], nothing])
    cooling = np.full((2, max(len(own.startup_costs) for own in limits) or 1, len(units)), -np.inf)
    cooling[1] = 0.0
    for n, own in enumerate(limits):
        cooling[:, : len(own.startup_costs), n] = np.reshape(own.startup_costs, (-1, 2)).T
    cooling[0, 0] = -np.inf
    starting, stopping = np.zeros((2, periods + 1, len(units)))

    def stay_on(since: int, lasted: Array | float) -> Array:
        """By the period in which it ends."""
        ready = ((t[since:] - since) * hours + lasted >= needs_up - 1e-9) | (t[since:] == periods)
        earns = total[since:] - total[since] + ending[since:] + stopping[since:]
        return np.where(ready & (offs[since:] == offs[since]), earns, -np.inf)

    def stay_off(since: int, lasted: Array | float) -> Array:
        off, ends = (t[since:] - since) * hours + lasted + nothing, t[since:] == periods
        cost = ((off[:, None] > cooling[0] - 1e-9) * cooling[1]).max(axis=1) * ~ends
        ready = (off >= needs_down - 1e-9) | ends
        return np.where(ready & (ons[since:] == ons[since]), starting[since:] - cost, -np.inf)

    for s in reversed(range(periods)):
        spells = stay_on(s, 0.0)[1:] + first[s] - on[s]
        if s + 1 < periods:
            spells[0] += alone[s] - first[s] - ending[s + 1]
        starting[s] = spells.max(axis=0)
        stopping[s] = stay_off(s, 0.0)[1:].max(axis=0) + stopped[s] - to_stop
    too_high = [Eve.of(u, hours).may_stop < limits_of(u).share_on for u in units]
    stopping[0, too_high] = -np.inf
    best = always.sum(axis=0)
    for k in range(max(len(own.spells) for own in limits)):
        since, share = np.array([(*own.spells[k:], (0.0, 0.0))[0] for own in limits]).T
        earns = np.where(since > 0, stay_on(0, since), stay_off(0, -since)).max(axis=0)
        best += share * np.where(share > 0, earns, 0.0)
    return best
