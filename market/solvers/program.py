"""A program with a separable convex objective."""

from dataclasses import dataclass, fields, replace

import numpy as np

from market.records import Array
from market.solvers.matrix import Matrix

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
