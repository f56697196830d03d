"""Regimes that periods propose. They need no proof, since a descent tries each of them."""

from dataclasses import replace

import numpy as np

from market.bilevel.bound import CellSolutions, Multipliers, solve_cells
from market.bilevel.models import CellModels
from market.bilevel.ranges import Ranges
from market.bilevel.rule import Rule
from market.problem.point import Point
from market.solvers.dense import guess_blocks
from market.solvers.effort import Effort


def propose(
    rule: Rule,
    cells: Ranges,
    multipliers: Multipliers,
    near: Point,
    effort: Effort,
    *,
    feasible: bool,
) -> CellSolutions:
    """As `solve_cells`, but of the bounds only `inf` is given: that a cell has no solution is
    always proven."""
    problem, models = rule.problem, CellModels(rule, cells, multipliers.plan)
    known = multipliers.known(problem, near, feasible)[cells.period]
    program = replace(models.batch.program(), cost=multipliers.cost(models).ravel())
    integer = np.tile(models.template.integer, len(cells))
    x, ended = guess_blocks(program, integer, models.squares(near.mw), effort, known)
    found, bounds = ~np.isnan(x[:, 0]), np.full(len(cells), -np.inf)
    point = near.patched(cells.period[found], models.point(x), np.flatnonzero(found))
    if (rest := ~ended if feasible else ~found).any():
        solved = solve_cells(rule, cells.take(rest), multipliers, point, effort, feasible=feasible)
        found[rest], bounds[rest], point = solved.found, solved.bounds, solved.point
    return CellSolutions(bounds, found, point)
