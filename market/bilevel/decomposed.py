"""Solve the day's MILP through its periods: small MILPs propose regimes and prove a bound, and
convex programs turn the regimes into feasible points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from market.bilevel.bound import CellSolutions, Multipliers, best_multipliers, solve_cells
from market.bilevel.first_point import first_point
from market.bilevel.improvement import FINE, Progress, descended, improved, with_proposals
from market.bilevel.models import DayModel
from market.bilevel.narrowing import narrowed, without_lower_prices
from market.bilevel.necessity import cannot_obey
from market.bilevel.posting import Answer, cheapest_prices
from market.bilevel.ranges import Ranges
from market.bilevel.rule import Rule
from market.bilevel.stage import Stage
from market.bilevel.store_bound import with_store_followed
from market.problem.point import Point
from market.records import Array, SolverOptions
from market.solvers.effort import Effort

_ROUNDS = 4
_CLOSE = 0.2  # of the gap: a bound this near a new point is not proven afresh
_WORTH_NARROWING = 5e-3  # of the payment


def search(
    rule: Rule, options: SolverOptions, effort: Effort, *, small: bool = False
) -> Answer | None:
    """None if no point was found within the price limits. The gap of a `small` day is left to
    the single MILP."""
    problem, stage = rule.problem, Stage.strict(rule)
    if rule.highest.any():
        stage, first = first_point(stage, effort)
        if first is None:
            return None
    else:
        first = cheapest_prices(rule, rule.least, stage.levels) or rule.least
        if not (stage.cells.discountable.any() or problem.links_cost):
            # Then every feasible point is a competitive equilibrium, like this one.
            return Answer(first, stage.levels, stage.needed, first.payment(problem))
    progress = Progress(first)
    if (
        not rule.highest.any()
        and problem.rules.loading < 1
        and rule.eligible(first, stage.levels).any()
    ):
        progress = descended(stage, progress, first, effort)
    if rule.highest.any() or not options.prove:
        progress = improved(stage, progress, effort.for_a_step())
    if not options.prove:
        return Answer(progress.best, stage.levels, stage.needed, -np.inf)
    progress, bound = _proven(stage, progress, options.gap, effort)
    allowed = options.gap * max(abs(progress.best.payment(problem)), 1.0)
    if progress.best.payment(problem) - bound > allowed and not (small or effort.late):
        progress, followed = with_store_followed(stage, progress, allowed, effort)
        bound = max(bound, followed)
    beside = cannot_obey(stage, effort) if options.explain else None
    return Answer(progress.best, stage.levels, stage.needed, bound, beside, progress.others)


def _proven(stage: Stage, progress: Progress, gap: float, effort: Effort) -> tuple[Progress, float]:
    """A lower bound and, while that leaves more than the gap, any better point that it leads to."""
    rule, problem, bound = stage.rule, stage.rule.problem, -np.inf
    size = max(abs(progress.best.payment(problem)), 1.0)
    effort = replace(effort, tolerance=max(effort.tolerance, FINE * size / problem.periods))
    for number in range(_ROUNDS):
        best = progress.best
        multipliers, solved = _bound_periods(stage.model, best, progress.multipliers, effort)
        bound = max(bound, solved.bounds.sum() + multipliers.constant(problem))
        shortfall = multipliers.values(problem, best) - solved.bounds
        progress = replace(progress, multipliers=multipliers)
        if number == 0 and not rule.highest.any():
            # The least-cost point is often the best, and its bound shows where it must be.
            progress = improved(stage, progress, effort.for_a_step(), shortfall > FINE * size)
            if (
                progress.best is not best
                and progress.best.payment(problem) - bound > _CLOSE * gap * size
            ):
                continue
        if progress.best.payment(problem) - bound <= gap * size or effort.late:
            return progress, bound
        if stage.is_large_fleet and not rule.scarce.any():
            return progress, bound
        progress = with_proposals(stage, progress, solved.point, effort)
        if progress.best is best:
            break
        progress = improved(stage, progress, effort)
    target = progress.best.payment(problem) - max(gap, _WORTH_NARROWING) * size
    for cells in _narrower(stage, progress.best, shortfall, effort) if bound < target else ():
        multipliers, solved = _bound_periods(DayModel(rule, cells), progress.best, None, effort)
        bound = max(bound, solved.bounds.sum() + multipliers.constant(problem))
        if bound >= target or effort.late:
            break
    return progress, bound


def _narrower(stage: Stage, best: Point, shortfall: Array, effort: Effort) -> Iterator[Ranges]:
    """One to three periods hold nearly all of a wide gap."""
    rule, cells, worst = stage.rule, stage.cells, shortfall >= shortfall.max() / 10
    for found in narrowed(rule, cells, worst, effort):
        if found is None:  # a numerical failure, since a point is known
            return
        yield (cells := found)
    for t in np.argsort(-shortfall)[: min(worst.sum(), 3)]:
        if (found := without_lower_prices(rule, cells, t, best.price[t], effort)) is not cells:
            yield (cells := found)


def _bound_periods(
    model: DayModel, best: Point, known: Multipliers | None, effort: Effort
) -> tuple[Multipliers, CellSolutions]:
    """A plan that the feeder cannot carry may leave a period unbounded, unlike best's own."""
    for chosen in (known or best_multipliers(model, best), Multipliers.own(best)):
        solved = solve_cells(model.periods, chosen, best, effort, feasible=True)
        if (solved.bounds > -np.inf).all():
            break
    return chosen, solved
