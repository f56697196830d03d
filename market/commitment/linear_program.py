"""Solve a commitment's linear relaxation. Ties among dispatches and among prices are broken by
rule, so the solution does not depend on where the simplex method starts."""

from dataclasses import replace

import highspy
import numpy as np

from market.commitment.basis import Basis, resource_labels, uneven
from market.commitment.lowest_prices import lowest_duals
from market.commitment.program import CommitmentProgram, add_rows
from market.commitment.ties import break_ties
from market.commitment.vertex import Vertex, simplex
from market.problem.resources import Kind
from market.records import Array
from market.solvers.linear import run_warm
from market.solvers.program import Solution

_NEAR_LIMIT, _MAY_FILL = 0.02, 0.15  # of a line's rating
_MOST_ROUNDS = 200  # of tangents and line limits
_CLOSE = 1e-8  # how far below a quadratic cost its tangents may lie
_NUDGE = 0.05  # $/MWh
_PRIMAL_IF_FEASIBLE = 0


class Unsolved(Exception):
    def __init__(self, infeasible: bool) -> None:
        self.infeasible = infeasible


def near_optimum(model: CommitmentProgram, start: Basis | None = None) -> highspy.Highs:
    """A solver at the optimum with a small cost on reserves. At no cost, half of its steps would
    only pass them from one unit to another."""
    basis, cost = start.carried_to(model) if start else None, model.program.cost.copy()
    for s, problem in enumerate(model.problems):
        held = problem.resources.kind == Kind.RESERVE
        cost[model.columns(s)] += (
            model.weights[s] * _NUDGE * held * uneven(resource_labels(model, s))
        )
    solver = simplex(replace(model.program, cost=cost), basis, fine=model.is_curved)
    _solve_within_limits(model, solver)
    return solver


def start_for_others(model: CommitmentProgram) -> Basis:
    """It also watches the lines that other offers may well fill, since each that is added later
    costs another solve."""
    solver = near_optimum(model)
    add_rows(solver, model.watch(np.array(solver.getSolution().col_value), _MAY_FILL))
    return Basis.of(model, solver.getBasis())


def solve_relaxed(model: CommitmentProgram, start: Basis | None = None) -> Solution:
    solver, cost = near_optimum(model, start), model.program.cost
    solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    solver.setOptionValue("simplex_strategy", _PRIMAL_IF_FEASIBLE)
    for _ in range(_MOST_ROUNDS):
        x = _solve_within_limits(model, solver)
        vertex = Vertex.of(model.program, x, solver)
        duals = lowest_duals(model, vertex)
        x = break_ties(model, vertex, duals)
        rows = model.overloads(x, _NEAR_LIMIT) or model.tangents(x, 0.0, 10 * _CLOSE)
        if rows is None:
            return Solution(x, duals)
        add_rows(solver, rows)
    raise Unsolved(infeasible=False)


def _solve_within_limits(model: CommitmentProgram, solver: highspy.Highs) -> Array:
    """Limits that are only just met become rows too, since they may take a price."""
    for _ in range(_MOST_ROUNDS):
        if (value := run_warm(solver)) is None or value == np.inf:
            raise Unsolved(infeasible=value is not None)
        x = np.array(solver.getSolution().col_value)
        rows = model.overloads(x, _NEAR_LIMIT) or model.tangents(x, 0.0, _CLOSE)
        rows = rows or model.watch(x, 1e-5)
        if not len(rows[1]):
            return x
        add_rows(solver, rows)
    raise Unsolved(infeasible=False)
