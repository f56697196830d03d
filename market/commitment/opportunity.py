"""What a unit could have gained by committing and dispatching itself at the posted prices."""

from dataclasses import replace

import numpy as np

from market.commitment.program import columns_of, joined, no_load_of, plant_block
from market.outcome import Outcome
from market.problem.arrays import Problem, build_problem
from market.records import Array, MarketDay, Rules
from market.settlement.payments import bus_columns, offered_profit
from market.solvers.effort import Effort
from market.solvers.mixed import solve_mixed
from market.solvers.program import Program
from market.solvers.tangents import Squares


def lost_opportunity(asked: MarketDay, cleared: MarketDay, rules: Rules, outcome: Outcome) -> Array:
    """By unit, at its offers and before uplift; NaN where it is not committable, or the solver
    failed. `asked` is the day before its commitment."""
    found = np.full(len(asked.units), np.nan)
    free = [g for g, unit in enumerate(asked.units) if unit.on is not None]
    # Only an outage still binds it.
    units = (
        replace(u, on=np.where(u.max_mw > np.minimum(u.min_mw, 0.0), np.nan, 0.0))
        for u in (asked.units[g] for g in free)
    )
    problem = build_problem(
        replace(asked, units=tuple(units), dsos=(), storage=(), links=()), rules
    )
    if problem is None:
        return found
    columns, earned = bus_columns(asked, problem.day.units), offered_profit(cleared, rules, outcome)
    price, no_load = outcome.price[:, columns], no_load_of(problem)
    on_minimum = np.nan_to_num(outcome.mcp[:, columns] - price)
    reserve_price = outcome.fleet.reserve_price if outcome.fleet else price[:, :0]
    for n, (g, unit) in enumerate(zip(free, problem.day.units, strict=True)):
        fixed = no_load[:, n] - on_minimum[:, n] * np.maximum(unit.min_mw, 0.0)
        best = _best_profit(problem, n, price[:, n], reserve_price, fixed) * asked.hours
        found[g] = np.maximum(best - earned[g], 0.0)
    return found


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
    effort = Effort(np.inf, tolerance=1e-8 * stake, presolve=False, plain_nodes=0)
    x = solve_mixed(program, np.pad(integer, (0, len(base))), squares, effort).x
    if x is None:
        return np.nan
    x[squares.square] = squares.factor * x[base] ** 2
    return -float(program.cost @ x)
