"""Which feeder limits can bind at given prices, and how large their multipliers can be."""

from dataclasses import dataclass

import numpy as np

from market.bilevel.response import crossing, least_mw, most_mw
from market.least_cost.dispatch import in_periods
from market.problem.arrays import Problem, most_use
from market.problem.resources import Resources
from market.records import Array, Index, Mask
from market.solvers.convex import solve_convex
from market.solvers.matrix import Matrix
from market.solvers.program import Program

_MARGIN = 1e-6  # a limit is dropped only if it is strictly slack, so its multiplier is zero
_LARGEST_ROOT = 100.0  # of a multiplier that is searched for
_WEIGHTS = np.array([1.0, 0.8, 0.6, 0.4, 0.2, 1.5, 3.0])[:, None, None]  # to add two limits with


@dataclass(frozen=True, eq=False)
class _Box:
    """One DSO's resources in some cells, and the range of its price."""

    res: Resources
    low: Array
    high: Array
    price_low: Array
    price_high: Array

    def response(self, below: Array | float, above: Array | float) -> tuple[Array, Array]:
        """Its range if the nodes' prices are at most this far from the bus's."""
        free = np.where(self.res.flexible, np.inf, 0.0)
        return (
            least_mw(self.res, self.price_low - below - free, self.low, self.high),
            most_mw(self.res, self.price_high + above + free, self.low, self.high),
        )


def screen_feeders(
    problem: Problem, periods: Index, mw: tuple[Array, Array], price: tuple[Array, Array]
) -> Array:
    """By cell and feeder limit: its largest multiplier. 0 if it cannot bind, inf if unknown."""
    limits = problem.feeder_limits
    largest = np.zeros((len(periods), len(limits.dso)))
    for d, k in enumerate(problem.dso_bus):
        own, rows = problem.resources.dso == d, np.flatnonzero(limits.dso == d)
        res = problem.resources.take(own).during(periods)
        box = _Box(res, mw[0][:, own], mw[1][:, own], price[0][:, [k]], price[1][:, [k]])
        matrix, room = problem.feeder_matrix[rows][:, own], limits.room[periods][:, rows]
        reachable = (most_use(matrix, box.low, box.high) > room - _MARGIN).any(axis=0)
        reachable &= matrix.any(axis=1)
        if reachable.any():
            largest[:, rows[reachable]] = _screen(box, matrix[reachable], room[:, reachable])
    return largest


def _screen(box: _Box, matrix: Array, room: Array) -> Array:
    """Start from no limit. Those that the response breaks raise (or lower) the nodes' prices; if
    no limit of the other direction can bind too, the multipliers found are all that can occur."""
    inward = np.all(matrix <= 0, axis=1)

    def broken(low: Array, high: Array) -> Mask:
        return most_use(matrix, low, high) > room - _MARGIN

    span = box.response(0.0, 0.0)
    alive = broken(*span)
    if not alive.any():
        return np.zeros_like(room)
    pulls, pushes = (alive & inward).any(axis=1), (alive & ~inward).any(axis=1)
    span = box.response(np.where(pushes, np.inf, 0)[:, None], np.where(pulls, np.inf, 0)[:, None])
    alive &= ~_implied(matrix, room, alive, *span)
    largest = _relieving_multipliers(box, matrix, room, alive, inward)
    woken = broken(*box.response(*node_price_spread(matrix, largest)))
    mixed = np.any(woken & inward, axis=1) & np.any(woken & ~inward, axis=1)
    if mixed.any():
        mixed[mixed] = _both_ways(matrix, room[mixed], inward, box.low[mixed], box.high[mixed])
    if mixed.any():
        alive = broken(box.low, box.high) & mixed[:, None]
        alive &= ~_implied(matrix, room, alive, box.low, box.high)
        largest[mixed] = np.where(alive, np.inf, 0.0)[mixed]
    return largest


def _both_ways(matrix: Array, room: Array, inward: Mask, low: Array, high: Array) -> Mask:
    """By cell: whether an inward and an outward limit can be met at once. Two cannot if a
    weighted sum of them is out of reach."""
    reachable = most_use(matrix, low, high) > room - _MARGIN
    ins, outs = (np.flatnonzero(reachable.any(axis=0) & side) for side in (inward, ~inward))
    one, other = np.repeat(outs, len(ins)), np.tile(ins, len(outs))
    together = reachable[:, one] & reachable[:, other]
    for weight in _WEIGHTS.ravel():
        left = together.any(axis=0)
        one, other, together = one[left], other[left], together[:, left]
        use = most_use(matrix[one] + weight * matrix[other], low, high)
        together &= use > room[:, one] + weight * room[:, other] - _MARGIN
    return np.any(together, axis=1)


def _reachable(sums: Array, room: Array, low: Array, high: Array) -> Mask:
    """By cell and limit: whether each of its weighted sums, along the first axis, can be met."""
    return np.all(most_use(sums, low, high) > room - _MARGIN, axis=0)


