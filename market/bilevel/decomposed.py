"""Solve the day's MILP through its periods: small MILPs propose regimes and prove a bound, and
convex programs turn the regimes into feasible points."""

import time
from dataclasses import replace

import numpy as np

from market.bilevel import descent
from market.bilevel.bound import CellSolutions, Multipliers, best_multipliers, solve_cells
from market.bilevel.models import DayModel
from market.bilevel.posting import Answer, cheapest_prices, obeys
from market.bilevel.ranges import Ranges, tighten, whole_periods
from market.bilevel.rule import Rule
from market.outcome import Relaxation
from market.problem.network import Index, Mask
from market.problem.point import Point
from market.solvers.effort import Effort

_ROUNDS = 6


class Search:
    """`least` is the least-cost point with its prices as discounts. `target` is the gap in $/h."""

    def __init__(self, rule: Rule, least: Point, effort: Effort, target: float) -> None:
        self.rule, self.problem, self.least = rule, rule.problem, least
        self.effort, self.target = effort, target
        self.coupled = bool(self.problem.resources.flexible.any())
        self.levels = np.zeros(self.problem.periods, dtype=np.intp)
        self.needed = self.levels.copy()
        self.cells = tighten(rule, whole_periods(rule, self.levels))
        self._model: DayModel | None = None

    @property
    def model(self) -> DayModel:
        if self._model is None or self._model.cells is not self.cells:
            self._model = DayModel(self.rule, self.cells)
        return self._model

    def run(self) -> Answer:
        rule, problem = self.rule, self.problem
        if obeys(rule, self.least, self.levels).all():
            best = cheapest_prices(rule, self.least, self.levels)
            if not self.cells.discountable.any():
                # Then every feasible point is a competitive equilibrium, like this one.
                return Answer(best, self.levels, self.needed, best.payment(problem))
        else:
            best = self._restore_rule(self._first_point())
        bound = -np.inf
        for _ in range(_ROUNDS):
            multipliers, solved = self._bound_periods(best)
            bound = max(bound, solved.bounds.sum() + multipliers.constant(problem))
            better = self._improve(best, solved, multipliers, bound)
            if better is None:
                break
            best = better
            if best.payment(problem) - bound <= self.target or self._late():
                break
        return Answer(best, self.levels, self.needed, bound)

    def _late(self) -> bool:
        return time.monotonic() > self.effort.deadline

    def _step_deadline(self) -> float:
        """Two thirds of the time are kept for the steps that follow."""
        return (2 * time.monotonic() + self.effort.deadline) / 3

    def _bound_periods(self, best: Point) -> tuple[Multipliers, CellSolutions]:
        """A plan that the feeder cannot carry may leave a period unbounded, unlike best's."""
        own = Multipliers(best.mw, best.store_price)
        for chosen in [best_multipliers(self.model, best), own] if self.coupled else [own]:
            solved = solve_cells(self.rule, self.cells, chosen, best, self.effort, feasible=True)
            if (solved.bounds > -np.inf).all():
                break
        return chosen, solved

    def _relax(self, periods: Mask | Index, *, proven: bool) -> None:
        levels = self.levels.copy()
        levels[periods] = self.rule.next_level(levels)[periods]
        if proven:
            self.needed[periods] = levels[periods]
        self._set_levels(levels)

    def _set_levels(self, levels: Index) -> None:
        self.levels = levels
        self.cells = tighten(self.rule, whole_periods(self.rule, levels))

    def _pinned(self, periods: Mask, near: Point) -> CellSolutions:
        """The best of each period if the stores kept their schedule."""
        cells = whole_periods(self.rule, self.levels)
        flexible = self.problem.resources.flexible
        low, high = (np.where(flexible, near.mw, end) for end in (cells.mw_low, cells.mw_high))
        return self._solve(
            tighten(self.rule, replace(cells, mw_low=low, mw_high=high).take(periods)), near
        )

    def _solve(self, cells: Ranges, near: Point) -> CellSolutions:
        effort = replace(self.effort, deadline=self._step_deadline(), enough=10 * self.target)
        plain = Multipliers(near.mw, near.store_price)
        return solve_cells(self.rule, cells, plain, near, effort, feasible=False)

    def _first_point(self) -> Point:
        """Relax the periods that must be, then, while no point is found, the likeliest culprits."""
        start, open_ = self.least, ~obeys(self.rule, self.least, self.levels)
        strained = np.zeros_like(open_)
        while not self._late():
            start, strained = self._propose(start, open_, strained)
            found, tried = descent.descend(self.model, start, self.effort.deadline)
            if found is not None:
                return found
            can_give = self.levels < Relaxation.EVERY_BUS
            open_ = strained & can_give
            if not open_.any():
                broken = ~obeys(self.rule, self.least, self.levels) & can_give
                if not broken.any():
                    break
                blame = descent.regret_by_period(self.model, tried)
                open_[np.argmax(np.where(broken, blame, -1.0))] = True
            self._relax(open_, proven=False)
        while (broken := ~obeys(self.rule, self.least, self.levels) & (self.levels < 2)).any():
            self._relax(broken, proven=False)
        return cheapest_prices(self.rule, self.least, self.levels)

    def _restore_rule(self, best: Point) -> Point:
        """From a feasible start, a period relaxed on suspicion may obey the rule after all."""
        deadline = self._step_deadline()
        for t in np.flatnonzero(self.levels > self.needed):
            if time.monotonic() > deadline:
                break
            kept, period = (self.levels, self.cells), np.arange(len(self.levels)) == t
            self._set_levels(np.where(period, self.needed, self.levels))
            solved = self._pinned(period, best)
            if solved.found[0] and (
                found := descent.descend(self.model, solved.point, deadline)[0]
            ):
                best = found
            else:
                self.levels, self.cells = kept
        return best

    def _propose(self, start: Point, open_: Mask, strained: Mask) -> tuple[Point, Mask]:
        """A regime for each open period. *Strained* ones have it only if the stores move."""
        open_, strained = open_.copy(), strained & ~open_
        while open_.any():
            periods = np.flatnonzero(open_)
            start = start.patched(periods, self.least, periods)
            solved = self._pinned(open_, start)
            open_[periods[solved.found]] = False
            infeasible = periods[solved.bounds == np.inf]
            if self.coupled and open_.any():
                periods = np.flatnonzero(open_)
                solved = self._solve(self.cells.take(periods), solved.point)
                strained[periods[solved.found]], open_[periods[solved.found]] = True, False
                infeasible = periods[solved.bounds == np.inf]
            start = solved.point
            open_ &= self.levels < Relaxation.EVERY_BUS
            undecided = open_.copy()
            undecided[infeasible] = False
            if len(infeasible):
                self._relax(infeasible, proven=True)
            if undecided.any():
                self._relax(undecided, proven=False)
        return start, strained

    def _improve(
        self, best: Point, solved: CellSolutions, multipliers: Multipliers, bound: float
    ) -> Point | None:
        """Try the periods' proposals: all at once, then fewer and fewer of the most promising."""
        problem, improved = self.problem, None
        worthwhile = self.effort.tolerance * problem.periods
        promise = np.where(solved.found, multipliers.values(problem, best) - solved.bounds, 0.0)
        periods = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise > 0)]
        start = best.patched(periods, solved.point, periods)
        while best.payment(problem) - bound > 2 * worthwhile:
            found = descent.descend(self.model, start, self.effort.deadline)[0]
            if (
                found is not None
                and found.payment(problem) < best.payment(problem) - worthwhile / 10
            ):
                start = best = improved = found
            elif (
                improved is not None
                or len(periods) == 0
                or best.payment(problem) - bound <= self.target
            ):
                break
            else:
                periods = periods[: len(periods) // 2]
                start = best.patched(periods, solved.point, periods)
            if self._late():
                break
        return improved
