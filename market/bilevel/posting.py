"""The prices that are posted for a dispatch, with ties broken as the rule says."""

from dataclasses import dataclass, replace

import numpy as np

from market.bilevel.rule import NEAR, Rule
from market.least_cost.dispatch import Limits
from market.least_cost.prices import PriceRange, hybrid_prices
from market.least_cost.ties import share_ties
from market.problem.point import Point
from market.records import Index, Mask


@dataclass(frozen=True, eq=False)
class Answer:
    point: Point
    levels: Index  # each period's Relaxation
    needed: Index  # the level that each period is proven to need
    bound: float  # -inf if none was proven
    needed_beside: Mask | None = None  # the periods that need their level if the others keep theirs
    others: tuple[Point, ...] = ()  # feasible points that were found too


def cheapest_prices(rule: Rule, point: Point, levels: Index) -> Point | None:
    """The best prices for a point's injections, in its regime. None if there are none."""
    rules = rule.problem.rules
    limit, mcp = rule.mcp_limit(point.mw, levels), np.minimum(point.mcp, rules.price_cap)
    eligible = rule.eligible(point, levels) & (mcp <= limit + NEAR)[:, None]
    upper = np.where(eligible.any(axis=1), np.maximum(limit, mcp), rules.price_cap)
    lower = np.where(rule.scarce, rules.price_cap, rules.price_floor)
    held = rule.has_floors(levels)[:, None] & ~rule.at_loaded_line(point, levels)
    floor = np.maximum(np.where(held, rule.floor, rules.price_floor), rule.lowest)
    allowed = PriceRange(eligible, lower, np.minimum(upper, rules.price_cap), floor)
    return hybrid_prices(rule.problem, point.mw, allowed)


def break_ties(rule: Rule, point: Point, levels: Index) -> Point:
    """Share equal offers, keeping loaded the lines and links that discounts need."""
    problem = rule.problem
    point = cheapest_prices(rule, point, levels) or point
    limits, excess = Limits.physical(problem), rule.excess_loading(point)
    floors = rule.has_floors(levels)[:, None]
    discounted = np.where(floors, rule.floor - point.price, point.discount) > 1e-9
    needed = (discounted @ rule.ends.T) & (excess >= -NEAR) & rule.lines_count(levels)[:, None]
    spare = np.where(needed, np.maximum(excess, 0.0), np.inf)
    flows, lines, res = problem.flows(point.mw), rule.lines, problem.resources
    (forward, link), (backward, back) = (
        np.split(half, [len(lines)], axis=1) for half in np.split(spare, 2, axis=1)
    )
    own = res.operated & (res.record == np.arange(link.shape[1])[:, None])
    pinned = (np.minimum(link, back) < np.inf) @ own
    lower, upper = (np.where(pinned, point.mw, end) for end in (res.lower, res.upper))
    limits = replace(limits, lower=lower, upper=upper)
    limits.flow_lower[:, lines] = np.maximum(limits.flow_lower[:, lines], flows[:, lines] - forward)
    limits.flow_upper[:, lines] = np.minimum(
        limits.flow_upper[:, lines], flows[:, lines] + backward
    )
    return share_ties(problem, point, limits, keep_payment=True)
