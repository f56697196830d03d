"""What a unit could have gained by committing and dispatching itself at the posted prices."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, isnan

import numpy as np

from market.commitment.program import columns_of, joined, no_load_of, plant_block
from market.outcome import Outcome
from market.problem.arrays import Problem, build_problem
from market.problem.fleet import limits_of, output_before
from market.records import Array, MarketDay, Rules, Unit
from market.settlement.payments import bus_columns, offered_profit
from market.solvers.effort import Effort
from market.solvers.mixed import solve_mixed
from market.solvers.program import Program
from market.solvers.tangents import Squares


def may_lose(unit: Unit, rules: Rules, outcome: Outcome) -> bool:
    """Whether the posted prices need not support its schedule. Under elmp they support none."""
    extended = rules.pricing == "elmp" and outcome.least_cost is not None
    return unit.on is not None or (extended and not unit.is_bid)


def lost_opportunity(asked: MarketDay, cleared: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By unit, at its offers and before uplift; NaN where it cannot lose, or the solver failed.
    `asked` is the day before its commitment."""
    found = np.full(len(asked.units), np.nan)
    free = [g for g, unit in enumerate(asked.units) if may_lose(unit, rules, outcome)]
    copies = [(g, *copy) for g in free for copy in _on_its_own(asked.units[g], asked.hours)]
    units = tuple(unit for *_, unit in copies)
    problem = build_problem(replace(asked, units=units, dsos=(), storage=(), links=()), rules)
    if problem is None:
        return found
    columns, no_load = bus_columns(asked, units), no_load_of(problem)
    price = outcome.price[:, columns]
    on_minimum = np.nan_to_num(outcome.mcp[:, columns] - price)
    reserve_price = outcome.fleet.reserve_price if outcome.fleet else price[:, :0]
    found[free] = -offered_profit(cleared, rules, outcome)[free]
    for n, (g, share, unit) in enumerate(copies):
        fixed = no_load[:, n] - on_minimum[:, n] * np.maximum(unit.min_mw, 0.0)
        best = _best_profit(problem, n, price[:, n], reserve_price, fixed)
        found[g] += share * best * asked.hours
    return np.maximum(found, 0.0)


def _on_its_own(unit: Unit, hours: float) -> Iterator[tuple[float, Unit]]:
    """Each share of it that has a past of its own, as a whole unit that only an outage binds."""
    limits = limits_of(unit)
    if unit.on is None:
        before = output_before(unit, hours)
        known = None if isnan(before) else before
        always = replace(limits, startup_costs=(), initial_hours=inf, initial_mw=known)
        yield 1.0, replace(unit, on=np.ones(len(unit.max_mw)), thermal=always)
        return
    unit = replace(unit, on=np.where(unit.max_mw > np.minimum(unit.min_mw, 0.0), np.nan, 0.0))
    if not limits.initial_shares:
        yield 1.0, unit
        return
    each = limits.initial_mw and limits.initial_mw / (limits.share_on or 1.0)
    for since, share in limits.initial_shares:
        whole = replace(limits, initial_hours=since, initial_mw=each, initial_shares=())
        yield share, replace(unit, thermal=whole)


def _best_profit(
    problem: Problem, g: int, price: Array, reserve_price: Array, fixed: Array
) -> float:
    res = problem.resources
    block, ([outputs], [reserves]) = plant_block([problem], g, 1, fixed)
    cost = np.append(res.b[:, outputs] - price[:, None], -reserve_price[:, res.place[reserves]])
    lower, upper = (np.append(end[:, outputs], end[:, reserves]) for end in (res.lower, res.upper))
    own = columns_of(cost, np.minimum(lower, 0.0), np.maximum(upper, 0.0))
    everywhere = np.arange(len(block.integer))
    program, integer = joined(own, block.integer[: block.shared], [(block, everywhere)])
    a = res.a[:, outputs].ravel()
    base = np.flatnonzero(a)
    squares = Squares(len(integer) + np.arange(len(base)), base, a[base], upper[base])
    program = Program.diagonal(program, columns_of(*np.outer([1, 0, np.inf], np.ones(len(base)))))
    stake = float(np.abs(cost) @ np.abs(upper)) + 1.0
    # HiGHS may break each tangent by 1e-6, so a finer tolerance could never be met.
    tolerance = max(1e-8 * stake, 4e-6 * len(base))
    effort = Effort(np.inf, tolerance=tolerance, presolve=False, plain_nodes=0)
    x = solve_mixed(program, np.pad(integer, (0, len(base))), squares, effort).x
    if x is None:
        return np.nan
    x[squares.square] = squares.factor * x[base] ** 2
    return -float(program.cost @ x)
