"""What the pricing rule allows in each period, given the least-cost dispatch."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from market.least_cost.solve import LeastCost
from market.outcome import Relaxation
from market.problem.point import Point
from market.problem.resources import GRID
from market.records import Array, Index, Mask

NEAR = 1e-6  # MW or $/MWh
RUNS = 2e-7  # MW above its minimum


class Rule:
    """A *side* is a rated line in one direction. `levels` holds each period's `Relaxation`."""

    def __init__(self, least: LeastCost) -> None:
        problem = self.problem = least.problem
        rules, res = problem.rules, problem.resources
        stated = rules.loading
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
        shed = np.array([bus.load_mw for bus in problem.day.buses]).T - problem.load
        self.at_cap = shed[:, problem.trading] > 0
        for k, feeder_shed in zip(problem.dso_bus, least.feeder_shed, strict=True):
            self.at_cap[:, k] |= feeder_shed.any(axis=1) & (lmp[:, k] >= rules.price_cap - NEAR)
        self.scarce = np.any(self.at_cap, axis=1)
        self.reach = np.where(
            self.scarce, rules.price_cap, lmp[:, problem.dso_bus].max(axis=1, initial=-np.inf)
        )

        grid, mw = res.dso == GRID, least.point.mw
        self.setter, has_room = grid & (mw > res.lower + RUNS), res.upper > res.lower
        # With no GENCO at the margin, it is a DSO that sets the price.
        self.always_reaches = self.scarce | ~(self.setter & (mw < res.upper - RUNS)).any(axis=1)

        self.least, self.beyond_limits = self._as_discounts(least.point)
        self.nodal = rules.relaxation == "nodal" and not self.everywhere
        floor = np.clip(lmp, rules.price_floor, self.least.mcp[:, None])
        # Of a relaxed period's buses, unless the rule makes them eligible.
        self.floor = np.where(problem.has_follower & self.nodal, floor, rules.price_floor)

        blocks = np.where(has_room, res.marginal(res.lower), np.inf)
        cheapest = np.full((len(problem.trading), problem.periods), np.inf)
        np.minimum.at(cheapest, problem.bus, blocks.T)
        cheapest[problem.dso_bus] = -np.inf
        # Below its cheapest offer a bus's units do not move, and a lower price saves nothing.
        self.useful_price = np.where(self.at_cap, np.inf, np.maximum(cheapest.T, rules.price_floor))

    def _as_discounts(self, nodal: Point) -> tuple[Point, Mask]:
        """Nodal prices, written as discounts from the highest that has to be paid; and the periods
        in which one of them lies beyond the cap or the floor."""
        problem, rules = self.problem, self.problem.rules
        res, offers = problem.resources, problem.resources.marginal(nodal.mw)
        # A GENCO's bus needs no more than its highest running offer.
        needs = np.full(nodal.price.shape[::-1], -np.inf)
        np.maximum.at(needs, problem.bus, np.where(self.setter, offers, -np.inf).T)
        needs[problem.dso_bus] = nodal.price[:, problem.dso_bus].T
        mcp = np.clip(needs.max(axis=0), rules.price_floor, rules.price_cap)
        mcp = np.where(self.scarce, rules.price_cap, mcp)
        # A bus can follow the MCP up to its cheapest offer that has room left.
        allows = np.full(needs.shape, np.inf)
        np.minimum.at(allows, problem.bus, np.where(nodal.mw < res.upper - RUNS, offers, np.inf).T)
        allows[problem.dso_bus] = needs[problem.dso_bus]
        outside = np.maximum(needs - rules.price_cap, rules.price_floor - allows).max(axis=0)
        price = np.maximum(np.minimum(mcp, allows), needs).T
        return replace(nodal, mcp=mcp, discount=mcp[:, None] - price), outside > NEAR

    @cached_property
    def highest(self) -> Index:
        """By period: the level at which the least-cost prices obey. No period goes further."""
        levels = np.zeros(self.problem.periods, dtype=np.intp)
        for _ in range(1 + self.uniform):
            levels = np.where(self._obeyed(self.least, levels), levels, self.next_level(levels))
        return np.where(self.beyond_limits, Relaxation.EVERY_BUS, levels)

    def _obeyed(self, point: Point, levels: Index) -> Mask:
        too_high = point.mcp > self.mcp_limit(point.mw, levels) + 1e-7
        allowed = self.eligible(point, levels) & ~too_high[:, None]
        return np.where(allowed, 0.0, point.discount).max(axis=1) <= 1e-7

    def lines_count(self, levels: Index) -> Mask:
        """Where discounts depend on line loading."""
        opened = levels == Relaxation.CONGESTED_ENDS if self.uniform else levels == Relaxation.NONE
        return (opened | self.has_floors(levels)) & (not self.everywhere)

    def has_floors(self, levels: Index) -> Mask:
        return (levels == Relaxation.EVERY_BUS) & self.nodal

    def all_eligible(self, levels: Index) -> Mask:
        return (levels == Relaxation.EVERY_BUS) | self.everywhere

    def may_reach(self, levels: Index, periods: Index | slice = slice(None)) -> Mask:
        allowed = (levels == Relaxation.EVERY_BUS) | self.always_reaches[periods]
        return allowed & np.isfinite(self.reach[periods])

    def next_level(self, levels: Index) -> Index:
        return np.minimum(levels + (1 if self.uniform else 2), Relaxation.EVERY_BUS)

    def excess_loading(self, point: Point) -> Array:
        """By period and side: MW above the threshold."""
        return point.sold(self.problem) @ self.ptdf.T - self.threshold

    def at_loaded_line(self, point: Point, levels: Index) -> Mask:
        loaded = (self.excess_loading(point) >= -NEAR) & self.lines_count(levels)[:, None]
        return loaded @ self.ends

    def eligible(self, point: Point, levels: Index) -> Mask:
        anywhere = self.all_eligible(levels)[:, None] & self.problem.has_follower
        return (self.at_loaded_line(point, levels) | anywhere) & ~self.at_cap

    def setter_offers(self, mw: Array) -> Array:
        """By period and resource: the MCP that it would allow, or -inf."""
        return np.where(self.setter, self.problem.resources.marginal(mw), -np.inf)

    def mcp_limit(self, mw: Array, levels: Index) -> Array:
        """The highest MCP that may stand beside a discount."""
        offers = self.setter_offers(mw).max(axis=1, initial=-np.inf)
        return np.maximum(offers, np.where(self.may_reach(levels), self.reach, -np.inf))
