"""Who pays whom. The revenues of all accounts sum to zero."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from market.outcome import FeederSchedule, Outcome
from market.records import Array, Dso, MarketDay, Rules, Unit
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


def running_cost(units: Sequence[Unit], mw: Array, hours: float) -> float:
    """At the units' own costs, constant terms included."""
    return float(sum(unit.hourly_cost(mw[:, g]).sum() for g, unit in enumerate(units))) * hours


def dso_cost(dso: Dso, feeder: FeederSchedule, rules: Rules, hours: float) -> float:
    """Of its generators, and of its shed load at the price cap."""
    lost_load = rules.price_cap * float(feeder.shed.sum()) * hours
    return running_cost(dso.units, feeder.dispatch, hours) + lost_load


def production_cost(true_day: MarketDay, outcome: Outcome) -> float:
    """Of all generators, in the grid and the feeders."""
    fleets = [(true_day.units, outcome.dispatch)]
    fleets += [(d.units, f.dispatch) for d, f in zip(true_day.dsos, outcome.feeders, strict=True)]
    return sum(running_cost(units, mw, true_day.hours) for units, mw in fleets)


def total_consumer_cost(
    true_day: MarketDay, rules: Rules, outcome: Outcome, revenue: Mapping[str, float]
) -> float:
    """What the grid's loads pay, what the feeders' supply costs, and all lost load at the cap."""
    total = rules.price_cap * float(outcome.shed.sum()) * true_day.hours - revenue[LOADS]
    for dso, feeder in zip(true_day.dsos, outcome.feeders, strict=True):
        total += dso_cost(dso, feeder, rules, true_day.hours) - revenue[dso.name]
    return total


def settle(
    true_day: MarketDay, offered_day: MarketDay, rules: Rules, outcome: Outcome
) -> tuple[Account, ...]:
    """One account for each GENCO and DSO, one for the loads and, under lmp, the rent."""
    hours = true_day.hours
    paid = unit_revenue(offered_day, rules, outcome).sum(axis=0)
    accounts = []
    for genco in true_day.gencos:
        owned = [g for g, unit in enumerate(true_day.units) if unit.owner == genco]
        cost = running_cost([true_day.units[g] for g in owned], outcome.dispatch[:, owned], hours)
        accounts.append(Account(genco, "genco", float(paid[owned].sum()), cost))
    sales = dso_revenue(offered_day, rules, outcome).sum(axis=0)
    for dso, feeder, revenue in zip(true_day.dsos, outcome.feeders, sales, strict=True):
        accounts.append(
            Account(dso.name, "dso", float(revenue), dso_cost(dso, feeder, rules, hours))
        )
    payment = sum(account.revenue for account in accounts)
    if rules.pricing != "lmp":
        return (*accounts, Account(LOADS, "loads", -payment, 0.0))
    served = np.column_stack([bus.load_mw for bus in true_day.buses]) - outcome.shed
    bill = float((outcome.price * served)[served != 0].sum()) * hours
    rent = Account(CONGESTION_RENT, "rent", bill - payment, 0.0)
    return (*accounts, Account(LOADS, "loads", -bill, 0.0), rent)


def period_profits(
    true_day: MarketDay, offered_day: MarketDay, rules: Rules, outcome: Outcome
) -> dict[str, Array]:
    """Each GENCO's and DSO's profit, by period."""
    hours, paid = true_day.hours, unit_revenue(offered_day, rules, outcome)
    profits = {genco: np.zeros(len(paid)) for genco in true_day.gencos}
    for g, unit in enumerate(true_day.units):
        profits[unit.owner] += paid[:, g] - unit.hourly_cost(outcome.dispatch[:, g]) * hours
    sales = dso_revenue(offered_day, rules, outcome).T
    for dso, feeder, revenue in zip(true_day.dsos, outcome.feeders, sales, strict=True):
        running = sum(unit.hourly_cost(feeder.dispatch[:, g]) for g, unit in enumerate(dso.units))
        profits[dso.name] = revenue - (running + rules.price_cap * feeder.shed.sum(axis=1)) * hours
    return profits
