"""What the operator pays each unit and DSO, in dollars by period."""

from collections.abc import Sequence

import numpy as np

from market.outcome import Outcome
from market.problem.curves import offered_cost
from market.records import Array, Dso, MarketDay, Rules, Unit


def bus_columns(day: MarketDay, records: Sequence[Unit] | Sequence[Dso]) -> list[int]:
    position = {bus.name: i for i, bus in enumerate(day.buses)}
    return [position[record.bus] for record in records]


def offered_costs(units: Sequence[Unit], mw: Array, rules: Rules) -> Array:
    costs = np.zeros_like(mw)
    for g, unit in enumerate(units):
        costs[:, g] = offered_cost(unit, mw[:, g], rules.offer_cap)
    return costs


def unit_revenue(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By period and unit. Must-run output is paid the MCP, and redispatch its offer."""
    columns = bus_columns(day, day.units)
    traded = outcome.unconstrained or outcome
    revenue = outcome.price[:, columns] * traded.dispatch
    if outcome.unconstrained:
        revenue += offered_costs(day.units, outcome.dispatch, rules)
        revenue -= offered_costs(day.units, traded.dispatch, rules)
    elif rules.pricing != "lmp" and day.units:
        must_run = np.column_stack([np.maximum(unit.min_mw, 0.0) for unit in day.units])
        revenue += (outcome.mcp - outcome.price)[:, columns] * must_run
    return revenue * day.hours


def dso_revenue(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By period and DSO; negative when it buys."""
    revenue = -outcome.price[:, bus_columns(day, day.dsos)]
    for d, dso in enumerate(day.dsos):
        traded = (outcome.unconstrained or outcome).feeders[d]
        revenue[:, d] *= traded.import_mw
        if outcome.unconstrained:
            final = offered_costs(dso.units, outcome.feeders[d].dispatch, rules)
            revenue[:, d] += (final - offered_costs(dso.units, traded.dispatch, rules)).sum(axis=1)
    return revenue * day.hours


def operator_payment(day: MarketDay, rules: Rules, outcome: Outcome) -> float:
    return float(unit_revenue(day, rules, outcome).sum() + dso_revenue(day, rules, outcome).sum())
