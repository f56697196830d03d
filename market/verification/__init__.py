"""Checks an outcome against the day's records, with none of the solvers' matrices."""

import numpy as np

from market.outcome import Outcome, VerificationError
from market.problem.scale import Scale
from market.records import MarketDay, Rules
from market.verification.audit import Audit
from market.verification.hybrid import check_hybrid_prices
from market.verification.nodal import check_grid_shedding, check_nodal_prices, posted
from market.verification.physics import check_physics
from market.verification.regret import regret_tolerance, regrets

_SCHEDULE = {"dispatch": "units", "shift": "nodes", "charge": "storage", "discharge": "storage"}
_ON_GRID = {
    "dispatch": "units",
    "charge": "storage",
    "discharge": "storage",
    "spill": "storage",
    "sent": "links",
    "sent_back": "links",
}


def verify(
    day: MarketDay, rules: Rules, outcome: Outcome, scale: Scale | None = None
) -> dict[str, float]:
    """Raise `VerificationError` at the first fault. Return each follower's regret."""
    audit, least, traded = Audit(day, rules, scale), outcome.least_cost, outcome.unconstrained
    if (least is None) != (rules.pricing == "lmp") or (traded is None) == (
        rules.pricing == "redispatch"
    ):
        raise VerificationError("the outcome lacks the dispatch that its prices refer to")
    if (least is None or traded) and (any(outcome.relaxed) or any(outcome.relaxation)):
        raise VerificationError(f"verification failed: {rules.pricing} has no relaxed periods")
    found = _verify_least_cost(audit, least or outcome)
    audit.same(
        outcome.lmp, (least or outcome).price, audit.price, "the least-cost price of bus", day.buses
    )
    if least is None:
        return found
    check_physics(audit, outcome)
    _check_shed_load(audit, outcome, least)
    if outcome.fleet and least.fleet:
        prices = outcome.fleet.reserve_price, least.fleet.reserve_price
        audit.same(*prices, audit.price, "the price of reserve", day.reserves)
        moved = np.abs(outcome.fleet.reserve - least.fleet.reserve).max(axis=2, initial=0.0)
        audit.require(moved, audit.mw, "the least-cost reserve of", day.units)
    if traded is None:
        check_hybrid_prices(audit, outcome, least)
        _check_feeder_prices(audit, outcome, least)
        return _check_regret(audit, outcome)
    _check_redispatch(audit, outcome, least, traded)
    return _verify_least_cost(audit, traded, line_limits=False)


def _verify_least_cost(
    audit: Audit, outcome: Outcome, *, line_limits: bool = True
) -> dict[str, float]:
    """Feasible, with no regret for the followers, the loads or the grid: that proves the least
    cost."""
    if outcome.least_cost or outcome.unconstrained:
        raise VerificationError("verification failed: a least-cost dispatch refers to another")
    check_physics(audit, outcome, line_limits=line_limits)
    check_nodal_prices(audit, outcome)
    check_grid_shedding(audit, outcome)
    _check_feeder_prices(audit, outcome, outcome)
    return _check_regret(audit, outcome)


def _check_shed_load(audit: Audit, outcome: Outcome, least: Outcome) -> None:
    audit.same(outcome.shed, least.shed, audit.mw, "the shed load at bus", audit.day.buses)
    for dso, feeder, needed in zip(audit.day.dsos, outcome.feeders, least.feeders, strict=True):
        audit.same(
            feeder.shed, needed.shed, audit.mw, f"the shed load at {dso.name}'s node", dso.nodes
        )


def _check_feeder_prices(audit: Audit, outcome: Outcome, least: Outcome) -> None:
    """A node that sheds has its least-cost price. Any other has the one that regret is judged
    by."""
    for dso, feeder, needed in zip(audit.day.dsos, outcome.feeders, least.feeders, strict=True):
        due = np.where(needed.shed > 0, needed.value, feeder.value)
        audit.require(
            np.abs(feeder.price - due), audit.price, f"the price at {dso.name}'s node", dso.nodes
        )


def _check_redispatch(audit: Audit, outcome: Outcome, least: Outcome, traded: Outcome) -> None:
    day, price = audit.day, posted(audit, outcome.price)
    highest = audit.grid.island_max(price, audit.grid.grid)
    audit.require(highest - price, audit.price, "the single price at bus", day.buses)
    for name, records in _ON_GRID.items():
        if getattr(day, records):
            schedules = getattr(outcome, name), getattr(least, name)
            audit.same(*schedules, audit.mw, "the redispatch of", getattr(day, records))
    for other in (traded.price, outcome.mcp):
        audit.same(outcome.price, other, audit.price, "the traded price at bus", day.buses)
    for dso, feeder, cheapest in zip(day.dsos, outcome.feeders, least.feeders, strict=True):
        for name, records in _SCHEDULE.items():
            schedules = getattr(feeder, name), getattr(cheapest, name)
            audit.same(*schedules, audit.mw, "the redispatch of", getattr(dso, records))
        audit.same(
            feeder.price, cheapest.price, audit.price, f"the price at {dso.name}'s node", dso.nodes
        )


def _check_regret(audit: Audit, outcome: Outcome) -> dict[str, float]:
    found, tolerance = regrets(audit, outcome), regret_tolerance(audit, outcome)
    for agent, regret in found.items():
        if not regret <= tolerance:
            raise VerificationError(
                f"verification failed: {agent} has a regret of {regret:,.6g} "
                f"{audit.rules.currency} "
                f"at the posted prices in the periods from {audit.day.periods[0]}"
            )
    return found
