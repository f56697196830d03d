"""Smaller programs with the same solutions."""

from dataclasses import dataclass, replace

import numpy as np

from market.records import Array, Index, Mask
from market.solvers.matrix import Matrix, places, sums
from market.solvers.program import Program, Solution, without_huge

TOLERANCE = 1e-7
_SLIVER = 1e-8  # a range this narrow is a fixed value: an interior-point method stalls in it


@dataclass(frozen=True, eq=False)
class Reduction:
    """A program without its fixed columns and idle rows."""

    program: Program
    columns: Mask
    rows: Mask
    fixed: Array  # zero in the columns that remain

    def restore(self, x: Array) -> Array:
        full = self.fixed.copy()
        full[self.columns] = x
        return full

    def solution(self, reduced: Solution) -> Solution:
        duals, small = np.zeros(len(self.rows)), self.program
        duals[self.rows] = reduced.duals
        return Solution(
            self.restore(np.minimum(np.maximum(reduced.x, small.lower), small.upper)), duals
        )


def reduce(
    program: Program, integer: Mask | None = None, *, singletons: bool = True
) -> Reduction | None:
    """Drop what is fixed, and turn `singletons`, the rows with one free column, into bounds.
    None if that shows it to be infeasible."""
    matrix = program.matrix
    count = matrix.shape[0]
    row, column, value = matrix.row, matrix.column, matrix.value
    lower, upper = program.lower.copy(), program.upper.copy()
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    rows = (row_lower > -np.inf) | (row_upper < np.inf)
    # Entries are picked by position throughout, which is several times as fast as by mask.
    live = np.flatnonzero(rows[row] & (value != 0))
    row, column, value = row[live], column[live], value[live]
    whole = np.zeros(0, dtype=np.intp) if integer is None else np.flatnonzero(integer)
    while True:
        if len(whole):
            lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-6), np.floor(upper[whole] + 1e-6)
        if (lower > upper + TOLERANCE).any():
            return None
        columns = upper - lower > _SLIVER
        constant = sums(row, value * np.where(columns, 0.0, lower)[column], count)
        row_lower -= constant
        row_upper -= constant
        live = columns[column].nonzero()[0]
        row, column, value = row[live], column[live], value[live]
        width = np.bincount(row, minlength=count)
        empty = rows & (width == 0)
        if (empty & ((row_lower > TOLERANCE) | (row_upper < -TOLERANCE))).any():
            return None
        rows &= ~empty
        if not singletons:
            break
        single = (rows & (width == 1))[row].nonzero()[0]
        # Dividing by a tiny coefficient would blow the row's tolerance up into a wrong bound.
        single = single[np.abs(value[single]) > 1e-3]
        if not len(single):
            break
        alone, bounded, factor = row[single], column[single], value[single]
        rows[alone] = False
        ends = row_lower[alone] / factor, row_upper[alone] / factor
        np.maximum.at(lower, bounded, np.minimum(*ends))
        np.minimum.at(upper, bounded, np.maximum(*ends))
    lower, upper = without_huge(lower, upper)
    row_lower, row_upper = without_huge(row_lower, row_upper)
    terms = value * lower[column], value * upper[column]
    least, most = sums(row, np.minimum(*terms), count), sums(row, np.maximum(*terms), count)
    rows &= (least < row_lower) | (most > row_upper)
    kept, in_rows, in_columns = rows[row].nonzero()[0], rows.nonzero()[0], columns.nonzero()[0]
    reduced = Program(
        program.cost[in_columns],
        program.curvature[in_columns],
        lower[in_columns],
        upper[in_columns],
        Matrix(
            places(in_rows, count)[row[kept]],
            places(in_columns, len(columns))[column[kept]],
            value[kept],
            (len(in_rows), len(in_columns)),
        ),
        row_lower[in_rows],
        row_upper[in_rows],
    )
    return Reduction(reduced, columns, rows, np.where(columns, 0.0, lower))


