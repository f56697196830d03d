"""One choice among the injections that are equally good at given prices."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from market.least_cost.dispatch import Limits, dispatch
from market.problem.arrays import Problem
from market.problem.point import Point
from market.problem.resources import Kind
from market.records import Array
from market.solvers.convex import solve_convex
from market.solvers.program import Program

INDIFFERENT = 1e-6  # $/MWh

# Linear weights, above any slope of the pro-rata term (at most 2): shed last, and move no
# storage or load for nothing.
_MOVEMENT, _SHEDDING = 10.0, 1000.0


def share_ties(problem: Problem, point: Point, limits: Limits, *, keep_payment: bool) -> Point:
    """Share equal offers pro rata. `limits` holds what the prices need of the grid."""
    res, mw = problem.resources, point.mw
    free = (res.a == 0) & (np.abs(point.margin(problem)) <= INDIFFERENT) & (res.upper > res.lower)
    if free.sum() < 2:
        return point
    level = problem.store_limits.matrix @ mw.ravel()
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
    rest = np.where(res.flexible, 0.0, res.lower)
    cost = -2 * curvature * rest + _SHEDDING * (res.kind == Kind.SHED)
    moves = np.flatnonzero(free & res.flexible)
    saving = (point.discount[:, problem.bus] * free).ravel() if keep_payment else np.zeros(0)

    def solve(program: Program) -> Array | None:
        if saving.any():
            row = sparse.csr_array(np.pad(saving, (0, len(program.cost) - len(saving)))[None])
            program = program.with_rows(row, np.array([saving @ mw.ravel()]), np.array([np.inf]))
        solution = solve_convex(_charge_for_movement(program, moves))
        if solution is None:
            return None
        x, negative = np.split(solution.x, [len(program.cost)])
        x[moves] -= negative
        return x

    shared = dispatch(problem, face, cost, curvature, solve)
    # The given injections are on the face too: they stand if rounding made it look empty.
    return point if shared is None else replace(point, mw=shared)


def _charge_for_movement(program: Program, moves: np.ndarray) -> Program:
    """Split each moving column x into x⁺ and x⁻, and charge for both."""
    lower, upper, cost = program.lower.copy(), program.upper.copy(), program.cost.copy()
    lower[moves] = np.maximum(lower[moves], 0.0)
    cost[moves] += _MOVEMENT

    def extended(values: Array, added: Array) -> Array:
        return np.concatenate([values, added])

    return replace(
        program,
        cost=extended(cost, np.full(len(moves), _MOVEMENT)),
        curvature=extended(program.curvature, program.curvature[moves]),
        lower=extended(lower, np.zeros(len(moves))),
        upper=extended(upper, np.maximum(-program.lower[moves], 0.0)),
        matrix=sparse.hstack([program.matrix, -program.matrix[:, moves]], format="csr"),
    )
