"""Linear and mixed-integer programs in HiGHS. Every solve starts afresh, so none depends on
an earlier one."""

from typing import Any

import highspy
import numpy as np

from market.records import Array, Mask
from market.solvers.program import Program, Solution
from market.solvers.reduction import reduce


def load(program: Program, integer: Mask | None = None, **options: Any) -> highspy.Highs:
    """A quiet solver that holds the program, less its curvature."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    for name, value in options.items():
        solver.setOptionValue(name, value)
    matrix, size = program.matrix, len(program.cost)
    solver.passModel(
        size,
        matrix.shape[0],
        len(matrix.value),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.starts().astype(np.int32),
        matrix.column.astype(np.int32),
        matrix.value,
        np.zeros(size, dtype=np.int32) if integer is None else integer.astype(np.int32),
    )
    return solver


def run(solver: highspy.Highs) -> highspy.HighsModelStatus:
    if solver.run() == highspy.HighsStatus.kError and solver.getOptionValue("threads")[1]:
        # If the caller's own use of HiGHS has started more threads, it refuses any other number.
        solver.setOptionValue("threads", 0)
        solver.run()
    return solver.getModelStatus()


def run_warm(solver: highspy.Highs) -> float | None:
    """The LP's optimum; inf if it is infeasible, and None if even a cold start cannot tell."""
    for _ in range(2):
        status = run(solver)
        if status == highspy.HighsModelStatus.kOptimal:
            return solver.getObjectiveValue()
        if status == highspy.HighsModelStatus.kInfeasible:
            return np.inf
        solver.clearSolver()
    return None


def solve_linear(program: Program) -> Array | None:
    """None if no optimum was found."""
    reduction = reduce(program)
    if reduction is None:
        return None
    if not reduction.columns.any():
        return reduction.fixed
    for presolve in ("on", "off"):
        solver = load(reduction.program, presolve=presolve)
        if run(solver) == highspy.HighsModelStatus.kOptimal:
            return reduction.restore(np.array(solver.getSolution().col_value))
    return None


def active_set(program: Program, patience: int = 20) -> tuple[Solution | None, bool]:
    """By simplex or, with curvature, by HiGHS's QP solver; and whether it is infeasible.

    `patience` is in iterations for each column. Where the QP solver stalls, each is slower."""
    size = len(program.cost)
    solver = load(program, presolve="off", qp_iteration_limit=patience * size + 1000)
    if len(curved := np.flatnonzero(program.curvature)):
        starts = np.searchsorted(curved, np.arange(size + 1)).astype(np.int32)
        triangular = int(highspy.HessianFormat.kTriangular)
        values = 2 * program.curvature[curved]
        solver.setOptionValue("qp_regularization_value", 1e-11)
        solver.passHessian(size, len(curved), triangular, starts, curved.astype(np.int32), values)
    status = run(solver)
    if status != highspy.HighsModelStatus.kOptimal:
        return None, status == highspy.HighsModelStatus.kInfeasible
    found = solver.getSolution()
    return Solution(np.array(found.col_value), np.array(found.row_dual)), False
