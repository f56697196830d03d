"""Branching on how often the large units start, on a warm LP.

A commitment's LP is within a fraction of a per cent of its optimum, and what it gets wrong is
mostly how many large units to start. HiGHS spends longer on its first cuts than this takes to
settle that. Each leaf's LP solution then marks out a small MILP.
"""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import highspy
import numpy as np

from market.commitment.program import CommitmentProgram
from market.problem.fleet import limits_of
from market.records import Array, Index
from market.solvers.linear import run_warm

_WORTH_BRANCHING = 8e-4  # a start's cost, as a share of the whole
_PLUNGE = 0.7  # of the way from the best node to the best solution
_Node = tuple[float, int, Array, Array, Array]  # its bound, its age, its limits, its solution


class Tree:
    """`bound` holds at every leaf that it yields. The caller lowers `known` as it finds
    solutions."""

    def __init__(self, model: CommitmentProgram, solver: highspy.Highs, root: float) -> None:
        self.solver, self.bound, self.known = solver, root, np.inf
        self._width, sums = solver.getNumCol(), list(_sums(model, abs(root)))
        self._weights = np.array([weight for weight, _ in sums])
        self._columns = self._width + np.arange(len(sums), dtype=np.int32)
        self._most = np.array([model.program.upper[starts].sum() for _, starts in sums])
        for (_, starts), column, most in zip(sums, self._columns, self._most, strict=True):
            solver.addVar(0.0, most)
            terms = np.append(starts, column).astype(np.int32), np.append(np.ones(len(starts)), -1)
            solver.addRow(0.0, 0.0, len(starts) + 1, *terms)
        solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex restarts cheaply
        self._age = count()

    def leaves(self) -> Iterator[Array | None]:
        """The LP's solution at each, and None after each other node."""
        with suppress(ArithmeticError):  # the bound so far still holds
            yield from self._leaves()

    def _leaves(self) -> Iterator[Array | None]:
        queue, floor = self._solved(0 * self._most, self._most, self.bound), np.inf
        node = None
        while node or queue:
            value, _, lower, upper, x = node or heapq.heappop(queue)
            node, self.bound = (
                None,
                max(self.bound, min(floor, value, *(other[0] for other in queue[:1]))),
            )
            sums = x[self._columns]
            fraction = np.abs(sums - sums.round())
            if value >= self.known or not (fraction > 1e-5).any():
                floor = min(floor, value)
                yield x[: self._width] if value < self.known else None
                continue
            own = np.arange(len(sums)) == np.argmax(
                self._weights * (fraction + 0.1) * (fraction > 1e-5)
            )
            children = self._solved(lower, np.where(own, np.floor(sums), upper), value)
            children += self._solved(np.where(own, np.ceil(sums), lower), upper, value)
            children.sort()
            rival = min(queue[0][0] if queue else np.inf, self.known)
            if children and (
                self.known == np.inf or children[0][0] <= rival + _PLUNGE * (self.known - rival)
            ):
                node = children.pop(0)
            for child in children:
                heapq.heappush(queue, child)
            yield None
        self.bound = max(self.bound, floor) if floor < np.inf else self.bound

    def _solved(self, lower: Array, upper: Array, parent: float) -> list[_Node]:
        """Empty if it is infeasible. Raises ArithmeticError if the LP cannot tell."""
        self.solver.changeColsBounds(len(lower), self._columns, lower, upper)
        value = run_warm(self.solver)
        if value is None:
            raise ArithmeticError
        x = np.array(self.solver.getSolution().col_value)
        return [(max(value, parent), next(self._age), lower, upper, x)] * (value < np.inf)


def _sums(model: CommitmentProgram, whole: float) -> Iterator[tuple[float, Index]]:
    """For units of one minimum time and about one size: the columns of all their starts, and of
    those in each 24 hours."""
    day = model.problems[0].day
    units, step = [day.units[g] for g in model.open], round(24 / day.hours)
    sizes = np.round(3 * np.log2([max(unit.max_mw.max(), 1e-9) for unit in units]))
    costs = np.array([min((c for _, c in limits_of(u).startup_costs), default=0.0) for u in units])
    times = np.array([limits_of(unit).min_up_hours for unit in units])
    for size, time in np.unique([sizes, times], axis=1).T:
        alike = (sizes == size) & (times == time)
        cost, starts = costs[alike].max() / day.hours, model.start[:, alike]
        if cost > _WORTH_BRANCHING * whole:
            yield cost, starts.ravel()
            if len(starts) > step:
                yield from (
                    (cost / 2, starts[t : t + step].ravel()) for t in range(0, len(starts), step)
                )
