"""Find and improve feasible points of the day's MILP with convex programs alone.

With its binaries fixed the MILP is a convex program. A *regime* is the operator's binaries: which
lines are loaded, and who sets the MCP. A *pattern* is the followers': which limits are met.
"""

import time

import numpy as np

from market.bilevel import parameters
from market.bilevel.models import DayModel
from market.bilevel.rule import NEAR
from market.problem.point import Point
from market.records import Array
from market.solvers.convex import Solution, solve_convex
from market.solvers.effort import Effort
from market.solvers.mixed import solve_mixed

_PENALTIES = tuple(300.0 * 4**attempt for attempt in range(5))
_STUCK = 0.9  # if so much of the regret is left, only the largest penalty is still tried
_NEAR_LIMIT = 0.1  # MW
_DRAG = {"discount": 1.0, "sold": 0.002}  # on squared moves, in $/MWh and in MW
_LARGE = 10_000  # columns


def regime(model: DayModel, point: Point, previous: Array | None = None) -> Array:
    """The regime of `point`, with NaN for the pattern. Where the point lies between two regimes
    it gets the one that `previous` did not have, so that a search can move on."""
    rule, cells, chosen = model.rule, model.cells, model.periods.chosen
    res = rule.problem.resources
    excess = rule.excess_loading(point)[:, chosen.sides]
    floors = rule.has_floors(cells.level)
    lowered = np.where(floors[:, None], rule.floor - point.price, point.discount) > 10 * NEAR
    used = lowered @ rule.ends[chosen.sides].T
    loaded = (excess >= -10 * NEAR) & cells.loadable[:, chosen.sides]
    if previous is not None:
        loaded &= used | (excess > 10 * NEAR) | (previous[model.columns("loaded")] == 0)
    offers = np.column_stack(
        [
            # Of equal offers, take the one that can follow the MCP furthest.
            (rule.setter_offers(point.mw) + 1e-7 * res.marginal(res.upper))[:, chosen.setters],
            rule.reach,
        ]
    )
    setters = np.hstack([model.columns("sets"), model.columns("reaches")])
    offers[model.program.upper[setters] == 0] = -np.inf
    limit = offers.max(axis=1)
    wanted = (point.discount > 10 * NEAR).any(axis=1) | (limit >= point.mcp - 10 * NEAR)
    discounted = wanted & np.isfinite(limit) & (loaded.any(axis=1) | rule.all_eligible(cells.level))
    binaries = np.full(len(model.integer), np.nan)
    binaries[model.columns("loaded")] = loaded & (discounted | floors)[:, None]
    chosen_setter = np.arange(offers.shape[1]) == offers.argmax(axis=1)[:, None]
    binaries[setters] = chosen_setter & discounted[:, None]
    return binaries


def pairs(model: DayModel, point: Point) -> list[tuple[np.ndarray, Array, Array]]:
    """Each limit's binary, slack and multiplier: the periods' three kinds, then the stores'."""
    problem = model.rule.problem
    res, stores, rows = problem.resources, problem.day_limits, model.periods.chosen.feeder_rows
    margin, flexible, levels = (
        point.margin(problem),
        res.flexible,
        parameters.store_rows(model.rule),
    )
    above, below, blocks = res.upper - point.mw, point.mw - res.lower, ~res.unpriced
    lost = stores.matrix @ point.mw.ravel()
    found = [
        (model.columns("at_max"), above[:, blocks], margin[:, blocks]),
        (model.columns("at_min"), below[:, blocks], -margin[:, blocks]),
        (
            model.columns("binds"),
            problem.feeder_slack(point.mw)[:, rows],
            point.feeder_price[:, rows],
        ),
        (model.store_columns("at_max"), above[:, flexible], margin[:, flexible]),
        (model.store_columns("at_min"), below[:, flexible], -margin[:, flexible]),
        (model.store_columns("empty"), (stores.upper - lost)[levels], point.store_price[levels]),
        (model.store_columns("full"), (lost - stores.lower)[levels], -point.store_price[levels]),
    ]
    return [
        (c.ravel(), np.minimum(slack.ravel(), 1e6), np.maximum(p.ravel(), 0.0))
        for c, slack, p in found
    ]


