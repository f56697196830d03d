"""Hybrid, uniform and pay-as-bid pricing for one connected grid."""

import time
from dataclasses import replace

import numpy as np

from market.bilevel.decomposed import Search
from market.bilevel.monolithic import solve_monolithic
from market.bilevel.posting import Answer, as_discounts, break_ties
from market.bilevel.rule import Rule
from market.least_cost.readout import nodal_outcome, read_outcome
from market.least_cost.solve import LeastCost
from market.outcome import ClearingError, Outcome, Relaxation
from market.problem.point import Point
from market.records import SolverOptions
from market.solvers.effort import Effort

# Up to this many choices in a day, the single MILP is quick enough to finish a search with.
_SMALL_DAY = 120


def solve_bilevel(
    least: LeastCost, options: SolverOptions, deadline: float
) -> tuple[Outcome, float | None, tuple[str, ...]]:
    """The outcome; how many dollars its payment may lie above the optimum, if proven; and the
    periods that were relaxed with no proof that they had to be."""
    rule, problem = Rule(least), least.problem
    start = as_discounts(rule, least.point)
    target = options.gap * max(abs(start.payment(problem)), 1.0)
    answer = (_monolithic if options.method == "monolithic" else _decomposed)(
        rule, start, Effort(deadline, target, options.presolve)
    )
    point = break_ties(rule, answer.point, answer.levels)
    payment = point.payment(problem)
    mcp = np.repeat(point.mcp[:, None], problem.network.size, axis=1)
    price = mcp.copy()
    price[:, problem.trading] = point.price
    outcome = replace(
        read_outcome(least, point, price, mcp),
        relaxed=tuple(_cause(least, answer, t) for t in range(problem.periods)),
        relaxation=tuple(map(Relaxation, answer.levels)),
        least_cost=nodal_outcome(least),
    )
    doubtful = tuple(problem.day.periods[t] for t in np.flatnonzero(answer.levels > answer.needed))
    # A bound above a feasible payment is a numerical failure, not a proof.
    if not -np.inf < answer.bound <= payment + 1e-4 + 1e-7 * abs(payment):
        return outcome, None, doubtful
    return outcome, max(payment - answer.bound, 0.0) * problem.day.hours, doubtful


def _monolithic(rule: Rule, start: Point, effort: Effort) -> Answer:
    strict = np.zeros(rule.problem.periods, dtype=np.intp)
    answer, _ = solve_monolithic(
        rule, start, strict, replace(effort, tolerance=effort.tolerance / 2)
    )
    if answer is None:
        raise ClearingError(
            f"the monolithic MILP found no feasible point for the periods from "
            f"{rule.problem.day.periods[0]}; raise solver.time_limit, or use "
            "solver.method = decomposed"
        )
    return answer


def _decomposed(rule: Rule, start: Point, effort: Effort) -> Answer:
    problem, target = rule.problem, effort.tolerance
    small = problem.resources.lower.size <= _SMALL_DAY
    share = 5e-4 if small else 0.04
    each = target / problem.periods
    answer = Search(
        rule, start, replace(effort, tolerance=share * each, enough=each / 2), target
    ).run()
    settled = (answer.levels == answer.needed).all()
    closed = answer.point.payment(problem) - answer.bound <= target
    if not small or (settled and closed) or time.monotonic() > effort.deadline:
        return answer
    other, bound = solve_monolithic(
        rule, answer.point, answer.needed, replace(effort, tolerance=target / 4)
    )
    if settled:
        best = min(answer, other or answer, key=lambda found: found.point.payment(problem))
        return replace(best, bound=max(bound, answer.bound))
    return other or answer


def _cause(least: LeastCost, answer: Answer, t: int) -> str:
    level, problem = answer.levels[t], least.problem
    if level == Relaxation.NONE:
        return ""
    full = np.abs(problem.flows(least.point.mw)[t]) >= problem.network.limit - 1e-6
    names = [line.name for line, binds in zip(problem.day.lines, full, strict=True) if binds]
    where = f" with {', '.join(names)} full" if names else ""
    verdict = (
        "no prices obey the rule"
        if answer.needed[t] == level
        else "no prices were found that obey the rule"
    )
    remedy = "every bus was eligible" if level == Relaxation.EVERY_BUS else "u = 1 was used"
    return f"{verdict}{where}, so {remedy}"
