"""From a feasible point to one that no period's change of regime improves.

Outcomes whose payments differ by a hair can give a firm very different profits. So this search does
not stop inside the solver's gap, and does not depend on it.
"""

from dataclasses import dataclass, replace

import numpy as np

from market.bilevel import descent
from market.bilevel.bound import Multipliers, best_multipliers
from market.bilevel.proposals import propose
from market.bilevel.stage import Stage
from market.problem.point import Point
from market.records import Mask
from market.solvers.effort import Effort

_ROUNDS = 8
_SAME_PRICE = 1e-3
FINE = 2e-7  # of the payment: a smaller saving is not looked for


@dataclass(frozen=True, eq=False)
class Progress:
    best: Point
    multipliers: Multipliers | None = None  # of `best`, if they are known
    others: tuple[Point, ...] = ()  # feasible too, and no cheaper
    tried: frozenset[bytes] = frozenset()  # sets of loaded lines

    @property
    def valuing(self) -> Multipliers:
        """For proposals. Where each regime leaves the operator no room, the stores' own schedule
        serves as well as the best multipliers."""
        return self.multipliers or Multipliers.own(self.best)


def improved(
    stage: Stage, progress: Progress, effort: Effort, hopeful: Mask | bool = True
) -> Progress:
    """Each period proposes its best regime with the stores held, valued by how they would
    answer."""
    has_choice = _has_choice(stage)
    choice = has_choice & hopeful
    for _ in range(_ROUNDS):
        if not choice.any() or effort.late:
            break
        best = progress.best
        if progress.multipliers is None and _has_room(stage).any():
            progress = replace(progress, multipliers=best_multipliers(stage.model, best))
        fine = replace(effort, tolerance=_fine(stage, best))
        cells = stage.pinned(choice, best)
        solved = propose(stage, cells, progress.valuing, best, fine, feasible=True)
        progress = with_proposals(stage, progress, solved.point, effort)
        # A period whose prices stayed would only propose the same again.
        choice = has_choice & (np.abs(progress.best.price - best.price).max(axis=1) > _SAME_PRICE)
    return progress


def with_proposals(stage: Stage, progress: Progress, proposed: Point, effort: Effort) -> Progress:
    """Try the periods' proposals: all at once, or else each new regime alone."""
    problem, best, multipliers = stage.rule.problem, progress.best, progress.valuing
    promise = multipliers.values(problem, best) - multipliers.values(problem, proposed)
    periods = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise > _fine(stage, best))]
    if not len(periods):
        return progress
    progress = descended(stage, progress, best.patched(periods, proposed, periods), effort)
    if progress.best is best and len(periods) > 1 and not stage.is_large_fleet:
        changes = (_loaded(stage, best) != _loaded(stage, proposed)).any(axis=1)
        for t in periods[changes[periods], None]:
            progress = descended(stage, progress, progress.best.patched(t, proposed, t), effort)
    return progress


def descended(stage: Stage, progress: Progress, start: Point, effort: Effort) -> Progress:
    regime = descent.regime(stage.model, start)
    key = np.nan_to_num(regime).astype(bool).tobytes() + progress.best.mcp.round(3).tobytes()
    if key in progress.tried or effort.late:
        return progress
    problem, tried = stage.rule.problem, progress.tried | {key}
    found = descent.descend(stage.model, start, effort.deadline, known=progress.best)[0]
    if found is None or found is progress.best:
        return replace(progress, tried=tried)
    if found.payment(problem) < progress.best.payment(problem) - _fine(stage, progress.best):
        return Progress(found, None, (*progress.others, progress.best), tried)
    return replace(progress, others=(*progress.others, found), tried=tried)


def _fine(stage: Stage, point: Point) -> float:
    return FINE * max(abs(point.payment(stage.rule.problem)), 1.0)


def _loaded(stage: Stage, point: Point) -> Mask:
    return descent.regime(stage.model, point)[stage.model.columns("loaded")] > 0


def _has_room(stage: Stage) -> Mask:
    """By period: whether a discount need not hold a line exactly at its limit."""
    rule = stage.rule
    anywhere = (rule.threshold < rule.room).any() or bool(rule.problem.day.links)
    return anywhere | rule.all_eligible(stage.levels)


def _has_choice(stage: Stage) -> Mask:
    """With one discount and no room, the operator has none."""
    count = stage.cells.discountable.sum(axis=1)
    return (count > 1) | ((count > 0) & _has_room(stage)) | stage.rule.problem.links_cost
