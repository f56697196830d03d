"""Price-taking regret: the most that a follower could gain by leaving its schedule.

That of a unit on its own is exact. All others are bounded from above by duality. For a DSO, at node
prices that its feeder's limits explain, it can gain no more than its units, loads and stores could
gain each on its own.
"""

from collections.abc import Sequence

import numpy as np

from market.outcome import FeederSchedule, Outcome
from market.problem.blanks import shiftable
from market.problem.levels import usable_power
from market.records import Array, Dso, Storage
from market.verification.audit import Audit
from market.verification.fleet import fleet_regret
from market.verification.nodal import check_feeder_values
from market.verification.physics import inflows, soc_limits
from market.verification.topology import map_of


def regret_tolerance(audit: Audit, outcome: Outcome) -> float:
    """A hundredth of a cent, plus one ten-millionth of the money that changes hands."""
    turnover = np.abs(outcome.price[:, audit.unit_bus] * outcome.dispatch).sum()
    for column, feeder in zip(audit.dso_bus, outcome.feeders, strict=True):
        volume = np.abs(feeder.import_mw) + np.abs(feeder.dispatch).sum(axis=1)
        turnover += np.abs(outcome.price[:, column]) @ volume
    if audit.day.storage:
        turnover += np.abs(outcome.price[:, audit.store_bus] * outcome.discharge).sum()
    return 1e-4 * audit.scale.money + 1e-7 * float(turnover) * audit.day.hours


def regrets(audit: Audit, outcome: Outcome) -> dict[str, float]:
    """For the day, by agent. Under redispatch, those of the schedule that was traded."""
    outcome = outcome.unconstrained or outcome
    day, feeders = audit.day, list(zip(audit.day.dsos, outcome.feeders, strict=True))
    found = dict.fromkeys(day.gencos, 0.0)
    prices, owners = [outcome.price[:, audit.unit_bus]], [unit.owner for unit in day.units]
    if outcome.fleet and not outcome.least_cost:
        added, on_limits = fleet_regret(audit, outcome.dispatch, outcome.fleet)
        prices[0] = prices[0] + added
        for owner, regret in zip(owners, on_limits, strict=True):
            found[owner] = found.get(owner, 0.0) + regret
    if day.storage:
        on_stores = _of_storage(audit, day.storage, outcome, outcome.price[:, audit.store_bus])
        for store, regret in zip(day.storage, on_stores, strict=True):
            found[store.owner] += regret
    for (dso, feeder), column in zip(feeders, audit.dso_bus, strict=True):
        check_feeder_values(audit, dso, feeder, outcome.price[:, column])
        position = map_of(dso).position
        prices.append(feeder.value[:, [position[unit.bus] for unit in dso.units]])
        owners += [dso.name] * len(dso.units)
        # The hybrid rules and a zone's redispatch keep the least-cost shed load: it is no choice.
        may_shed = outcome.least_cost is None and outcome.premium is None
        found[dso.name] = _of_loads(audit, dso, feeder, may_shed=may_shed)
        at_stores = feeder.value[:, [position[store.node] for store in dso.storage]]
        found[dso.name] += _of_storage(audit, dso.storage, feeder, at_stores).sum()
    mw = np.hstack([outcome.dispatch, *(feeder.dispatch for _, feeder in feeders)])
    of_units = _of_units(audit, np.hstack(prices), mw, outcome.least_cost)
    for owner, regret in zip(owners, of_units, strict=True):
        found[owner] = found.get(owner, 0.0) + regret
    return {agent: float(np.maximum(regret, 0.0)) * day.hours for agent, regret in found.items()}


def _of_units(audit: Audit, prices: Array, mw: Array, least: Outcome | None) -> Array:
    blocks, (lower, upper) = audit.blocks, audit.block_limits(least)
    price, share = prices[:, blocks.unit], blocks.share(mw)
    wanted = np.where(price > blocks.b, np.inf, -np.inf)
    np.divide(price - blocks.b, 2 * blocks.a, out=wanted, where=blocks.a > 0)
    best = np.minimum(np.maximum(wanted, lower), upper)
    gain = (best - share) * (price - blocks.b - blocks.a * (best + share))
    return np.bincount(blocks.unit, gain.sum(axis=0)).astype(float)


def _of_loads(audit: Audit, dso: Dso, feeder: FeederSchedule, *, may_shed: bool) -> float:
    nodes, value, cap = dso.nodes, feeder.value, audit.rules.price_cap
    load = np.maximum(audit.table(nodes, "load_mw"), 0.0)
    movable = shiftable(audit.day, load)
    up, down = (audit.table(nodes, name) * movable for name in ("shift_up", "shift_down"))
    gain, saved = (value * feeder.shift).sum(), value
    if may_shed:
        gain += (np.maximum(value - cap, 0.0) * load - (value - cap) * feeder.shed).sum()
        saved = np.minimum(value, cap)  # load that is moved away could have been shed instead
    else:
        down = np.minimum(down, load - feeder.shed)
    shifts = (up + down).any(axis=0)
    if shifts.any():
        value, saved, up, down = (part[:, shifts] for part in (value, saved, up, down))
        # Any worth of moved load gives a bound, and the least is at one of the day's prices.
        worth = (value if saved.max() == value.max() else np.vstack([value, saved]))[:, None]
        best = np.maximum(np.maximum((saved - worth) * down, (worth - value) * up), 0.0)
        gain += best.sum(axis=1).min(axis=0).sum()
    return float(gain)


def _of_storage(
    audit: Audit, stores: Sequence[Storage], plan: FeederSchedule | Outcome, price: Array
) -> Array:
    """By store."""
    worth, hours = plan.worth, audit.day.hours
    charge, discharge = np.reshape([usable_power(audit.day, s) for s in stores], (-1, 2)).T
    in_margin = worth * audit.table(stores, "charge_efficiency") - price
    out_margin = price - audit.table(stores, "cost")
    out_margin = out_margin - worth / audit.table(stores, "discharge_efficiency")
    gain = np.maximum(in_margin, 0.0) * charge - in_margin * plan.charge
    gain += np.maximum(out_margin, 0.0) * discharge - out_margin * plan.discharge
    # Energy that is held gains or loses with its worth. No level is beyond a day's filling.
    reach = audit.table(stores, "soc_initial_mwh") + charge * len(price) * hours
    if isinstance(plan, Outcome):
        arrives = inflows(audit)
        gain += np.maximum(-worth, 0.0) * arrives + worth * plan.spill
        reach = reach + arrives.sum(axis=0) * hours
    emptiest, fullest = soc_limits(audit, stores)
    kept = (1 - audit.table(stores, "standing_loss")) ** hours
    rise = np.vstack([(kept * worth)[1:], audit.table(stores, "end_value")[:1]]) - worth
    rise[-1] *= emptiest[-1] < fullest[-1]
    held = rise * (np.where(rise > 0, np.minimum(fullest, reach), emptiest) - plan.soc)
    return (gain + held / hours).sum(axis=0)
