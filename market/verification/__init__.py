"""Checks an outcome against the day's records, with none of the solvers' matrices."""

from market.outcome import Outcome, VerificationError
from market.problem.scale import Scale
from market.records import MarketDay, Rules
from market.verification.audit import Audit
from market.verification.hybrid import check_hybrid_prices
from market.verification.least_cost import (
    check_feeder_prices,
    check_regret,
    check_reserves,
    check_shed_load,
    verify_least_cost,
)
from market.verification.physics import check_physics
from market.verification.redispatch import verify_both_stages


def verify(
    day: MarketDay, rules: Rules, outcome: Outcome, scale: Scale | None = None
) -> dict[str, float]:
    """Raise `VerificationError` at the first fault. Return each follower's regret."""
    audit, least, traded = Audit(day, rules, scale), outcome.least_cost, outcome.unconstrained
    if (least is None) != rules.is_nodal or (traded is None) == rules.redispatches:
        raise VerificationError("the outcome lacks the dispatch that its prices refer to")
    if (least is None or traded) and (any(outcome.relaxed) or any(outcome.relaxation)):
        raise VerificationError(f"verification failed: {rules.pricing} has no relaxed periods")
    if least and traded:
        return verify_both_stages(audit, outcome, least, traded)
    found = verify_least_cost(audit, least or outcome)
    audit.same(
        outcome.lmp, (least or outcome).price, audit.price, "the least-cost price of bus", day.buses
    )
    if least is None:
        return found
    check_physics(audit, outcome)
    check_shed_load(audit, outcome, least)
    check_reserves(audit, outcome, least)
    check_hybrid_prices(audit, outcome, least)
    check_feeder_prices(audit, outcome, least)
    return check_regret(audit, outcome)
