"""Injections together with the prices and multipliers at which the followers choose them."""

from dataclasses import dataclass

from market.problem import Problem
from market.records import Array


@dataclass(frozen=True, eq=False)
class Point:
    mw: Array  # by period and resource
    mcp: Array  # by period; with nodal prices, the reference bus's price
    discount: Array  # by period and trading bus; with nodal prices, of either sign
    feeder_price: Array  # by period and feeder limit
    store_price: Array  # by store limit: positive at its upper end, negative at its lower

    @property
    def price(self) -> Array:
        return self.mcp[:, None] - self.discount

    def margin(self, problem: Problem) -> Array:
        """What one more MW of each resource would earn its owner."""
        feeders = (problem.feeder_limits.matrix.T @ self.feeder_price.T).T
        stores = (problem.store_limits.matrix.T @ self.store_price).reshape(self.mw.shape)
        return self.price[:, problem.bus] - feeders - stores - problem.resources.marginal(self.mw)

    def sold(self, problem: Problem) -> Array:
        """The injection that takes its bus's discount: all but must-run output."""
        return problem.injection(self.mw) - problem.must_run

    def payment(self, problem: Problem) -> float:
        """The operator's payment under hybrid pricing, in dollars an hour."""
        return float(self.mcp @ problem.demand - (self.discount * self.sold(problem)).sum())
