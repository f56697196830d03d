"""Convex quadratic programs: an interior-point solve, then a step onto the exact active set.

HiGHS's active-set QP solver needs ten times as long for one day, and grows much faster.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.linalg import splu

from market.records import Array
from market.solvers.program import Program, merge_parallel_rows, reduce

_REGULARISATION = 1e-8


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    duals: Array  # how the optimum moves with each row's bound; 0 for rows reduced to bounds


def solve_convex(
    program: Program, *, exact: bool = True, persist: bool = True, rough: bool = False
) -> Solution | None:
    """None if no solution was found. `persist` asks a second solver even if the first finds the
    program infeasible. A `rough` solution may miss the tolerances, and serves only as a guess."""
    reduction = reduce(program)
    reduction = reduction and merge_parallel_rows(reduction)
    if reduction is None:
        return None
    small = reduction.program
    duals = np.zeros(len(program.row_lower))
    if not len(small.cost):
        return Solution(reduction.fixed, duals)
    found, infeasible = _piqp(small, rough)
    if found is None and (persist or not infeasible):
        found = _clarabel(small)
    if found is None:
        return None
    if exact:
        found = _polish(small, found) or found
    duals[reduction.rows] = found.duals
    return Solution(reduction.restore(np.clip(found.x, small.lower, small.upper)), duals)


def _piqp(program: Program, rough: bool) -> tuple[Solution | None, bool]:
    """The solution, and whether the program looks infeasible."""
    equal = program.row_lower == program.row_upper
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-7
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-10
    size = len(program.cost)
    # A stalled small program is quicker in the second solver. A large one is not.
    solver.settings.max_iter = 50 if size < 5000 else 200
    solver.setup(
        sparse.csc_matrix((2 * program.curvature, np.arange(size), np.arange(size + 1))),
        program.cost,
        sparse.csc_matrix(program.matrix[equal]),
        program.row_lower[equal],
        sparse.csc_matrix(program.matrix[~equal]),
        program.row_lower[~equal],
        program.row_upper[~equal],
        program.lower,
        program.upper,
    )
    status, result = solver.solve(), solver.result
    # Without an interior it can stall just short of its tolerances.
    info = result.info
    near = max(info.primal_res, info.dual_res) < 1e-6 and info.duality_gap_rel < 1e-8
    near |= rough and info.primal_res < 1e-3 and info.duality_gap_rel < 1e-6
    if status != piqp.PIQP_SOLVED and not near:
        return None, status == piqp.PIQP_PRIMAL_INFEASIBLE
    duals = np.empty(len(equal))
    duals[equal] = -result.y
    duals[~equal] = result.z_l - result.z_u
    return Solution(np.array(result.x), duals), False


def _clarabel(program: Program) -> Solution | None:
    size = len(program.cost)
    matrix = sparse.vstack([program.matrix, sparse.eye_array(size)], format="csr")
    lower = np.concatenate([program.row_lower, program.lower])
    upper = np.concatenate([program.row_upper, program.upper])
    equal = lower == upper
    below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    signed = sparse.vstack([matrix[equal], matrix[below], -matrix[above]], format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    result = clarabel.DefaultSolver(
        sparse.diags_array(2 * program.curvature, format="csc"),
        program.cost,
        signed,
        np.concatenate([upper[equal], upper[below], -lower[above]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())],
        settings,
    ).solve()
    x = np.array(result.x)
    if str(result.status) not in ("Solved", "AlmostSolved") or program.violation(x) > 1e-5:
        return None
    duals = np.zeros(len(lower))
    of_equal, of_below, of_above = np.split(result.z, np.cumsum([equal.sum(), below.sum()]))
    duals[equal] -= of_equal
    duals[below] -= of_below
    duals[above] += of_above
    return Solution(x, duals[: len(program.row_lower)])


def _polish(program: Program, start: Solution) -> Solution | None:
    """Solve the optimality equations of the limits that bind, and correct that guess if need be."""
    size, matrix = len(start.x), program.matrix
    lower = np.concatenate([program.lower, program.row_lower])
    upper = np.concatenate([program.upper, program.row_upper])

    def values_and_prices(point: Solution) -> tuple[Array, Array]:
        reduced = 2 * program.curvature * point.x + program.cost - matrix.T @ point.duals
        return np.concatenate([point.x, matrix @ point.x]), np.concatenate([reduced, point.duals])

    value, price = values_and_prices(start)
    equal = lower == upper
    at_lower = equal | (price > value - lower)
    at_upper = ~at_lower & (-price > upper - value)
    for _ in range(8):
        target = np.where(at_lower, lower, np.where(at_upper, upper, np.nan))
        point = _solve_equalities(program, start, target[:size], target[size:])
        if point is None:
            return None
        value, price = values_and_prices(point)
        below, above = value < lower - 1e-9, value > upper + 1e-9
        wrong = ~equal & ((at_lower & (price < -1e-7)) | (at_upper & (price > 1e-7)))
        if not (below | above | wrong).any():
            free = ~(at_lower | at_upper)
            return point if np.abs(price[free]).max(initial=0.0) < 1e-7 else None
        at_lower, at_upper = (at_lower & ~wrong) | below, (at_upper & ~wrong) | above
    return None


def _solve_equalities(
    program: Program, start: Solution, bounds: Array, row_bounds: Array
) -> Solution | None:
    """The solution nearest to `start` with columns and rows held where a bound is not NaN."""
    free, held = np.isnan(bounds), ~np.isnan(row_bounds)
    x, duals = np.where(free, start.x, bounds), np.where(held, start.duals, 0.0)
    count = int(free.sum())
    if count == 0:
        return Solution(x, duals)
    rows = program.matrix[held]
    block = rows[:, free].tocoo()
    hessian = 2 * program.curvature[free]
    diagonal = np.concatenate([hessian + _REGULARISATION, np.full(rows.shape[0], -_REGULARISATION)])
    index, below = np.arange(len(diagonal)), block.row + count
    system = sparse.csc_array(
        (
            np.concatenate([diagonal, block.data, block.data]),
            (np.concatenate([index, below, block.col]), np.concatenate([index, block.col, below])),
        )
    )
    try:
        factor = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError:
        return None
    transposed = block.T
    for _ in range(4):
        gradient = hessian * x[free] + program.cost[free] - transposed @ duals[held]
        residual = np.concatenate([-gradient, row_bounds[held] - rows @ x])
        if np.abs(residual).max() < 1e-12:
            break
        step = factor.solve(residual)
        x[free] += step[:count]
        duals[held] -= step[count:]
    return Solution(x, duals)
