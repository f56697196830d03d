"""The checks that prove a dispatch the cheapest, and those that other rules share with them."""

import numpy as np

from market.outcome import Outcome, VerificationError
from market.verification.audit import Audit
from market.verification.nodal import check_grid_shedding, check_nodal_prices
from market.verification.physics import check_physics
from market.verification.regret import regret_tolerance, regrets


def verify_least_cost(audit: Audit, outcome: Outcome) -> dict[str, float]:
    """Feasible, with no regret for the followers, the loads or the grid: that proves the least
    cost."""
    if outcome.least_cost or outcome.unconstrained or outcome.premium is not None:
        raise VerificationError("verification failed: a least-cost dispatch refers to another")
    check_physics(audit, outcome)
    check_nodal_prices(audit, outcome)
    check_grid_shedding(audit, outcome)
    check_feeder_prices(audit, outcome, outcome)
    return check_regret(audit, outcome)


def check_shed_load(audit: Audit, outcome: Outcome, least: Outcome) -> None:
    audit.same(outcome.shed, least.shed, audit.mw, "the shed load at bus", audit.day.buses)
    for dso, feeder, needed in zip(audit.day.dsos, outcome.feeders, least.feeders, strict=True):
        audit.same(
            feeder.shed, needed.shed, audit.mw, f"the shed load at {dso.name}'s node", dso.nodes
        )


def check_reserves(audit: Audit, outcome: Outcome, least: Outcome) -> None:
    if outcome.fleet and least.fleet:
        prices = outcome.fleet.reserve_price, least.fleet.reserve_price
        audit.same(*prices, audit.price, "the price of reserve", audit.day.reserves)
        moved = np.abs(outcome.fleet.reserve - least.fleet.reserve).max(axis=2, initial=0.0)
        audit.require(moved, audit.mw, "the least-cost reserve of", audit.day.units)


def check_feeder_prices(audit: Audit, outcome: Outcome, least: Outcome) -> None:
    """A node that sheds has its least-cost price. Any other has the one that regret is judged
    by."""
    for dso, feeder, needed in zip(audit.day.dsos, outcome.feeders, least.feeders, strict=True):
        due = np.where(needed.shed > 0, needed.value, feeder.value)
        audit.require(
            np.abs(feeder.price - due), audit.price, f"the price at {dso.name}'s node", dso.nodes
        )


def check_regret(audit: Audit, outcome: Outcome) -> dict[str, float]:
    found, tolerance = regrets(audit, outcome), regret_tolerance(audit, outcome)
    for agent, regret in found.items():
        if not regret <= tolerance:
            raise VerificationError(
                f"verification failed: {agent} has a regret of {regret:,.6g} "
                f"{audit.rules.currency} "
                f"at the posted prices in the periods from {audit.day.periods[0]}"
            )
    return found
