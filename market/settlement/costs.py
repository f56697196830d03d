"""What running costs: at the records' own figures, and as the market reads an offer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from market.outcome import FeederSchedule, Outcome
from market.problem.curves import blocks_of, table
from market.problem.fleet import limits_of
from market.problem.levels import levels
from market.problem.shares import shared_switching_cost
from market.records import Array, Dso, MarketDay, Rules, Storage, Unit


def switching_cost(unit: Unit, hours: float) -> Array | float:
    """By period: of starting and stopping."""
    limits = limits_of(unit)
    if unit.on is None or not (limits.startup_costs or limits.shutdown_cost):
        return 0.0
    if unit.part:
        return shared_switching_cost(unit, hours) if unit.part.switches else 0.0
    costs, off = np.zeros(len(unit.on)), max(-limits.initial_hours, 0.0)
    for t, on in enumerate(unit.on > 0):
        if on and off:
            costs[t] = startup_cost(limits.startup_costs, off)
        elif not on and not off:
            costs[t] = limits.shutdown_cost
        off = 0.0 if on else off + hours
    return costs


def startup_cost(costs: Sequence[tuple[float, float]], hours_off: float) -> float:
    """The first cost holds for any time off before the second."""
    return max(
        (c for n, (after, c) in enumerate(costs) if not n or hours_off > after - 1e-9), default=0
    )


def unit_costs(units: Sequence[Unit], mw: Array, hours: float) -> Array:
    """By period and unit, constant terms and starts included. A bid's is the value forgone."""
    costs = np.zeros(mw.shape)
    for g, unit in enumerate(units):
        costs[:, g] = unit.hourly_cost(mw[:, g]) * hours + switching_cost(unit, hours)
    return costs


def store_costs(stores: Sequence[Storage], discharge: Array, hours: float) -> Array:
    return discharge * [store.cost for store in stores] * hours


def stock_costs(stores: Sequence[Storage], soc: Array) -> Array:
    """By period and store: the fall in the worth of its energy, at its end value."""
    before = [[store.soc_initial_mwh for store in stores]]
    return -np.diff(soc, axis=0, prepend=before) * [store.end_value for store in stores]


def stored_value(day: MarketDay, outcome: Outcome) -> float:
    """The rise over the day in the worth of what the grid's stores hold."""
    return 0.0 - float(stock_costs(day.storage, outcome.soc).sum()) if day.storage else 0.0


def link_cost(day: MarketDay, outcome: Outcome) -> Array:
    """By period."""
    if not day.links:
        return np.zeros(len(day.periods))
    forward = outcome.sent @ [link.cost for link in day.links]
    return (forward + outcome.sent_back @ [link.reverse_cost for link in day.links]) * day.hours


def dso_cost(dso: Dso, feeder: FeederSchedule, rules: Rules, hours: float) -> Array:
    """By period: of its generators, of its shed load at the price cap, and of its bids unserved."""
    lost_load = rules.price_cap * feeder.shed.sum(axis=1) * hours
    return unit_costs(dso.units, feeder.dispatch, hours).sum(axis=1) + lost_load


def fleets(day: MarketDay, outcome: Outcome) -> list[tuple[tuple[Unit, ...], Array]]:
    """The grid's units and each feeder's, with their output."""
    in_feeders = ((d.units, f.dispatch) for d, f in zip(day.dsos, outcome.feeders, strict=True))
    return [(day.units, outcome.dispatch), *in_feeders]


def production_cost(true_day: MarketDay, outcome: Outcome) -> float:
    """Of all generators, in the grid and the feeders, and of stores and links."""
    total = float(link_cost(true_day, outcome).sum())
    if true_day.storage:
        total += float(store_costs(true_day.storage, outcome.discharge, true_day.hours).sum())
    for units, mw in fleets(true_day, outcome):
        costs = unit_costs(units, mw, true_day.hours).sum(axis=0)
        total += float(costs @ [not unit.is_bid for unit in units])
    return total


def extra_offered_cost(units: Sequence[Unit], rules: Rules, before: Array, after: Array) -> Array:
    """By period and unit, for an hour: what a change of output costs at the offers."""
    ample = float(np.maximum(before, after).max(initial=0.0))
    blocks = blocks_of(units, rules, len(before), ample)
    return blocks.by_unit(blocks.cost(blocks.share(after)) - blocks.cost(blocks.share(before)))


def offered_costs(units: Sequence[Unit], rules: Rules, mw: Array, hours: float) -> Array:
    """As `unit_costs`, but with offers held to the caps."""
    from_zero = [
        replace(unit, min_mw=np.minimum(unit.min_mw, 0.0), max_mw=np.maximum(unit.max_mw, 0.0))
        for unit in units
    ]
    return (
        unit_costs(units, 0 * mw, hours) + extra_offered_cost(from_zero, rules, 0 * mw, mw) * hours
    )


def offered_total(day: MarketDay, rules: Rules, outcome: Outcome) -> float:
    """What the least-cost dispatch minimises: all offers, shed load, reserves that fall short,
    and the end value of the stored energy that is used or spilled."""
    total = sum(offered_costs(u, rules, mw, day.hours).sum() for u, mw in fleets(day, outcome))
    shed = outcome.shed.sum() + sum(feeder.shed.sum() for feeder in outcome.feeders)
    total += rules.price_cap * shed * day.hours + link_cost(day, outcome).sum()
    if day.storage:
        total += store_costs(day.storage, outcome.discharge, day.hours).sum()
        used = [levels(day, store)[-1] for store in day.storage] - outcome.soc[-1]
        total += used @ [store.end_value for store in day.storage]
    if outcome.fleet:
        penalty = table(len(day.periods), day.reserves, "penalty")
        total += (outcome.fleet.shortfall * penalty).sum() * day.hours
    return float(total)
