"""What a reader of a verified outcome must be told."""

from collections.abc import Iterator, Sequence

import numpy as np

from market.horizon import kept, kept_outcome
from market.outcome import FeederSchedule, Outcome, Relaxation
from market.problem.islands import island_labels
from market.problem.scale import Scale
from market.records import Array, MarketDay, Rules
from market.settlement.accounts import settle
from market.settlement.payments import supply_payments

# A profit differs if it moves by more than this share, and this many of the day's units of money.
_SHARE, _MONEY = 0.005, 2.0


def warnings_of(
    day: MarketDay,
    rules: Rules,
    scale: Scale,
    outcome: Outcome,
    doubtful: Sequence[str],
    rivals: Sequence[Outcome],
) -> tuple[str, ...]:
    """`rivals` are other outcomes that the solver found within its gap."""
    today, shown = kept(day), kept_outcome(day, outcome)
    return (
        *_relaxations(today, rules, shown, doubtful),
        *_rivals(today, rules, scale, shown, [kept_outcome(day, rival) for rival in rivals]),
        *_shortages(today, rules, scale, shown),
        *_zone_shortages(today, scale, shown),
        *_oddities(today, scale, shown),
    )


def _relaxations(
    day: MarketDay, rules: Rules, outcome: Outcome, doubtful: Sequence[str]
) -> Iterator[str]:
    def periods_at(level: Relaxation) -> list[str]:
        return [
            t for t, found in zip(day.periods, outcome.relaxation, strict=True) if found == level
        ]

    if doubtful:
        yield (
            f"the rule was relaxed without proof that it had to be in {', '.join(doubtful)}; "
            "the bound and the gap hold with these periods relaxed"
        )
    everywhere = periods_at(Relaxation.EVERY_BUS)
    if everywhere and rules.relaxation == "every_bus" and rules.loading > 0:
        more = f" and {len(everywhere) - 1} more" if everywhere[1:] else ""
        yield (
            f"the rule was relaxed in period {everywhere[0]}{more}, so every bus there was paid as "
            'bid; with market.relaxation = "nodal" no bus falls below its nodal price for that'
        )
    if beyond := periods_at(Relaxation.PRICE_LIMITS):
        yield (
            f"no prices within the cap and the floor were found for {', '.join(beyond)}, so the "
            f"day "
            "has its least-cost dispatch, and a bus there has its nodal price beyond them"
        )


def _rivals(
    day: MarketDay, rules: Rules, scale: Scale, outcome: Outcome, rivals: Sequence[Outcome]
) -> Iterator[str]:
    if not rivals:
        return
    own, moves = settle(day, day, rules, outcome), dict[str, float]()
    for rival in rivals:
        for account, other in zip(own, settle(day, day, rules, rival), strict=True):
            move = abs(other.profit - account.profit)
            if account.role in ("genco", "dso") and move > max(
                _SHARE * abs(account.profit), _MONEY * scale.money
            ):
                moves[account.agent] = max(move, moves.get(account.agent, 0.0))
    if moves:
        listed = ", ".join(
            f"{agent}'s by {move:,.6g} {rules.currency}" for agent, move in moves.items()
        )
        yield (
            "outcomes within the proven gap differ: this is the cheapest found, but another that "
            f"pays nearly the same moves profits, {listed}"
        )


def _shortages(day: MarketDay, rules: Rules, scale: Scale, outcome: Outcome) -> Iterator[str]:
    shed = _shed_mw(outcome)
    for t in np.flatnonzero(shed > 1e-6 * scale.mw):
        yield f"shortage in period {day.periods[t]}: {shed[t]:.6g} MW of load is shed"
    for t, k in np.argwhere(outcome.fleet.shortfall > 1e-6 * scale.mw) if outcome.fleet else ():
        assert outcome.fleet
        yield (
            f"reserve {day.reserves[k].name} is {outcome.fleet.shortfall[t, k]:.6g} MW short in "
            f"period {day.periods[t]}"
        )
    if rules.is_nodal or not day.dsos:
        return
    # The grid's loads pay what is left after the DSOs have paid, in each period.
    paid = supply_payments(day, rules, outcome)
    windfall = (paid < -1e-4 * scale.money) & (np.fmax.reduce(outcome.price, axis=1) > 0)
    if (windfall & ((shed > 0) | (paid.sum() < 0))).any():
        yield (
            f"DSOs pay more than the GENCOs receive, by {-paid[windfall].sum():,.6g} "
            f"{rules.currency}, and this "
            "scarcity rent goes to the other loads, so consumer_cost understates what consumers "
            "pay "
            "and can be negative; read total_consumer_cost"
        )


def _zone_shortages(day: MarketDay, scale: Scale, outcome: Outcome) -> Iterator[str]:
    if traded := outcome.unconstrained:
        served = _shed_mw(traded) - _shed_mw(outcome)
        for t in np.flatnonzero(served > 1e-6 * scale.mw):
            yield (
                f"the transfer limits leave a zone short in period {day.periods[t]}, so its price "
                f"is the cap; redispatch serves {served[t]:.6g} MW of the load that found no seller"
            )


def _shed_mw(outcome: Outcome) -> Array:
    return outcome.shed.sum(axis=1) + sum(feeder.shed.sum(axis=1) for feeder in outcome.feeders)


def _oddities(day: MarketDay, scale: Scale, outcome: Outcome) -> Iterator[str]:
    plans: list[FeederSchedule | Outcome] = [outcome, *outcome.feeders]
    for stores, plan in zip([day.storage, *(dso.storage for dso in day.dsos)], plans, strict=True):
        for t, s in np.argwhere(np.minimum(plan.charge, plan.discharge) > 1e-6 * scale.mw):
            yield (
                f"storage {stores[s].name} charges and discharges at once in period "
                f"{day.periods[t]}, burning energy at a negative price"
            )
    for t, k in np.argwhere(np.minimum(outcome.sent, outcome.sent_back) > 1e-6 * scale.mw):
        link = day.links[k]
        if link.efficiency * link.reverse_efficiency < 1 - 1e-9:
            yield f"link {link.name} sends both ways in period {day.periods[t]}, burning energy"
    if count := island_labels(day).max():
        yield f"the grid is split into {count + 1} islands, each with prices of its own"
