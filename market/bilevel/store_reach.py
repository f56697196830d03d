"""How far the stores can move in one period, given all that the rest of the day needs of them.

Beside a shortage they have next to no room. Left free within their power limits, they would seem to
relieve a line or avoid a price spike with energy that they do not have.
"""

from dataclasses import replace

import highspy
import numpy as np

from market.least_cost.dispatch import Limits, Watched, in_periods, physical_program
from market.problem.arrays import Problem
from market.records import Array, Index, Mask
from market.solvers.linear import load, run

Span = tuple[Array, Array]  # the least and the most

_MARGIN = 1e-7  # MW: the LP's own tolerance


def power_reach(problem: Problem) -> Span:
    """By period and trading bus: the least and the most that its stores' power limits allow."""
    res = problem.resources
    return res.lower * res.flexible @ problem.at_bus, res.upper * res.flexible @ problem.at_bus


def physical_reach(
    problem: Problem, mw: Span, reach: Span, near: Array, periods: Mask
) -> Span | None:
    """Narrow `reach` in these periods, by one LP for each end. Injections lie within `mw`, and the
    limits that the dispatch `near` comes close to are kept. None if there is no such dispatch."""
    limits, zero = replace(Limits.physical(problem), lower=mw[0], upper=mw[1]), 0 * near
    program = physical_program(problem, limits, zero, zero, Watched.near(problem, near, 0.2))
    at_bus, (low, high) = problem.at_bus * problem.resources.flexible[:, None], map(np.copy, reach)
    t, k = np.indices(low.shape).reshape(2, -1)
    moved = in_periods(problem, at_bus.T[k], t)
    solver = load(program.with_rows(moved, low.ravel(), high.ravel()), presolve="off")
    if run(solver) == highspy.HighsModelStatus.kInfeasible:
        return None
    # Each solution shows how far other periods can go too, which saves most of the LPs.
    seen: list[Array] = []
    for end, sign in ((high, -1.0), (low, 1.0)):
        for t, k in np.argwhere(periods[:, None] & (high > low + 10 * _MARGIN)):
            if any(abs(found[t, k] - end[t, k]) < 1e-6 for found in seen):
                continue
            columns = (t * len(at_bus) + np.flatnonzero(at_bus[:, k])).astype(np.int32)
            solver.changeColsCost(len(columns), columns, np.full(len(columns), sign))
            if run(solver) == highspy.HighsModelStatus.kOptimal:
                seen.append(np.reshape(solver.getSolution().col_value, near.shape) @ at_bus)
                end[t, k] = seen[-1][t, k] - sign * _MARGIN
            solver.changeColsCost(len(columns), columns, np.zeros(len(columns)))
    return low, high


def willing_reach(problem: Problem, mw: Span, value: Span, own: Span | None = None) -> Span:
    """Narrow each movement to what its store would choose, at any node prices within `value`; or
    with just that movement's own price within `own`."""
    res, stores = problem.resources, problem.day_limits
    flexible = np.flatnonzero(res.flexible)
    drain = res.drain[flexible]
    low, high, lower, upper = (end[:, flexible] * drain for end in (*mw, res.lower, res.upper))
    cheap, dear, own_cheap, own_dear = (
        (end - res.b)[:, flexible] / drain for end in (*value, *(own or value))
    )
    # By store: the limits of what it has lost before the first period, and after each.
    least = np.zeros((problem.store.max() + 1, problem.periods + 1))
    least[:, 1:] = -np.inf
    most, place = -least, (stores.store, stores.last + 1)
    least[place], most[place] = stores.lower, stores.upper
    # A store that may end at any level need not end a run full, or empty, if the day ends it.
    full, empty = np.hstack([least[:, :-1], most[:, -1:]]), np.hstack([most[:, :-1], least[:, -1:]])
    up = _room_to_inject(problem.store, low, upper, cheap, own_dear, full, most)
    down = _room_to_inject(problem.store, -high, -lower, -dear, -own_cheap, -empty, -least)
    leaks = problem.retention[problem.store] < 1  # the argument needs a worth that stays level
    up, down = (np.where(leaks, np.inf, room) for room in (up, down))
    new_low, new_high = mw[0].copy(), mw[1].copy()
    new_high[:, flexible] = np.clip(low + up, low, high) / drain
    new_low[:, flexible] = np.clip(high - down, low, high) / drain
    return (new_low if own else np.minimum(new_low, new_high)), new_high


def _room_to_inject(
    store: Index, low: Array, upper: Array, cheap: Array, dear: Array, least: Array, most: Array
) -> Array:
    """By period and movement: how far above `low` it can be, unless it is at its lower limit.

    Above that limit, stored energy is worth at most this period's price. Take the longest run of
    periods in which it is. The worth falls into the run and rises after it, so the store begins the
    run empty and ends it full, and it injects all it can wherever the price is surely higher.
    """
    periods = len(low)
    same = store[:, None] == store
    # By the period and movement in question, then by any period.
    forced = np.where(cheap > dear[:, :, None, None] + 1e-7, upper, low)
    lost = np.cumsum(np.einsum("tjsk,jk->tjs", forced, same), axis=2)
    lost = np.concatenate([np.zeros((*low.shape, 1)), lost], axis=2)
    after = (np.arange(periods + 1) > np.arange(periods)[:, None])[:, None]
    ends = np.where(after, lost - least[store], np.inf).min(axis=2)
    starts = np.where(after, -np.inf, lost - most[store]).max(axis=2)
    return starts - ends + _MARGIN
