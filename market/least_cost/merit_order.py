"""The least-cost dispatch in closed form, where one price clears each period on its own."""

import numpy as np

from market.least_cost.ties import INDIFFERENT
from market.problem.arrays import Problem
from market.problem.point import Point
from market.problem.resources import Kind, Resources
from market.records import Array, Mask

RUNS = 1e-7  # MW above its minimum, as for the lowest prices of any other dispatch
_ROUNDING = 1e-9  # MW
_SLACK = 1e-6  # MW: a limit nearer than this may have a price


def periods_are_independent(problem: Problem) -> bool:
    ties_periods = problem.resources.flexible.any() or problem.day.has_fleet_limits
    return not (ties_periods or len(problem.ports))


def by_merit_order(problem: Problem) -> Point | None:
    """At the lowest price, with equal offers shared. None if it takes a solver: because periods
    are tied, a line or feeder limit is met, or no running offer sets a price above the floor."""
    if not periods_are_independent(problem):
        return None
    res = problem.resources
    need = problem.demand - problem.fixed.sum(axis=1) - res.lower.sum(axis=1)
    above = Supply(res).meeting(need)
    price = highest_running_offer(res, res.lower + above)
    if np.abs(above.sum(axis=1) - need).max() > _ROUNDING:
        return None
    if price.min() < problem.rules.price_floor:
        return None
    mw = np.minimum(res.lower + _shared(res, above, price), res.upper)
    if _meets_a_limit(problem, mw):
        return None
    no_discount = np.zeros(problem.fixed.shape)
    return Point(mw, price, no_discount, np.zeros(problem.feeder_limits.room.shape), np.zeros(0))


def near_the_margin(problem: Problem) -> tuple[Array, Array] | None:
    """Narrower limits for a day with stores and one price. An offer that runs in full whatever the
    stores do, or never runs, is held there. None if anything else can move the price."""
    res, limited = problem.resources, np.isfinite(problem.network.limit).any()
    if limited or problem.feeder_matrix.size or problem.day.has_fleet_limits or problem.day.links:
        return None
    supply, stores = Supply(res, ~res.flexible), res.flexible & res.injects
    need = problem.demand - problem.fixed.sum(axis=1) - res.lower @ ~res.flexible
    cheapest = supply.corners_around(need - res.upper @ stores - _SLACK)[0]
    dearest = supply.corners_around(need - res.lower @ stores + _SLACK)[1]
    full = ~res.flexible & (supply.end < cheapest[:, None])
    idle = ~res.flexible & (supply.start > dearest[:, None])
    return np.where(full, res.upper, res.lower), np.where(idle, res.lower, res.upper)


def highest_running_offer(res: Resources, mw: Array) -> Array:
    """By period; -inf if nothing runs above its minimum."""
    return np.where(mw > res.lower + RUNS, res.marginal(mw), -np.inf).max(axis=1)


class Supply:
    """What the `chosen` resources offer above their minimum, by period and resource."""

    def __init__(self, res: Resources, chosen: Mask | None = None) -> None:
        self.width = res.upper - res.lower if chosen is None else (res.upper - res.lower) * chosen
        self.start, self.end = res.marginal(res.lower), res.marginal(res.upper)
        rise = self.end - self.start
        self._sloped = bool(rise.any())
        self._per_dollar = np.divide(self.width, rise, out=np.zeros(rise.shape), where=rise > 0)

    def at(self, price: Array) -> Array:
        """The most: a flat offer at this very price counts in full."""
        price = price[:, None]
        if not self._sloped:
            return self.width * (price >= self.end)
        partly = np.maximum(price - self.start, 0.0) * self._per_dollar
        return np.where(price >= self.end, self.width, partly)

    def corners_around(self, need: Array) -> tuple[Array, Array]:
        """The lowest corner of the curve at which it meets the need, or else its last corner; and
        the corner before, which is -inf if there is none. Found by bisection."""
        corners = np.sort(np.hstack([self.start, self.end]) if self._sloped else self.end, axis=1)
        periods, count = np.arange(len(need)), corners.shape[1]
        short, enough = np.full(len(need), -1), need - _ROUNDING / 2
        for step in (1 << power for power in reversed(range((count - 1).bit_length()))):
            tried = np.minimum(short + step, count - 2)
            is_short = self.at(corners[periods, tried]).sum(axis=1) < enough
            short = np.where(is_short, tried, short)
        return np.where(short < 0, -np.inf, corners[periods, short]), corners[periods, short + 1]

    def meeting(self, need: Array) -> Array:
        """Between two corners the sloped offers move in step. At a corner the flat ones do."""
        low, high = self.corners_around(need)
        most = self.at(high)
        before_flat = most * (self.start < high[:, None])
        if self._sloped:
            least = self.at(np.maximum(low, self.start.min())) * (low > -np.inf)[:, None]
            before_flat = _towards(least, before_flat, need)
            most = before_flat + most * (self.start >= high[:, None])
        return _towards(before_flat, most, need)


def _towards(least: Array, most: Array, need: Array) -> Array:
    """The point between the two whose sum is nearest the need."""
    room = most - least
    share = (need - least.sum(axis=1)) / np.maximum(room.sum(axis=1), 1e-300)
    return least + room * np.minimum(np.maximum(share, 0.0), 1.0)[:, None]


def _shared(res: Resources, above: Array, price: Array) -> Array:
    """Flat offers at the price share pro rata to their room, and load is shed last."""
    tied = (res.a == 0) & (np.abs(res.b - price[:, None]) <= INDIFFERENT)
    if tied.sum(axis=1).max() < 2:
        return above
    room, need = (res.upper - res.lower) * tied, above.sum(axis=1)
    offered = room * (res.kind != Kind.SHED)
    before_shedding = _towards(above * ~tied, above * ~tied + offered, need)
    return _towards(before_shedding, before_shedding + (room - offered), need)


def _meets_a_limit(problem: Problem, mw: Array) -> bool:
    limit = problem.network.limit
    if (limit < np.inf).any() and (np.abs(problem.flows(mw)) >= limit - _SLACK).any():
        return True
    return bool(problem.feeders) and bool((problem.feeder_slack(mw) <= _SLACK).any())