def merge_parallel_rows(reduction: Reduction) -> Reduction | None:
    """Make one row of those that are multiples of each other. None if they conflict.

    A limit and a row that holds it tight leave no interior, until they are one equation.
    """
    program = reduction.program
    matrix = program.matrix
    if matrix.shape[0] < 2:
        return reduction
    # Parallel rows have the same products with two fixed vectors, up to their scale.
    squared = np.arange(matrix.shape[1]) ** 2.0
    scale = matrix @ (2 + np.sin(squared))
    with np.errstate(divide="ignore", invalid="ignore"):
        key = matrix @ np.cos(squared) / scale
    order = np.argsort(key, kind="stable")
    near = np.abs(np.diff(key[order])) < 1e-12
    if not near.any():
        return reduction
    group = np.concatenate([[0], np.cumsum(~near)])
    first = np.empty_like(order)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(np.append(True, ~near)))[group]
    copies = np.flatnonzero(first != np.arange(len(first)))
    factor = scale[copies] / scale[first[copies]]
    copy, original = matrix.take(copies), matrix.take(first[copies])
    width = matrix.shape[1]
    cells, place = np.unique(
        np.concatenate([copy.row * width + copy.column, original.row * width + original.column]),
        return_inverse=True,
    )
    residue = sums(place, np.append(copy.value, -original.value * factor[original.row]), len(cells))
    error = sums(cells // width, np.abs(residue), len(copies))
    exact = error < 1e-11 * np.minimum(np.abs(factor), 1.0)
    copies, factor = copies[exact], factor[exact]
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    ends = lower[copies] / factor, upper[copies] / factor
    np.maximum.at(lower, first[copies], np.minimum(*ends))
    np.minimum.at(upper, first[copies], np.maximum(*ends))
    if (lower > upper + TOLERANCE).any():
        return None
    lower = np.where(lower > upper - TOLERANCE, upper, lower)
    kept, rows = np.ones(len(first), dtype=bool), reduction.rows.copy()
    kept[copies] = False
    rows[rows] = kept
    merged = replace(
        program, matrix=matrix.rows(kept), row_lower=lower[kept], row_upper=upper[kept]
    )
    return replace(reduction, program=merged, rows=rows)


@dataclass(frozen=True, eq=False)
class Slacks:
    """Columns that stand in one equation and nowhere else. Without them it is an inequality."""

    whole: Program
    row: Index
    column: Index
    value: Array

    @classmethod
    def of(cls, program: Program) -> "Slacks":
        """At most one in each row."""
        matrix = program.matrix
        alone = np.bincount(matrix.column, minlength=matrix.shape[1]) == 1
        alone &= program.curvature == 0
        equal = program.row_lower == program.row_upper
        entry = np.flatnonzero(
            alone[matrix.column] & equal[matrix.row] & (np.abs(matrix.value) == 1)
        )
        entry = entry[np.diff(matrix.row[entry], prepend=-1) > 0]
        return cls(program, matrix.row[entry], matrix.column[entry], matrix.value[entry])

    @property
    def _duals(self) -> Array:
        """Of the equations, while their slacks are free."""
        duals = np.zeros(len(self.whole.row_lower))
        duals[self.row] = self.whole.cost[self.column] * self.value
        return duals

    @property
    def program(self) -> Program:
        """Its slacks are held at zero."""
        whole, row, column = self.whole, self.row, self.column
        lower, upper = whole.lower.copy(), whole.upper.copy()
        row_lower, row_upper = whole.row_lower.copy(), whole.row_upper.copy()
        ends = self.value * lower[column], self.value * upper[column]
        row_lower[row] -= np.maximum(*ends)
        row_upper[row] -= np.minimum(*ends)
        lower[column] = upper[column] = 0.0
        cost = whole.cost - whole.matrix.weighted(self._duals)
        return Program(cost, whole.curvature, lower, upper, whole.matrix, row_lower, row_upper)

    def solution(self, without: Solution) -> Solution:
        x = without.x.copy()
        x[self.column] = (self.whole.row_lower - self.whole.matrix @ x)[self.row] * self.value
        return Solution(x, without.duals + self._duals)
