"""The physical limits of a day as a program, with grid and feeder limits added as they bind."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from market.problem.arrays import Problem
from market.problem.point import Point
from market.records import Array, Index, Mask
from market.solvers.convex import solve_exactly
from market.solvers.matrix import Matrix
from market.solvers.program import Program, Solution

_LINES_AT_ONCE = 20  # for each period


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds by period. They start as the physical ones, and tie-breaking narrows them."""

    lower: Array
    upper: Array
    flow_lower: Array
    flow_upper: Array
    held_feeder: Mask  # feeder limits that must stay met exactly
    store_lower: Array
    store_upper: Array

    @classmethod
    def physical(cls, problem: Problem) -> "Limits":
        rating = np.tile(problem.network.limit, (problem.periods, 1))
        res, stores = problem.resources, problem.day_limits
        held = np.zeros(problem.feeder_limits.room.shape, dtype=bool)
        return cls(res.lower, res.upper, -rating, rating, held, stores.lower, stores.upper)


@dataclass(frozen=True, eq=False)
class Watched:
    """By period: the limits that are rows of the program."""

    lines: Mask
    feeder_rows: Mask

    @classmethod
    def nothing(cls, problem: Problem) -> "Watched":
        lines = np.zeros((problem.periods, len(problem.network.limit)), dtype=bool)
        return cls(lines, np.zeros(problem.feeder_limits.room.shape, dtype=bool))

    @classmethod
    def near(cls, problem: Problem, mw: Array, share: float) -> "Watched":
        """Those of which `mw` leaves less than this share unused."""
        with np.errstate(invalid="ignore"):
            excess = np.abs(problem.flows(mw)) - (1 - share) * problem.network.limit
        use = mw @ problem.feeder_matrix.T
        return cls.worst(problem, excess, use + share * np.abs(use) - problem.feeder_limits.room)

    @classmethod
    def around(cls, problem: Problem, mw: Array) -> "Watched":
        """For a guess with idle stores: the lines that it nearly fills, and the feeder limits
        that the stores could break either way. One row too few costs another solve."""
        res, lines = problem.resources, np.abs(problem.flows(mw)) - 0.9 * problem.network.limit
        uses = (
            np.where(res.flexible, end, mw) @ problem.feeder_matrix.T
            for end in (res.lower, res.upper)
        )
        room = problem.feeder_limits.room
        drawing, feeding = (
            cls.worst(problem, lines, use + 0.05 * np.abs(use) - room) for use in uses
        )
        return cls(drawing.lines, drawing.feeder_rows | feeding.feeder_rows)

    @classmethod
    def worst(cls, problem: Problem, of_lines: Array, of_feeders: Array) -> "Watched":
        """The limits with the largest excess. Those of one feeder are nearly copies."""
        rows = np.zeros(of_feeders.shape, dtype=bool)
        if (of_feeders > 1e-9).any():
            for d in range(len(problem.feeders)):
                own = problem.feeder_limits.dso == d
                rows[:, own] = _largest(of_feeders[:, own], 1)
        return cls(_largest(of_lines, _LINES_AT_ONCE), rows)


def _largest(excess: Array, count: int) -> Mask:
    chosen = excess > 1e-9
    if chosen.sum(axis=1).max() > count:
        rest = np.argsort(-excess, axis=1, kind="stable")[:, count:]
        np.put_along_axis(chosen, rest, False, axis=1)
    return chosen


def dispatch(
    problem: Problem,
    limits: Limits,
    cost: Array,
    curvature: Array,
    watched: Watched,
    solve: Callable[[Program], Solution | None] = solve_exactly,
) -> tuple[Point, Array] | None:
    """The cheapest injections with their duals, and the lines' prices; None if none were found.

    The first columns of the program that `solve` gets are `mw.ravel()`.
    """
    limit = problem.network.limit
    lines = watched.lines | (limits.flow_lower > -limit) | (limits.flow_upper < limit)
    feeder_rows = watched.feeder_rows | limits.held_feeder
    while True:
        found = solve(
            physical_program(problem, limits, cost, curvature, Watched(lines, feeder_rows))
        )
        if found is None:
            return None
        mw = found.x[: limits.lower.size].reshape(limits.lower.shape)
        flows = problem.flows(mw)
        overload = np.maximum(flows - limits.flow_upper, limits.flow_lower - flows)
        new = Watched.worst(
            problem, np.where(lines, 0, overload), -problem.feeder_slack(mw) * ~feeder_rows
        )
        if not (new.lines.any() or new.feeder_rows.any()):
            return _priced(problem, mw, found.duals, Watched(lines, feeder_rows))
        lines, feeder_rows = lines | new.lines, feeder_rows | new.feeder_rows


def in_periods(problem: Problem, rows: Array, periods: Index) -> Matrix:
    """Rows over the resources, each placed in its period of `mw.ravel()`."""
    count = len(problem.resources)
    return Matrix.of(rows, periods * count, problem.periods * count)


def physical_program(
    problem: Problem, limits: Limits, cost: Array, curvature: Array, watched: Watched
) -> Program:
    """Its rows: each period's balance, then the watched lines and feeder limits, then the
    day's limits."""
    periods, stores = np.arange(problem.periods), problem.day_limits
    balance = in_periods(problem, np.tile(problem.weight[problem.bus], (len(periods), 1)), periods)
    rows, lower, upper = watched_rows(problem, limits, watched)
    need = problem.demand - problem.fixed.sum(axis=1)
    return Program(
        cost.ravel(),
        curvature.ravel(),
        limits.lower.ravel(),
        limits.upper.ravel(),
        Matrix.stack(balance, rows, stores.matrix),
        np.concatenate([need, lower, limits.store_lower]),
        np.concatenate([need, upper, limits.store_upper]),
    )


def watched_rows(problem: Problem, limits: Limits, watched: Watched) -> tuple[Matrix, Array, Array]:
    """The lines' rows and then the feeders', with their lower and upper bounds."""
    (t, line), (s, row) = np.nonzero(watched.lines), np.nonzero(watched.feeder_rows)
    ptdf = problem.ptdf[line]
    dense = np.vstack([ptdf[:, problem.bus], problem.feeder_matrix[row]])
    unchosen = problem.load_flow[t, line] + (ptdf * problem.fixed[t]).sum(axis=1)
    room = problem.feeder_limits.room[s, row]
    held = np.where(limits.held_feeder[s, row], room, -np.inf)
    return (
        in_periods(problem, dense, np.append(t, s)),
        np.append(limits.flow_lower[t, line] - unchosen, held),
        np.append(limits.flow_upper[t, line] - unchosen, room),
    )


def _priced(problem: Problem, mw: Array, duals: Array, watched: Watched) -> tuple[Point, Array]:
    line_price, feeder_price = np.zeros(watched.lines.shape), np.zeros(watched.feeder_rows.shape)
    counts = (
        problem.periods,
        watched.lines.sum(),
        watched.feeder_rows.sum(),
        len(problem.day_limits.store),
    )
    a, b, c, d = np.cumsum(counts)
    line_price[watched.lines], feeder_price[watched.feeder_rows] = -duals[a:b], -duals[b:c]
    discount = line_price @ problem.ptdf + np.outer(duals[:a], 1 - problem.weight)
    point = Point(mw, duals[:a], discount, feeder_price, -duals[c:d])
    return point, line_price
