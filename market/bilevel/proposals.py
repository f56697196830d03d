"""Regimes that periods propose. They need no proof, since a descent tries each of them."""

from dataclasses import replace

import numpy as np

from market.bilevel.bound import CellSolutions, Multipliers, solve_cells
from market.bilevel.models import CellModels
from market.bilevel.ranges import Ranges
from market.bilevel.stage import Stage
from market.problem.point import Point
from market.solvers.effort import Effort
from market.solvers.guessing import guess_blocks


def propose(
    stage: Stage,
    cells: Ranges,
    multipliers: Multipliers,
    near: Point,
    effort: Effort,
    *,
    feasible: bool,
) -> CellSolutions:
    """As `solve_cells`, for cells within the stage's. Of the bounds only `inf` counts: that a
    cell has no solution is always proven."""
    models = CellModels(stage.rule, cells, stage.chosen)
    known = multipliers.known(stage.rule.problem, near, feasible)[cells.period]
    program = replace(models.batch.program(), cost=multipliers.cost(models).ravel())
    integer = np.tile(models.template.integer, len(cells))
    x, ended = guess_blocks(program, integer, models.squares(near.mw), effort, known)
    found, bounds = ~np.isnan(x[:, 0]), np.full(len(cells), -np.inf)
    point = near.patched(cells.period[found], models.point(x), np.flatnonzero(found))
    if (rest := ~ended if feasible else ~found).any():
        models = CellModels(stage.rule, cells.take(rest), stage.chosen)
        solved = solve_cells(models, multipliers, point, effort, feasible=feasible)
        found[rest], bounds[rest], point = solved.found, solved.bounds, solved.point
    return CellSolutions(bounds, found, point)
