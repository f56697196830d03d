"""What the pricing rule allows in each period, given the least-cost dispatch."""

import numpy as np

from market.least_cost.solve import LeastCost
from market.outcome import Relaxation
from market.problem.network import Index, Mask
from market.problem.point import Point
from market.problem.resources import GRID
from market.records import Array

NEAR = 1e-6  # MW or $/MWh


class Rule:
    """A *side* is a rated line in one direction. `levels` holds each period's `Relaxation`."""

    def __init__(self, least: LeastCost) -> None:
        problem = self.problem = least.problem
        rules, res = problem.rules, problem.resources
        stated = {"uniform": np.inf, "pay_as_bid": 0.0}.get(rules.pricing, rules.threshold)
        self.uniform, self.everywhere = stated > 1, stated <= 0

        rated = np.flatnonzero(np.isfinite(problem.network.limit))
        self.line, sign = np.tile(rated, 2), np.repeat([1.0, -1.0], len(rated))
        self.ptdf = sign[:, None] * problem.ptdf[self.line]
        self.ends = problem.touches[self.line] & problem.has_follower
        base = sign * (problem.load_flow + problem.must_run @ problem.ptdf.T)[:, self.line]
        # Both are in terms of `ptdf · sold`.
        self.room = problem.network.limit[self.line] - base
        self.threshold = min(stated, 1.0) * problem.network.limit[self.line] - base

        lmp = least.lmp[:, problem.trading]
        shed = np.column_stack([bus.load_mw for bus in problem.day.buses]) - problem.load
        self.at_cap = shed[:, problem.trading] > 0
        for k, feeder_shed in zip(problem.dso_bus, least.feeder_shed, strict=True):
            self.at_cap[:, k] |= feeder_shed.any(axis=1) & (lmp[:, k] >= rules.price_cap - NEAR)
        self.scarce = np.any(self.at_cap, axis=1)
        self.reach = np.where(
            self.scarce, rules.price_cap, lmp[:, problem.dso_bus].max(axis=1, initial=-np.inf)
        )

        grid = res.dso == GRID
        same_unit = grid & grid[:, None] & (res.record == res.record[:, None])
        above_minimum = least.point.mw - res.lower
        has_room = res.upper > res.lower
        self.setter = (above_minimum @ same_unit > 2e-7) & has_room
        # A unit's marginal offer is that of its last MWh, so a higher block must carry some.
        higher = has_room @ np.triu(same_unit, 1)
        carried = np.where(above_minimum > NEAR, above_minimum, res.upper - res.lower)
        self.setter_least = np.minimum(carried, 1e-3) * higher

        blocks = np.where(has_room, res.marginal(res.lower), np.inf)
        cheapest = np.full((len(problem.trading), problem.periods), np.inf)
        np.minimum.at(cheapest, problem.bus, blocks.T)
        cheapest[problem.dso_bus] = -np.inf
        # Below its cheapest offer a bus's units do not move, and a lower price saves nothing.
        self.useful_price = np.where(self.at_cap, np.inf, np.maximum(cheapest.T, rules.price_floor))

    def lines_count(self, levels: Index) -> Mask:
        """Where discounts depend on line loading."""
        opened = levels == Relaxation.CONGESTED_ENDS if self.uniform else levels == Relaxation.NONE
        return opened & (not self.everywhere)

    def all_eligible(self, levels: Index) -> Mask:
        return (levels == Relaxation.EVERY_BUS) | self.everywhere

    def may_reach(self, levels: Index, periods: Index | slice = slice(None)) -> Mask:
        allowed = (levels == Relaxation.EVERY_BUS) | self.scarce[periods]
        return allowed & np.isfinite(self.reach[periods])

    def next_level(self, levels: Index) -> Index:
        return np.minimum(levels + (1 if self.uniform else 2), Relaxation.EVERY_BUS)

    def excess_loading(self, point: Point) -> Array:
        """By period and side: MW above the threshold."""
        return point.sold(self.problem) @ self.ptdf.T - self.threshold

    def eligible(self, point: Point, levels: Index) -> Mask:
        loaded = (self.excess_loading(point) >= -NEAR) & self.lines_count(levels)[:, None]
        anywhere = self.all_eligible(levels)[:, None] & self.problem.has_follower
        return (loaded @ self.ends | anywhere) & ~self.at_cap

    def setter_offers(self, mw: Array) -> Array:
        """By period and resource: the MCP that it would allow, or -inf."""
        res = self.problem.resources
        runs = mw >= res.lower + self.setter_least * (1 - 1e-3) - 1e-9
        return np.where(self.setter & runs, res.marginal(mw), -np.inf)

    def mcp_limit(self, mw: Array, levels: Index) -> Array:
        """The highest MCP that may stand beside a discount."""
        offers = self.setter_offers(mw).max(axis=1, initial=-np.inf)
        return np.maximum(offers, np.where(self.may_reach(levels), self.reach, -np.inf))
