"""The least-cost dispatch with its nodal prices."""

from dataclasses import dataclass, replace

import numpy as np

from market.least_cost.dispatch import Limits, Watched, dispatch
from market.least_cost.failure import why_no_dispatch
from market.least_cost.merit_order import Supply, by_merit_order, near_the_margin
from market.least_cost.prices import lowest_nodal_prices
from market.least_cost.ties import INDIFFERENT, share_ties
from market.outcome import ClearingError
from market.problem.arrays import Problem, build_problem
from market.problem.point import Point
from market.problem.resources import Kind
from market.records import Array, MarketDay, Rules


@dataclass(frozen=True, eq=False)
class LeastCost:
    problem: Problem  # of serving the load that is not shed
    point: Point
    lmp: Array  # by period and bus
    feeder_shed: tuple[Array, ...]  # by period and node


def least_cost(day: MarketDay, rules: Rules, *, mw_unit: float = 1.0) -> LeastCost:
    """Shed load only where it cannot be served at the price cap. `mw_unit` is for messages."""
    for last_resort in (None, Kind.SHED):
        problem = build_problem(day, rules, last_resort)
        if problem is None or (last_resort is None and _is_short(problem)):
            continue
        found = _solve(problem)
        if found and (last_resort or _highest_price(found) <= rules.price_cap):
            return set_shed_aside(found, mw_unit) if last_resort else found
    raise ClearingError(
        why_no_dispatch(day, rules, mw_unit)
        or f"the solvers failed on the least-cost dispatch of the periods from {day.periods[0]}"
    )


def _is_short(problem: Problem) -> bool:
    most = problem.injection(problem.resources.upper) @ problem.is_bus
    return not problem.day.links and bool((most < problem.demand - 1e-6).any())


def _rough_dispatch(problem: Problem) -> Array:
    """The dispatch with no limits and idle stores. It tells which limits to watch."""
    res = problem.resources
    offers = ~res.flexible & problem.is_bus[problem.bus]
    low = res.lower * offers
    return low + Supply(res, offers).meeting(problem.demand - problem.injection(low).sum(axis=1))


def _dispatch(problem: Problem, limits: Limits) -> tuple[Point, Array] | None:
    """A day that is short in some periods is first tried with no load shed in the others."""
    res = problem.resources
    if near := near_the_margin(problem):
        limits = replace(limits, lower=near[0], upper=near[1])
        return dispatch(problem, limits, res.b, res.a, Watched.nothing(problem))
    rough = _rough_dispatch(problem)
    watched = Watched.around(problem, rough)
    sheds = res.kind == Kind.SHED
    short = (rough @ sheds > 0)[:, None]
    if short.any() and not short.all():
        held = sheds & ~short
        fewer = replace(limits, upper=np.where(held, 0.0, limits.upper))
        found = dispatch(problem, fewer, res.b, res.a, watched)
        if found and found[0].margin(problem)[held].max() <= 1e-9:
            return found
    return dispatch(problem, limits, res.b, res.a, watched)


def _solve(problem: Problem) -> LeastCost | None:
    no_shed = tuple(map(np.zeros_like, problem.feeder_load))
    if cleared := by_merit_order(problem):
        lmp = np.repeat(cleared.mcp[:, None], problem.network.size, axis=1)
        return LeastCost(problem, cleared, lmp, no_shed)
    limits = Limits.physical(problem)
    found = _dispatch(problem, limits)
    priced = found and lowest_nodal_prices(problem, *found)
    if priced is None:
        return None
    point, line_price = priced
    return LeastCost(
        problem,
        with_ties_shared(problem, point, line_price, limits),
        point.mcp[:, None] - problem.network.congestion_prices(line_price),
        no_shed,
    )


def with_ties_shared(problem: Problem, point: Point, line_price: Array, limits: Limits) -> Point:
    """A line that has a price stays full."""
    flows, binds = problem.flows(point.mw), np.abs(line_price) > INDIFFERENT
    limits = replace(
        limits,
        flow_lower=np.where(binds, flows, limits.flow_lower),
        flow_upper=np.where(binds, flows, limits.flow_upper),
    )
    return share_ties(problem, point, limits, keep_payment=False)


def node_prices(problem: Problem, point: Point, dso: int) -> Array:
    """By period and node: what one more MW of load costs the DSO."""
    limits = problem.feeder_limits
    own = (limits.dso == dso) & (limits.row >= 0)
    congestion = point.feeder_price[:, own] @ problem.feeders[dso].rows[limits.row[own]]
    return point.price[:, problem.dso_bus[dso], None] + congestion


def _highest_price(found: LeastCost) -> float:
    feeders = range(len(found.problem.feeders))
    return max(
        [found.lmp.max(), *(node_prices(found.problem, found.point, d).max() for d in feeders)]
    )


def set_shed_aside(found: LeastCost, mw_unit: float) -> LeastCost:
    problem, res = found.problem, found.problem.resources
    sheds = res.kind == Kind.SHED
    mw = np.where(sheds & (found.point.mw < 1e-8), 0.0, found.point.mw)
    for d, shed in enumerate(found.feeder_shed):
        own = sheds & (res.dso == d)
        shed[:, res.record[own]] = mw[:, own]
    short = (mw * sheds).sum(axis=1)
    if not problem.rules.shedding and short.max() > 1e-6:
        t = int(np.argmax(short > 1e-6))
        raise ClearingError(
            f"shortage in period {problem.day.periods[t]}: {short[t] * mw_unit:.6g} MW of load "
            "cannot be served at the price cap, and market.shedding is off"
        )
    point = replace(found.point, mw=mw[:, ~sheds])
    return replace(found, problem=problem.after_shedding(mw), point=point)


def within_bands(least: LeastCost, low: Array, high: Array) -> LeastCost:
    """The same dispatch and prices, in the problem that has bands for its ramps and reserves."""
    problem, keep = least.problem.within(low, high)
    res, stores = problem.resources, len(problem.day_limits.kind)
    mw = np.clip(least.point.mw[:, keep], res.lower, res.upper)
    point = replace(least.point, mw=mw, store_price=least.point.store_price[:stores])
    return replace(least, problem=problem, point=point)
