"""The whole day as one MILP, in which relaxing a period is a binary too."""

from dataclasses import replace

import numpy as np

from market.bilevel import descent
from market.bilevel.feeder_screen import slater_bounds
from market.bilevel.models import DayModel
from market.bilevel.posting import Answer
from market.bilevel.ranges import Ranges, tighten, whole_periods
from market.bilevel.rule import Rule
from market.problem.point import Point
from market.records import Array, Index
from market.solvers.effort import Effort, Result
from market.solvers.matrix import Matrix
from market.solvers.mixed import solve_mixed
from market.solvers.program import Program


def solve_monolithic(
    rule: Rule, near: Point, needed: Index, effort: Effort
) -> tuple[Answer | None, float]:
    """The best point found, and a lower bound. `needed` are levels already proven necessary."""
    effort = replace(effort, plain_nodes=0)
    model = DayModel(rule, with_slater_bounds(rule, tighten(rule, whole_periods(rule, needed))))
    result = solve_mixed(model.program, model.integer, model.periods.squares(near.mw), effort)
    levels, bound = needed, result.bound
    if result.bound == np.inf:
        model, result, bound = _relax_fewest(rule, near, effort)
        if result.x is not None:
            opened, relaxed = (
                result.x[model.columns(n)[:, 0]].round() for n in ("opened", "relaxed")
            )
            levels = np.where(relaxed > 0, 2, opened * rule.uniform).astype(np.intp)
            needed = levels if np.isfinite(bound) else needed
    if result.x is None:
        return None, bound
    # An integrality tolerance times a big-M leaks, so fix the binaries and solve again.
    point = descent.solve_pattern(model, result.x.round(), near)
    if point is None:
        at_levels = DayModel(rule, tighten(rule, whole_periods(rule, levels)))
        point = descent.descend(at_levels, model.point(result.x), effort.deadline)[0]
    return None if point is None else Answer(point, levels, needed, bound), bound


def with_slater_bounds(rule: Rule, cells: Ranges) -> Ranges:
    """Bound the feeder multipliers that screening could not. `cells` must be the whole day."""
    unknown = np.isinf(cells.feeder_price_high)
    if not unknown.any():
        return cells
    bounds = slater_bounds(rule.problem, (cells.price_low, cells.price_high), unknown)
    return replace(cells, feeder_price_high=np.minimum(cells.feeder_price_high, bounds))


def _relax_fewest(rule: Rule, near: Point, effort: Effort) -> tuple[DayModel, Result, float]:
    """First the fewest relaxed periods, then the least payment with no more than those."""
    periods = rule.problem.periods
    cells = whole_periods(rule, rule.highest)
    loadable = np.outer(rule.highest > 0, rule.ends.any(axis=1) & (not rule.everywhere))
    cells = replace(cells, loadable=loadable | cells.loadable, settled=rule.highest == 0)
    model = DayModel(rule, with_slater_bounds(rule, tighten(rule, cells)))
    program, count = model.program, np.zeros(len(model.integer))
    count[model.columns("relaxed")] = 1.0
    if rule.uniform:
        program.lower[model.columns("opened")] = 0.0
        count[model.columns("opened")] = periods + 1.0
    squares = model.periods.squares(near.mw)
    fewest = solve_mixed(
        replace(program, cost=count),
        model.integer,
        replace(squares, factor=0 * squares.factor),
        replace(effort, tolerance=0.5),
    )
    if fewest.x is None:
        return model, fewest, -np.inf
    start = fewest.x.copy()
    start[squares.square] = squares.factor * start[squares.base] ** 2
    result = solve_mixed(
        _at_most(program, count, start), model.integer, squares, effort, start=start
    )
    if result.x is None:
        return model, fewest, -np.inf
    return model, result, result.bound if fewest.finished else -np.inf


def _at_most(program: Program, count: Array, x: Array) -> Program:
    row = Matrix.of(count[None])
    return program.with_rows(row, np.array([-np.inf]), np.array([np.round(count @ x) + 0.5]))
