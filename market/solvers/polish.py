"""From an interior point's near-solution to the exact one, through the limits that bind."""

import numpy as np
from scipy.sparse.linalg import splu

from market.records import Array
from market.solvers.matrix import Matrix
from market.solvers.program import Program, Solution

_REGULARISATION = 1e-8
_CLEARLY_SLACK = 1e-6


def polish(program: Program, start: Solution) -> Solution | None:
    """Solve the optimality equations of the limits that bind, and correct that guess if need be."""
    size, matrix = len(start.x), program.matrix
    lower = np.concatenate([program.lower, program.row_lower])
    upper = np.concatenate([program.upper, program.row_upper])

    def values_and_prices(point: Solution) -> tuple[Array, Array]:
        reduced = 2 * program.curvature * point.x + program.cost - matrix.weighted(point.duals)
        return np.concatenate([point.x, matrix @ point.x]), np.concatenate([reduced, point.duals])

    value, price = values_and_prices(start)
    equal = lower == upper
    at_lower = equal | (price > value - lower)
    at_upper = ~at_lower & (-price > upper - value)
    slack = np.where(at_lower, value - lower, upper - value) * ~equal
    for _ in range(8):
        target = np.where(at_lower, lower, np.where(at_upper, upper, np.nan))
        point = _solve_equalities(program, start, target[:size], target[size:])
        if point is None:
            return None
        value, price = values_and_prices(point)
        below, above = value < lower - 1e-9, value > upper + 1e-9
        wrong = ~equal & ((at_lower & (price < -1e-7)) | (at_upper & (price > 1e-7)))
        held = at_lower | at_upper
        if not (below | above | wrong).any():
            return point if np.abs(price[~held]).max(initial=0.0) < 1e-7 else None
        doubt = np.where(held, slack, 0.0)
        if (held & (below | above)).any() and doubt.max() > _CLEARLY_SLACK:
            # The limits conflict, so their prices mean nothing. The least likely one goes.
            at_lower[doubt.argmax()] = at_upper[doubt.argmax()] = False
            continue
        before = at_lower, at_upper
        at_lower, at_upper = (at_lower & ~wrong) | below, (at_upper & ~wrong) | above
        if np.array_equal(before, (at_lower, at_upper)):
            break
    return None


def _solve_equalities(
    program: Program, start: Solution, bounds: Array, row_bounds: Array
) -> Solution | None:
    """The solution nearest to `start` with columns and rows held where a bound is not NaN."""
    free, held = np.isnan(bounds), ~np.isnan(row_bounds)
    x, duals = np.where(free, start.x, bounds), np.where(held, start.duals, 0.0)
    count = int(free.sum())
    if count == 0:
        return Solution(x, duals)
    rows = program.matrix.rows(held)
    block, size = rows.columns(free), count + rows.shape[0]
    hessian, cost = 2 * program.curvature[free], program.cost[free]
    index, below = np.arange(size), block.row + count
    regular = np.append(hessian + _REGULARISATION, np.full(size - count, -_REGULARISATION))
    system = Matrix.unordered(
        np.concatenate([index, below, block.column]),
        np.concatenate([index, block.column, below]),
        np.concatenate([regular, block.value, block.value]),
        (size, size),
    ).csc()
    try:
        factor = splu(
            system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1
        )
    except RuntimeError:
        return None
    sides = row_bounds[held] - rows @ np.where(free, 0.0, x)
    moved, prices = x[free], duals[held]
    for _ in range(4):
        residual = np.append(block.weighted(prices) - hessian * moved - cost, sides - block @ moved)
        if np.abs(residual).max() < 1e-12:
            break
        step = factor.solve(residual)
        moved += step[:count]
        prices -= step[count:]
    x[free], duals[held] = moved, prices
    return Solution(x, duals)
