"""Indices of market power in one scenario of a day. They ignore line limits and storage."""

from dataclasses import dataclass, replace
from math import nan
from typing import Any

import numpy as np

from market.outcome import Outcome
from market.records import Array, MarketDay, Rules, Unit
from market.settlement.costs import fleets
from market.settlement.redispatch import Redispatch
from market.trading import Session

AT_LIMIT = 1e-7  # of the unit's highest output
ROUNDING = 1e-9  # of a payment


@dataclass(frozen=True)
class MarketPower:
    """An index that is undefined, such as a share of nothing, is NaN."""

    system: dict[str, float]
    agents: list[dict[str, Any]]


@dataclass
class _Supply:
    capacity: Array  # MW, by period
    output: float = 0.0
    revenue: float = 0.0
    margin: float = 0.0

    def add(self, unit: Unit, mw: Array, price: Array, final: Array) -> None:
        """`mw` is what the market bought at `price`, and `final` is the output after redispatch."""
        sold = np.maximum(np.minimum(mw, final), 0.0)
        near = AT_LIMIT * float(np.abs(mw).max()) + 1e-12
        # At a true limit or a cost step the cost curve is vertical: the margin there is rent.
        above_cost = np.maximum(price - unit.marginal_cost(mw + near), 0.0)
        below_cost = np.minimum(price - unit.marginal_cost(mw), 0.0)
        margin = above_cost * (mw < unit.max_mw - near)
        margin += below_cost * (mw > unit.min_mw + near)
        self.capacity = self.capacity + np.maximum(unit.max_mw, 0.0)
        self.output += float(np.maximum(final, 0.0).sum())
        self.revenue += float(sold @ price)
        self.margin += float(sold @ margin)

    def add_raised(self, unit: Unit, mw: Array, final: Array, payment: Array) -> None:
        """`payment` is what redispatch pays an hour for the change from `mw` to `final`."""
        before, after = np.maximum(mw, 0.0), np.maximum(np.maximum(mw, final), 0.0)
        share = np.divide(after - before, final - mw, out=0 * mw, where=final > mw)
        paid = float(payment @ share)
        cost = replace(unit, on=None, cost_c=0.0).hourly_cost
        margin = paid - float((cost(after) - cost(before)).sum())
        self.revenue += paid
        self.margin += margin if abs(margin) > ROUNDING * abs(paid) else 0.0


def market_power(
    true_day: MarketDay, outcome: Outcome, session: Session | None = None
) -> MarketPower:
    """`session` has the offers at which redispatch was paid. Without it, they are true costs."""
    offered, rules = (session.offered, session.rules) if session else (true_day, Rules())
    supply = _supply_by_agent(true_day, offered, rules, outcome)
    nodes = [node for dso in true_day.dsos for node in dso.nodes]
    demand = sum((bus.load_mw for bus in true_day.buses), sum(node.load_mw for node in nodes))
    for units, mw in fleets(true_day, outcome):
        demand = demand - mw @ [unit.is_bid for unit in units]
    has_demand = np.asarray(demand) > 0
    output = sum(s.output for s in supply.values())
    capacity = sum(float(s.capacity.sum()) for s in supply.values())

    agents: list[dict[str, Any]] = []
    any_pivotal = np.zeros(int(has_demand.sum()), dtype=bool)
    for agent, own in supply.items():
        rivals = sum((s.capacity for s in supply.values() if s is not own), np.zeros_like(demand))
        residual = (rivals / np.where(has_demand, demand, 1.0))[has_demand]
        pivotal = (residual < 1 - 1e-9) & (own.capacity[has_demand] > 0)
        any_pivotal |= pivotal
        agents.append(
            {
                "agent": agent,
                "output_share": _ratio(own.output, output),
                "capacity_share": _ratio(float(own.capacity.sum()), capacity),
                "min_rsi": float(residual.min()) if residual.size else nan,
                "pivotal_periods": int(pivotal.sum()),
                "pivotal_hours": float(pivotal.sum() * true_day.hours),
                "lerner": _ratio(own.margin, own.revenue),
            }
        )
    system = {
        "hhi": _hhi([row["output_share"] for row in agents]),
        "capacity_hhi": _hhi([row["capacity_share"] for row in agents]),
        "lerner": _ratio(
            sum(s.margin for s in supply.values()), sum(s.revenue for s in supply.values())
        ),
        "min_rsi": min((row["min_rsi"] for row in agents), default=nan),
        "pivotal_hours": float(any_pivotal.sum() * true_day.hours),
    }
    return MarketPower(system, agents)


def _supply_by_agent(
    day: MarketDay, offered: MarketDay, rules: Rules, outcome: Outcome
) -> dict[str, _Supply]:
    names = [*day.gencos, *sorted(dso.name for dso in day.dsos)]
    supply = {name: _Supply(np.zeros(len(day.periods))) for name in names}
    traded = outcome.unconstrained or outcome
    changes = Redispatch(offered, rules, outcome).changes() if outcome.unconstrained else ()
    paid = {change.name: change.payment for change in changes if change.kind == "unit"}
    markets: list[tuple[Any, Array, Array]] = [(day.buses, traded.price, traded.dispatch)]
    markets += [
        (dso.nodes, feeder.price, feeder.dispatch)
        for dso, feeder in zip(day.dsos, traded.feeders, strict=True)
    ]
    for (places, prices, bought), (units, output) in zip(
        markets, fleets(day, outcome), strict=True
    ):
        price = dict(zip((place.name for place in places), prices.T, strict=True))
        for unit, mw, final in zip(units, bought.T, output.T, strict=True):
            if not unit.is_bid:
                supply[unit.owner].add(unit, mw, price[unit.bus], final)
                if (final > mw).any():
                    supply[unit.owner].add_raised(unit, mw, final, paid[unit.name] / day.hours)
    return supply


def _hhi(shares: list[float]) -> float:
    return 10_000 * sum(share**2 for share in shares) if shares else nan


def _ratio(part: float, whole: float) -> float:
    return part / whole if 1e-9 < whole < np.inf else nan
