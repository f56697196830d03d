"""Days on which the least-cost dispatch is evidently also the one with the lowest payment."""

import numpy as np

from market.least_cost.merit_order import RUNS, periods_are_independent
from market.least_cost.solve import LeastCost
from market.problem.arrays import Problem
from market.problem.point import Point
from market.records import Array

_SAME_PRICE = 1e-9
_SOLD = 1e-3  # MW: a discount on less may not be worth posting


def evident_point(least: LeastCost) -> Point | None:
    """The proven optimum with its ties broken, or None if it takes a search."""
    problem, mw = least.problem, least.point.mw
    if problem.feeders or not periods_are_independent(problem) or problem.bought(mw).min() <= 0:
        return None
    res, rules = problem.resources, problem.rules
    offers = res.marginal(mw)
    # By period and trading bus: the prices at which its units are content with their output.
    lowest = _largest(np.where(mw > res.lower + RUNS, offers, -np.inf), problem)
    highest = -_largest(np.where(mw < res.upper - RUNS, -offers, -np.inf), problem)
    scarce = (problem.load < np.array([bus.load_mw for bus in problem.day.buses]).T).any(axis=1)
    mcp = np.where(scarce, rules.price_cap, lowest.max(axis=1))
    if _has_one_price(problem):
        price = np.repeat(mcp[:, None], lowest.shape[1], axis=1)
    elif rules.loading <= 0 and not scarce.any():
        price = np.where(lowest > -np.inf, lowest, np.minimum(highest, mcp[:, None]))
        if not _pays_only_the_offers(problem, mw, price):
            return None
    else:
        return None
    content = (price >= lowest - _SAME_PRICE) & (price <= highest + _SAME_PRICE)
    if not (content.all() and rules.price_floor <= price.min() <= mcp.max() <= rules.price_cap):
        return None
    return Point(mw, mcp, mcp[:, None] - price, least.point.feeder_price, least.point.store_price)


def _has_one_price(problem: Problem) -> bool:
    """If no bus can gain from a discount, every feasible point is a competitive equilibrium, and
    the lowest price that supports one is the best."""
    loading = problem.rules.loading
    no_line_can_load = loading > 0 and not np.isfinite(problem.network.limit).any()
    return loading > 1 or no_line_can_load or len(problem.trading) == 1


def _pays_only_the_offers(problem: Problem, mw: Array, price: Array) -> bool:
    """No unit sells below its offer, so no payment is less than the least offered cost."""
    res, sold = problem.resources, problem.injection(mw)
    if res.lower.any() or ((sold > 0) & (sold < _SOLD)).any():
        return False
    at_offer = (res.a == 0) & (np.abs(price[:, problem.bus] - res.b) <= _SAME_PRICE)
    return bool((at_offer | (mw == 0)).all())


def _largest(values: Array, problem: Problem) -> Array:
    largest = np.full((len(problem.trading), problem.periods), -np.inf)
    np.maximum.at(largest, problem.bus, values.T)
    return largest.T
