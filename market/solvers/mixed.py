"""Mixed-integer programs with convex squares. Every step here relaxes the program, so the bound
that comes back is a true one."""

import heapq
import time
from dataclasses import dataclass, replace
from itertools import count

import highspy
import numpy as np

from market.records import Array
from market.solvers.linear import load
from market.solvers.program import Mask, Program, reduce
from market.solvers.tangents import Squares

# A larger big-M times the integrality tolerance would say nothing, and can mislead presolve.
_LARGEST_BIG_M = 1e6
_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class Effort:
    deadline: float
    tolerance: float  # on the objective, absolute
    presolve: bool
    plain_nodes: int = 400  # of plain branching, before HiGHS's own search takes over
    nodes: int = 2**31 - 1  # of HiGHS's search


@dataclass(frozen=True, eq=False)
class Result:
    bound: float  # inf if the program is infeasible
    x: Array | None = None
    finished: bool = True


def solve_mixed(
    program: Program,
    integer: Mask,
    squares: Squares,
    effort: Effort,
    known: float = np.inf,
    start: Array | None = None,
) -> Result:
    """`known` is an objective value that needs no finding: x is None if nothing beats it."""
    reduction = reduce(_without_huge_big_ms(program, integer), integer)
    if reduction is None:
        return Result(np.inf)
    constant = float(program.cost @ reduction.fixed)
    if not reduction.columns.any():
        return Result(constant, reduction.fixed)
    small, kept = reduction.program, reduction.columns
    exact = np.full(len(kept), -np.inf)
    exact[squares.square] = squares.factor * reduction.fixed[squares.base] ** 2
    small = replace(small, lower=np.clip(exact[kept], small.lower, small.upper))
    squares = squares.among(kept)
    result = Result(-np.inf, finished=False)
    if effort.plain_nodes:
        result = _branch(small, integer[kept], squares, effort, known - constant)
    if not result.finished and effort.nodes:
        searched = _search(
            small, integer[kept], squares, effort, None if start is None else start[kept]
        )
        result = replace(searched, bound=max(searched.bound, result.bound))
    x = None if result.x is None else reduction.restore(result.x)
    return Result(result.bound + constant, x, result.finished)


def _without_huge_big_ms(program: Program, integer: Mask) -> Program:
    matrix = program.matrix
    open_binary = integer & (program.upper > program.lower)
    huge = np.flatnonzero((np.abs(matrix.data) > _LARGEST_BIG_M) & open_binary[matrix.indices])
    return program.without_rows(np.searchsorted(matrix.indptr, huge, side="right") - 1)


class _Rounding:
    """Most fractional binaries are only lazy: they can be rounded with no row broken."""

    def __init__(self, program: Program, binaries: np.ndarray) -> None:
        self.binaries = binaries
        dense = program.matrix.toarray()
        rows = dense[:, binaries].any(axis=1)
        self.matrix, self.effect = dense[rows], dense[rows][:, binaries].T
        self.lower, self.upper = program.row_lower[rows], program.row_upper[rows]

    def _broken(self, rows: Array) -> Array:
        return np.maximum(self.lower - rows, rows - self.upper).max(axis=-1, initial=0.0)

    def apply(self, x: Array) -> int | None:
        """Round `x` in place if that keeps it feasible. If not, name the binary to branch on."""
        values = x[self.binaries]
        fraction = np.minimum(values, 1 - values)
        open_ = np.flatnonzero(fraction > 1e-9)
        if not len(open_):
            return None
        rows, effect, value = self.matrix @ x, self.effect[open_], values[open_]
        down = rows - effect * value[:, None]
        broken = self._broken(down), self._broken(down + effect)
        rounded = (broken[1] < broken[0] - 1e-9).astype(float)
        if self._broken(rows + (rounded - value) @ effect) <= 1e-6:
            x[self.binaries[open_]] = rounded
            return None
        torn = np.minimum(*broken) > 1e-6
        # Columns come in the order in which they were declared, the operator's choices first.
        return int(open_[np.argmax(torn)] if torn.any() else open_[np.argmax(fraction[open_])])


