"""What the pricing rule allows in each period, given the least-cost dispatch."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from market.least_cost.solve import LeastCost
from market.outcome import Relaxation
from market.problem.point import Point
from market.problem.resources import Kind
from market.problem.sides import Sides
from market.records import Array, Index, Mask

NEAR = 1e-6  # MW or $/MWh
RUNS = 2e-7  # MW above its minimum


class Rule:
    """A *side* is a rated line or a link, in one direction. `levels` holds each period's
    `Relaxation`."""

    def __init__(self, least: LeastCost) -> None:
        problem = self.problem = least.problem
        rules, res = problem.rules, problem.resources
        stated = rules.loading
        self.uniform, self.everywhere = stated > 1, stated <= 0

        sides = Sides.of(problem)
        self.lines, self.ptdf, self.ends = (
            sides.lines,
            sides.ptdf,
            sides.ends & problem.has_follower,
        )
        base = problem.must_run @ sides.ptdf.T
        # Both are in terms of `ptdf · sold`.
        self.room, self.threshold = sides.room - base, sides.threshold(stated) - base

        lmp = least.lmp[:, problem.trading]
        shed = np.array([bus.load_mw for bus in problem.day.buses]).T - problem.load
        self.at_cap = (shed[:, problem.trading] > 0) & problem.is_bus
        for k, feeder_shed in zip(problem.dso_bus, least.feeder_shed, strict=True):
            self.at_cap[:, k] |= feeder_shed.any(axis=1) & (lmp[:, k] >= rules.price_cap - NEAR)
        self.scarce = np.any(self.at_cap, axis=1)
        self.reach = np.where(
            self.scarce, rules.price_cap, lmp[:, problem.anchored].max(axis=1, initial=-np.inf)
        )

        mw, lower = least.point.mw, res.lower if problem.unbanded is None else problem.unbanded
        self.setter, has_room = res.on_grid & (mw > lower + RUNS), res.upper > res.lower
        # A unit that its band holds up is paid its offer there, or its nodal price if that is less.
        held = np.where(self.setter & (res.lower > lower + RUNS), res.marginal(res.lower), -np.inf)
        # Where no unit runs above its minimum, only the floor would hold the prices up.
        at_rest = ~((res.kind == Kind.BLOCK) & (mw > lower + RUNS)).any(axis=1)
        cheapest_bus = lmp[:, problem.has_follower].min(axis=1, initial=rules.price_cap)
        self.resting = np.where(at_rest[:, None] & problem.is_bus, cheapest_bus[:, None], -np.inf)
        lowest = np.maximum(np.minimum(self._largest(held), lmp), self.resting)
        self.lowest = np.clip(lowest, rules.price_floor, rules.price_cap)
        # With no GENCO at the margin, it is a DSO or a store that sets the price.
        self.always_reaches = self.scarce | ~(self.setter & (mw < res.upper - RUNS)).any(axis=1)

        self.least, self.beyond_limits = self._as_discounts(least.point)
        self.nodal = rules.relaxation == "nodal" and not self.everywhere
        floor = np.clip(lmp, rules.price_floor, self.least.mcp[:, None])
        # Of a relaxed period's buses, unless the rule makes them eligible.
        self.floor = np.where(problem.has_follower & self.nodal, floor, rules.price_floor)
        holds = self._largest(held) > -np.inf

        cheapest = -self._largest(np.where(has_room, -res.marginal(res.lower), -np.inf))
        cheapest[:, problem.anchored] = -np.inf
        # Below its cheapest offer a bus's units do not move, and a lower price saves nothing.
        useful = np.where(holds, self.lowest, np.maximum(cheapest, rules.price_floor))
        self.useful_price = np.where(self.at_cap, np.inf, np.maximum(useful, self.resting))

    def _largest(self, values: Array) -> Array:
        """By period and trading bus: the largest of its resources' values; -inf at a port."""
        problem = self.problem
        largest = np.full((len(problem.trading), problem.periods), -np.inf)
        np.maximum.at(largest, problem.bus, values.T)
        return np.where(problem.is_bus, largest.T, -np.inf)

    def _as_discounts(self, nodal: Point) -> tuple[Point, Mask]:
        """Nodal prices, written as discounts from the highest that has to be paid; and the periods
        in which one of them lies beyond the cap or the floor."""
        problem, rules = self.problem, self.problem.rules
        res, offers = problem.resources, problem.resources.marginal(nodal.mw)
        # A GENCO's bus needs no more than its highest running offer.
        needs = self._largest(np.where(self.setter, offers, -np.inf))
        if problem.unbanded is not None:  # a ramp can keep a unit running above its price
            needs = np.minimum(needs, nodal.price)
        needs[:, problem.anchored] = nodal.price[:, problem.anchored]
        mcp = np.maximum(needs, self.resting).max(axis=1).clip(rules.price_floor, rules.price_cap)
        mcp = np.where(self.scarce, rules.price_cap, mcp)
        # A bus can follow the MCP up to its cheapest offer that has room left.
        allows = -self._largest(np.where(nodal.mw < res.upper - RUNS, -offers, -np.inf))
        allows[:, problem.anchored] = needs[:, problem.anchored]
        outside = np.maximum(needs - rules.price_cap, rules.price_floor - allows).max(axis=1)
        price = np.maximum(np.minimum(mcp[:, None], allows), needs)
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
