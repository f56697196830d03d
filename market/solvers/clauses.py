"""Branching with no big-M: on which variable of a clause is zero, and on a product's range."""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from market.records import Array, Index
from market.solvers.linear import load, run_warm
from market.solvers.program import Program
from market.solvers.tangents import Squares

_ZERO = 1e-7


@dataclass(frozen=True, eq=False)
class Found:
    bound: float  # no solution costs less; -inf if the search could not tell
    x: Array | None  # the best solution met, or else the last relaxed one


class ClauseSolver:
    """Minimises over a linear program, with squares, and with:

    - `clauses`: rows of columns that are not negative, of which at least one must be zero;
    - `products`: rows of columns w, d and s, with w ≥ d·s, and d between 0 and a limit.
    """

    def __init__(self, program: Program, squares: Squares, clauses: Index, products: Index) -> None:
        self.program, self.squares, self.clauses = program, squares, clauses
        self.products = products
        # Multipliers range over millions, so at the usual tolerance an LP can stop short by more
        # than a bound allows for rounding.
        self.solver = load(
            squares.added_to(program, *squares.first_points(program)),
            presolve="off",
            dual_feasibility_tolerance=1e-10,
        )
        self.columns = np.arange(len(program.cost), dtype=np.int32)
        self.first_envelope = self.solver.getNumRow()
        for w in np.repeat(products[:, 0], 2):
            self.solver.addRow(-np.inf, np.inf, 1, np.array([w], np.int32), np.ones(1))
        self.enveloped = np.full((len(products), 2), np.nan)

    def solve(self, cost: Array, tolerance: float, nodes: int, known: float = np.inf) -> Found:
        """Solutions that cost `known` or more are not looked for."""
        self.solver.changeColsCost(len(cost), self.columns, cost)
        age = count(0, -1)
        queue = [(-np.inf, next(age), self.program.lower, self.program.upper)]
        best, last, floor = None, None, np.inf
        for _ in range(nodes):
            if not queue or queue[0][0] >= known - tolerance:
                break
            inherited, _, lower, upper = heapq.heappop(queue)
            value, x = self._relaxed(lower, upper)
            if value >= known - tolerance:
                floor = min(floor, value)
                continue
            value, last = max(value, inherited), last if x is None else x
            if children := self._children(x, lower, upper, tolerance):
                for child in children:
                    heapq.heappush(queue, (value, next(age), *child))
            elif x is not None and self._add_tangents(x, cost, tolerance):
                heapq.heappush(queue, (value, next(age), lower, upper))
            else:
                floor = min(floor, value)
                best, known = (best, known) if x is None else (x, value)
        return Found(min(floor, queue[0][0]) if queue else floor, last if best is None else best)

    def _relaxed(self, lower: Array, upper: Array) -> tuple[float, Array | None]:
        self.solver.changeColsBounds(len(lower), self.columns, lower, upper)
        self._envelop(lower, upper)
        value = run_warm(self.solver)
        if value is None:
            return -np.inf, None
        return value, None if value == np.inf else np.array(self.solver.getSolution().col_value)

    def _envelop(self, lower: Array, upper: Array) -> None:
        """McCormick's two planes below d·s. Each is exact at one end of the range of s."""
        ends = np.column_stack([lower[self.products[:, 2]], upper[self.products[:, 2]]])
        for p, end in zip(*np.nonzero(ends != self.enveloped), strict=True):
            (_, d, s), row = self.products[p], self.first_envelope + 2 * p + end
            at_d, at_s = self.program.upper[d] * end, ends[p, end]
            self.solver.changeCoeff(row, d, -at_s)
            self.solver.changeCoeff(row, s, -at_d)
            self.solver.changeRowBounds(row, -at_d * at_s, np.inf)
        self.enveloped = ends

    def _children(
        self, x: Array | None, lower: Array, upper: Array, tolerance: float
    ) -> list[tuple[Array, Array]]:
        """With no solution to go by, any clause that is still open is branched on."""
        values = np.minimum(upper, 1.0 if x is None else x)[self.clauses]
        least = values.min(axis=1, initial=np.inf)
        if (least > _ZERO).any():
            torn = np.where(least > _ZERO, values[:, 0] * values[:, 1:].min(axis=1), 0.0)
            members = np.unique(self.clauses[torn.argmax()])
            return [(lower, np.where(self.columns == member, 0.0, upper)) for member in members]
        if x is None or not len(self.products):
            return []
        w, d, s = x[self.products].T
        if (d * s - w).sum() <= tolerance:
            return []
        column = self.columns == self.products[(d * s - w).argmax(), 2]
        return [(lower, np.where(column, x, upper)), (np.where(column, x, lower), upper)]

    def _add_tangents(self, x: Array, cost: Array, tolerance: float) -> bool:
        which, at = self.squares.missed(x, tolerance)
        counted = cost[self.squares.square[which]] > 0
        self.squares.add_to_solver(self.solver, which[counted], at[counted])
        return bool(counted.any())