def _branch(
    program: Program, integer: Mask, squares: Squares, effort: Effort, known: float
) -> Result:
    """Best-first branching on warm LPs. On a small program this is done before HiGHS's own search
    has finished with its root node."""
    binaries = np.flatnonzero(integer).astype(np.int32)
    rounding = _Rounding(program, binaries)
    solver = load(squares.added_to(program, *squares.first_points(program)), presolve="off")
    order = count()
    queue = [(-np.inf, 0, program.lower[binaries], program.upper[binaries])]
    best, floor = None, np.inf
    for _ in range(effort.plain_nodes):
        if not queue or queue[0][0] >= known - effort.tolerance:
            return Result(min(floor, queue[0][0]) if queue else floor, best)
        parent, _, lower, upper = heapq.heappop(queue)
        solver.changeColsBounds(len(binaries), binaries, lower, upper)
        solver.run()
        status = solver.getModelStatus()
        if status == _STATUS.kInfeasible:
            continue
        if status != _STATUS.kOptimal:
            floor = min(floor, parent)
            break
        value = solver.getObjectiveValue()
        if value >= known - effort.tolerance:
            floor = min(floor, value)
            continue
        x = np.array(solver.getSolution().col_value)
        choice = rounding.apply(x)
        if choice is not None:
            off, on = upper.copy(), lower.copy()
            off[choice], on[choice] = 0.0, 1.0
            heapq.heappush(queue, (value, -next(order) - 1, lower, off))
            heapq.heappush(queue, (value, -next(order) - 1, on, upper))
        elif len((missed := squares.missed(x, effort.tolerance))[0]):
            values, columns, starts, least = squares.rows(*missed)
            solver.addRows(
                len(least), least, least + np.inf, len(values), starts[:-1], columns, values
            )
            heapq.heappush(queue, (value, -next(order) - 1, lower, upper))
        else:
            best, known, floor = x, value, min(floor, value)
    return Result(min(floor, queue[0][0]) if queue else floor, best, finished=False)


def _search(
    program: Program, integer: Mask, squares: Squares, effort: Effort, start: Array | None
) -> Result:
    """HiGHS's branch and cut, run again while its solution calls for more tangents."""
    points = squares.first_points(program)
    best = Result(-np.inf)
    while True:
        program = squares.added_to(program, *points)
        result = _run(program, integer, effort, start)
        best = replace(
            result, bound=max(best.bound, result.bound), x=best.x if result.x is None else result.x
        )
        if result.x is None or not result.finished:
            return best
        points = squares.missed(result.x, effort.tolerance / 2)
        if not len(points[0]):
            return best
        start = result.x.copy()
        start[squares.square] = squares.factor * start[squares.base] ** 2


def _run(program: Program, integer: Mask, effort: Effort, start: Array | None) -> Result:
    solver = load(
        program,
        integer,
        presolve="on" if effort.presolve else "off",
        time_limit=max(effort.deadline - time.monotonic(), 0.0),
        mip_max_nodes=effort.nodes,
        mip_rel_gap=0.0,
        mip_abs_gap=effort.tolerance / 2,
        **(_NO_HEURISTICS if integer.sum() < 400 else {}),
    )
    if start is not None:
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    solver.run()
    status, info = solver.getModelStatus(), solver.getInfo()
    if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible) and effort.presolve:
        # Presolve has called feasible big-M models infeasible, so that verdict is checked.
        return _run(program, integer, replace(effort, presolve=False), start)
    if status == _STATUS.kInfeasible:
        return Result(np.inf)
    bound, finished = -np.inf, status == _STATUS.kOptimal
    if integer.any() and (finished or status in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit)):
        bound = info.mip_dual_bound
    elif finished:
        bound = info.objective_function_value
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Result(bound, None, finished)
    return Result(bound, np.array(solver.getSolution().col_value), finished)


# On small programs these take longer than the search that they are meant to shorten.
_NO_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}
