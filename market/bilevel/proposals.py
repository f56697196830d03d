"""Regimes that periods propose. They need no proof, since a descent tries each of them."""

from dataclasses import replace

import numpy as np

from market.bilevel.bound import CellSolutions, Multipliers, solve_cells
from market.bilevel.models import CellModels
from market.bilevel.ranges import Ranges
from market.bilevel.rule import NEAR
from market.bilevel.stage import Stage
from market.problem.point import Point
from market.solvers.effort import Effort
from market.solvers.guessing import guess_blocks

_PRICED = 3  # limits of one feeder, and any as near as these


def propose(
    stage: Stage,
    cells: Ranges,
    multipliers: Multipliers,
    near: Point,
    effort: Effort,
    *,
    feasible: bool,
    sure: bool = False,
) -> CellSolutions:
    """As `solve_cells`, for cells within the stage's. To be `sure`, a cell in which nothing
    was found is solved in full, so that its bound is inf if it has no solution."""
    models = CellModels(stage.rule, cells, stage.chosen)
    _hold_far_limits(models, near)
    known = multipliers.known(stage.rule.problem, near, feasible)[cells.period]
    program = replace(models.batch.program(), cost=multipliers.cost(models).ravel())
    integer = np.tile(models.template.integer, len(cells))
    x, ended = guess_blocks(program, integer, models.squares(near.mw), effort, known)
    found, bounds = ~np.isnan(x[:, 0]), np.full(len(cells), -np.inf)
    point = near.patched(cells.period[found], models.point(x), np.flatnonzero(found))
    if (rest := ~found if sure else ~ended).any():
        models = CellModels(stage.rule, cells.take(rest), stage.chosen)
        solved = solve_cells(models, multipliers, point, effort, feasible=feasible)
        found[rest], bounds[rest], point = solved.found, solved.bounds, solved.point
    return CellSolutions(bounds, found, point)


def _hold_far_limits(models: CellModels, near: Point) -> None:
    """A feeder's limits are nearly copies, and each is a binary. Only the nearest may be priced."""
    problem, rows, binds = models.rule.problem, models.chosen.feeder_rows, models.columns["binds"]
    lower, upper = models.batch.lower, models.batch.upper
    slack = problem.feeder_slack(near.mw)[models.cells.period][:, rows]
    slack = np.where(upper[:, binds] > 0, slack, np.inf)
    dso = problem.feeder_limits.dso[rows]
    nearer = (slack[:, None] < slack[:, :, None] - NEAR) & (dso == dso[:, None])
    far = nearer.sum(axis=2) >= _PRICED
    upper[:, binds] = np.where(far, lower[:, binds], upper[:, binds])
