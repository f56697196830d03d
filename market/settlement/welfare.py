"""What trade is worth, and who gets it.

All load, responsive or not, is worth one value of lost load: the price cap. What a bid does not buy
is a cost to consumers, at the bid's own value. A carbon charge is a transfer, so it is a part of
welfare like any profit.
"""

from collections.abc import Sequence

import numpy as np

from market.records import LOADS, Bus, FeederNode, MarketDay, Rules, Unit
from market.settlement.accounts import Account, Delivery
from market.settlement.costs import fleets, unit_costs

PARTS = ("consumer_surplus", "genco_profit", "dso_surplus", "rent", "carbon_revenue")


def welfare(delivered: Delivery, rules: Rules, accounts: Sequence[Account]) -> dict[str, float]:
    """`welfare`, its PARTS, and `total_consumer_cost`: what consumers pay and what they lose."""
    (day, outcome), value = delivered, rules.price_cap
    profit = dict.fromkeys(("genco", "dso", "loads", "rent"), 0.0)
    for account in accounts:
        profit[account.role] += account.profit
    grid_cost = value * day.hours * float(outcome.shed.sum()) - profit["loads"]
    if bids := [g for g, unit in enumerate(day.units) if unit.owner == LOADS and unit.is_bid]:
        forgone = unit_costs([day.units[g] for g in bids], outcome.dispatch[:, bids], day.hours)
        grid_cost += float(forgone.sum())
    on_grid, in_feeders = load_mwh(day)
    parts = (
        value * on_grid - grid_cost,
        profit["genco"],
        value * in_feeders + profit["dso"],
        profit["rent"],
        carbon_revenue(delivered),
    )
    return {
        "total_consumer_cost": grid_cost - profit["dso"],
        "welfare": sum(parts),
        **dict(zip(PARTS, parts, strict=True)),
    }


def load_mwh(day: MarketDay) -> tuple[float, float]:
    """On the grid, and in the feeders. A bid counts in full."""

    def wanted(places: Sequence[Bus | FeederNode], units: Sequence[Unit]) -> float:
        inelastic = np.maximum([place.load_mw for place in places], 0.0).sum()
        return float(inelastic - sum(u.min_mw.sum() for u in units if u.is_bid)) * day.hours

    return wanted(day.buses, day.units), sum((wanted(d.nodes, d.units) for d in day.dsos), 0.0)


def carbon_revenue(delivered: Delivery) -> float:
    """What the carbon price adds to the costs of all generators, in the grid and the feeders."""
    day = delivered.day
    if not np.any(day.carbon_price):
        return 0.0
    tonnes = sum(mw @ [unit.emission_rate for unit in units] for units, mw in fleets(*delivered))
    return float(np.sum(tonnes * day.carbon_price)) * day.hours
