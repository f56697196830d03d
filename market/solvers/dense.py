"""Small programs with curvature in every column, by DAQP's dense active-set method."""

from typing import Any

import daqp
import numpy as np

from market.records import Array, Mask
from market.solvers.program import Program, Solution

MOST_COLUMNS = 120  # beyond this the sparse solvers are quicker
SOLVED, INFEASIBLE = 1, -1
_EQUATION, _BINARY = 5, 16
INFINITY = 1e30


def run(
    curvature: Array,
    cost: Array,
    matrix: Array,
    lower: Array,
    upper: Array,
    binary: Mask | None = None,
    **settings: Any,
) -> tuple[Array, int, Array]:
    """The solution, its status and its multipliers. Bounds are the columns', then the rows'."""
    kinds = (lower == upper) * np.intc(_EQUATION)
    if binary is not None:
        kinds[: len(binary)][binary] = _BINARY
    ends = np.minimum(upper, INFINITY), np.maximum(lower, -INFINITY)
    x, _, status, info = daqp.solve(np.diag(2 * curvature), cost, matrix, *ends, kinds, **settings)
    return x, status, info["lam"]


def solve_curved(program: Program) -> Solution | None:
    """None unless the program suits, and what was found meets the optimality conditions."""
    size = len(program.cost)
    if not (0 < size <= MOST_COLUMNS and program.curvature.all()):
        return None
    matrix = program.matrix.dense()
    lower = np.concatenate([program.lower, program.row_lower])
    upper = np.concatenate([program.upper, program.row_upper])
    x, status, prices = run(program.curvature, program.cost, matrix, lower, upper, primal_tol=1e-10)
    if status != SOLVED:
        return None
    value = np.concatenate([x, matrix @ x])
    outside = np.maximum(lower - value, value - upper)
    slack = np.where(prices > 1e-7, upper - value, np.where(prices < -1e-7, value - lower, 0.0))
    unpaid = 2 * program.curvature * x + program.cost + prices[:size] + prices[size:] @ matrix
    if np.maximum(outside, slack).max() < 1e-9 and np.abs(unpaid).max() < 1e-7:
        return Solution(x, -prices[size:])
    return None
