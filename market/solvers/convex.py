"""Convex quadratic programs: an interior-point solve, then a step onto the exact active set.

HiGHS's active-set QP solver needs ten times as long for one day, and grows much faster.
"""

from dataclasses import replace

import clarabel
import numpy as np
import piqp

from market.solvers.dense import solve_curved
from market.solvers.linear import active_set
from market.solvers.matrix import Matrix, diagonal
from market.solvers.polish import polish
from market.solvers.program import Program, Solution
from market.solvers.reduction import Slacks, merge_parallel_rows, reduce


def solve_convex(
    program: Program,
    *,
    exact: bool = True,
    persist: bool = True,
    rough: bool = False,
    coarse: bool = False,
) -> Solution | None:
    """None if no solution was found. `persist` asks a second solver even if the first finds the
    program infeasible. A `rough` solution may miss the tolerances, and serves only as a guess.
    A `coarse` one has wider tolerances, which a program with no interior can still meet."""
    reduction = reduce(program)
    if reduction is None:
        return None
    if exact and (found := solve_curved(reduction.program)):
        return reduction.solution(found)
    slacks = Slacks.of(reduction.program)
    inner = reduce(slacks.program)
    inner = inner and merge_parallel_rows(inner)
    if inner is None:
        return None
    small = inner.program
    if not len(small.cost):
        found = Solution(small.cost, small.row_lower)
    else:
        found, infeasible = _piqp(small, rough, coarse)
        if found is None and (persist or not infeasible):
            found = _clarabel(small)
        if found and exact:
            found = polish(small, found) or found
    return found and reduction.solution(slacks.solution(inner.solution(found)))


def solve_exactly(program: Program) -> Solution | None:
    """A solution that lies exactly on its limits, with a true dual for every row. Only if no
    solver gives one is an interior point's near-solution returned."""
    reduction = reduce(program, singletons=False)
    if reduction is None:
        return None
    small = reduction.program
    if not len(small.cost):
        return reduction.solution(Solution(small.cost, small.row_lower))
    near = found = None
    if small.curvature.any():
        near, _ = _piqp(small, rough=True)
        found = near and polish(small, near)
    if found is None:
        found, infeasible = active_set(replace(small, curvature=0 * small.curvature))
        if infeasible:
            return None
        if small.curvature.any() or found is None:
            near = _clarabel(small) or near
            found = (
                (near and polish(small, near)) or active_set(small, 1 if near else 20)[0] or near
            )
    return found and reduction.solution(found)


def _piqp(program: Program, rough: bool, coarse: bool = False) -> tuple[Solution | None, bool]:
    """The solution, and whether the program looks infeasible."""
    equal = program.row_lower == program.row_upper
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_duality_gap_rel = (3e-7, 3e-7) if coarse else (1e-7, 1e-10)
    settings.eps_duality_gap_abs, settings.eps_rel = 1e-7, 1e-10
    settings.preconditioner_iter = 3
    # A stalled small program is quicker in the second solver. A large one is not.
    settings.max_iter = 50 if len(program.cost) < 5000 else 200
    solver.setup(
        diagonal(2 * program.curvature).csc(),
        program.cost,
        program.matrix.rows(equal).csc(),
        program.row_lower[equal],
        program.matrix.rows(~equal).csc(),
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
    # After a numerical failure, its residuals can be those of another point than it returns.
    if not program.violation(np.array(result.x)) < (1.0 if rough else 1e-3):
        return None, False
    duals = np.empty(len(equal))
    duals[equal] = -result.y
    duals[~equal] = result.z_l - result.z_u
    return Solution(np.array(result.x), duals), False


def _clarabel(program: Program) -> Solution | None:
    size = len(program.cost)
    matrix = Matrix.stack(program.matrix, diagonal(np.ones(size)))
    lower = np.concatenate([program.row_lower, program.lower])
    upper = np.concatenate([program.row_upper, program.upper])
    equal = lower == upper
    below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    signed = Matrix.stack(matrix.rows(equal), matrix.rows(below), -matrix.rows(above))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    result = clarabel.DefaultSolver(
        diagonal(2 * program.curvature).csc(),
        program.cost,
        signed.csc(),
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
