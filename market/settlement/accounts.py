"""Who pays whom. The revenues of all accounts sum to zero."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from market.outcome import Outcome
from market.problem.zones import on_own_links, zones_of
from market.records import LOADS, Array, MarketDay, Rules
from market.settlement import payments
from market.settlement.costs import dso_cost, link_cost, stock_costs, store_costs, unit_costs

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


class Delivery(NamedTuple):
    """A day as it turned out, and its dispatch."""

    day: MarketDay
    outcome: Outcome


class Position(NamedTuple):
    """What a unit, store, bid, DSO or a bus's load feeds into the grid, by period."""

    agent: str
    name: str
    bus: str
    mw: Array


def settle(
    true_day: MarketDay,
    offered_day: MarketDay,
    rules: Rules,
    outcome: Outcome,
    real_time: Delivery | None = None,
) -> tuple[Account, ...]:
    """One account for each GENCO and DSO, one for the loads and, under lmp or between zones,
    the rent. What links cost is paid from the rent's account, which other rules then have too."""
    delivered = real_time or Delivery(true_day, outcome)
    revenue = period_revenues(offered_day, rules, outcome, real_time)
    cost = period_costs(rules, *delivered)
    roles: dict[str, Literal["genco", "dso"]] = dict.fromkeys(true_day.gencos, "genco")
    roles |= dict.fromkeys((dso.name for dso in true_day.dsos), "dso")
    accounts = [
        Account(agent, role, float(revenue[agent].sum()), float(cost[agent].sum()))
        for agent, role in roles.items()
    ]
    left = of_links = float(link_cost(*delivered).sum())
    if rules.is_nodal:
        left = _collected(true_day, outcome.price, positions(offered_day, outcome))
        if real_time:
            changes = (change for _, change in deviations(offered_day, outcome, real_time))
            left += _collected(true_day, real_time.outcome.price, changes)
    has_zones = bool(outcome.unconstrained) and zones_of(offered_day, rules).several
    if has_zones and outcome.unconstrained:
        # The loads bear all of redispatch, and so any change in what the links cost.
        traded = on_own_links(offered_day, outcome.unconstrained)
        left += _collected(true_day, outcome.price, positions(offered_day, traded))
        left -= float(link_cost(offered_day, traded).sum())
    loads = Account(LOADS, "loads", -sum(account.revenue for account in accounts) - left, 0.0)
    if rules.is_nodal or has_zones or any(k.cost or k.reverse_cost for k in true_day.links):
        return (*accounts, loads, Account(CONGESTION_RENT, "rent", left, of_links))
    return (*accounts, loads)


def period_revenues(
    day: MarketDay, rules: Rules, outcome: Outcome, real_time: Delivery | None = None
) -> dict[str, Array]:
    """Each GENCO's and DSO's. A unit's uplift is spread over the day."""
    of_units = payments.unit_revenue(day, rules, outcome) + payments.reserve_revenue(day, outcome)
    of_units += payments.uplift(day, rules, outcome) / len(day.periods)
    found = _by_agent(
        ([unit.owner for unit in day.units], of_units),
        ([store.owner for store in day.storage], payments.store_revenue(day, rules, outcome)),
        ([dso.name for dso in day.dsos], payments.dso_revenue(day, rules, outcome)),
        ([c.owner for c in day.contracts], payments.contract_revenue(day, outcome)),
    )
    if real_time:
        for _, change in deviations(day, outcome, real_time):
            found[change.agent] += worth(change, day, real_time.outcome.price)
    return {agent: paid for agent, paid in found.items() if agent != LOADS}


def period_costs(rules: Rules, day: MarketDay, outcome: Outcome) -> dict[str, Array]:
    found = _by_agent(
        ([unit.owner for unit in day.units], unit_costs(day.units, outcome.dispatch, day.hours))
    )
    if day.storage:
        costs = store_costs(day.storage, outcome.discharge, day.hours)
        costs += stock_costs(day.storage, outcome.soc)
        for store, cost in zip(day.storage, costs.T, strict=True):
            found[store.owner] += cost
    for dso, feeder in zip(day.dsos, outcome.feeders, strict=True):
        found[dso.name] = dso_cost(dso, feeder, rules, day.hours)
    return found


def positions(day: MarketDay, outcome: Outcome) -> Iterator[Position]:
    for unit, mw in zip(day.units, outcome.dispatch.T, strict=True):
        yield Position(unit.owner, unit.name, unit.bus, mw)
    for s, store in enumerate(day.storage):
        mw = outcome.discharge[:, s] - outcome.charge[:, s]
        yield Position(store.owner, store.name, store.node, mw)
    for dso, feeder in zip(day.dsos, outcome.feeders, strict=True):
        yield Position(dso.name, dso.name, dso.bus, -feeder.import_mw)
    for bus, shed in zip(day.buses, outcome.shed.T, strict=True):
        yield Position(LOADS, "", bus.name, shed - bus.load_mw)


def deviations(
    day: MarketDay, outcome: Outcome, real_time: Delivery
) -> Iterator[tuple[Position, Position]]:
    """Each day-ahead position, and its change in real time."""
    for ahead, real in zip(positions(day, outcome), positions(*real_time), strict=True):
        yield ahead, real._replace(mw=real.mw - ahead.mw)


def worth(position: Position, day: MarketDay, price: Array) -> Array:
    """By period, at its bus's price. A bus that trades nothing may have none."""
    column = next(i for i, bus in enumerate(day.buses) if bus.name == position.bus)
    return np.where(position.mw != 0, position.mw * price[:, column], 0.0) * day.hours


def _collected(day: MarketDay, price: Array, traded: Iterable[Position]) -> float:
    """What the operator is left with, if all trade at their bus's price."""
    net = {bus.name: np.zeros(len(price)) for bus in day.buses}
    for position in traded:
        net[position.bus] += position.mw
    mw = np.column_stack(list(net.values()))
    return -float((mw * price)[mw != 0].sum()) * day.hours


def _by_agent(*parts: tuple[Sequence[str], Array]) -> dict[str, Array]:
    found: dict[str, Array] = defaultdict(lambda: np.zeros(len(parts[0][1])))
    for agents, values in parts:
        for agent, column in zip(agents, values.T, strict=True):
            found[agent] += column
    return found
