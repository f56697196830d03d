"""One island's market as a deviating GENCO sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market.offers import Offer
from market.problem.arrays import Problem, build_problem, most_use
from market.problem.blanks import ample_mw
from market.problem.curves import Blocks, blocks_of, table
from market.problem.levels import levels
from market.problem.resources import GRID, Kind
from market.records import Array, Index, MarketDay, Mask, Rules, Storage, Unit


@dataclass(frozen=True, eq=False)
class Leader:
    """`day` holds the agent's true costs and the others' offers. In `problem` each of the agent's
    units is one free resource with no cost."""

    day: MarketDay
    rules: Rules
    agent: str
    lowest: Offer
    highest: Offer
    shedding: bool = True
    leaves_only: bool = False  # whether the only line limits are those on exports from leaves
    sold_forward: Array | None = None  # by period and bus: the MW of its contracts on that price

    @cached_property
    def units(self) -> list[Unit]:
        return [unit for unit in self.day.units if unit.owner == self.agent]

    @cached_property
    def stores(self) -> list[Storage]:
        return [store for store in self.day.storage if store.owner == self.agent]

    @cached_property
    def problem(self) -> Problem:
        units = (
            replace(u, cost_a=0.0, cost_b=min(self.rules.offer_cap, 0.0), steps=())
            if u.owner == self.agent
            else u
            for u in self.day.units
        )
        last_resort = Kind.SHED if self.shedding else None
        problem = build_problem(replace(self.day, units=tuple(units)), self.rules, last_resort)
        assert problem is not None
        return problem

    @cached_property
    def own(self) -> Index:
        """Its resources, in the order of its units."""
        res = self.problem.resources
        numbers = [g for g, unit in enumerate(self.day.units) if unit.owner == self.agent]
        return np.flatnonzero(self.on_grid & np.isin(res.record, numbers))

    @cached_property
    def on_grid(self) -> Mask:
        return self.problem.resources.on_grid

    @cached_property
    def own_stores(self) -> Mask:
        """The resources of its storage. The bound lets it move them as it likes."""
        res = self.problem.resources
        numbers = [s for s, store in enumerate(self.day.storage) if store.owner == self.agent]
        return res.flexible & (res.dso == GRID) & np.isin(res.record, numbers)

    @cached_property
    def rivals(self) -> Mask:
        """The resources that choose within one period."""
        res = self.problem.resources
        return ~res.flexible & ~np.isin(np.arange(len(res)), self.own)

    @cached_property
    def costs(self) -> Blocks:
        return self._blocks(self.units, Rules(price_cap=np.inf))

    @cached_property
    def fixed_cost(self) -> float:
        """What `costs` leaves out, over the day."""
        least = table(self.problem.periods, self.units, "min_mw")
        whole = sum(unit.hourly_cost(least[:, g]).sum() for g, unit in enumerate(self.units))
        for store in self.stores:  # the resources' costs count from an idle store's level
            gained = levels(self.day, store)[-1] - store.soc_initial_mwh
            whole -= store.end_value * gained / self.day.hours
        return float(whole - self.costs.cost(self.costs.lower).sum())

    @cached_property
    def offers(self) -> tuple[Blocks, Blocks]:
        """With the lowest levers, and with the highest."""
        low, high = ([o.for_unit(u) for u in self.units] for o in (self.lowest, self.highest))
        return self._blocks(low, self.rules), self._blocks(high, self.rules)

    @cached_property
    def ordered(self) -> list[bool]:
        """By unit: whether higher levers mean a higher offer. A pump's slope turns that round."""
        fixed = self.lowest.slope == self.highest.slope
        return [fixed or not np.any(u.cost_a) or bool(u.min_mw.min() >= 0) for u in self.units]

    @cached_property
    def sides(self) -> tuple[Index, Array, Array]:
        """Each rated line in each direction: the line, its PTDFs, and its room by period."""
        problem = self.problem
        rated = np.flatnonzero(np.isfinite(problem.network.limit))
        line, sign = np.tile(rated, 2), np.repeat([1.0, -1.0], len(rated))
        room = problem.network.limit[line] - sign * problem.load_flow[:, line]
        return line, sign[:, None] * problem.ptdf[line], room

    @cached_property
    def is_leaf(self) -> Mask:
        """By trading bus: whether it has one line."""
        network = self.problem.network
        ends = network.ends[: len(self.day.lines)].ravel()
        return np.bincount(ends, minlength=network.size)[self.problem.trading] == 1

    @cached_property
    def leaf_exports(self) -> Mask:
        """By side."""
        line, ptdf, _ = self.sides
        pushes = ptdf > ptdf.min(axis=1, keepdims=True) + 0.5
        return np.any(self.problem.touches[line] & self.is_leaf & pushes, axis=1)

    @cached_property
    def injections(self) -> tuple[Array, Array]:
        res = self.problem.resources
        return self.problem.injection(res.lower), self.problem.injection(res.upper)

    def reachable_sides(self, period: int, loading: float) -> Index:
        """Those that can carry this share of their limit."""
        line, ptdf, room = self.sides
        low, high = (ends[period] for ends in self.injections)
        least = room[period] - (1 - loading) * self.problem.network.limit[line]
        # The injections sum to the load, so any constant may be taken off a row.
        shifts = np.percentile(ptdf, [0, 25, 50, 75, 100], axis=1) if len(line) else ptdf.T[:1]
        flows = most_use(ptdf - shifts[:, :, None] * self.problem.weight, low, high)
        flows = flows + shifts * self.problem.demand[period]
        return np.flatnonzero(flows.min(axis=0) >= least - 1e-6)

    def _blocks(self, units: list[Unit], rules: Rules) -> Blocks:
        return blocks_of(units, rules, len(self.day.periods), ample_mw(self.day))
