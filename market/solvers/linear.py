"""Linear and mixed-integer programs in HiGHS. Every solve starts afresh, so none depends on
an earlier one."""

from typing import Any

import highspy
import numpy as np

from market.records import Array
from market.solvers.program import Mask, Program, reduce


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
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        np.zeros(size, dtype=np.int32) if integer is None else integer.astype(np.int32),
    )
    return solver


def run(solver: highspy.Highs) -> highspy.HighsModelStatus:
    if solver.run() == highspy.HighsStatus.kError and solver.getOptionValue("threads")[1]:
        # If the caller's own use of HiGHS has started more threads, it refuses any other number.
        solver.setOptionValue("threads", 0)
        solver.run()
    return solver.getModelStatus()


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
