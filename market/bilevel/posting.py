"""The prices that are posted for a dispatch, with ties broken as the rule says."""

from dataclasses import dataclass, replace

import numpy as np

from market.bilevel.rule import NEAR, Rule
from market.least_cost.dispatch import Limits
from market.least_cost.prices import hybrid_prices
from market.least_cost.ties import share_ties
from market.problem.network import Index, Mask
from market.problem.point import Point


@dataclass(frozen=True, eq=False)
class Answer:
    point: Point
    levels: Index  # each period's Relaxation
    needed: Index  # the level that each period is proven to need
    bound: float  # -inf if none was proven


def as_discounts(rule: Rule, nodal: Point) -> Point:
    """Nodal prices, written as discounts from the highest that has to be paid."""
    problem = rule.problem
    res = problem.resources
    # A GENCO's bus needs no more than its highest running offer.
    running = np.where(nodal.mw > res.lower + 1e-7, res.marginal(nodal.mw), -np.inf)
    needs = np.full(nodal.price.shape[::-1], -np.inf)
    np.maximum.at(needs, problem.bus, running.T)
    needs[problem.dso_bus] = nodal.price[:, problem.dso_bus].T
    mcp = np.maximum(needs.max(axis=0), problem.rules.price_floor)
    mcp = np.where(rule.scarce, problem.rules.price_cap, mcp)
    # A bus can follow the MCP up to its cheapest offer that has room left.
    waiting = np.where(nodal.mw < res.upper - 1e-7, res.marginal(nodal.mw), np.inf)
    allows = np.full(needs.shape, np.inf)
    np.minimum.at(allows, problem.bus, waiting.T)
    allows[problem.dso_bus] = needs[problem.dso_bus]
    return replace(nodal, mcp=mcp, discount=np.maximum(mcp[:, None] - allows.T, 0.0))


def obeys(rule: Rule, point: Point, levels: Index) -> Mask:
    """By period: whether the discounts are ones that the rule allows."""
    discounted = point.discount > 1e-7
    within = point.mcp <= rule.mcp_limit(point.mw, levels) + 1e-7
    return ~discounted.any(axis=1) | (
        within & ~(discounted & ~rule.eligible(point, levels)).any(axis=1)
    )


def cheapest_prices(rule: Rule, point: Point, levels: Index) -> Point:
    """The best prices for the injections of a feasible point."""
    rules = rule.problem.rules
    limit = rule.mcp_limit(point.mw, levels)
    eligible = rule.eligible(point, levels) & (point.mcp <= limit + NEAR)[:, None]
    upper = np.where(eligible.any(axis=1), np.maximum(limit, point.mcp), rules.price_cap)
    lower = np.where(rule.scarce, rules.price_cap, rules.price_floor)
    return (
        hybrid_prices(rule.problem, point.mw, eligible, lower, np.minimum(upper, rules.price_cap))
        or point
    )


def break_ties(rule: Rule, point: Point, levels: Index) -> Point:
    """Share equal offers, keeping loaded the lines, and running the setter, that discounts need."""
    problem = rule.problem
    point = cheapest_prices(rule, point, levels)
    limits, excess = Limits.physical(problem), rule.excess_loading(point)
    discounted = point.discount > 1e-9
    needed = (discounted @ rule.ends.T) & (excess >= -NEAR) & rule.lines_count(levels)[:, None]
    spare = np.where(needed, np.maximum(excess, 0.0), np.inf)
    flows, lines = problem.flows(point.mw), rule.line[: len(rule.line) // 2]
    forward, backward = np.split(spare, 2, axis=1)
    limits.flow_lower[:, lines] = np.maximum(limits.flow_lower[:, lines], flows[:, lines] - forward)
    limits.flow_upper[:, lines] = np.minimum(
        limits.flow_upper[:, lines], flows[:, lines] + backward
    )
    sets = rule.setter_offers(point.mw) >= point.mcp[:, None] - NEAR
    sets &= discounted.any(axis=1, keepdims=True)
    lower = np.minimum(limits.lower + rule.setter_least * sets, point.mw)
    return share_ties(problem, point, replace(limits, lower=lower), keep_payment=True)
