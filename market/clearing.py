"""Clear one day under any pricing rule, and verify the result."""

import time

from market.bilevel.solve import solve_bilevel
from market.horizon import kept, kept_outcome
from market.least_cost.readout import nodal_outcome
from market.least_cost.solve import least_cost
from market.outcome import Clearing, Outcome, Solved, Status
from market.problem import islands
from market.problem.scale import Scale
from market.records import MarketDay, Rules, SolverOptions
from market.redispatch import trade_and_redispatch
from market.settlement.payments import operator_payment
from market.verification import verify
from market.warnings import warnings_of

OPTIMAL_GAP = 1e-6


def clear(day: MarketDay, rules: Rules, options: SolverOptions) -> Clearing:
    """Clear the offers in `day`, whose units are as committed. Raises `ClearingError` rather than
    return a doubtful outcome."""
    deadline = time.monotonic() + options.time_limit
    scale = Scale.of(day, rules)
    if rules.redispatches:
        return accept(day, rules, trade_and_redispatch(day, rules, options, scale), scale)
    scaled = scale.day(day)
    parts = islands.split(scaled, reverse=options.reverse)
    solved = [
        _solve_island(island, scale.rules(rules), options, deadline, scale) for island in parts
    ]

    def joined(changed: dict[int, Outcome]) -> Outcome:
        outcomes = (changed.get(i, part.outcome) for i, part in enumerate(solved))
        return scale.restore(islands.join(scaled, list(zip(parts, outcomes, strict=True))))

    outcome = joined({})
    regret = verify(day, rules, outcome, scale)
    payment = _payment(day, rules, outcome)
    doubtful = [t for t in day.periods if any(t in part.doubtful for part in solved)]
    rivals = [joined({i: rival}) for i, part in enumerate(solved) for rival in part.rivals]
    warnings = warnings_of(day, rules, scale, outcome, doubtful, rivals)
    if any(part.shortfall is None for part in solved):
        return Clearing(outcome, "unproven", payment, None, None, regret, warnings)
    shortfall = float(sum(part.shortfall or 0.0 for part in solved)) * scale.money
    gap = shortfall / max(abs(payment), min(scale.money, 1.0))
    status: Status = "within_gap" if gap <= options.gap else "above_gap"
    if gap <= OPTIMAL_GAP and all(part.fewest_relaxed for part in solved):
        status = "optimal"
    return Clearing(outcome, status, payment, payment - shortfall, gap, regret, warnings)


def accept(day: MarketDay, rules: Rules, outcome: Outcome, scale: Scale | None = None) -> Clearing:
    """Verify an outcome that needs no bound, since its prices prove its dispatch the cheapest."""
    scale = scale or Scale.of(day, rules)
    regret, payment = verify(day, rules, outcome, scale), _payment(day, rules, outcome)
    warnings = warnings_of(day, rules, scale, outcome, (), ())
    return Clearing(outcome, "optimal", payment, payment, 0.0, regret, warnings)


def _payment(day: MarketDay, rules: Rules, outcome: Outcome) -> float:
    return operator_payment(kept(day), rules, kept_outcome(day, outcome))


def _solve_island(
    day: MarketDay, rules: Rules, options: SolverOptions, deadline: float, scale: Scale
) -> Solved:
    least = least_cost(day, rules, mw_unit=scale.mw)
    return (
        Solved(nodal_outcome(least)) if rules.is_nodal else solve_bilevel(least, options, deadline)
    )
