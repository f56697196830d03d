"""Mixed-integer programs with convex squares. Every step here relaxes the program, so the bound
that comes back is a true one."""

import time
from dataclasses import replace

import highspy
import numpy as np

from market.records import Array, Mask
from market.solvers.branching import branch
from market.solvers.effort import Effort, Result
from market.solvers.linear import load, run
from market.solvers.program import Program
from market.solvers.reduction import reduce
from market.solvers.tangents import Squares

# A larger big-M times the integrality tolerance would say nothing, and can mislead presolve.
_LARGEST_BIG_M = 1e6
# With one near its feasibility tolerance, HiGHS has called a feasible program infeasible.
_SMALLEST_BIG_M = 1e-4
_STATUS = highspy.HighsModelStatus


def solve_mixed(
    program: Program,
    integer: Mask,
    squares: Squares,
    effort: Effort,
    known: float = np.inf,
    start: Array | None = None,
) -> Result:
    """`known` is an objective value that needs no finding: x is None if nothing beats it."""
    reduction = reduce(with_safe_big_ms(program, integer), integer)
    if reduction is None:
        return Result(np.inf)
    constant = float(program.cost @ reduction.fixed)
    if not reduction.columns.any():
        return Result(constant, reduction.fixed)
    small, kept = reduction.program, reduction.columns
    exact = np.full(len(kept), -np.inf)
    exact[squares.square] = squares.factor * reduction.fixed[squares.base] ** 2
    small = replace(small, lower=np.clip(exact[kept], small.lower, small.upper))
    squares = squares.among(kept)
    result = Result(-np.inf, None if start is None else start[kept], finished=False)
    if effort.plain_nodes:
        result = branch(small, integer[kept], squares, effort, known - constant)
    if not result.finished and time.monotonic() < effort.deadline:
        coarse = replace(effort, tolerance=max(effort.tolerance, effort.enough))
        searched = _search(small, integer[kept], squares, coarse, result.x)
        found = result.x if searched.x is None else searched.x
        result = Result(max(searched.bound, result.bound), found, searched.finished)
    x = None if result.x is None else reduction.restore(result.x)
    return Result(result.bound + constant, x, result.finished)


def with_safe_big_ms(program: Program, integer: Mask) -> Program:
    """Drop each row with a huge one. A row with a tiny one gets its binary's laxer value."""
    matrix = program.matrix
    count, row = matrix.shape[0], matrix.row
    of_binary = (integer & (program.upper > program.lower))[matrix.column]
    huge = of_binary & (np.abs(matrix.value) > _LARGEST_BIG_M)
    tiny = np.where(of_binary & (np.abs(matrix.value) < _SMALLEST_BIG_M), matrix.value, 0.0)
    return replace(
        program,
        matrix=replace(matrix, value=matrix.value - tiny),
        row_lower=program.row_lower - np.bincount(row, np.maximum(tiny, 0.0), count),
        row_upper=program.row_upper - np.bincount(row, np.minimum(tiny, 0.0), count),
    ).without_rows(row[huge])


def _search(
    program: Program, integer: Mask, squares: Squares, effort: Effort, start: Array | None
) -> Result:
    """HiGHS's branch and cut, run again while its solution calls for more tangents."""
    points = squares.first_points(program)
    best = Result(-np.inf)
    while True:
        program = squares.added_to(program, *points)
        result = _run(program, integer, effort, start)
        best = replace(
            result, bound=max(best.bound, result.bound), x=best.x if result.x is None else result.x
        )
        if result.x is None or not result.finished:
            return best
        points = squares.missed(result.x, effort.tolerance / 2)
        if not len(points[0]):
            return best
        start = result.x.copy()
        start[squares.square] = squares.factor * start[squares.base] ** 2


def _run(program: Program, integer: Mask, effort: Effort, start: Array | None) -> Result:
    if effort.presolve:
        # Presolve has cut off the optimum of big-M models, so only its point is trusted.
        halfway = (time.monotonic() + effort.deadline) / 2
        found = _highs(program, integer, replace(effort, deadline=halfway), start).x
        start = start if found is None else found
    return _highs(program, integer, replace(effort, presolve=False), start)


def _highs(program: Program, integer: Mask, effort: Effort, start: Array | None) -> Result:
    solver = load(
        program,
        integer,
        presolve="on" if effort.presolve else "off",
        time_limit=max(effort.deadline - time.monotonic(), 0.0),
        mip_max_nodes=effort.most_nodes,
        mip_rel_gap=0.0,
        mip_abs_gap=effort.tolerance / 2,
        **(_NO_HEURISTICS if integer.sum() < 400 else {}),
    )
    if start is not None:
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    status, info = run(solver), solver.getInfo()
    if status == _STATUS.kInfeasible:
        return Result(np.inf)
    bound, finished = -np.inf, status == _STATUS.kOptimal
    if integer.any() and (finished or status in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit)):
        bound = info.mip_dual_bound
    elif finished:
        bound = info.objective_function_value
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Result(bound, None, finished)
    return Result(bound, np.array(solver.getSolution().col_value), finished)


# On small programs these take longer than the search that they are meant to shorten.
_NO_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}
