"""What the operator pays each unit, store and DSO, by period. A bid's revenue is negative."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from market.outcome import ClearingError, Outcome
from market.problem.curves import table
from market.records import Array, Contract, Dso, MarketDay, Rules, Unit
from market.settlement.costs import link_cost, offered_costs
from market.settlement.redispatch import Redispatch


def bus_columns(day: MarketDay, records: Sequence[Unit] | Sequence[Dso]) -> list[int]:
    position = {bus.name: i for i, bus in enumerate(day.buses)}
    return [position[record.bus] for record in records]


def unit_revenue(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By period and unit. Must-run output is paid the MCP, and redispatch as its rule says."""
    columns = bus_columns(day, day.units)
    traded = outcome.unconstrained or outcome
    revenue = outcome.price[:, columns] * traded.dispatch
    if outcome.unconstrained:
        return revenue * day.hours + Redispatch(day, rules, outcome).of_units()
    if not rules.is_nodal:
        must_run = np.maximum(table(len(day.periods), day.units, "min_mw"), 0.0)
        revenue += (outcome.mcp - outcome.price)[:, columns] * must_run
    return revenue * day.hours


def dso_revenue(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By period and DSO; negative when it buys. It gets back what it paid for any energy that
    redispatch then sheds."""
    price = outcome.price[:, bus_columns(day, day.dsos)]
    revenue = np.zeros_like(price)
    for d, final in enumerate(outcome.feeders):
        traded = (outcome.unconstrained or outcome).feeders[d]
        revenue[:, d] = price[:, d] * ((final.shed - traded.shed).sum(axis=1) - traded.import_mw)
    if outcome.unconstrained and day.dsos:
        moved = map(Redispatch(day, rules, outcome).of_dso, range(len(day.dsos)))
        return revenue * day.hours + np.column_stack(list(moved))
    return revenue * day.hours


def store_revenue(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By period and store on the grid."""
    if not day.storage:
        return np.zeros((len(day.periods), 0))
    position, traded = {bus.name: i for i, bus in enumerate(day.buses)}, outcome.unconstrained
    price, sold = outcome.price[:, [position[s.node] for s in day.storage]], traded or outcome
    revenue = price * (sold.discharge - sold.charge) * day.hours
    return revenue + Redispatch(day, rules, outcome).of_stores() if traded else revenue


def supply_payments(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By period: to the GENCOs for energy, less from the DSOs, and for the use of links."""
    paid = unit_revenue(day, rules, outcome) @ [not unit.is_bid for unit in day.units]
    paid = paid + dso_revenue(day, rules, outcome).sum(axis=1)
    return paid + store_revenue(day, rules, outcome).sum(axis=1) + link_cost(day, outcome)


def operator_payment(day: MarketDay, rules: Rules, outcome: Outcome) -> float:
    return float(supply_payments(day, rules, outcome).sum())


def reserve_revenue(day: MarketDay, outcome: Outcome) -> Array:
    """By period and unit."""
    if outcome.fleet is None:
        return np.zeros(outcome.dispatch.shape)
    return (outcome.fleet.reserve * outcome.fleet.reserve_price[:, None]).sum(axis=2) * day.hours


def offered_profit(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By unit, over the day: from energy and reserves, less its costs as offered. A change
    that is settled at true cost counts at that, or uplift would pay the markup on it."""
    revenue = unit_revenue(day, rules, outcome) + reserve_revenue(day, outcome)
    if rules.redispatches_at_cost and outcome.unconstrained:
        revenue -= Redispatch(day, rules, outcome).extra_costs()
        outcome = outcome.unconstrained
    return (revenue - offered_costs(day.units, rules, outcome.dispatch, day.hours)).sum(axis=0)


def uplift(day: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By unit: what a committed one lacks to cover the day's offered costs."""
    if not day.commits:
        return np.zeros(len(day.units))
    committable = [unit.on is not None for unit in day.units]
    profit = offered_profit(day, rules, outcome)
    if rules.pricing == "elmp" and outcome.least_cost:
        # These prices may also lie below the offer of a unit that needs no commitment.
        ends = (table(len(day.periods), day.units, name) for name in ("min_mw", "max_mw"))
        idle = replace(outcome, dispatch=np.clip(0.0, *ends), fleet=None)
        profit = np.where(committable, profit, profit - offered_profit(day, rules, idle))
        return np.maximum(-profit, 0.0) * [not unit.is_bid for unit in day.units]
    return np.maximum(-profit, 0.0) * committable


def contract_weights(day: MarketDay, contract: Contract) -> Array:
    """By period and bus: the shares in its reference price."""
    if contract.bus:
        return np.tile(
            [1.0 * (bus.name == contract.bus) for bus in day.buses], (len(day.periods), 1)
        )
    demand = day.demand()
    demand[~demand.any(axis=1)] = demand.any(axis=0) if demand.any() else 1.0
    return demand / demand.sum(axis=1, keepdims=True)


def reference_prices(day: MarketDay, outcome: Outcome) -> Array:
    """By period and contract."""
    prices = np.zeros((len(day.periods), len(day.contracts)))
    for k, contract in enumerate(day.contracts):
        weights = contract_weights(day, contract)
        prices[:, k] = np.where(weights > 0, weights * outcome.price, 0.0).sum(axis=1)
        if np.isnan(prices[:, k]).any():
            raise ClearingError(
                f"{contract.owner}'s contract has no price on {day.periods[0][:10]}: its bus is "
                "cut off from all load and supply"
            )
    return prices


def contract_revenue(day: MarketDay, outcome: Outcome) -> Array:
    """By period and contract: what the loads pay its owner."""
    mw, strike = (table(len(day.periods), day.contracts, name) for name in ("mw", "strike"))
    return mw * (strike - reference_prices(day, outcome)) * day.hours
