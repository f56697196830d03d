"""A program with a separable convex objective, and its reduction."""

from dataclasses import dataclass, fields, replace

import numpy as np

from market.records import Array, Mask
from market.solvers.matrix import Matrix, sums

TOLERANCE = 1e-7
_SLIVER = 1e-8  # a range this narrow is a fixed value: an interior-point method stalls in it

UNBOUNDED = 1e11  # stands for infinity in data, where infinity times zero must be zero


def without_huge(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Drop the bounds that stand for none. This only ever widens a range."""
    huge = UNBOUNDED / 10
    return np.where(lower < -huge, -np.inf, lower), np.where(upper > huge, np.inf, upper)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `curvature·x² + cost·x` with `row_lower ≤ matrix·x ≤ row_upper`, within bounds."""

    cost: Array
    curvature: Array
    lower: Array
    upper: Array
    matrix: Matrix
    row_lower: Array
    row_upper: Array

    @classmethod
    def diagonal(cls, *parts: "Program") -> "Program":
        """Programs that share no column, as one."""
        edges = np.cumsum([0, *(len(part.cost) for part in parts)])
        moved = (
            Matrix(m.row, m.column + first, m.value, (m.shape[0], int(edges[-1])))
            for m, first in zip((part.matrix for part in parts), edges, strict=False)
        )
        names = (field.name for field in fields(cls) if field.name != "matrix")
        vectors = {name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
        return cls(matrix=Matrix.stack(*moved), **vectors)

    def objective(self, x: Array) -> float:
        return float(self.curvature @ x**2 + self.cost @ x)

    def violation(self, x: Array) -> float:
        rows = self.matrix @ x
        excess = (self.lower - x, x - self.upper, self.row_lower - rows, rows - self.row_upper)
        return max(float(part.max(initial=0.0)) for part in excess)

    def with_rows(self, matrix: Matrix, lower: Array, upper: Array) -> "Program":
        return replace(
            self,
            matrix=Matrix.stack(self.matrix, matrix),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )

    def without_rows(self, rows: np.ndarray) -> "Program":
        lower, upper = self.row_lower.copy(), self.row_upper.copy()
        lower[rows], upper[rows] = -np.inf, np.inf
        return replace(self, row_lower=lower, row_upper=upper)


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    duals: Array  # how the optimum moves with each row's bound; 0 for rows reduced to bounds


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
