"""What the operator pays each unit and DSO, by period."""

from collections.abc import Sequence

import numpy as np

from market.outcome import Outcome
from market.problem.curves import blocks_of, table
from market.records import Array, Dso, MarketDay, Rules, Unit


def bus_columns(day: MarketDay, records: Sequence[Unit] | Sequence[Dso]) -> list[int]:
    position = {bus.name: i for i, bus in enumerate(day.buses)}
    return [position[record.bus] for record in records]


def extra_offered_cost(units: Sequence[Unit], rules: Rules, before: Array, after: Array) -> Array:
    """By period and unit, for an hour: what a change of output costs at the offers."""
    ample = float(np.maximum(before, after).max(initial=0.0))
    blocks = blocks_of(units, rules, len(before), ample)
    return blocks.by_unit(blocks.cost(blocks.share(after)) - blocks.cost(blocks.share(before)))


def unit_revenue(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By period and unit. Must-run output is paid the MCP, and redispatch its offer."""
    columns = bus_columns(day, day.units)
    traded = outcome.unconstrained or outcome
    revenue = outcome.price[:, columns] * traded.dispatch
    if outcome.unconstrained:
        revenue += extra_offered_cost(day.units, rules, traded.dispatch, outcome.dispatch)
    elif rules.pricing != "lmp":
        must_run = np.maximum(table(len(day.periods), day.units, "min_mw"), 0.0)
        revenue += (outcome.mcp - outcome.price)[:, columns] * must_run
    return revenue * day.hours


def dso_revenue(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By period and DSO; negative when it buys. It gets back what it paid for any energy that
    redispatch then sheds."""
    price = outcome.price[:, bus_columns(day, day.dsos)]
    revenue = np.zeros_like(price)
    for d, (dso, final) in enumerate(zip(day.dsos, outcome.feeders, strict=True)):
        traded = (outcome.unconstrained or outcome).feeders[d]
        revenue[:, d] = price[:, d] * ((final.shed - traded.shed).sum(axis=1) - traded.import_mw)
        if outcome.unconstrained:
            moved = extra_offered_cost(dso.units, rules, traded.dispatch, final.dispatch)
            revenue[:, d] += moved.sum(axis=1)
    return revenue * day.hours


def operator_payment(day: MarketDay, rules: Rules, outcome: Outcome) -> float:
    return float(unit_revenue(day, rules, outcome).sum() + dso_revenue(day, rules, outcome).sum())
