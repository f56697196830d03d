"""The least-cost dispatch with its nodal prices, and the explanation when there is none."""

from dataclasses import dataclass, replace

import numpy as np

from market.least_cost.dispatch import Limits, dispatch
from market.least_cost.prices import nodal_prices
from market.least_cost.ties import INDIFFERENT, share_ties
from market.outcome import ClearingError
from market.problem.arrays import Problem, build_problem
from market.problem.point import Point
from market.problem.resources import GRID, Kind
from market.records import Array, MarketDay, Rules
from market.solvers.linear import solve_linear


@dataclass(frozen=True, eq=False)
class LeastCost:
    problem: Problem  # of serving the load that is not shed
    point: Point
    lmp: Array  # by period and bus
    feeder_shed: tuple[Array, ...]  # by period and node


def least_cost(day: MarketDay, rules: Rules, *, line_limits: bool = True) -> LeastCost:
    """Shed load only where it cannot be served at the price cap."""
    for last_resort in (None, Kind.SHED):
        problem = build_problem(day, rules, last_resort)
        if problem is None:
            continue
        found = _solve(problem if line_limits else problem.without_line_limits())
        if found and (last_resort or _highest_price(found) <= rules.price_cap):
            return _set_shed_aside(found) if last_resort else found
    raise _explain(day, rules)


def _solve(problem: Problem) -> LeastCost | None:
    res, limits = problem.resources, Limits.physical(problem)
    mw = dispatch(problem, limits, res.b, res.a)
    priced = None if mw is None else nodal_prices(problem, mw)
    if priced is None:
        return None
    point, line_price = priced
    flows, binds = problem.flows(point.mw), np.abs(line_price) > INDIFFERENT
    limits = replace(
        limits,
        flow_lower=np.where(binds, flows, limits.flow_lower),
        flow_upper=np.where(binds, flows, limits.flow_upper),
    )
    return LeastCost(
        problem,
        share_ties(problem, point, limits, keep_payment=False),
        point.mcp[:, None] - problem.network.congestion_prices(line_price),
        tuple(np.zeros_like(feeder.load) for feeder in problem.feeders),
    )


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


def _set_shed_aside(found: LeastCost) -> LeastCost:
    problem, res = found.problem, found.problem.resources
    sheds = res.kind == Kind.SHED
    mw = np.where(sheds & (found.point.mw < 1e-9), 0.0, found.point.mw)
    for d, shed in enumerate(found.feeder_shed):
        own = sheds & (res.dso == d)
        shed[:, res.record[own]] = mw[:, own]
    short = (mw * sheds).sum(axis=1)
    if not problem.rules.shedding and short.max() > 1e-6:
        t = int(np.argmax(short > 1e-6))
        raise ClearingError(
            f"shortage in period {problem.day.periods[t]}: {short[t]:.6g} MW of load cannot be "
            "served at the price cap, and market.shedding is off"
        )
    point = replace(found.point, mw=mw[:, ~sheds])
    return replace(found, problem=problem.after_shedding(mw), point=point)


def _explain(day: MarketDay, rules: Rules) -> ClearingError:
    """Find the least output that would have to vanish for the day to clear."""
    problem = build_problem(day, rules, Kind.SPILL)
    assert problem is not None
    res = problem.resources
    spills = res.kind == Kind.SPILL
    mw = dispatch(problem, Limits.physical(problem), -1.0 * spills, 0 * res.a, solve_linear)
    span = f"the periods from {day.periods[0]}"
    if mw is None:
        return ClearingError(
            f"no dispatch of {span} meets the line, voltage and storage limits, even with all "
            "load shed; check phase shifts, v_root and soc_initial_mwh"
        )
    surplus = -mw * spills
    if surplus.sum(axis=1).max() <= 1e-6:
        return ClearingError(f"the solvers failed on the least-cost dispatch of {span}")
    t = int(np.argmax(surplus.sum(axis=1) > 1e-6))
    j = int(np.argmax(surplus[t]))
    where = "" if res.dso[j] == GRID else f" (in the feeder of {day.dsos[res.dso[j]].name})"
    return ClearingError(
        f"surplus in period {day.periods[t]}: must-run output and negative loads exceed what the "
        f"load can take and the lines can carry by {surplus[t].sum():.6g} MW{where}"
    )
