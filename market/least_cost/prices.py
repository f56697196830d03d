"""The lowest prices at which every follower is content with given injections."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from market.least_cost.dispatch import by_period
from market.problem.arrays import Problem
from market.problem.network import Mask
from market.problem.point import Point
from market.records import Array
from market.solvers.linear import solve_linear
from market.solvers.program import Program

# How near a limit counts as on it, and how far a marginal offer may miss its price. The looser
# pairs serve injections that the convex solver could not place exactly; verification has the say.
_TOLERANCES = ((1e-7, 0.0), (1e-6, 1e-7), (1e-5, 1e-6), (1e-4, 1e-5))


@dataclass(frozen=True, eq=False)
class _Spreads:
    """Non-negative variables that move prices away from the MCP: `discount = matrix · spread`."""

    matrix: sparse.csr_array
    cost: Array
    mcp_cost: Array
    mcp_lower: Array
    mcp_upper: Array
    floor: float


def nodal_prices(problem: Problem, mw: Array) -> tuple[Point, Array] | None:
    """The lowest dual prices of a least-cost dispatch, and the lines' prices."""
    flows, periods = problem.flows(mw), problem.periods
    buses = len(problem.trading)
    unbounded = np.full(periods, np.inf)
    for near, miss in _TOLERANCES:
        period, line = np.nonzero(np.abs(flows) >= problem.network.limit - near)
        direction = np.where(flows[period, line] < 0, -1.0, 1.0)
        # A line rated zero binds both ways.
        both = problem.network.limit[line] <= near
        period, line = np.append(period, period[both]), np.append(line, line[both])
        direction = np.append(direction, -direction[both])
        effect = direction[:, None] * problem.ptdf[line]
        rows = (period[:, None] * buses + np.arange(buses)).ravel()
        columns = np.repeat(np.arange(len(line)), buses)
        matrix = sparse.csr_array((effect.ravel(), (rows, columns)), (periods * buses, len(line)))
        # The sum of the trading buses' prices; a line that need not be priced is not.
        cost = 1e-4 - effect.sum(axis=1)
        mcp_cost = np.full(periods, float(buses))
        # Congestion can force a nodal price below the floor.
        for floor in (problem.rules.price_floor, -1e7):
            spreads = _Spreads(matrix, cost, mcp_cost, -unbounded, unbounded, floor)
            if found := _support(problem, mw, spreads, near, miss):
                line_price = np.zeros_like(flows)
                np.add.at(line_price, (period, line), direction * found[1])
                return found[0], line_price
    return None


def hybrid_prices(
    problem: Problem, mw: Array, eligible: Mask, mcp_lower: Array, mcp_upper: Array
) -> Point | None:
    """The lowest payment; among equals the smallest discounts, then the lowest MCP."""
    sold = problem.injection(mw) - problem.must_run
    spreads = _Spreads(
        sparse.eye_array(eligible.size, format="csc")[:, eligible.ravel()].tocsr(),
        1e-4 - sold[eligible],
        1e-6 + problem.demand,
        mcp_lower,
        mcp_upper,
        problem.rules.price_floor,
    )
    for near, miss in _TOLERANCES[:2]:
        if found := _support(problem, mw, spreads, near, miss):
            return found[0]
    return None


def _support(
    problem: Problem, mw: Array, spreads: _Spreads, near: float, miss: float
) -> tuple[Point, Array] | None:
    """Columns: the MCPs, the spreads, then the multipliers of the feeder and store limits met."""
    res, periods, stores = problem.resources, problem.periods, problem.store_limits
    buses = len(problem.trading)
    prices = sparse.hstack(
        [by_period(np.ones((buses, 1)), periods, 0, periods), -spreads.matrix], format="csr"
    )
    met = problem.feeder_slack(mw) <= near
    ever = met.any(axis=0)
    feeders = by_period(problem.feeder_limits.matrix[ever], periods, 0, mw.size)
    feeders = feeders[met[:, ever].ravel()]
    level = stores.matrix @ mw.ravel()
    at_lower, at_upper = level <= stores.lower + near, level >= stores.upper - near
    held = at_lower | at_upper
    own_price = prices[(np.arange(periods)[:, None] * buses + problem.bus).ravel()]
    value = sparse.hstack([own_price, -feeders.T, -stores.matrix[held].T], format="csr")
    marginal = res.marginal(mw).ravel()
    sizes = [periods, len(spreads.cost), feeders.shape[0], int(held.sum())]
    lower = [spreads.mcp_lower, np.zeros(sizes[1] + sizes[2]), np.where(at_lower, -np.inf, 0)[held]]
    upper = [
        spreads.mcp_upper,
        np.full(sizes[1] + sizes[2], np.inf),
        np.where(at_upper, np.inf, 0)[held],
    ]
    cost = np.concatenate(
        [spreads.mcp_cost, spreads.cost, np.full(sizes[2], 1e-6), np.zeros(sizes[3])]
    )
    program = Program(
        cost,
        np.zeros_like(cost),
        np.concatenate(lower),
        np.concatenate(upper),
        value,
        np.where((mw > res.lower + near).ravel(), marginal - miss, -np.inf),
        np.where((mw < res.upper - near).ravel(), marginal + miss, np.inf),
    ).with_rows(
        sparse.csr_array(
            (prices.data, prices.indices, prices.indptr), (prices.shape[0], len(cost))
        ),
        np.full(prices.shape[0], spreads.floor),
        np.full(prices.shape[0], np.inf),
    )
    x = solve_linear(program)
    if x is None:
        return None
    mcp, spread, of_feeders, of_stores = np.split(x, np.cumsum(sizes[:-1]))
    feeder_price, store_price = np.zeros(met.shape), np.zeros(len(level))
    feeder_price[met], store_price[held] = of_feeders, of_stores
    discount = (spreads.matrix @ spread).reshape(periods, buses)
    return Point(mw, mcp, discount, feeder_price, store_price), spread
