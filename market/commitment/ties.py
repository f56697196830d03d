"""One choice among a relaxation's optima, after the rules of `least_cost/ties.py`."""

from dataclasses import replace

import numpy as np

from market.commitment.basis import resource_labels, uneven
from market.commitment.program import CommitmentProgram
from market.commitment.vertex import Vertex
from market.least_cost.ties import INDIFFERENT, charge_for_movement
from market.problem.day_limits import Row
from market.problem.resources import Kind
from market.records import Array, Mask
from market.solvers.convex import solve_convex
from market.solvers.linear import solve_linear
from market.solvers.program import Program

_SHEDDING, _EARLY_SPILL = 1000.0, 0.01


def break_ties(model: CommitmentProgram, vertex: Vertex, duals: Array) -> Array:
    """Equal offers share pro rata. In a large fleet that would take longer than the clearing, and
    they run in a fixed order instead. The vertex stands if the solver fails."""
    face, size = _face(vertex), len(vertex.x)
    cost, moves = _last_resorts(model, face)
    if model.is_large:
        x = solve_linear(
            charge_for_movement(replace(face, cost=cost + _ranks(model, duals)), moves)
        )
    else:
        split = charge_for_movement(replace(face, cost=cost, curvature=_shares(model)), moves)
        x = found.x if (found := solve_convex(split)) else None
    if x is None:
        return vertex.x
    x[:size][moves] -= x[size:]
    return x[:size] if face.violation(x[:size]) < 1e-8 else vertex.x


def _face(vertex: Vertex) -> Program:
    """All the optima: what has a price stays where it is."""
    program, x = vertex.program, vertex.x
    held, priced = (np.abs(v) > INDIFFERENT for v in (vertex.reduced_costs, vertex.duals))
    level = np.where(vertex.duals > 0, program.row_lower, program.row_upper)
    return replace(
        program,
        lower=np.where(held, x, program.lower),
        upper=np.where(held, x, program.upper),
        row_lower=np.where(priced, level, program.row_lower),
        row_upper=np.where(priced, level, program.row_upper),
    )


def _last_resorts(model: CommitmentProgram, face: Program) -> tuple[Array, Mask]:
    """Costs that shed last and spill late, and the columns that should not move for nothing."""
    cost, unpriced = np.zeros(len(face.cost)), np.zeros(len(face.cost), dtype=bool)
    for s, problem in enumerate(model.problems):
        res, early = problem.resources, np.arange(problem.periods)[::-1, None]
        short = np.isin(res.kind, (Kind.SHED, Kind.SHORTFALL))
        cost[model.columns(s)] = _SHEDDING * short + _EARLY_SPILL * early * ~res.injects
        unpriced[model.columns(s)] = res.unpriced
    return cost, unpriced & (face.lower < face.upper) & (face.upper >= 0)


def _shares(model: CommitmentProgram) -> Array:
    """With these curvatures, the least sum has each output and commitment at the same share."""
    program = model.program
    curvature = 1 / np.maximum(program.upper - program.lower, 1e-6)
    size = [model.problems[0].day.units[g].max_mw.max() for g in model.open]
    curvature[model.on] = curvature[model.start] = size
    return curvature


def _ranks(model: CommitmentProgram, duals: Array) -> Array:
    """Weights with no ties, the same whatever the offers. Who holds a reserve that has no price is
    left open: it moves no money."""
    ranks = np.zeros(len(model.program.cost))
    for s, problem in enumerate(model.problems):
        res, limits, labels = problem.resources, problem.day_limits, resource_labels(model, s)
        own = uneven(labels) + 0.01 * uneven(labels * (np.arange(problem.periods)[:, None] + 2))
        rows = np.flatnonzero(limits.kind == Row.REQUIREMENT)
        priced = np.zeros((problem.periods, len(problem.day.reserves)), dtype=bool)
        prices = duals[model.first_row[s + 1] - len(limits.kind) + rows]
        priced[limits.last[rows], limits.store[rows]] = np.abs(prices) > INDIFFERENT
        reserves = res.kind == Kind.RESERVE
        own[:, reserves] *= priced[:, res.place[reserves]]
        ranks[model.columns(s)] = own
    for n, columns in enumerate((model.on, model.start, model.stop)):
        ranks[columns] = uneven(np.arange(columns.size).reshape(columns.shape) * 3 + n)
    return ranks
