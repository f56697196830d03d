"""Injections together with the prices and multipliers at which the followers choose them."""

from dataclasses import dataclass, fields, replace

from market.problem.arrays import Problem
from market.records import Array, Index


@dataclass(frozen=True, eq=False)
class Point:
    mw: Array  # by period and resource
    mcp: Array  # by period; with nodal prices, the reference bus's price
    discount: Array  # by period and trading bus; with nodal prices, of either sign
    feeder_price: Array  # by period and feeder limit
    store_price: (
        Array  # by row of the day's limits: positive at its upper end, negative at its lower
    )

    @property
    def price(self) -> Array:
        return self.mcp[:, None] - self.discount

    def value(self, problem: Problem) -> Array:
        """The price at each resource's own node."""
        at_bus = self.price[:, problem.bus] * problem.resources.injects
        return at_bus - self.feeder_price @ problem.feeder_matrix

    def margin(self, problem: Problem) -> Array:
        """What one more MW of each resource would earn its owner."""
        stores = problem.day_limits.matrix.weighted(self.store_price).reshape(self.mw.shape)
        return self.value(problem) - stores - problem.resources.marginal(self.mw)

    def sold(self, problem: Problem) -> Array:
        """The injection that takes its bus's discount: all but must-run output."""
        return problem.injection(self.mw) - problem.must_run

    def payments(self, problem: Problem) -> Array:
        """The operator's objective under hybrid pricing, by period."""
        res, saved = problem.resources, (self.discount * self.sold(problem)).sum(axis=1)
        paid = self.mcp * problem.bought(self.mw) - saved
        return paid + (res.b * self.mw) @ res.operated if problem.links_cost else paid

    def payment(self, problem: Problem) -> float:
        return float(self.payments(problem).sum())

    def patched(self, periods: Index, other: "Point", rows: Index) -> "Point":
        """This point with its `periods` taken from those `rows` of another."""
        changes = {f.name: getattr(self, f.name).copy() for f in fields(self)[:-1]}
        for name, values in changes.items():
            values[periods] = getattr(other, name)[rows]
        return replace(self, **changes)
