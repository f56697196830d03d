"""Convex squares as tangents from below, since HiGHS solves no mixed-integer quadratic program."""

from dataclasses import dataclass, replace

import highspy
import numpy as np

from market.records import Array, Mask
from market.solvers.matrix import Matrix
from market.solvers.program import Program

_OFFSETS = np.array([-1, -1 / 4, -1 / 16, 0, 1 / 16, 1 / 4, 1])


@dataclass(frozen=True, eq=False)
class Squares:
    """`x[square] = factor · x[base]²`, at a cost that never falls as the square grows."""

    square: np.ndarray
    base: np.ndarray
    factor: Array
    anchor: Array  # where each base is expected to end up

    def among(self, columns: Mask) -> "Squares":
        """Those whose columns remain, renumbered."""
        kept, place = columns[self.square] & columns[self.base], np.cumsum(columns) - 1
        square, base = place[self.square[kept]], place[self.base[kept]]
        return Squares(square, base, self.factor[kept], self.anchor[kept])

    def in_objective(self, program: Program) -> Program:
        """The program with true curvature, and its square columns at zero."""
        curvature, lower, upper = 0 * program.cost, program.lower.copy(), program.upper.copy()
        curvature[self.base] = program.cost[self.square] * self.factor
        lower[self.square] = upper[self.square] = 0.0
        return replace(program, curvature=curvature, lower=lower, upper=upper)

    def first_points(self, program: Program) -> tuple[np.ndarray, Array]:
        """Which square each first tangent is for, and where it touches: densest at the anchor."""
        low, high = program.lower[self.base, None], program.upper[self.base, None]
        anchor = np.clip(self.anchor[:, None], low, high)
        points = anchor + _OFFSETS * np.where(_OFFSETS < 0, anchor - low, high - anchor)
        distinct = np.diff(points, axis=1, prepend=-np.inf) > 1e-6
        which, at = np.nonzero(distinct & (self.factor[:, None] > 0))
        return which, points[which, at]

    def missed(self, x: Array, tolerance: float) -> tuple[np.ndarray, Array]:
        """The tangents that `x` calls for. None if its objective is within `tolerance`."""
        error = self.factor * x[self.base] ** 2 - x[self.square]
        needed = (error > tolerance / max(2 * len(error), 1)) & (error.sum() > tolerance)
        which = np.flatnonzero(needed & (error > 2e-7))
        return which, x[self.base[which]]

    def rows(self, which: np.ndarray, at: Array) -> tuple[Array, np.ndarray, Array]:
        """The tangents: their values and columns, two for each, and their lower bounds."""
        factor, count = self.factor[which], len(which)
        values = np.column_stack([np.ones(count), -2 * factor * at]).ravel()
        columns = np.column_stack([self.square[which], self.base[which]]).ravel()
        return values, columns, -factor * at**2

    def add_to_solver(self, solver: highspy.Highs, which: np.ndarray, at: Array) -> None:
        values, columns, least = self.rows(which, at)
        starts = np.arange(0, len(values), 2)
        solver.addRows(len(least), least, least + np.inf, len(values), starts, columns, values)

    def added_to(self, program: Program, which: np.ndarray, at: Array) -> Program:
        values, columns, lower = self.rows(which, at)
        matrix = Matrix(
            np.arange(len(values)) // 2, columns, values, (len(which), len(program.cost))
        )
        return program.with_rows(matrix, lower, np.full(len(which), np.inf))


NO_SQUARES = Squares(*np.zeros((2, 0), dtype=np.intp), *np.zeros((2, 0)))
