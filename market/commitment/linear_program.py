"""Solve a commitment's linear relaxation exactly."""

import numpy as np

from market.commitment.program import CommitmentProgram
from market.solvers.linear import load, run_warm
from market.solvers.program import Solution


def solve_relaxed(model: CommitmentProgram) -> Solution | bool:
    """Without a solution: whether it is infeasible."""
    solver = load(model.program)
    while (value := run_warm(solver)) is not None and value < np.inf:
        found = solver.getSolution()
        x = np.array(found.col_value)
        rows = model.overloads(x) or model.tangents(x, 0.0)
        if rows is None:
            return Solution(x, np.array(found.row_dual))
        matrix, lower, upper = rows
        solver.addRows(
            *(len(lower), lower, upper, len(matrix.value)),
            *(matrix.starts()[:-1], matrix.column, matrix.value),
        )
    return value is not None
