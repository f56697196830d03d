"""Who pays whom. The revenues of all accounts sum to zero."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from market.outcome import Outcome
from market.records import MarketDay, Rules
from market.settlement.payments import dso_revenue, unit_revenue

LOADS = "(loads)"
CONGESTION_RENT = "(congestion rent)"


@dataclass(frozen=True)
class Account:
    agent: str
    role: Literal["genco", "dso", "loads", "rent"]
    revenue: float  # negative for a buyer
    cost: float  # at true costs; a DSO's includes its shed load, valued at the price cap

    @property
    def profit(self) -> float:
        return self.revenue - self.cost


def production_cost(true_day: MarketDay, outcome: Outcome) -> float:
    """The true cost of all generators, grid and feeder, constant terms included."""
    fleets = [(true_day.units, outcome.dispatch)]
    fleets += [(d.units, f.dispatch) for d, f in zip(true_day.dsos, outcome.feeders, strict=True)]
    hourly = sum(u.hourly_cost(mw[:, g]).sum() for units, mw in fleets for g, u in enumerate(units))
    return float(hourly) * true_day.hours


def settle(
    true_day: MarketDay, offered_day: MarketDay, rules: Rules, outcome: Outcome
) -> tuple[Account, ...]:
    """One account for each GENCO and DSO, one for the loads and, under lmp, the rent."""
    hours = true_day.hours
    paid = unit_revenue(offered_day, rules, outcome).sum(axis=0)
    accounts = []
    for genco in true_day.gencos:
        owned = [g for g, unit in enumerate(true_day.units) if unit.owner == genco]
        cost = sum(true_day.units[g].hourly_cost(outcome.dispatch[:, g]).sum() for g in owned)
        accounts.append(Account(genco, "genco", float(paid[owned].sum()), float(cost) * hours))
    sales = dso_revenue(offered_day, rules, outcome).sum(axis=0)
    for dso, feeder, revenue in zip(true_day.dsos, outcome.feeders, sales, strict=True):
        cost = sum(u.hourly_cost(feeder.dispatch[:, g]).sum() for g, u in enumerate(dso.units))
        cost += rules.price_cap * feeder.shed.sum()
        accounts.append(Account(dso.name, "dso", float(revenue), float(cost) * hours))
    payment = sum(account.revenue for account in accounts)
    if rules.pricing != "lmp":
        return (*accounts, Account(LOADS, "loads", -payment, 0.0))
    served = np.column_stack([bus.load_mw for bus in true_day.buses]) - outcome.shed
    bill = float((outcome.price * served)[served != 0].sum()) * hours
    rent = Account(CONGESTION_RENT, "rent", bill - payment, 0.0)
    return (*accounts, Account(LOADS, "loads", -bill, 0.0), rent)
