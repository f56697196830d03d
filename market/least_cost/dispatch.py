"""The physical limits of a day as a program, with grid and feeder limits added as they bind."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from market.problem.arrays import Problem
from market.problem.network import Mask
from market.records import Array
from market.solvers.convex import solve_convex
from market.solvers.program import Program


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
        res, stores = problem.resources, problem.store_limits
        held = np.zeros(problem.feeder_limits.room.shape, dtype=bool)
        return cls(res.lower, res.upper, -rating, rating, held, stores.lower, stores.upper)


def _solve(program: Program) -> Array | None:
    solution = solve_convex(program)
    return None if solution is None else solution.x


def dispatch(
    problem: Problem,
    limits: Limits,
    cost: Array,
    curvature: Array,
    solve: Callable[[Program], Array | None] = _solve,
) -> Array | None:
    """The cheapest injections, or None if none were found.

    The first columns of the program that `solve` gets are `mw.ravel()`.
    """
    base = _balances(problem, limits, cost, curvature)
    narrowed = (limits.flow_lower > -problem.network.limit) | (
        limits.flow_upper < problem.network.limit
    )
    lines, feeder_rows = np.any(narrowed, axis=0), np.any(limits.held_feeder, axis=0)
    while True:
        x = solve(_with_limits(base, problem, limits, lines, feeder_rows))
        if x is None:
            return None
        mw = x[: limits.lower.size].reshape(limits.lower.shape)
        flows = problem.flows(mw)
        overload = np.maximum(flows - limits.flow_upper, limits.flow_lower - flows)
        new_lines = _worst(overload * ~lines, np.zeros(len(lines)), 20)
        excess = -problem.feeder_slack(mw) * ~feeder_rows
        new_rows = _worst(excess, problem.feeder_limits.dso, 1)
        if not (new_lines.any() or new_rows.any()):
            return mw
        lines, feeder_rows = lines | new_lines, feeder_rows | new_rows


def _worst(excess: Array, group: np.ndarray, count: int) -> Mask:
    """The limits that are among the `count` most broken of their group in some period."""
    chosen = np.zeros(len(group), dtype=bool)
    broken = (excess > 1e-9).any(axis=0)
    for label in np.unique(group[broken]):
        members = np.flatnonzero(broken & (group == label))
        top = members[np.argsort(-excess[:, members], axis=1, kind="stable")[:, :count]]
        chosen[top[np.take_along_axis(excess, top, axis=1) > 1e-9]] = True
    return chosen


def by_period(
    block: sparse.sparray | Array, periods: int, first: int, width: int
) -> sparse.csr_array:
    """One copy of `block` for each period, along a diagonal that starts at column `first`."""
    block = sparse.csr_array(block)
    steps = np.arange(periods)[:, None]
    starts = np.append((block.indptr[:-1] + steps * block.nnz).ravel(), periods * block.nnz)
    columns = (block.indices + steps * block.shape[1] + first).ravel()
    shape = (periods * block.shape[0], width)
    return sparse.csr_array((np.tile(block.data, periods), columns, starts), shape=shape)


def _balances(problem: Problem, limits: Limits, cost: Array, curvature: Array) -> Program:
    """Columns: the resources, then each trading bus's injection, which keeps line rows short."""
    periods, size = problem.periods, limits.lower.size
    buses = len(problem.trading)
    width = size + periods * buses
    stores = problem.store_limits.matrix
    matrix = sparse.vstack(
        [
            by_period(np.eye(buses), periods, size, width)
            - by_period(problem.at_bus, periods, 0, width),
            by_period(np.ones((1, buses)), periods, size, width),
            sparse.csr_array(
                (stores.data, stores.indices, stores.indptr), (stores.shape[0], width)
            ),
        ],
        format="csr",
    )

    def padded(values: Array, fill: float) -> Array:
        values = np.broadcast_to(values, limits.lower.shape)
        return np.concatenate([values.ravel(), np.full(width - size, fill)])

    balance = np.concatenate([problem.fixed.ravel(), problem.demand])
    return Program(
        padded(cost, 0.0),
        padded(curvature, 0.0),
        padded(limits.lower, -np.inf),
        padded(limits.upper, np.inf),
        matrix,
        np.concatenate([balance, limits.store_lower]),
        np.concatenate([balance, limits.store_upper]),
    )


def _with_limits(
    base: Program, problem: Problem, limits: Limits, lines: Mask, feeder_rows: Mask
) -> Program:
    periods, width = problem.periods, len(base.cost)
    program = base
    if lines.any():
        program = program.with_rows(
            by_period(problem.ptdf[lines], periods, limits.lower.size, width),
            (limits.flow_lower - problem.load_flow)[:, lines].ravel(),
            (limits.flow_upper - problem.load_flow)[:, lines].ravel(),
        )
    if feeder_rows.any():
        room = problem.feeder_limits.room[:, feeder_rows]
        program = program.with_rows(
            by_period(problem.feeder_limits.matrix[feeder_rows], periods, 0, width),
            np.where(limits.held_feeder[:, feeder_rows], room, -np.inf).ravel(),
            room.ravel(),
        )
    return program
