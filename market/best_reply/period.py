"""One period's model, compiled, and the questions that are put to it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from market.best_reply.formulation import PeriodModel
from market.best_reply.leader import Leader
from market.records import Array, Index
from market.solvers.clauses import ClauseSolver, Found
from market.solvers.tangents import Squares
from market.solvers.template import compile_model

# A bound is true wherever its search stops.
NODES = 2000
PROBE_NODES = 400


class Period:
    """The arrays named as in the model hold its columns."""

    def __init__(self, leader: Leader, period: int, hybrid: bool) -> None:
        built = PeriodModel(leader, period, hybrid)
        batch = compile_model(built.model).fill({}, 1)
        program, self.profit = batch.program(), batch.expression("profit")[0]
        self.mw, self.value, self.price = map(_columns, (built.mw, built.value, built.price))
        self.injection = _columns(built.injection)
        square, base = (_columns(row[i] for row in built.squares) for i in (0, 1))
        squares = Squares(
            square,
            base,
            np.array([row[2] for row in built.squares]),
            (program.lower[base] + program.upper[base]) / 2,
        )
        width = max(map(len, built.clauses), default=2)
        clauses = [_columns([*row, *row[-1:] * (width - len(row))]) for row in built.clauses]
        products = _columns(x for row in built.products for x in row).reshape(-1, 3)
        self._solver = ClauseSolver(
            program, squares, np.array(clauses, np.intp).reshape(-1, width), products
        )

    def maximise(
        self, gains: Array, tolerance: float, known: float = -np.inf, nodes: int = NODES
    ) -> Found:
        """`gains` is by column. `bound` is an upper one."""
        found = self._solver.solve(-gains, tolerance, nodes, -known)
        return Found(-found.bound, found.x)

    def largest(self, column: int, known: float) -> float:
        """An upper bound on the column, pushed no lower than `known`."""
        return self._probe(np.array([column]), 1.0, known).bound

    def can_reach(self, columns: Index, factors: Array | float, level: float) -> bool:
        """False only if this sum of columns is shown to stay below the level."""
        return self._probe(columns, factors, level).bound > level

    def _probe(self, columns: Index, factors: Array | float, known: float) -> Found:
        gains = np.zeros(len(self.profit))
        gains[columns] = factors
        return self.maximise(gains, 0.0, known, PROBE_NODES)


def _columns(variables: Iterable[Any]) -> Index:
    return np.array([variable.index() - 1 for variable in variables], dtype=np.intp)
