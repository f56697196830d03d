"""The lowest prices at which every follower is content with given injections."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from market.least_cost.dispatch import in_periods
from market.problem.arrays import Problem
from market.problem.day_limits import Row
from market.problem.point import Point
from market.problem.resources import Kind
from market.records import Array, Index, Mask
from market.solvers.linear import solve_linear
from market.solvers.matrix import Matrix, diagonal
from market.solvers.program import Program

# How near a limit counts as on it, and how far a marginal offer may miss its price. The looser
# pairs serve injections that the convex solver could not place exactly; verification has the say.
_TOLERANCES = ((1e-7, 0.0), (1e-6, 1e-7), (1e-5, 1e-6))
# After the lowest prices of energy come those of reserves, and then no ramp is priced for nothing.
_ROW_COSTS = np.array([1e-4 * (row == Row.REQUIREMENT) + 1e-6 * (row > Row.LEVEL) for row in Row])
_LIFT = 1e3  # the weight of raising a price from the floor, beside that of lowering another


@dataclass(frozen=True, eq=False)
class PriceRange:
    """What a pricing rule leaves open, by period."""

    eligible: Mask  # for a discount, by trading bus
    mcp_lower: Array
    mcp_upper: Array
    floor: Array  # by trading bus


@dataclass(frozen=True, eq=False)
class _Spreads:
    """Non-negative variables that move prices away from the MCP: `discount = matrix · spread`."""

    matrix: Matrix
    cost: Array
    mcp_cost: Array
    mcp_lower: Array
    mcp_upper: Array
    floor: Array
    ceiling: Array | float = np.inf
    nodal: bool = False  # whether links answer the prices too


class PriceAim(NamedTuple):
    """The least weighted sum of prices within these bounds. All are by period and trading bus,
    without the ports."""

    weight: Array
    low: Array
    high: Array

    @property
    def raises(self) -> bool:
        return bool((self.weight < 0).any())


def off_the_floor(problem: Problem, mw: Array, lowest: Array) -> PriceAim:
    """Where no unit can make less, nothing but the floor holds the lowest price up. Such a price
    is raised to the cost of the next MW, but not above the period's dearest offer. No other price
    moves away from the offers for that."""
    res, floor = problem.resources, problem.rules.price_floor + 1e-6
    fallen = (lowest <= floor).any(axis=1, keepdims=True)
    offered = (res.kind == Kind.BLOCK) & ((res.upper != 0) | (res.lower != 0))
    if not (fallen.any() and offered.any()):
        return PriceAim(np.ones(lowest.shape), lowest, lowest)
    gives_way = offered & (mw > res.lower + 1e-7) & (res.marginal(mw) <= floor)
    fallen &= ~gives_way.any(axis=1, keepdims=True)
    cheapest = np.where(offered, res.marginal(res.lower), np.inf).min(axis=1, keepdims=True)
    dearest = np.where(offered, res.marginal(res.upper), -np.inf).max(axis=1, keepdims=True)
    silent = ~offered.any(axis=1)
    cheapest[silent] = dearest[silent] = cheapest.min()
    raised = fallen & ((lowest <= floor) | (lowest < cheapest - 1e-6))
    dearest = np.minimum(dearest, problem.rules.price_cap)
    return PriceAim(
        np.where(raised, -_LIFT, 1.0), np.minimum(lowest, cheapest), np.maximum(lowest, dearest)
    )


def lowest_nodal_prices(
    problem: Problem,
    duals: Point,
    line_price: Array,
    reluctance: Array | None = None,
    lowest: Array | None = None,
) -> tuple[Point, Array]:
    """The lowest dual prices of a least-cost dispatch, and the lines' prices, given any duals.
    `reluctance` weighs each line's price too, and `lowest` stands in for the price floor."""
    mw, periods = duals.mw, problem.periods
    flows, buses = problem.flows(mw), len(problem.trading)
    if _are_the_only_prices(problem, duals, np.abs(flows) >= problem.network.limit - 1e-6):
        return duals, line_price
    unbounded = np.full(periods, np.inf)
    for near, miss in _TOLERANCES:
        period, line = np.nonzero(np.abs(flows) >= problem.network.limit - near)
        direction = np.where(flows[period, line] < 0, -1.0, 1.0)
        # A line rated zero binds both ways.
        both = problem.network.limit[line] <= near
        period, line = np.append(period, period[both]), np.append(line, line[both])
        direction = np.append(direction, -direction[both])
        effect = direction[:, None] * problem.ptdf[line]
        matrix = Matrix.of(effect, period * buses, periods * buses).transposed()
        # The sum of the trading buses' prices; a line that need not be priced is not.
        weight = 0.0 if reluctance is None else reluctance[line]
        cost = 1e-4 + weight - effect[:, problem.is_bus].sum(axis=1)
        mcp_cost = np.full(periods, float(problem.is_bus.sum()))
        # Congestion can force a nodal price below the floor, but no lower than it has to.
        usual = np.zeros((periods, buses)) + (
            problem.rules.price_floor if lowest is None else lowest
        )
        usual[:, ~problem.is_bus] = -np.inf
        for floor in (usual, np.minimum(usual, duals.price - 10 * miss)):
            spreads = _Spreads(matrix, cost, mcp_cost, -unbounded, unbounded, floor, nodal=True)
            if found := _support(problem, mw, spreads, near, miss):
                aim = off_the_floor(problem, mw, found[0].price[:, problem.is_bus])
                if aim.raises:
                    lifted = _aimed(spreads, aim, period, effect[:, problem.is_bus])
                    lifted = replace(lifted, cost=lifted.cost + _LIFT * weight)
                    found = _support(problem, mw, lifted, near, miss) or found
                line_price = np.zeros_like(flows)
                np.add.at(line_price, (period, line), direction * found[1])
                return found[0], line_price
    return duals, line_price


