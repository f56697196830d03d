"""A first feasible point, with as few periods relaxed as can be found."""

import time
from dataclasses import replace

import numpy as np

from market.bilevel import descent
from market.bilevel.bound import CellSolutions, Multipliers
from market.bilevel.posting import cheapest_prices
from market.bilevel.proposals import propose
from market.bilevel.ranges import Ranges
from market.bilevel.stage import Stage
from market.problem.point import Point
from market.records import Mask
from market.solvers.effort import Effort


def first_point(stage: Stage, effort: Effort) -> tuple[Stage, Point | None]:
    """Relax the periods that must be, then, while no point is found, the likeliest culprits.
    There is no point only if some nodal price lies beyond the cap or the floor."""
    rule = stage.rule
    start, open_, strained = rule.least, rule.highest > 0, rule.highest < 0
    while stage.can_give.any() and time.monotonic() < effort.deadline:
        stage, start, strained = _propose(stage, start, open_, strained, effort)
        found, tried = descent.descend(stage.model, start, effort.deadline)
        if found is not None:
            return _restore_rule(stage, found, effort)
        open_ = strained & stage.can_give
        if not open_.any():
            blame = np.where(stage.can_give, descent.regret_by_period(stage.model, tried), -1.0)
            open_ = stage.can_give & (np.arange(len(blame)) == blame.argmax())
        stage = stage.relaxed(open_, proven=False)
    if stage.can_give.any():
        stage = replace(stage, levels=rule.highest)
    found = cheapest_prices(rule, rule.least, stage.levels)
    if found is None and rule.beyond_limits.any():
        return stage, None
    return _restore_rule(stage, found or rule.least, effort)


def _solve(
    stage: Stage, cells: Ranges, near: Point, effort: Effort, sure: bool = True
) -> CellSolutions:
    """Any solution will do, and two thirds of the time are kept for the steps that follow."""
    rough = replace(effort.for_a_step(), enough=500 * effort.enough)
    plain = Multipliers.own(near)
    return propose(stage, cells, plain, near, rough, feasible=False, sure=sure)


def _propose(
    stage: Stage, start: Point, open_: Mask, strained: Mask, effort: Effort
) -> tuple[Stage, Point, Mask]:
    """A regime for each open period. *Strained* ones have it only if the stores move."""
    rule, movable = stage.rule, stage.rule.problem.resources.flexible.any()
    open_, strained = open_.copy(), strained & ~open_
    while open_.any():
        periods = np.flatnonzero(open_)
        start = start.patched(periods, rule.least, periods)
        solved = _solve(stage, stage.pinned(open_, start), start, effort, sure=not movable)
        open_[periods[solved.found]] = False
        if open_.any() and movable:
            stage, periods = stage.with_reach(open_), np.flatnonzero(open_)
            solved = _solve(stage, stage.cells.take(open_), solved.point, effort)
            strained[periods[solved.found]], open_[periods[solved.found]] = True, False
        start, infeasible = solved.point, np.zeros_like(open_)
        infeasible[periods[solved.bounds == np.inf]] = True
        open_ &= stage.can_give
        if open_.any():
            stage = stage.relaxed(open_ & infeasible, proven=True)
            stage = stage.relaxed(open_ & ~infeasible, proven=False)
    return stage, start, strained


def _restore_rule(stage: Stage, best: Point, effort: Effort) -> tuple[Stage, Point]:
    """From a feasible start, a period relaxed on suspicion may obey the rule after all."""
    deadline = effort.for_a_step().deadline
    for t in np.flatnonzero(stage.doubtful):
        if time.monotonic() > deadline:
            break
        period = np.arange(len(stage.levels)) == t
        stricter = replace(stage, levels=np.where(period, stage.needed, stage.levels))
        solved = _solve(stricter, stricter.pinned(period, best), best, effort, sure=False)
        if not solved.found[0]:
            solved = _solve(stricter, stricter.cells.take(period), best, effort)
        if solved.found[0] and (
            found := descent.descend(stricter.model, solved.point, deadline)[0]
        ):
            stage, best = stricter, found
    return stage, best
