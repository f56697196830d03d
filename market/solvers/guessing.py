"""Small mixed-integer programs by DAQP's dense branch and bound, ten times as fast as by HiGHS.

It needs curvature in every column, which changes the program a little. So its answers are guesses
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
# It starts from the optimum without limits. From four times as far away as this, rounding has made
# it call feasible nodes infeasible.
_FURTHEST = 1e5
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
    too_far = np.abs(unit.cost) > _FURTHEST * np.sqrt(unit.curvature)
    sizes, binaries, far = (np.bincount(block, of, count) for of in (None, binary, too_far))
    suits = (sizes > 0) & (sizes <= dense.MOST_COLUMNS) & (binaries <= _MOST_BINARIES) & (far == 0)
    row_block = np.flatnonzero(reduction.rows) // max(len(reduction.rows) // count, 1)
    first = [
        np.searchsorted(blocks, np.arange(count + 1)).tolist()
        for blocks in (block, row_block, row_block[unit.matrix.row])
    ]
    moved, found = np.zeros(len(block)), ended.copy()
    for i in np.flatnonzero(suits):
        columns, rows, entries = (slice(*starts[i : i + 2]) for starts in first)
        moved[columns], status = _search(unit, binary, columns, rows, entries, cutoffs[i], effort)
        found[i], ended[i] = status == dense.SOLVED, status in (dense.SOLVED, dense.INFEASIBLE)
    solution = np.clip(small.lower + span * moved, small.lower, small.upper)
    x[found] = reduction.restore(solution).reshape(count, width)[found]
    return x, ended


def _search(
    program: Program,
    binary: Mask,
    columns: slice,
    rows: slice,
    entries: slice,
    cutoff: float,
    effort: Effort,
) -> tuple[Array, int]:
    """One block's solution below the cutoff, and DAQP's status."""
    matrix, own = program.matrix, np.zeros((rows.stop - rows.start, columns.stop - columns.start))
    place = matrix.row[entries] - rows.start, matrix.column[entries] - columns.start
    own[place] = matrix.value[entries]
    x, status, _ = dense.run(
        program.curvature[columns],
        program.cost[columns],
        own,
        np.concatenate([program.lower[columns], program.row_lower[rows]]),
        np.concatenate([program.upper[columns], program.row_upper[rows]]),
        binary[columns],
        fval_bound=min(cutoff, dense.INFINITY),
        abs_subopt=effort.tolerance,
        time_limit=max(effort.deadline - time.monotonic(), 1e-3),
    )
    return x, status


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