def _aimed(spreads: _Spreads, aim: PriceAim, period: Index, effect: Array) -> _Spreads:
    """Each spread lowers the buses' prices in its `period` by its `effect`."""
    ports = (0, 0), (0, spreads.floor.shape[1] - aim.weight.shape[1])
    return replace(
        spreads,
        cost=1e-4 - (effect * aim.weight[period]).sum(axis=1),
        mcp_cost=aim.weight.sum(axis=1),
        floor=np.pad(aim.low, ports, constant_values=-np.inf),
        ceiling=np.pad(aim.high, ports, constant_values=np.inf),
    )


def _are_the_only_prices(problem: Problem, point: Point, full_lines: Mask) -> bool:
    """Whether, in every period, the marginal units alone settle the price of each limit met."""
    res, mw = problem.resources, point.mw
    if len(problem.ports) or problem.day.has_fleet_limits:
        return False
    marginal = (mw > res.lower + 1e-6) & (mw < res.upper - 1e-6) & ~res.flexible
    met = problem.feeder_slack(mw) <= 1e-6
    lines, rows = full_lines.any(axis=0), met.any(axis=0)
    unknown = np.column_stack([np.ones(len(mw), dtype=bool), full_lines[:, lines], met[:, rows]])
    if (marginal.sum(axis=1) < unknown.sum(axis=1)).any() or (
        np.abs(point.margin(problem)[marginal]) > 1e-8
    ).any():
        return False
    effect = np.vstack(
        [np.ones(len(res)), problem.ptdf[lines][:, problem.bus], problem.feeder_matrix[rows]]
    )
    seen = effect * unknown[:, :, None] * marginal[:, None]
    gram = seen @ seen.mT + np.eye(len(effect)) * ~unknown[:, None]
    return bool(np.linalg.eigvalsh(gram)[:, 0].min() > 1e-7)


def hybrid_prices(problem: Problem, mw: Array, allowed: PriceRange) -> Point | None:
    """The lowest payment; among equals the smallest discounts, then the lowest MCP."""
    sold, eligible = problem.injection(mw) - problem.must_run, allowed.eligible
    spreads = _Spreads(
        diagonal(np.ones(eligible.size)).columns(eligible.ravel()),
        1e-4 - sold[eligible],
        1e-6 + problem.bought(mw),
        allowed.mcp_lower,
        allowed.mcp_upper,
        allowed.floor,
    )
    for near, miss in _TOLERANCES[:2]:
        if found := _support(problem, mw, spreads, near, miss):
            return found[0]
    return None


