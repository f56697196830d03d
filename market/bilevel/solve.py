"""Hybrid, uniform and pay-as-bid pricing for one connected grid."""

from dataclasses import replace

import numpy as np

from market.bilevel.decomposed import search
from market.bilevel.evident import evident_point
from market.bilevel.improvement import FINE
from market.bilevel.monolithic import solve_monolithic
from market.bilevel.posting import Answer, break_ties
from market.bilevel.rule import Rule
from market.least_cost.prices import with_node_prices
from market.least_cost.readout import nodal_outcome, read_outcome
from market.least_cost.solve import LeastCost, node_prices, within_bands
from market.outcome import ClearingError, Outcome, Relaxation, Solved
from market.problem.fleet import bands
from market.problem.point import Point
from market.records import SolverOptions
from market.solvers.effort import Effort

# Up to this many choices in a day, the single MILP is quick enough to finish a search with.
_SMALL_DAY = 120
_SAME_PAYMENT = 1e-6  # of the payment


def solve_bilevel(least: LeastCost, options: SolverOptions, deadline: float) -> Solved:
    nodal = nodal_outcome(least)
    if options.method == "decomposed" and (evident := evident_point(least)):
        return Solved(replace(_outcome(least, evident), least_cost=nodal))
    if nodal.fleet:
        least = within_bands(least, *bands(least.problem.day, nodal))
    rule, problem = Rule(least), least.problem
    size = max(abs(rule.least.payment(problem)), 1.0)
    options = replace(options, gap=options.gap * _share_paid(rule, size))
    effort = Effort(deadline, options.gap * size, options.presolve)
    answer = (
        _monolithic(rule, effort)
        if options.method == "monolithic"
        else _decomposed(rule, options, effort, size)
    )
    if answer is None:
        levels = np.where(rule.beyond_limits, Relaxation.PRICE_LIMITS, rule.highest)
        answer, point = Answer(rule.least, levels, 0 * levels, -np.inf), rule.least
    else:
        point = break_ties(rule, answer.point, answer.levels)
    proven = answer.levels == answer.needed
    shown = proven if answer.needed_beside is None else proven | answer.needed_beside
    outcome = replace(
        _outcome(least, _with_shed_nodes_priced(least, point)),
        relaxed=tuple(
            _cause(least, answer.levels[t], t, proven[t], shown[t]) for t in range(problem.periods)
        ),
        relaxation=tuple(map(Relaxation, answer.levels)),
        least_cost=nodal,
        fleet=nodal.fleet,
    )
    doubtful = tuple(problem.day.periods[t] for t in np.flatnonzero(~shown))
    payment = point.payment(problem)
    # A bound above a feasible payment is a numerical failure, not a proof.
    if not -np.inf < answer.bound <= payment + 1e-4 + 1e-7 * abs(payment):
        return Solved(outcome, None, doubtful, bool(proven.all()))
    shortfall = max(payment - answer.bound, 0.0)
    reach = payment + max(shortfall, _SAME_PAYMENT * abs(payment))
    rivals = [other for other in answer.others if other.payment(problem) <= reach]
    return Solved(
        outcome,
        shortfall * problem.day.hours,
        doubtful,
        bool(proven.all()),
        tuple(
            replace(_outcome(least, other), least_cost=nodal, fleet=nodal.fleet) for other in rivals
        ),
    )


def _share_paid(rule: Rule, size: float) -> float:
    """Of the objective. The gap is on the day's real payment, without look-ahead and bids."""
    problem, point = rule.problem, rule.least
    if not (problem.day.lookahead or problem.bid_load.any()):
        return 1.0
    res, bids = problem.resources, [g for g, unit in enumerate(problem.day.units) if unit.is_bid]
    unserved = (point.value(problem) * (point.mw - res.lower)) @ (
        res.on_grid & np.isin(res.record, bids)
    )
    paid = (point.payments(problem) - unserved)[: problem.day.kept].sum()
    return float(np.clip(0.9 * abs(paid) / size, 0.01, 1.0))


def _outcome(least: LeastCost, point: Point) -> Outcome:
    mcp = np.repeat(point.mcp[:, None], least.problem.network.size, axis=1)
    price = mcp.copy()
    is_bus = least.problem.is_bus
    price[:, least.problem.trading[is_bus]] = point.price[:, is_bus]
    return read_outcome(least, point, price, mcp)


def _with_shed_nodes_priced(least: LeastCost, point: Point) -> Point:
    """With its shed load fixed, a feeder's limit would seem to cost nothing."""
    if not any(shed.any() for shed in least.feeder_shed):
        return point
    wanted = (
        np.where(shed > 0, node_prices(least.problem, least.point, d), np.nan)
        for d, shed in enumerate(least.feeder_shed)
    )
    return with_node_prices(least.problem, point, tuple(wanted))


def _monolithic(rule: Rule, effort: Effort) -> Answer | None:
    strict = np.zeros(rule.problem.periods, dtype=np.intp)
    answer, _ = solve_monolithic(
        rule, rule.least, strict, replace(effort, tolerance=effort.tolerance / 2)
    )
    if answer is None and not rule.beyond_limits.any():
        raise ClearingError(
            f"the monolithic MILP found no feasible point for the periods from "
            f"{rule.problem.day.periods[0]}; raise solver.time_limit, or use "
            "solver.method = decomposed"
        )
    return answer


def _decomposed(rule: Rule, options: SolverOptions, effort: Effort, size: float) -> Answer | None:
    problem = rule.problem
    small = problem.resources.lower.size <= _SMALL_DAY
    if small:  # it can be solved in full, so no outcome is left to the gap
        options = replace(options, prove=True, gap=min(options.gap, 2 * FINE))
    each = options.gap * size / problem.periods
    answer = search(
        rule, options, replace(effort, tolerance=0.04 * each, enough=each / 2), small=small
    )
    settled = answer is not None and (answer.levels == answer.needed).all()
    closed = (
        answer is not None and answer.point.payment(problem) - answer.bound <= options.gap * size
    )
    if answer is None or not small or (settled and closed) or effort.late:
        return answer
    exact = replace(effort, tolerance=options.gap * size / 4)
    other, bound = solve_monolithic(rule, answer.point, answer.needed, exact)
    if settled:
        best = min(answer, other or answer, key=lambda found: found.point.payment(problem))
        return replace(best, bound=max(bound, answer.bound))
    return other or answer


def _cause(least: LeastCost, level: int, t: int, proven: bool, shown: bool) -> str:
    problem = least.problem
    if level == Relaxation.NONE:
        return ""
    full = np.abs(problem.flows(least.point.mw)[t]) >= problem.network.limit - 1e-6
    lines, network = problem.day.lines, problem.network
    names = sorted(line.name for line, binds in zip(lines, full, strict=False) if binds)
    after = network.outage[full[network.intact :]]
    names += sorted(f"{lines[line].name} (without {lines[lost].name})" for line, lost in after)
    where = f" with {', '.join(names)} full" if names else ""
    verdict = "no prices obey the rule" if shown else "no prices were found that obey the rule"
    beside = " while the other periods obey it" if shown and not proven else ""
    remedy = {
        Relaxation.CONGESTED_ENDS: "u = 1 was used",
        Relaxation.EVERY_BUS: "every bus could fall to its nodal price"
        if problem.rules.relaxation == "nodal"
        else "every bus was eligible",
        Relaxation.PRICE_LIMITS: "a nodal price beyond the cap or the floor was posted",
    }[Relaxation(level)]
    return f"{verdict}{where}{beside}, so {remedy}"
