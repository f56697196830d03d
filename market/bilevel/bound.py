"""A proven lower bound on the payment, from one small MILP for each period."""

import time
from dataclasses import dataclass, replace

import numpy as np

from market.bilevel import descent, parameters
from market.bilevel.models import CellModels, DayModel
from market.bilevel.rule import NEAR
from market.problem.arrays import Problem
from market.problem.point import Point
from market.records import Array
from market.solvers.effort import Effort
from market.solvers.mixed import solve_mixed


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Any values give a true bound, as long as the stores can follow `plan`."""

    plan: Array  # by period and resource
    store_price: Array  # by store limit

    @classmethod
    def own(cls, point: Point) -> "Multipliers":
        """The stores' schedule and prices at this point."""
        return cls(point.mw, point.store_price)

    def constant(self, problem: Problem) -> float:
        stores, price = problem.day_limits, self.store_price
        limit = np.where(price > 0, stores.upper, np.where(price < 0, stores.lower, 0.0))
        spreads = (problem.resources.b * self.plan) @ problem.resources.flexible
        return -float(price @ limit + spreads.sum())

    def movement_cost(self, problem: Problem) -> Array:
        return problem.day_limits.matrix.weighted(self.store_price).reshape(self.plan.shape)

    def values(self, problem: Problem, point: Point) -> Array:
        """By period: the objective of its small MILP at a feasible point."""
        res = problem.resources
        forgone = (point.value(problem) * (self.plan - point.mw) + res.b * point.mw) * res.flexible
        moved = self.movement_cost(problem) * point.mw
        return point.payments(problem) + (forgone + moved).sum(axis=1)

    def known(self, problem: Problem, near: Point, feasible: bool) -> Array:
        return self.values(problem, near) if feasible else np.full(problem.periods, np.inf)

    def cost(self, models: CellModels) -> Array:
        """By cell and column: that objective. (11) stands in for what the stores earn."""
        problem, batch, periods = models.rule.problem, models.batch, models.cells.period
        planned = (self.plan * problem.resources.flexible)[periods]
        cost = batch.expression("payment") + batch.expression("value", planned)
        cost[:, models.columns["mw"]] += self.movement_cost(problem)[periods]
        return cost


def best_multipliers(model: DayModel, point: Point) -> Multipliers:
    """The best if each period had to keep the binaries of `point`: a convex program's duals."""
    problem = model.rule.problem
    res, stores = problem.resources, problem.day_limits
    if not res.flexible.any():
        return Multipliers.own(point)
    binaries = descent.with_pattern(model, descent.regime(model, point), point, stores=False)
    solution = descent.penalised(model, binaries, point, weight=1.0)
    if solution is None:
        return Multipliers.own(point)
    plan = point.mw.copy()
    plan[:, res.flexible] = -solution.duals[model.store_rows("stationary")].reshape(len(plan), -1)
    plan = np.clip(plan, res.lower, res.upper)
    lost = stores.matrix @ plan.ravel()
    if (np.maximum(stores.lower - lost, lost - stores.upper) > NEAR).any():
        plan = point.mw
    levels = parameters.store_rows(model.rule)
    price = np.zeros(len(levels))
    price[levels] = -solution.duals[model.store_rows("level_limits")]
    price[~levels] = -solution.duals[model.store_rows("ends_on_target")]
    price[np.isinf(np.where(price > 0, stores.upper, stores.lower))] = 0.0
    return Multipliers(plan, price)


@dataclass(frozen=True, eq=False)
class CellSolutions:
    bounds: Array  # by cell; inf where it is infeasible
    found: np.ndarray  # by cell
    point: Point  # the point that was given, with the periods that were found put in


def solve_cells(
    models: CellModels,
    multipliers: Multipliers,
    near: Point,
    effort: Effort,
    *,
    feasible: bool,
) -> CellSolutions:
    """If `near` is `feasible`, only solutions that beat it are looked for."""
    problem, cells = models.rule.problem, models.cells
    cost, known = multipliers.cost(models), multipliers.known(problem, near, feasible)
    bounds, solutions = np.empty(len(cells)), np.full(cost.shape, np.nan)
    for i, t in enumerate(cells.period):
        # One hard period may take a few times its share of the time, but not all of it.
        now = time.monotonic()
        deadline = now + (effort.deadline - now) * min(1.0, 3 / (len(cells) - i + 2))
        result = solve_mixed(
            replace(models.batch.program(slice(i, i + 1)), cost=cost[i]),
            models.template.integer,
            models.squares(near.mw, slice(i, i + 1)),
            replace(effort, deadline=deadline),
            known[t],
        )
        # A bound above a feasible value is a numerical failure, which other periods could mask.
        refuted = result.bound > known[t] + 0.01 + 1e-6 * abs(known[t])
        bounds[i] = -np.inf if refuted else result.bound
        if result.x is not None:
            solutions[i] = result.x
    found = ~np.isnan(solutions[:, 0])
    point = near.patched(cells.period[found], models.point(solutions), np.flatnonzero(found))
    return CellSolutions(bounds, found, point)
