"""Small mixed-integer programs by DAQP's dense branch and bound, ten times as fast as by HiGHS.

It needs curvature in every column, and now and then misses a solution. So its answers are guesses
that something else must check, and no bound comes from it.
"""

import time

import daqp
import numpy as np

from market.records import Array, Mask
from market.solvers.effort import Effort
from market.solvers.matrix import Matrix, sums
from market.solvers.mixed import with_safe_big_ms
from market.solvers.program import Program, reduce
from market.solvers.tangents import Squares

# It branches on binaries in their order, and has no limit on nodes.
_MOST_BINARIES, _MOST_COLUMNS = 26, 120
_CURVATURE = 1e-3  # what the curvature that is added costs across a column's range
_WIDEST = 1e3  # stands for the range of a column that has none
_EQUATION, _BINARY = 5, 16
_SOLVED, _NOTHING = 1, -1
_INFINITY = 1e30


def guess_blocks(
    program: Program, integer: Mask, squares: Squares, effort: Effort, known: Array
) -> tuple[Array, Mask]:
    """`program` has blocks of one size along its diagonal, each with a `known` value to beat.
    By block: a solution that does, or NaN; and whether the search ended."""
    count, width = len(known), len(program.cost) // len(known)
    x, ended = np.full((count, width), np.nan), np.zeros(count, dtype=bool)
    program = squares.in_objective(program)
    reduction = reduce(with_safe_big_ms(program, integer), integer)
    if reduction is None or not np.isfinite(reduction.program.lower).all():
        return x, ended
    small, binary = reduction.program, integer[reduction.columns]
    unit, span = _in_unit_box(small, binary)
    base, block = reduction.restore(small.lower), np.flatnonzero(reduction.columns) // width
    at_base = (program.cost + program.curvature * base) * base
    cutoffs = known - at_base.reshape(count, width).sum(axis=1) - effort.tolerance
    height = len(reduction.rows) // count
    first_column = np.searchsorted(block, np.arange(count + 1)).tolist()
    first_row = np.searchsorted(np.flatnonzero(reduction.rows), height * np.arange(count + 1))
    first_entry = np.searchsorted(unit.matrix.row, first_row).tolist()
    kinds = (
        np.where(binary, _BINARY, 0).astype(np.intc),
        np.where(unit.row_lower == unit.row_upper, _EQUATION, 0).astype(np.intc),
    )
    moved = np.zeros(len(block))
    found = np.zeros(count, dtype=bool)
    for i in range(count):
        columns, rows, entries = (
            slice(first[i], first[i + 1]) for first in (first_column, first_row, first_entry)
        )
        size = columns.stop - columns.start
        if not 0 < size <= _MOST_COLUMNS or binary[columns].sum() > _MOST_BINARIES:
            continue
        matrix, dense = unit.matrix, np.zeros((rows.stop - rows.start, size))
        place = matrix.row[entries] - rows.start, matrix.column[entries] - columns.start
        dense[place] = matrix.value[entries]
        moved[columns], _, status, _ = daqp.solve(
            np.diag(2 * unit.curvature[columns]),
            unit.cost[columns],
            dense,
            np.concatenate([unit.upper[columns], unit.row_upper[rows]]),
            np.concatenate([unit.lower[columns], unit.row_lower[rows]]),
            np.concatenate([kinds[0][columns], kinds[1][rows]]),
            fval_bound=min(cutoffs[i], _INFINITY),
            abs_subopt=effort.tolerance,
            time_limit=max(effort.deadline - time.monotonic(), 1e-3),
        )
        found[i], ended[i] = status == _SOLVED, status in (_SOLVED, _NOTHING)
    solution = np.clip(small.lower + span * moved, small.lower, small.upper)
    x[found] = reduction.restore(solution).reshape(count, width)[found]
    return x, ended


def _in_unit_box(program: Program, binary: Mask) -> tuple[Program, Array]:
    """Each column measured from its lower bound in about its range, and those ranges."""
    matrix, lower = program.matrix, program.lower
    # A multiplier's range is the big-M in its row.
    big_m = sums(matrix.row, np.abs(matrix.value) * binary[matrix.column], matrix.shape[0])
    limited, width = big_m[matrix.row] > 0, program.upper - lower
    implied = np.full(len(lower), _WIDEST)
    np.minimum.at(implied, matrix.column[limited], big_m[matrix.row[limited]])
    span = np.maximum(np.where(np.isfinite(width), width, implied), 1.0)
    added, shift = _CURVATURE * (program.curvature == 0), matrix @ lower
    # A binary that no row needs then rests at zero, where it is not branched on. Any other
    # column gets a term that is never above zero in its range, and so hides no solution.
    cost = (program.cost + 2 * program.curvature * lower) * span - added * ~binary
    scaled = Program(
        cost,
        program.curvature * span**2 + added,
        0 * span,
        np.minimum(width / span, _INFINITY),
        Matrix(matrix.row, matrix.column, matrix.value * span[matrix.column], matrix.shape),
        np.maximum(program.row_lower - shift, -_INFINITY),
        np.minimum(program.row_upper - shift, _INFINITY),
    )
    return scaled, span