def node_price_spread(matrix: Array, largest: Array) -> tuple[Array, Array]:
    """By cell and resource: how far its price can lie below and above its bus's."""
    known, unknown = np.where(np.isinf(largest), 0.0, largest), np.isinf(largest).astype(float)
    below, above = (
        np.where(unknown @ part > 0, np.inf, known @ part)
        for part in (np.maximum(matrix, 0), np.maximum(-matrix, 0))
    )
    return below, above


def _implied(matrix: Array, room: Array, alive: Mask, low: Array, high: Array) -> Mask:
    """Limits that are strictly slack whenever another one holds, or are its later copies."""
    implied = np.zeros_like(alive)
    rows = np.flatnonzero(alive.any(axis=0))
    for r in rows[np.argsort(room[0, rows] - most_use(matrix[rows], low[:1], high[:1])[0])]:
        holds = alive[:, r] & ~implied[:, r]
        if holds.any():
            difference = matrix[rows] - _WEIGHTS * matrix[r]
            extra = room[:, rows] - _WEIGHTS * room[:, [r]]
            copy = (np.abs(difference[0]).max(axis=1) < 1e-12) & (extra[0] > -1e-12)
            slack = ~_reachable(difference, extra, low, high)
            implied[:, rows] |= holds[:, None] & (slack | copy) & (rows != r)
    return implied


def _relieving_multipliers(
    box: _Box, matrix: Array, room: Array, alive: Mask, inward: Mask
) -> Array:
    """The multiplier at which the generators alone make each limit slack."""
    cell, row = np.nonzero(alive)
    res, low, high, terms = box.res.during(cell), box.low[cell], box.high[cell], matrix[row]
    price = np.where(inward[row, None], box.price_low[cell] - 1e-9, box.price_high[cell] + 1e-9)
    price = np.where(res.flexible, np.where(inward[row, None], -np.inf, np.inf), price)

    def relieved(root: Array) -> Mask:
        mw = least_mw(res, price - root[..., None] ** 2 * terms, low, high)
        return (mw * terms).sum(axis=-1) < room[cell, row] - _MARGIN

    top = np.full(len(cell), _LARGEST_ROOT)
    root = crossing(relieved, 0 * top, top, rounds=3)[1]
    largest = np.zeros_like(room)
    largest[cell, row] = np.where(relieved(root), root**2, np.inf)
    return largest


def slater_bounds(problem: Problem, price: tuple[Array, Array], wanted: Mask) -> Array:
    """By period and limit: `multiplier · slack at x̂ ≤ cost(x̂) − least cost`, for any feasible x̂."""
    limits, res = problem.feeder_limits, problem.resources
    bounds = np.full(limits.room.shape, np.inf)
    for d in np.unique(limits.dso[wanted.any(axis=0)]):
        own, rows = res.dso == d, limits.dso == d
        mw = _interior_schedule(problem, own, rows)
        if mw is None:
            continue
        # The least cost is at least that without feeder and store limits, and the difference is
        # convex in the price, so it peaks at an end of the range.
        excess = []
        for end in price:
            own_price = end[:, [problem.dso_bus[d]]]
            best = least_mw(res, own_price, res.lower, res.upper)
            saved = res.a * (mw**2 - best**2) + (res.b - own_price) * (mw - best)
            excess.append(saved[:, own].sum(axis=1))
        slack = problem.feeder_slack(mw)[:, rows]
        total = np.maximum(*excess).sum() + 1e-3
        bounds[:, rows] = np.where(slack > 1e-4, total / np.maximum(slack, 1e-4), np.inf)
    return bounds


def _interior_schedule(problem: Problem, own: Mask, rows: Mask) -> Array | None:
    """A schedule of one DSO that keeps each period as far from its limits as it can."""
    res, periods, stores = problem.resources, problem.periods, problem.day_limits
    matrix, room = problem.feeder_matrix[rows], problem.feeder_limits.room[:, rows]
    lower, upper = res.lower * own, res.upper * own
    size, ones = lower.size, np.ones(periods)
    period = np.arange(periods).repeat(len(matrix))
    use = in_periods(problem, np.tile(matrix, (periods, 1)), period)
    clearance = Matrix.of(np.ones((len(period), 1)), period, periods)
    program = Program(
        np.concatenate([np.zeros(size), -20 * ones]),
        np.concatenate([np.zeros(size), ones]),
        np.concatenate([lower.ravel(), 0 * ones]),
        np.concatenate([upper.ravel(), 10 * ones]),
        Matrix.beside(use, clearance),
        np.full(room.size, -np.inf),
        room.ravel(),
    ).with_rows(
        stores.matrix,
        stores.lower,
        stores.upper,
    )
    solution = solve_convex(program, exact=False)
    return None if solution is None else solution.x[:size].reshape(lower.shape)
