"""The commitment's MILP: each scenario's dispatch, and a block for each committable plant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import highspy
import numpy as np

from market.commitment.blocks import Block, Plant, block_of
from market.least_cost.dispatch import Limits, Watched, physical_program, watched_rows
from market.problem.arrays import Problem, build_problem
from market.problem.fleet import directions, is_open
from market.problem.resources import Kind
from market.records import Array, Index, MarketDay, Mask, Rules
from market.settlement.costs import offered_costs, switching_cost
from market.solvers.matrix import Matrix
from market.solvers.program import Program

Rows = tuple[Matrix, Array, Array]
LARGE_FLEET = 1000  # choices of on or off; with more, the LP is close to the integer optimum
_UNFELT = 2e-6  # HiGHS lets a MILP miss a row by 1e-6, so a smaller cut is added again for ever
_FIRST_TANGENTS = np.linspace(0.0, 1.0, 5)


@dataclass(frozen=True, eq=False)
class _Squares:
    """`x[square] ≥ a · x[base]² / x[on]`: the tightest form of a cost that is zero when off."""

    square: Index
    base: Index
    on: Index
    a: Array

    def tangents(self, which: Index, at: Array, width: int) -> Rows:
        a, count = self.a[which], len(which)
        columns = np.column_stack([self.square[which], self.base[which], self.on[which]])
        values = np.column_stack([np.ones(count), -2 * a * at, a * at**2])
        matrix = Matrix(np.arange(3 * count) // 3, columns.ravel(), values.ravel(), (count, width))
        return matrix, np.zeros(count), np.full(count, np.inf)

    def each(self, x: Array) -> Array:
        """The output of one unit that is on."""
        return x[self.base] / np.maximum(x[self.on], 1e-9) * (x[self.on] > 1e-6)


class CommitmentProgram:
    """Money is for an hour. Line limits and tangents join `program` as solutions call for them.

    `counts` says for how many identical units each of the days' units stands.
    """

    def __init__(
        self,
        days: Sequence[MarketDay],
        weights: Sequence[float],
        rules: Rules,
        counts: Index,
        linear: bool = False,
    ) -> None:
        self.linear = linear
        self.problems = [p for day in days if (p := build_problem(day, rules, Kind.SHED))]
        self.weights, self.counts = np.array(weights), counts
        self.open = [g for g, unit in enumerate(days[0].units) if is_open(unit)]
        sizes = [problem.resources.lower.size for problem in self.problems]
        self.first, self.one = np.cumsum([0, *sizes[:-1]]), sum(sizes)  # a column fixed at 1
        self.watched = [_nothing_watched(problem) for problem in self.problems]
        parts = [self._dispatch(s) for s in range(len(days))]
        self.first_row = np.cumsum([0, *(len(part.row_lower) for part in parts)])
        # The scenario and the first row of each batch of line and feeder limits.
        self.batches = [
            (s, self.first_row[s] + len(days[s].periods), ties)
            for s, ties in enumerate(self.watched)
        ]
        no_load = np.tensordot(self.weights, [no_load_of(problem) for problem in self.problems], 1)
        self.constant = self._constant(no_load)
        parts.append(columns_of(np.array([self.constant]), np.ones(1), np.ones(1)))
        self.program, self.integer = Program.diagonal(*parts), np.zeros(self.one + 1, dtype=bool)
        self.blocks: list[Block] = []
        # Columns, by period and open unit.
        self.on, self.start, self.stop = self._add_plants(no_load)
        self._add_squares()

    @property
    def is_large(self) -> bool:
        return self.on.size > LARGE_FLEET

    @property
    def is_curved(self) -> bool:
        return bool(len(self.squares.a))

    def exact(self, x: Array) -> Array:
        """The same solution, with its squares at their true values."""
        squares, x = self.squares, x.copy()
        x[squares.square] = squares.a * squares.each(x) * x[squares.base]
        return x

    def short_periods(self, x: Array) -> Mask:
        """Those in which some scenario sheds load, or lacks reserve."""
        lacking = (
            x[self.columns(s)] @ np.isin(problem.resources.kind, (Kind.SHED, Kind.SHORTFALL))
            for s, problem in enumerate(self.problems)
        )
        return np.max(list(lacking), axis=0) > 1e-6

    def overloads(self, x: Array, share: float = 0.0) -> Rows | None:
        """Adds the limits that `x` breaks, and with them those of which it leaves less than this
        share unused."""
        new = [self._unwatched(s, x, 0.0) for s in range(len(self.problems))]
        if not any(w.lines.any() or w.feeder_rows.any() for w in new):
            return None
        return self.watch(x, share)

    def watch(self, x: Array, share: float) -> Rows:
        return self.add_limits([self._unwatched(s, x, share) for s in range(len(self.problems))])

    def add_limits(self, wanted: Sequence[Watched]) -> Rows:
        found, first = [], len(self.program.row_lower)
        for s, (problem, old) in enumerate(zip(self.problems, self.watched, strict=True)):
            new = Watched(wanted[s].lines & ~old.lines, wanted[s].feeder_rows & ~old.feeder_rows)
            self.watched[s] = Watched(old.lines | new.lines, old.feeder_rows | new.feeder_rows)
            rows, lower, upper = watched_rows(problem, Limits.physical(problem), new)
            shape = rows.shape[0], len(self.integer)
            self.batches.append((s, first, new))
            first += len(lower)
            found.append(
                (replace(rows, column=rows.column + self.first[s], shape=shape), lower, upper)
            )
        matrices, lowers, uppers = zip(*found, strict=True)
        return self._added(
            (Matrix.stack(*matrices), np.concatenate(lowers), np.concatenate(uppers))
        )

    def tangents(self, x: Array, tolerance: float, least: float = _UNFELT) -> Rows | None:
        """Adds those that `x` calls for, unless its cost is within the tolerance of the truth."""
        error = ((self.exact(x) - x) * self.program.cost)[self.squares.square]
        which = np.flatnonzero(error > max(tolerance / (2 * len(error) + 1), least))
        if error.sum() <= tolerance or not len(which):
            return None
        return self._added(self.squares.tangents(which, self.squares.each(x)[which], len(x)))

    def _added(self, rows: Rows) -> Rows:
        self.program = self.program.with_rows(*rows)
        return rows

    def _unwatched(self, s: int, x: Array, share: float) -> Watched:
        problem, old = self.problems[s], self.watched[s]
        mw = x[self.columns(s)]
        with np.errstate(invalid="ignore"):
            excess = np.abs(problem.flows(mw)) - (1 - share) * problem.network.limit - 1e-6
        broken = -problem.feeder_slack(mw) - 1e-6
        return Watched.worst(problem, np.where(old.lines, 0, excess), broken * ~old.feeder_rows)

    def columns(self, s: int) -> Index:
        """By period and resource."""
        lower = self.problems[s].resources.lower
        return self.first[s] + np.arange(lower.size).reshape(lower.shape)

    def _dispatch(self, s: int) -> Program:
        problem = self.problems[s]
        res, limits = problem.resources, Limits.physical(problem)
        own = (res.on_grid | (res.kind == Kind.RESERVE)) & np.isin(res.record, self.open)
        count = self.counts[res.record * own] if own.any() else 1
        limits = replace(
            limits,
            lower=np.where(own, np.minimum(res.lower, 0.0) * count, res.lower),
            upper=np.where(own, np.maximum(res.upper, 0.0) * count, res.upper),
        )
        return physical_program(
            problem, limits, self.weights[s] * res.b, 0 * res.a, self.watched[s]
        )

    def _constant(self, no_load: Array) -> float:
        """What the units that have no block cost, beside their resources."""
        day = self.problems[0].day
        decided = ~np.isin(np.arange(no_load.shape[1]), self.open)
        starts = sum(np.sum(switching_cost(u, day.hours)) for u in day.units if not is_open(u))
        return float(no_load[:, decided].sum() + starts / day.hours)

    def _add_plants(self, no_load: Array) -> Index:
        on, blocks = [], []
        width = len(self.integer)
        for g in self.open:
            block, shared = plant_block(
                self.problems, g, int(self.counts[g]), no_load[:, g], self.linear
            )
            placed = [
                np.where(own < 0, -1, self.columns(s)[:, own]).ravel()
                for part in shared
                for s, own in enumerate(part)
            ]
            columns = np.concatenate(
                [*placed, width + np.arange(len(block.integer) - block.shared)]
            )
            width += len(block.integer) - block.shared
            on.append([columns[block.on], columns[block.start], columns[block.stop]])
            self.blocks.append(block)
            blocks.append((block, columns))
        self.program, self.integer = joined(self.program, self.integer, blocks)
        return np.stack(on, axis=2)

    def _add_squares(self) -> None:
        parts = []
        for s, problem in enumerate(self.problems):
            res, on = problem.resources, np.full(problem.resources.a.shape, self.one)
            for n, g in enumerate(self.open):
                on[:, res.on_grid & (res.record == g)] = self.on[:, [n]]
            curved = res.a > 0
            each = self.columns(s), on, res.a, res.lower, res.upper, 0 * res.a + self.weights[s]
            parts.append([values[curved] for values in each])
        base, on, a, lower, upper, cost = map(np.concatenate, zip(*parts, strict=True))
        width = len(self.integer) + len(a)
        self.squares = _Squares(np.arange(len(self.integer), width), base, on, a)
        self.program = Program.diagonal(self.program, columns_of(cost, 0 * a, a + np.inf))
        self.integer = np.append(self.integer, np.zeros(len(a), dtype=bool))
        at = (lower + _FIRST_TANGENTS[:, None] * (upper - lower)).ravel()
        self._added(
            self.squares.tangents(np.tile(np.arange(len(a)), len(_FIRST_TANGENTS)), at, width)
        )


def plant_block(
    problems: Sequence[Problem], g: int, count: int, no_load: Array, linear: bool = False
) -> tuple[Block, tuple[list[Index], list[Index]]]:
    """Unit g's block, and its outputs' and its reserves' resources in each scenario. A block of
    its offer that a scenario lacks is -1."""
    outputs, reserves = (
        [np.flatnonzero(kind(p.resources) & (p.resources.record == g)) for p in problems]
        for kind in (lambda res: res.on_grid, lambda res: res.kind == Kind.RESERVE)
    )
    most = max(map(len, outputs))
    outputs = [np.pad(own, (0, most - len(own)), constant_values=-1) for own in outputs]
    day, res = problems[0].day, problems[0].resources
    up, shares = (flags[res.place[reserves[0]]].tolist() for flags in directions(day))
    plant = Plant(
        [problem.day.units[g] for problem in problems],
        count,
        day.hours,
        np.array(
            [
                p.resources.upper[:, own] * (own >= 0)
                for p, own in zip(problems, outputs, strict=True)
            ]
        ),
        no_load,
        tuple(zip(up, shares, strict=True)),
        linear,
    )
    return block_of(plant), (outputs, reserves)


def joined(
    program: Program, integer: np.ndarray, blocks: Sequence[tuple[Block, Index]]
) -> tuple[Program, np.ndarray]:
    """Each block's own columns follow the program's. Its `columns` say where all of its lie."""
    own = [
        columns_of(*(v[b.shared :] for v in (b.program.cost, b.program.lower, b.program.upper)))
        for b, _ in blocks
    ]
    program = Program.diagonal(program, *own)
    placed = [replace(b.program.matrix, column=at[b.program.matrix.column]) for b, at in blocks]
    rows = Matrix.stack(*placed)
    lower, upper = (
        np.concatenate([getattr(b.program, side) for b, _ in blocks])
        for side in ("row_lower", "row_upper")
    )
    used = (rows.value != 0) & (rows.column >= 0)
    shape = rows.shape[0], len(program.cost)
    rows = Matrix(rows.row[used], rows.column[used], rows.value[used], shape)
    flags = np.concatenate([integer, *(b.integer[b.shared :] for b, _ in blocks)])
    return program.with_rows(rows, lower, upper), flags


def no_load_of(problem: Problem) -> Array:
    """By period and unit, the feeders' last: its offered cost while on, less its resources'."""
    day, res, found = problem.day, problem.resources, []
    for d, units in enumerate([day.units, *(dso.units for dso in day.dsos)], start=-1):
        own = (res.kind == Kind.BLOCK) & (res.dso == d)
        by_unit, lower = res.record[own, None] == np.arange(len(units)), res.lower[:, own]
        running = [replace(u, thermal=None, on=None if is_open(u) else u.on) for u in units]
        whole = offered_costs(running, problem.rules, lower @ by_unit, 1.0)
        found.append(whole - ((res.a[:, own] * lower + res.b[:, own]) * lower) @ by_unit)
    return np.hstack(found)


def _nothing_watched(problem: Problem) -> Watched:
    """But for the ties, without which separate grids would balance as one."""
    lines = np.tile(problem.network.limit == 0, (problem.periods, 1))
    return Watched(lines, np.zeros(problem.feeder_limits.room.shape, dtype=bool))


def add_rows(solver: highspy.Highs, rows: Rows) -> None:
    matrix, lower, upper = rows
    entries = len(matrix.value), matrix.starts()[:-1], matrix.column, matrix.value
    solver.addRows(len(lower), lower, upper, *entries)


def add_columns(
    solver: highspy.Highs, columns: Matrix, cost: Array, lower: Array | float, upper: float
) -> None:
    """Each is a row of `columns`."""
    entries = len(columns.value), columns.starts()[:-1], columns.column, columns.value
    solver.addCols(len(cost), cost, 0 * cost + lower, 0 * cost + upper, *entries)


def columns_of(cost: Array, lower: Array, upper: Array) -> Program:
    none = np.zeros(0)
    return Program(cost, 0 * cost, lower, upper, Matrix.of(np.zeros((0, len(cost)))), none, none)
