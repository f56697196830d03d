"""Clear one day under any pricing rule, and verify the result."""

import time
from dataclasses import dataclass, replace

import numpy as np

from market.bilevel.solve import solve_bilevel
from market.least_cost.readout import nodal_outcome, read_outcome
from market.least_cost.solve import least_cost
from market.outcome import Clearing, Outcome, Status
from market.problem import islands
from market.records import MarketDay, Rules, SolverOptions
from market.settlement.payments import operator_payment
from market.verification import verify

OPTIMAL_GAP = 1e-6


@dataclass(frozen=True, eq=False)
class _Cleared:
    outcome: Outcome
    shortfall: float | None = 0.0  # $: the payment less its lower bound
    doubtful: tuple[str, ...] = ()  # periods relaxed with no proof that they had to be


def clear(day: MarketDay, rules: Rules, options: SolverOptions) -> Clearing:
    """Clear the offers in `day`. Raises `ClearingError` rather than return a doubtful outcome."""
    deadline = time.monotonic() + options.time_limit
    parts = islands.split(day)
    cleared = [_clear_island(island, rules, options, deadline) for island in parts]
    outcome = islands.join(day, [(i, c.outcome) for i, c in zip(parts, cleared, strict=True)])
    regret = verify(day, rules, outcome)
    payment = operator_payment(day, rules, outcome)
    doubtful = [t for t in day.periods if any(t in part.doubtful for part in cleared)]
    warnings = tuple(_warnings(day, outcome, doubtful))
    if any(part.shortfall is None for part in cleared):
        return Clearing(outcome, "unproven", payment, None, None, regret, warnings)
    shortfall = sum(part.shortfall or 0.0 for part in cleared)
    gap = shortfall / max(abs(payment), 1.0)
    status: Status = "within_gap" if gap <= options.gap else "above_gap"
    if gap <= OPTIMAL_GAP and not doubtful:
        status = "optimal"
    return Clearing(outcome, status, payment, payment - shortfall, gap, regret, warnings)


def _clear_island(
    day: MarketDay, rules: Rules, options: SolverOptions, deadline: float
) -> _Cleared:
    least = least_cost(day, rules)
    nodal = nodal_outcome(least)
    if rules.pricing == "lmp":
        return _Cleared(nodal)
    if rules.pricing == "redispatch":
        free = least_cost(day, rules, line_limits=False)
        traded = read_outcome(free, free.point, free.lmp, free.lmp)
        return _Cleared(
            replace(nodal, price=free.lmp, mcp=free.lmp, least_cost=nodal, unconstrained=traded)
        )
    return _Cleared(*solve_bilevel(least, options, deadline))


def _warnings(day: MarketDay, outcome: Outcome, doubtful: list[str]) -> list[str]:
    warnings = []
    if doubtful:
        warnings.append(
            f"the rule was relaxed without proof that it had to be in {', '.join(doubtful)}; "
            "the bound and the gap hold with these periods relaxed"
        )
    shed = outcome.shed.sum(axis=1) + sum(feeder.shed.sum(axis=1) for feeder in outcome.feeders)
    for t in np.flatnonzero(shed > 1e-6):
        warnings.append(f"shortage in period {day.periods[t]}: {shed[t]:.6g} MW of load is shed")
    for dso, feeder in zip(day.dsos, outcome.feeders, strict=True):
        for t, s in np.argwhere(np.minimum(feeder.charge, feeder.discharge) > 1e-6):
            warnings.append(
                f"storage {dso.storage[s].name} charges and discharges at once in period "
                f"{day.periods[t]}, burning energy at a negative price"
            )
    if (count := len(np.unique(islands.island_labels(day)))) > 1:
        warnings.append(f"the grid is split into {count} islands, each with prices of its own")
    return warnings