def regret_by_period(model: DayModel, point: Point) -> Array:
    """How far the followers are from their optimum, leaving out the stores' level limits."""
    periods = len(model.cells)
    regrets = [(slack * price).reshape(periods, -1) for _, slack, price in pairs(model, point)[:5]]
    return np.hstack(regrets).sum(axis=1)


def with_pattern(
    model: DayModel, binaries: Array, point: Point, *, stores: bool = True, lean: float = 1.0
) -> Array:
    binaries = binaries.copy()
    for columns, slack, price in pairs(model, point)[: None if stores else 3]:
        binaries[columns] = lean * price > slack
    return binaries


def penalised(
    model: DayModel, binaries: Array, near: Point, weight: float, *, drag: bool = False
) -> Solution | None:
    """Minimise the payment plus `weight` times the followers' regret, which the open binaries
    no longer rule out. Discount times quantity, its one product, is linearised at `near`.
    `drag` keeps both close to there, so that they cannot swing to and fro."""
    problem = model.rule.problem
    cost = model.program.cost.copy()
    share, sold = 1 - 1 / weight, near.sold(problem)
    cost[model.columns("mcp")[:, 0]] -= share * problem.bought(near.mw)
    cost[model.columns("discount")] += share * sold
    cost[model.columns("sold")] += share * near.discount
    if problem.links_cost:
        res = problem.resources
        saved = np.outer(near.mcp, problem.weight[problem.bus]) - res.b
        cost[model.columns("mw")] += share * saved * res.operated
    # A feeder limit is priced only once it comes near. The rest would only slow the solver.
    slack = problem.feeder_slack(near.mw)[:, model.periods.chosen.feeder_rows]
    binaries = binaries.copy()
    binaries[model.columns("binds")[slack > _NEAR_LIMIT]] = 0.0
    program = model.convex(cost, binaries)
    for name, centre in (("discount", near.discount), ("sold", sold)):
        pull = drag * _DRAG[name] * model.cells.discountable
        program.curvature[model.columns(name)] += pull
        program.cost[model.columns(name)] -= 2 * pull * centre
    return solve_convex(program, exact=False, rough=True, coarse=weight > 1)


def solve_pattern(model: DayModel, binaries: Array, near: Point) -> Point | None:
    """The best point with all binaries fixed."""
    if len(model.integer) < _LARGE:
        solution = solve_convex(
            model.convex(model.program.cost, binaries), persist=model.rule.scarce.any()
        )
        return None if solution is None else model.point(solution.x)
    # Large patterns are too degenerate for an interior-point method. Simplex with tangents may
    # stop a few cents above the best, at a point that is feasible all the same.
    effort = Effort(np.inf, tolerance=0.5, presolve=False, plain_nodes=0)
    x = solve_mixed(model.fixed(binaries), model.integer, model.periods.squares(near.mw), effort).x
    return None if x is None else model.point(x)


def _exactly(model: DayModel, binaries: Array, near: Point, tried: set[bytes]) -> Point | None:
    """Where a limit's slack and multiplier are both tiny, `near` does not tell which is zero."""
    for lean in (1.0, 100.0, 0.01):
        pattern = with_pattern(model, binaries, near, lean=lean)
        if (key := pattern.tobytes()) not in tried:
            if found := solve_pattern(model, pattern, near):
                return found
            tried.add(key)
    return None


def descend(
    model: DayModel, start: Point, deadline: float, known: Point | None = None
) -> tuple[Point | None, Point]:
    """A feasible point near `start`, which need not be one, and the last point that was tried.
    It is `known` if that is where the descent leads."""
    near, binaries, weights = start, regime(model, start), list(_PENALTIES)
    drag, regret, tried = len(model.integer) >= _LARGE, np.inf, set[bytes]()
    while weights:
        solution = penalised(model, binaries, near, weights.pop(0), drag=drag)
        if solution is None:
            break
        near, drag = model.point(solution.x), True
        if known is not None and np.abs(near.price - known.price).max() < 1e-5:
            return known, near
        before, regret = regret, sum(float(slack @ price) for _, slack, price in pairs(model, near))
        if regret < 1 and (found := _exactly(model, binaries, near, tried)):
            return found, near
        if time.monotonic() > deadline:
            break
        previous, binaries = binaries, regime(model, near, binaries)
        if regret > _STUCK * before and np.array_equal(binaries, previous, equal_nan=True):
            del weights[:-1]
    return None, near
