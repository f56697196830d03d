"""A sparse matrix with only what programs need. A clearing builds hundreds of small ones, and
scipy.sparse spends longer checking each than the solvers spend on it."""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from market.records import Array, Index, Mask


@dataclass(frozen=True, eq=False)
class Matrix:
    """Its entries, in order of rows. No place has two."""

    row: Index
    column: Index
    value: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, dense: Array, first: Index | None = None, width: int | None = None) -> "Matrix":
        """Each row of `dense`, moved right to start at its column in `first`."""
        row, column = np.nonzero(dense)
        moved = column if first is None else column + first[row]
        shape = len(dense), dense.shape[1] if width is None else width
        return cls(row, moved, dense[row, column].astype(float, copy=False), shape)

    @classmethod
    def unordered(cls, row: Index, column: Index, value: Array, shape: tuple[int, int]) -> "Matrix":
        order = row.astype(np.min_scalar_type(shape[0])).argsort(kind="stable")
        return cls(row[order], column[order], value[order], shape)

    @classmethod
    def stack(cls, *parts: "Matrix") -> "Matrix":
        """One below the other, as wide as the widest."""
        rows, count = [], 0
        for part in parts:
            rows.append(part.row + count)
            count += part.shape[0]
        return cls(
            np.concatenate(rows),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.value for part in parts]),
            (count, max(part.shape[1] for part in parts)),
        )

    @classmethod
    def beside(cls, *parts: "Matrix") -> "Matrix":
        columns, width = [], 0
        for part in parts:
            columns.append(part.column + width)
            width += part.shape[1]
        return cls.unordered(
            np.concatenate([part.row for part in parts]),
            np.concatenate(columns),
            np.concatenate([part.value for part in parts]),
            (parts[0].shape[0], width),
        )

    def __matmul__(self, x: Array) -> Array:
        return sums(self.row, self.value * x[self.column], self.shape[0])

    def __neg__(self) -> "Matrix":
        return Matrix(self.row, self.column, -self.value, self.shape)

    def weighted(self, weights: Array) -> Array:
        """The sum of its rows, each times its weight."""
        return sums(self.column, self.value * weights[self.row], self.shape[1])

    def transposed(self) -> "Matrix":
        return Matrix.unordered(self.column, self.row, self.value, (self.shape[1], self.shape[0]))

    def rows(self, keep: Mask) -> "Matrix":
        kept, chosen = keep[self.row].nonzero()[0], keep.nonzero()[0]
        row, shape = places(chosen, len(keep))[self.row[kept]], (len(chosen), self.shape[1])
        return Matrix(row, self.column[kept], self.value[kept], shape)

    def columns(self, keep: Mask) -> "Matrix":
        kept, chosen = keep[self.column].nonzero()[0], keep.nonzero()[0]
        column, shape = places(chosen, len(keep))[self.column[kept]], (self.shape[0], len(chosen))
        return Matrix(self.row[kept], column, self.value[kept], shape)

    def take(self, rows: Index) -> "Matrix":
        """These rows, in this order, with repeats."""
        starts = self.starts()
        counts = starts[rows + 1] - starts[rows]
        row = np.repeat(np.arange(len(rows)), counts)
        entry = np.arange(len(row)) + (starts[rows] - np.cumsum(counts) + counts)[row]
        return Matrix(row, self.column[entry], self.value[entry], (len(rows), self.shape[1]))

    def starts(self) -> Index:
        """Where each row's entries begin, and where the last row's end."""
        return _starts(self.row, self.shape[0])

    def dense(self) -> Array:
        full = np.zeros(self.shape)
        full[self.row, self.column] = self.value
        return full

    def csc(self) -> sparse.csc_matrix:
        # NumPy sorts small integers by radix.
        narrow = self.column.astype(np.min_scalar_type(self.shape[1]))
        order, built = narrow.argsort(kind="stable"), copy(_blank(self.shape))
        built.data, built.indices = self.value[order], self.row[order].astype(np.int32)
        built.indptr = _starts(self.column, self.shape[1]).astype(np.int32)
        return built


@lru_cache(maxsize=256)
def _blank(shape: tuple[int, int]) -> sparse.csc_matrix:
    """A copy of it is filled in, past the constructor's checks."""
    return sparse.csc_matrix(shape)


def _starts(group: Index, count: int) -> Index:
    return np.bincount(group + 1, minlength=count + 1).cumsum()


def places(chosen: Index, count: int) -> Index:
    """The new number of each of `count` things, if it is among the chosen."""
    found = np.zeros(count, dtype=np.intp)
    found[chosen] = np.arange(len(chosen))
    return found


def diagonal(values: Array) -> Matrix:
    index = np.arange(len(values))
    return Matrix(index, index, values, (len(values), len(values)))


def sums(group: Index, values: Array, count: int) -> Array:
    return np.bincount(group, values, count).astype(float, copy=False)
