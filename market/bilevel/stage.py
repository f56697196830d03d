"""The day's MILP with each period held to one level of the rule."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market.bilevel.models import DayModel
from market.bilevel.parameters import Selection
from market.bilevel.ranges import Ranges, tighten, whole_periods
from market.bilevel.rule import Rule
from market.bilevel.store_reach import physical_reach, power_reach
from market.problem.point import Point
from market.records import Array, Index, Mask

_LARGE_FLEET = 3000  # choices in the day


@dataclass(frozen=True, eq=False)
class Stage:
    rule: Rule
    levels: Index  # each period's Relaxation
    needed: Index  # the level that each period is proven to need
    reach: tuple[Array, Array]  # of the stores
    narrowed: Mask  # the periods in which `reach` is the physical one

    @classmethod
    def strict(cls, rule: Rule) -> "Stage":
        levels = np.zeros(rule.problem.periods, dtype=np.intp)
        stage = cls(rule, levels, levels, power_reach(rule.problem), levels > 0)
        highest = rule.setter_offers(rule.problem.resources.upper).max(axis=1, initial=-np.inf)
        spike = rule.scarce | (rule.least.mcp > 2 * np.abs(highest))
        return stage.with_reach(spike) if spike.any() else stage

    @cached_property
    def cells(self) -> Ranges:
        return tighten(self.rule, whole_periods(self.rule, self.levels, self.reach))

    @cached_property
    def chosen(self) -> Selection:
        return Selection.of(self.rule, self.cells)

    @cached_property
    def model(self) -> DayModel:
        return DayModel(self.rule, self.cells)

    @property
    def is_large_fleet(self) -> bool:
        """There the last resorts take longer than the commitment, and have found next to
        nothing."""
        problem = self.rule.problem
        return problem.day.commits and problem.resources.lower.size > _LARGE_FLEET

    @property
    def can_give(self) -> Mask:
        return self.levels < self.rule.highest

    @property
    def doubtful(self) -> Mask:
        return self.levels > self.needed

    def relaxed(self, periods: Mask, *, proven: bool) -> "Stage":
        levels = np.where(periods, self.rule.next_level(self.levels), self.levels)
        return replace(self, levels=levels, needed=np.where(periods & proven, levels, self.needed))

    def with_reach(self, periods: Mask) -> "Stage":
        problem, periods = self.rule.problem, periods & ~self.narrowed
        if not (periods.any() and problem.resources.flexible.any()):
            return self
        box = problem.resources.lower, problem.resources.upper
        reach = physical_reach(problem, box, self.reach, self.rule.least.mw, periods) or self.reach
        return replace(self, reach=reach, narrowed=self.narrowed | periods)

    def pinned(self, periods: Mask, point: Point) -> Ranges:
        """These periods' cells if the stores kept their schedule."""
        cells, flexible = self.cells, self.rule.problem.resources.flexible
        low, high = (np.where(flexible, point.mw, end) for end in (cells.mw_low, cells.mw_high))
        return replace(cells, mw_low=low, mw_high=high).take(periods)
