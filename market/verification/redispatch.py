"""Both stages of a market with redispatch are the cheapest, and the outcome is made of them."""

from dataclasses import fields, replace

import numpy as np

from market.outcome import Outcome, VerificationError
from market.problem.disclosure import second_stage
from market.problem.zones import Zones, export_penalty, zones_of
from market.records import Array
from market.verification.audit import Audit
from market.verification.least_cost import (
    check_feeder_prices,
    check_regret,
    check_reserves,
    check_shed_load,
    verify_least_cost,
)
from market.verification.nodal import check_nodal_prices, posted
from market.verification.physics import check_physics

_IN_FEEDER = {"dispatch": "units", "shift": "nodes", "charge": "storage", "discharge": "storage"}
_ON_GRID = {
    "dispatch": "units",
    "charge": "storage",
    "discharge": "storage",
    "spill": "storage",
    "sent": "links",
    "sent_back": "links",
}
_POSTED = {"price", "mcp", "lmp", "least_cost", "unconstrained", "held", "premium", "at_penalty"}


def verify_both_stages(
    audit: Audit, outcome: Outcome, least: Outcome, traded: Outcome
) -> dict[str, float]:
    """Returns the regrets of the first stage."""
    day, zones = audit.day, zones_of(audit.day, audit.rules)
    on_grid, final = audit.of(*second_stage(day, audit.rules)), outcome.held or least
    verify_least_cost(on_grid, least)
    audit.same(outcome.lmp, least.price, audit.price, "the least-cost price of bus", day.buses)
    _check_one_value(audit, zones, posted(audit, outcome.price), "the single price at bus")
    _check_delivered(on_grid, outcome, final)
    for other in (traded.price, outcome.mcp):
        audit.same(outcome.price, other, audit.price, "the traded price at bus", day.buses)
    found = verify_least_cost(audit.of(zones.market(day), audit.rules), traded)
    if outcome.held:
        _check_held(on_grid, zones, outcome.held, least)
    if zones.several:
        missed = zones.exports(day, final) - zones.exports(day, traded)
        _check_exports(on_grid, zones, missed[:, zones.of_bus], final.at_penalty or final)
    elif outcome.held:
        raise VerificationError("verification failed: a single zone has no net export to keep")
    return found


def _check_one_value(audit: Audit, zones: Zones, by_bus: Array, what: str) -> None:
    highest = audit.grid.island_max(by_bus, zones.of_bus)
    audit.require(highest - by_bus, audit.price, what, audit.day.buses)


def _check_delivered(audit: Audit, outcome: Outcome, final: Outcome) -> None:
    names = (field.name for field in fields(outcome) if field.name not in _POSTED)
    if all(getattr(outcome, name) is getattr(final, name) for name in names):
        return
    check_physics(audit, outcome)
    check_shed_load(audit, outcome, final)
    check_reserves(audit, outcome, final)
    _check_same_schedule(audit, outcome, final)
    for dso, feeder, own in zip(audit.day.dsos, outcome.feeders, final.feeders, strict=True):
        audit.same(
            feeder.price, own.price, audit.price, f"the price at {dso.name}'s node", dso.nodes
        )


def _check_same_schedule(audit: Audit, one: Outcome, other: Outcome) -> None:
    day = audit.day
    for name, records in _ON_GRID.items():
        if getattr(day, records):
            schedules = getattr(one, name), getattr(other, name)
            audit.same(*schedules, audit.mw, "the redispatch of", getattr(day, records))
    for dso, *feeders in zip(day.dsos, one.feeders, other.feeders, strict=True):
        for name, records in _IN_FEEDER.items():
            schedules = getattr(feeders[0], name), getattr(feeders[1], name)
            audit.same(*schedules, audit.mw, "the redispatch of", getattr(dso, records))


def _check_held(audit: Audit, zones: Zones, held: Outcome, least: Outcome) -> None:
    """It is the cheapest dispatch with its own net exports and the least-cost shed load."""
    if held.premium is None or held.least_cost or held.unconstrained:
        raise VerificationError("verification failed: the redispatch lacks its zones' premiums")
    check_physics(audit, held)
    check_shed_load(audit, held, least)
    _check_one_value(audit, zones, held.premium, "the premium on exports at bus")
    check_nodal_prices(audit, held)
    check_feeder_prices(audit, held, least)
    check_regret(audit, held)
    if held.at_penalty:
        _check_same_schedule(audit, held, held.at_penalty)
        _check_held(audit, zones, replace(held.at_penalty, at_penalty=None), least)


def _check_exports(audit: Audit, zones: Zones, missed: Array, priced: Outcome) -> None:
    """By bus. A zone misses its net export only where keeping it would cost the whole penalty."""
    premium = 0 * missed if priced.premium is None else priced.premium
    penalty, buses = export_penalty(audit.rules), audit.day.buses
    audit.require(np.abs(premium) - penalty, audit.price, "the premium on exports at bus", buses)
    is_excused = premium * np.sign(missed) >= penalty - audit.price
    excess = np.where(is_excused, 0.0, np.abs(missed))
    audit.require(excess, audit.mw, "the net export of the zone of bus", buses)
