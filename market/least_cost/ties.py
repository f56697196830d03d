"""One choice among the injections that are equally good at given prices."""

from dataclasses import replace

import numpy as np

from market.least_cost.dispatch import Limits, Watched, dispatch
from market.problem.arrays import Problem
from market.problem.point import Point
from market.problem.resources import Kind
from market.records import Array, Mask
from market.solvers.convex import solve_convex
from market.solvers.matrix import Matrix
from market.solvers.program import Program, Solution

INDIFFERENT = 1e-6  # $/MWh

# Linear weights, above any slope of the pro-rata term (at most 2): shed last, and move no
# storage, load or link for nothing.
_MOVEMENT, _SHEDDING = 10.0, 1000.0
_EARLY_SPILL = 0.01  # for each period


def share_ties(problem: Problem, point: Point, limits: Limits, *, keep_payment: bool) -> Point:
    """Share equal offers pro rata. `limits` holds what the prices need of the grid."""
    res, mw = problem.resources, point.mw
    indifferent = (np.abs(point.margin(problem)) <= INDIFFERENT) | (res.operated & keep_payment)
    free = (res.a == 0) & indifferent & (res.upper > res.lower)
    if free.sum() < 2 - len(problem.ports):
        return point
    level = problem.day_limits.matrix @ mw.ravel()
    priced = np.abs(point.store_price) > INDIFFERENT
    face = replace(
        limits,
        lower=np.where(free, limits.lower, mw),
        upper=np.where(free, limits.upper, mw),
        held_feeder=point.feeder_price > INDIFFERENT,
        store_lower=np.where(priced, level, limits.store_lower),
        store_upper=np.where(priced, level, limits.store_upper),
    )
    curvature = free / np.maximum(res.upper - res.lower, 1e-6)
    rest = np.where(res.unpriced, 0.0, res.lower)
    cost = -2 * curvature * rest + _SHEDDING * (res.kind == Kind.SHED)
    if not res.injects.all():
        # A store spills as late as it can, which is when it is full.
        curvature = np.where(res.injects, curvature, curvature * _EARLY_SPILL / 4)
        cost += _EARLY_SPILL * np.outer(np.arange(problem.periods)[::-1], ~res.injects)
    moves = (free & res.unpriced).ravel()
    on_links = np.outer(point.mcp, problem.weight[problem.bus]) - res.b
    saved = np.where(res.operated, on_links, point.discount[:, problem.bus])
    saving = (saved * free).ravel() if keep_payment else np.zeros(0)

    def solve(program: Program) -> Solution | None:
        if saving.any():
            row = Matrix.of(saving[None])
            program = program.with_rows(row, np.array([saving @ mw.ravel()]), np.array([np.inf]))
        split = charge_for_movement(program, moves)
        solution = solve_convex(split)
        if solution is None or split.violation(solution.x) > 1e-8:
            return None
        x = solution.x[: mw.size]
        x[moves] -= solution.x[mw.size :]
        return replace(solution, x=x)

    shared = dispatch(problem, face, cost, curvature, Watched.near(problem, mw, 0.01), solve)
    # The given injections are on the face too: they stand if rounding made it look empty.
    return point if shared is None else replace(point, mw=shared[0].mw)


def charge_for_movement(program: Program, moves: Mask) -> Program:
    """Split each moving column x into x⁺ and x⁻, and charge for both."""
    lower, upper, cost = program.lower.copy(), program.upper.copy(), program.cost.copy()
    lower[moves] = np.maximum(lower[moves], 0.0)
    cost[moves] += _MOVEMENT

    def extended(values: Array, added: Array) -> Array:
        return np.concatenate([values, added])

    return replace(
        program,
        cost=extended(cost, np.full(moves.sum(), _MOVEMENT)),
        curvature=extended(program.curvature, program.curvature[moves]),
        lower=extended(lower, np.zeros(moves.sum())),
        upper=extended(upper, np.maximum(-program.lower[moves], 0.0)),
        matrix=Matrix.beside(program.matrix, -program.matrix.columns(moves)),
    )