def with_node_prices(problem: Problem, point: Point, wanted: tuple[Array, ...]) -> Point:
    """The same bus prices, with feeder prices that give each node its `wanted` price where that
    is not NaN, if there are any such."""
    limits, effects, periods, rises = problem.feeder_limits, [], [], []
    for d, prices in enumerate(wanted):
        t, node = np.nonzero(~np.isnan(prices))
        own = (limits.dso == d) & (limits.row >= 0)
        effect = np.zeros((len(t), len(own)))
        effect[:, own] = problem.feeders[d].rows[limits.row[own]][:, node].T
        effects.append(effect)
        periods.append(t)
        rises.append(prices[t, node] - point.price[t, problem.dso_bus[d]])
    width = len(limits.dso)
    rows = Matrix.of(np.vstack(effects), np.concatenate(periods) * width, problem.periods * width)
    every, zero = diagonal(np.ones(point.discount.size)), 0 * point.mcp
    held = _Spreads(every, 0 * every.value, zero, point.mcp, point.mcp, point.price, point.price)
    for near, miss in _TOLERANCES[:2]:
        if found := _support(problem, point.mw, held, near, miss, (rows, np.concatenate(rises))):
            return replace(found[0], discount=point.discount)
    return point


def _support(
    problem: Problem,
    mw: Array,
    spreads: _Spreads,
    near: float,
    miss: float,
    on_feeder_prices: tuple[Matrix, Array] | None = None,
) -> tuple[Point, Array] | None:
    """Columns: the MCPs, the spreads, then the multipliers of the feeder and store limits met."""
    res, periods, stores = problem.resources, problem.periods, problem.day_limits
    buses, steps = len(problem.trading), np.arange(periods)
    weight = problem.weight if spreads.nodal else np.ones(buses)
    at_mcp = Matrix.of(np.tile(weight, periods)[:, None], steps.repeat(buses), periods)
    answers = spreads.nodal | ~res.operated
    prices = Matrix.beside(at_mcp, -spreads.matrix)
    met = problem.feeder_slack(mw) <= near
    period, row = np.nonzero(met)
    level = stores.matrix @ mw.ravel()
    at_lower, at_upper = level <= stores.lower + near, level >= stores.upper - near
    held = at_lower | at_upper
    limits = Matrix.stack(
        in_periods(problem, problem.feeder_matrix[row], period), stores.matrix.rows(held)
    )
    paid = prices.take((steps[:, None] * buses + problem.bus).ravel())
    paid = replace(paid, value=paid.value * res.injects[paid.row % len(res)])
    value = Matrix.beside(paid, -limits.transposed())
    marginal = res.marginal(mw).ravel()
    sizes = [periods, len(spreads.cost), len(row), int(held.sum())]
    lower = [spreads.mcp_lower, np.zeros(sizes[1] + sizes[2]), np.where(at_lower, -np.inf, 0)[held]]
    upper = [
        spreads.mcp_upper,
        np.full(sizes[1] + sizes[2], np.inf),
        np.where(at_upper, np.inf, 0)[held],
    ]
    cost = np.concatenate(
        [spreads.mcp_cost, spreads.cost, np.full(sizes[2], 1e-6), _ROW_COSTS[stores.kind[held]]]
    )
    program = Program(
        cost,
        np.zeros_like(cost),
        np.concatenate(lower),
        np.concatenate(upper),
        value,
        np.where(((mw > res.lower + near) & answers).ravel(), marginal - miss, -np.inf),
        np.where(((mw < res.upper - near) & answers).ravel(), marginal + miss, np.inf),
    ).with_rows(
        prices, spreads.floor.ravel(), np.broadcast_to(spreads.ceiling, spreads.floor.shape).ravel()
    )
    if on_feeder_prices:
        rows, sides = on_feeder_prices[0].columns(met.ravel()), on_feeder_prices[1]
        program = program.with_rows(
            replace(rows, column=rows.column + prices.shape[1]), sides, sides
        )
    x = solve_linear(program)
    if x is None:
        return None
    mcp, spread, of_feeders, of_stores = np.split(x, np.cumsum(sizes[:-1]))
    feeder_price, store_price = np.zeros(met.shape), np.zeros(len(level))
    feeder_price[met], store_price[held] = of_feeders, of_stores
    discount = (spreads.matrix @ spread).reshape(periods, buses) + np.outer(mcp, 1 - weight)
    return Point(mw, mcp, discount, feeder_price, store_price), spread
