"""The least-cost dispatch that keeps each zone's net export as far as the grid allows.

A zone's export, less its target, is one more line of the problem, rated zero. Two resources at a
port of their own can take up a miss either way, at the penalty. That line's price is the zone's
*premium*, which comes off the price of each of its buses.
"""

from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from market.least_cost.dispatch import Limits, Watched, dispatch
from market.least_cost.prices import lowest_nodal_prices
from market.least_cost.readout import read_outcome
from market.least_cost.solve import LeastCost, with_ties_shared
from market.outcome import ClearingError, Outcome
from market.problem.arrays import Problem
from market.problem.blanks import ample_mw
from market.problem.point import Point
from market.problem.resources import GRID, Kind, Resources
from market.problem.zones import export_penalty
from market.records import Array, Index

KEPT = 1e-7  # MW: a smaller miss is rounding
_RATING = 1e-12  # above the bounds of zero, so that every program has these rows from the start
_PREMIUM_FIRST = 100.0  # the weight of a small premium, beside that of low prices at all buses


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithExports(Problem):
    factors: Array
    idle_flow: Array

    @cached_property
    def ptdf(self) -> Array:
        return self.factors

    @cached_property
    def load_flow(self) -> Array:
        return self.idle_flow


def keeping_exports(least: LeastCost, zone: Index, target: Array) -> Outcome | None:
    """`zone` is by bus, and `target` by period and zone. The load that `least` sheds stays shed,
    and no more is. None if `least` already meets the targets."""
    base, count = least.problem, target.shape[1]
    problem = _with_exports(base, zone, target)
    unmissed = np.pad(least.point.mw, ((0, 0), (0, 2 * count)))
    if np.abs(problem.flows(unmissed)[:, -count:]).max() <= KEPT:
        return None
    res, limits = problem.resources, Limits.physical(problem)
    limits.flow_lower[:, -count:] = limits.flow_upper[:, -count:] = 0.0
    found = dispatch(problem, limits, res.b, res.a, Watched.near(problem, unmissed, 0.1))
    if found is None:
        raise ClearingError(
            f"the solvers failed on the redispatch of the periods from {base.day.periods[0]}"
        )
    point, line_price = _priced(least, problem, count, *found)
    point = with_ties_shared(problem, point, line_price, limits)
    at_penalty = _outcome(least, zone, point, line_price)
    missed = np.arange(len(res)) >= len(base.resources)
    if np.abs(point.mw[:, missed]).max() <= KEPT:
        return at_penalty
    # The penalty is no cost to anybody, so the prices that are paid must not depend on it.
    lower, upper = (np.where(missed, point.mw, end) for end in (res.lower, res.upper))
    conceded = replace(problem, resources=replace(res, lower=lower, upper=upper))
    posted = _outcome(least, zone, *_priced(least, conceded, count, point, line_price))
    return replace(posted, at_penalty=at_penalty)


def _with_exports(base: Problem, zone: Index, target: Array) -> _WithExports:
    count, traders = target.shape[1], len(base.trading)
    members = 1.0 * (zone[:, None] == np.arange(count))
    network = copy(base.network)
    network.limit = np.append(network.limit, np.full(count, _RATING))
    factors = np.block(
        [
            [base.ptdf, np.zeros((len(base.ptdf), count))],
            [_export_factors(base, zone, members), -np.eye(count)],
        ]
    )

    def wider(values: Array, columns: int) -> Array:
        return np.hstack([values, np.zeros((len(values), columns))])

    changes: dict[str, Any] = {
        "network": network,
        "resources": _with_misses(base, count),
        "bus": np.append(base.bus, traders + np.arange(count).repeat(2)),
        "trading": np.append(base.trading, np.zeros(count, np.intp)),
        "fixed": wider(base.fixed, count),
        "must_run": wider(base.must_run, count),
        "feeder_limits": replace(base.feeder_limits, matrix=wider(base.feeder_matrix, 2 * count)),
        "ports": np.vstack([base.ports, np.zeros((count, len(zone)))]),
    }
    own = {field.name: getattr(base, field.name) for field in fields(base)}
    idle_flow = np.hstack([base.load_flow, -base.load @ members - target])
    return _WithExports(**own | changes, factors=factors, idle_flow=idle_flow)


def _export_factors(problem: Problem, zone: Index, members: Array) -> Array:
    """By zone and trading bus. A link is metered at its `from_bus`."""
    factors = np.vstack([members[problem.trading[problem.is_bus]], problem.ports @ members]).T
    position = {bus.name: i for i, bus in enumerate(problem.day.buses)}
    res, buses = problem.resources, problem.is_bus.sum()
    for j in np.flatnonzero(res.operated):
        link, port = problem.day.links[res.record[j]], problem.bus[j]
        start, end = position[link.from_bus], position[link.to_bus]
        metered = -problem.ports[port - buses, start]
        factors[zone[start], port] += metered
        factors[zone[end], port] -= metered
    return factors


def _with_misses(problem: Problem, zones: int) -> Resources:
    """For each zone, an export above its target and one below. They belong to no record."""
    res, day = problem.resources, problem.day
    sign = np.tile([1.0, -1.0], (problem.periods, zones))
    reach, ones = 2 * ample_mw(day) * sign, np.ones(2 * zones, np.intp)
    misses = Resources(
        kind=int(Kind.LINK) * ones,
        dso=GRID * ones,
        record=len(day.links) * ones,
        place=0 * ones,
        drain=np.zeros(2 * zones),
        lower=np.minimum(reach, 0.0),
        upper=np.maximum(reach, 0.0),
        a=0 * sign,
        b=export_penalty(problem.rules) * sign,
    )
    pairs = ((getattr(res, f.name), getattr(misses, f.name)) for f in fields(res))
    return Resources(*(np.concatenate(pair, axis=-1) for pair in pairs))


def _priced(
    least: LeastCost, problem: Problem, zones: int, duals: Point, line_price: Array
) -> tuple[Point, Array]:
    """The smallest premiums, then the lowest prices. A bus that sheds load stays at the cap."""
    reluctance = np.zeros(line_price.shape[1])
    reluctance[-zones:] = _PREMIUM_FIRST * len(problem.trading)
    asked = np.array([bus.load_mw for bus in problem.day.buses]).T
    sheds = (asked > problem.load)[:, problem.trading]
    for d, shed in enumerate(least.feeder_shed):
        k = problem.dso_bus[d]
        at_cap = least.lmp[:, problem.trading[k]] >= problem.rules.price_cap - 1e-6
        sheds[:, k] |= shed.any(axis=1) & at_cap
    floor = np.where(sheds, problem.rules.price_cap, problem.rules.price_floor)
    return lowest_nodal_prices(problem, duals, line_price, reluctance, floor)


def _outcome(least: LeastCost, zone: Index, point: Point, line_price: Array) -> Outcome:
    base = least.problem
    of_lines, of_zones = np.split(line_price, [len(base.network.limit)], axis=1)
    price = point.mcp[:, None] - base.network.congestion_prices(of_lines) - of_zones[:, zone]
    mw, discount = point.mw[:, : len(base.resources)], point.discount[:, : len(base.trading)]
    own = replace(point, mw=mw, discount=discount)
    outcome = read_outcome(least, own, price, np.full_like(price, np.nan))
    return replace(outcome, premium=of_zones[:, zone])
