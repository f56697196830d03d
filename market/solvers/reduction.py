"""Smaller programs with the same solutions."""

from dataclasses import dataclass, replace

import numpy as np

from market.records import Array, Index, Mask
from market.solvers.matrix import Matrix, sums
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
    live = rows[row] & (value != 0)
    while True:
        row, column, value = row[live], column[live], value[live]
        if integer is not None:
            lower[integer] = np.ceil(lower[integer] - 1e-6)
            upper[integer] = np.floor(upper[integer] + 1e-6)
        if (lower > upper + TOLERANCE).any():
            return None
        columns = upper - lower > _SLIVER
        free = columns[column]
        constant = sums(row, value * np.where(columns, 0.0, lower)[column], count)
        row_lower -= constant
        row_upper -= constant
        width = np.bincount(row[free], minlength=count)
        empty = rows & (width == 0)
        if (row_lower[empty] > TOLERANCE).any() or (row_upper[empty] < -TOLERANCE).any():
            return None
        # Dividing by a tiny coefficient would blow the row's tolerance up into a wrong bound.
        single = free & (width[row] == 1) & (np.abs(value) > 1e-3) & singletons
        rows &= ~empty
        rows[row[single]] = False
        live = free & ~single
        if not single.any():
            break
        ends = row_lower[row[single]] / value[single], row_upper[row[single]] / value[single]
        np.maximum.at(lower, column[single], np.minimum(*ends))
        np.minimum.at(upper, column[single], np.maximum(*ends))
    row, column, value = row[live], column[live], value[live]
    lower, upper = without_huge(lower, upper)
    row_lower, row_upper = without_huge(row_lower, row_upper)
    least = np.bincount(row, value * np.where(value > 0, lower[column], upper[column]), count)
    most = np.bincount(row, value * np.where(value > 0, upper[column], lower[column]), count)
    rows &= (least < row_lower) | (most > row_upper)
    kept = rows[row]
    reduced = Program(
        program.cost[columns],
        program.curvature[columns],
        lower[columns],
        upper[columns],
        Matrix(
            (np.cumsum(rows) - 1)[row[kept]],
            (np.cumsum(columns) - 1)[column[kept]],
            value[kept],
            (int(np.count_nonzero(rows)), int(np.count_nonzero(columns))),
        ),
        row_lower[rows],
        row_upper[rows],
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
    places = np.arange(matrix.shape[1])
    scale = matrix @ (2 + np.sin(places**2.0))
    with np.errstate(divide="ignore", invalid="ignore"):
        key = matrix @ np.cos(places**2.0) / scale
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
    places, place = np.unique(
        np.concatenate([copy.row * width + copy.column, original.row * width + original.column]),
        return_inverse=True,
    )
    residue = sums(
        place, np.append(copy.value, -original.value * factor[original.row]), len(places)
    )
    error = sums(places // width, np.abs(residue), len(copies))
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
