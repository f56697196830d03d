"""Checks an outcome against the day's records, with none of the solvers' matrices."""

from market.outcome import Outcome, VerificationError
from market.records import MarketDay, Rules
from market.verification.physics import check_physics
from market.verification.pricing import check_hybrid_prices, check_nodal_prices, check_one_price
from market.verification.regret import agent_regret, regret_tolerance
from market.verification.require import require_near


def verify(day: MarketDay, rules: Rules, outcome: Outcome) -> dict[str, float]:
    """Raise `VerificationError` at the first fault. Return each follower's regret."""
    if rules.pricing == "lmp":
        return _verify_least_cost(day, rules, outcome)
    least = outcome.least_cost
    if least is None or (rules.pricing == "redispatch") != (outcome.unconstrained is not None):
        raise VerificationError("the outcome lacks the dispatch that its prices refer to")
    _verify_least_cost(day, rules, least)
    require_near(day, outcome.lmp, least.price, "the least-cost price of bus", day.buses)
    check_physics(day, outcome)
    if outcome.unconstrained is None:
        check_hybrid_prices(day, rules, outcome, least)
    else:
        require_near(day, outcome.dispatch, least.dispatch, "the redispatch of", day.units)
        check_physics(day, outcome.unconstrained, line_limits=False)
        check_one_price(day, outcome, outcome.unconstrained)
    return _check_regret(day, rules, outcome)


def _verify_least_cost(day: MarketDay, rules: Rules, outcome: Outcome) -> dict[str, float]:
    """Feasible, with no regret for the followers or the grid: that proves the least cost."""
    check_physics(day, outcome)
    check_nodal_prices(day, rules, outcome)
    return _check_regret(day, rules, outcome)


def _check_regret(day: MarketDay, rules: Rules, outcome: Outcome) -> dict[str, float]:
    agents = [*day.gencos, *(dso.name for dso in day.dsos)]
    regrets = {agent: agent_regret(day, rules, outcome, agent) for agent in agents}
    tolerance = regret_tolerance(day, outcome)
    for agent, regret in regrets.items():
        if not regret <= tolerance:
            raise VerificationError(
                f"verification failed: {agent} has a regret of ${regret:.6g} at the posted prices "
                f"in the periods from {day.periods[0]}"
            )
    return regrets
