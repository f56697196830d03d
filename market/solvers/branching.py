"""Branching on warm HiGHS LPs. On a period's MILP this is mostly done before HiGHS's own search
would have finished its root node."""

import heapq
import time
from typing import NamedTuple

import numpy as np

from market.records import Array, Mask
from market.solvers.effort import Effort, Result
from market.solvers.linear import load, run_warm
from market.solvers.program import Program
from market.solvers.tangents import Squares

_SHORT_SEARCH = 100  # nodes


class _Node(NamedTuple):
    bound: float
    age: int  # the latest of equal nodes comes first
    lower: Array
    upper: Array


class _Rounding:
    """Most fractional binaries are only lazy: they can be rounded with no row broken."""

    def __init__(self, program: Program, binaries: np.ndarray) -> None:
        self.binaries = binaries
        dense = program.matrix.dense()
        rows = dense[:, binaries].any(axis=1)
        self.matrix, self.effect = dense[rows], dense[rows][:, binaries].T
        self.lower, self.upper = program.row_lower[rows], program.row_upper[rows]

    def _broken(self, rows: Array) -> Array:
        return np.maximum(self.lower - rows, rows - self.upper).max(axis=-1, initial=0.0)

    def apply(self, x: Array) -> tuple[int, bool] | None:
        """Round `x` in place if that keeps it feasible. If not, name the binary to branch on,
        and whether it leans toward 1."""
        values = x[self.binaries]
        fraction = np.minimum(values, 1 - values)
        open_ = np.flatnonzero(fraction > 1e-9)
        if not len(open_):
            return None
        rows, effect, value = self.matrix @ x, self.effect[open_], values[open_]
        down = rows - effect * value[:, None]
        if_off, if_on = self._broken(down), self._broken(down + effect)
        rounded = (if_on < if_off - 1e-9).astype(float)
        if self._broken(rows + (rounded - value) @ effect) <= 1e-6:
            x[self.binaries[open_]] = rounded
            return None
        # For a limit's binary this is multiplier times slack: the dollars that it lets through.
        torn = np.where(np.minimum(if_off, if_on) > 1e-6, if_off * if_on, 0.0)
        i = np.argmax(torn if torn.any() else fraction[open_])
        return int(open_[i]), bool(rounded[i])


def branch(
    program: Program, integer: Mask, squares: Squares, effort: Effort, known: float
) -> Result:
    """Best bound first, but depth first while a long search has no solution yet."""
    binaries = np.flatnonzero(integer).astype(np.int32)
    rounding = _Rounding(program, binaries)
    solver = load(squares.added_to(program, *squares.first_points(program)), presolve="off")
    queue = [_Node(-np.inf, 0, program.lower[binaries], program.upper[binaries])]
    best, floor, finished = None, np.inf, False
    for count in range(1, effort.plain_nodes + 1):
        long = count > _SHORT_SEARCH
        tolerance = max(effort.tolerance, effort.enough * long)
        finished = not queue or (known < np.inf and queue[0].bound >= known - tolerance)
        if finished or (long and time.monotonic() > effort.deadline):
            break
        node = _pop_latest(queue) if long and known == np.inf else heapq.heappop(queue)
        solver.changeColsBounds(len(binaries), binaries, node.lower, node.upper)
        value = run_warm(solver)
        if value is None:
            # The node keeps its parent's bound; its children are often easier.
            free = np.flatnonzero(node.lower < node.upper)
            if not len(free):
                floor = min(floor, node.bound)
                break
            _split(queue, node._replace(age=-2 * count), int(free[0]), False)
            continue
        if value >= known - effort.tolerance:
            floor = min(floor, value)
            continue
        node = node._replace(bound=value, age=-2 * count)
        x = np.array(solver.getSolution().col_value)
        if choice := rounding.apply(x):
            _split(queue, node, *choice)
        elif len((missed := squares.missed(x, effort.tolerance))[0]):
            squares.add_to_solver(solver, *missed)
            heapq.heappush(queue, node)
        else:
            best, known, floor = x, value, min(floor, value)
    return Result(min(floor, queue[0].bound) if queue else floor, best, finished)


def _split(queue: list[_Node], node: _Node, binary: int, on_first: bool) -> None:
    off, on = node.upper.copy(), node.lower.copy()
    off[binary], on[binary] = 0.0, 1.0
    heapq.heappush(queue, node._replace(age=node.age - (not on_first), upper=off))
    heapq.heappush(queue, node._replace(age=node.age - on_first, lower=on))


def _pop_latest(queue: list[_Node]) -> _Node:
    node = queue.pop(min(range(len(queue)), key=lambda i: queue[i].age))
    heapq.heapify(queue)
    return node
