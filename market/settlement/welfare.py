"""What trade is worth, and who gets it. Inelastic load is valued at the price cap."""

from collections.abc import Sequence

import numpy as np

from market.problem.curves import table
from market.records import LOADS, Rules, Unit
from market.settlement.accounts import Account, Delivery
from market.settlement.costs import unit_costs

PARTS = ("consumer_surplus", "genco_profit", "dso_surplus", "rent")


def welfare(delivered: Delivery, rules: Rules, accounts: Sequence[Account]) -> dict[str, float]:
    """`welfare`, its PARTS, and `total_consumer_cost`: what consumers pay and what they lose."""
    (day, outcome), cap = delivered, rules.price_cap * delivered.day.hours
    profit = dict.fromkeys(("genco", "dso", "loads", "rent"), 0.0)
    for account in accounts:
        profit[account.role] += account.profit
    bids = [g for g, unit in enumerate(day.units) if unit.owner == LOADS and unit.is_bid]
    forgone = unit_costs([day.units[g] for g in bids], outcome.dispatch[:, bids], day.hours).sum()
    grid_cost = cap * float(outcome.shed.sum()) + float(forgone) - profit["loads"]

    def value(places: Sequence[object], units: Sequence[Unit]) -> float:
        load = np.maximum(table(len(day.periods), places, "load_mw"), 0.0)
        wanted = table(len(day.periods), [unit for unit in units if unit.is_bid], "cost_c")
        return cap * float(load.sum()) + float(wanted.sum()) * day.hours

    parts = (
        value(day.buses, day.units) - grid_cost,
        profit["genco"],
        sum(value(dso.nodes, dso.units) for dso in day.dsos) + profit["dso"],
        profit["rent"],
    )
    return {
        "total_consumer_cost": grid_cost - profit["dso"],
        "welfare": sum(parts),
        **dict(zip(PARTS, parts, strict=True)),
    }
