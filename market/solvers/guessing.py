"""Small mixed-integer programs by DAQP's dense branch and bound, ten times as fast as by HiGHS.

It needs curvature in every column, and now and then misses a solution. So its answers are guesses
that something else must check, and no bound comes from it.
"""

import time

import numpy as np

from market.records import Array, Mask
from market.solvers import dense
from market.solvers.effort import Effort
from market.solvers.matrix import Matrix, sums
from market.solvers.mixed import with_safe_big_ms
from market.solvers.program import Program
from market.solvers.reduction import reduce
from market.solvers.tangents import Squares

# It branches on binaries in their order, and has no limit on nodes.
_MOST_BINARIES = 26
_CURVATURE = 1e-3, 0.1  # the least and the most that is added, across a column's range
_WIDEST = 1e3  # stands for the range of a column that has none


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
    unit, span = _in_unit_box(small, binary, np.clip(effort.tolerance / 20, *_CURVATURE))
    base, block = reduction.restore(small.lower), np.flatnonzero(reduction.columns) // width
    at_base = (program.cost + program.curvature * base) * base
    cutoffs = known - at_base.reshape(count, width).sum(axis=1) - effort.tolerance
    height = len(reduction.rows) // count
    first_column = np.searchsorted(block, np.arange(count + 1)).tolist()
    first_row = np.searchsorted(np.flatnonzero(reduction.rows), height * np.arange(count + 1))
    first_entry = np.searchsorted(unit.matrix.row, first_row).tolist()
    moved = np.zeros(len(block))
    found = np.zeros(count, dtype=bool)
    for i in range(count):
        columns, rows, entries = (
            slice(first[i], first[i + 1]) for first in (first_column, first_row, first_entry)
        )
        size = columns.stop - columns.start
        if not 0 < size <= dense.MOST_COLUMNS or binary[columns].sum() > _MOST_BINARIES:
            continue
        matrix, own = unit.matrix, np.zeros((rows.stop - rows.start, size))
        place = matrix.row[entries] - rows.start, matrix.column[entries] - columns.start
        own[place] = matrix.value[entries]
        moved[columns], status, _ = dense.run(
            unit.curvature[columns],
            unit.cost[columns],
            own,
            np.concatenate([unit.lower[columns], unit.row_lower[rows]]),
            np.concatenate([unit.upper[columns], unit.row_upper[rows]]),
            binary[columns],
            fval_bound=min(cutoffs[i], 1e30),
            abs_subopt=effort.tolerance,
            time_limit=max(effort.deadline - time.monotonic(), 1e-3),
        )
        found[i], ended[i] = status == dense.SOLVED, status in (dense.SOLVED, dense.INFEASIBLE)
    solution = np.clip(small.lower + span * moved, small.lower, small.upper)
    x[found] = reduction.restore(solution).reshape(count, width)[found]
    return x, ended


def _in_unit_box(program: Program, binary: Mask, curvature: float) -> tuple[Program, Array]:
    """Each column measured from its lower bound in about its range, and those ranges."""
    matrix, lower = program.matrix, program.lower
    # A multiplier's range is the big-M in its row.
    big_m = sums(matrix.row, np.abs(matrix.value) * binary[matrix.column], matrix.shape[0])
    limited, width = big_m[matrix.row] > 0, program.upper - lower
    implied = np.full(len(lower), _WIDEST)
    np.minimum.at(implied, matrix.column[limited], big_m[matrix.row[limited]])
    span = np.maximum(np.where(np.isfinite(width), width, implied), 1.0)
    added, shift = curvature * (program.curvature == 0), matrix @ lower
    # A binary that no row needs then rests at zero, where it is not branched on. Any other
    # column gets a term that is never above zero in its range, and so hides no solution.
    cost = (program.cost + 2 * program.curvature * lower) * span - added * ~binary
    scaled = Program(
        cost,
        program.curvature * span**2 + added,
        0 * span,
        width / span,
        Matrix(matrix.row, matrix.column, matrix.value * span[matrix.column], matrix.shape),
        program.row_lower - shift,
        program.row_upper - shift,
    )
    return scaled, span
