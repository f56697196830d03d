"""Balances, power flow and limits, in the grid and in each feeder."""

from collections.abc import Sequence

import numpy as np

from market.outcome import FeederSchedule, Outcome
from market.problem.blanks import shiftable, storage_power
from market.problem.levels import inflow, level_limits
from market.records import Array, Dso, Storage, Unit
from market.verification.audit import VOLTAGE_TOLERANCE, Audit
from market.verification.fleet import check_fleet
from market.verification.topology import map_of


def check_physics(audit: Audit, outcome: Outcome) -> None:
    day, grid = audit.day, audit.grid
    _check_units(audit, day.units, outcome.dispatch)
    load = audit.table(day.buses, "load_mw")
    audit.within(outcome.shed, 0.0, np.maximum(load, 0), "the shed load at bus", day.buses)
    injection = outcome.shed - load + grid.gathered(outcome.dispatch, audit.unit_bus)
    for dso, column, feeder in zip(day.dsos, audit.dso_bus, outcome.feeders, strict=True):
        injection[:, column] -= feeder.import_mw
        _check_loads(audit, dso, feeder)
        _check_storage(audit, dso.storage, feeder)
        _check_feeder(audit, dso, feeder)
    if day.storage:
        _check_storage(audit, day.storage, outcome)
        injection += grid.gathered(outcome.discharge - outcome.charge, audit.store_bus)
    if day.links:
        injection += _checked_links(audit, outcome)
    if day.has_fleet_limits:
        check_fleet(audit, outcome)
    imbalance = np.abs(injection - grid.outflow(outcome.flow))
    audit.require(imbalance, audit.mw, "the balance of bus", day.buses)
    if day.lines:
        error = np.abs(grid.unexplained_flow(outcome.flow))
        audit.require(error, audit.mw, "the DC flow on line", day.lines)
        audit.require(np.abs(outcome.flow) - grid.limit, audit.mw, "the limit of line", day.lines)
        excess = grid.worst_after_outage(outcome.flow)
        audit.require(excess, audit.mw, "the limit after an outage of line", day.lines)


def link_limits(audit: Audit) -> tuple[tuple[Array, Array], ...]:
    """The least and the most that each link may send: forward, then back."""
    limits = [audit.table(audit.day.links, name) for name in ("limit_mw", "reverse_limit_mw")]
    return tuple(
        (np.maximum(-other, 0), np.maximum(own, 0)) for own, other in (limits, limits[::-1])
    )


def _checked_links(audit: Audit, outcome: Outcome) -> Array:
    """What they inject, by bus."""
    links, ends = audit.day.links, audit.grid.links
    for mw, limits in zip((outcome.sent, outcome.sent_back), link_limits(audit), strict=True):
        audit.within(mw, *limits, "the limit of link", links)
    at_end = outcome.sent * audit.table(links, "efficiency") - outcome.sent_back
    at_start = outcome.sent_back * audit.table(links, "reverse_efficiency") - outcome.sent
    return ends.gathered(at_start, ends.start) + ends.gathered(at_end, ends.end)


def power_limits(audit: Audit, stores: Sequence[Storage]) -> Array:
    """Of charging and of discharging, each by storage."""
    return np.array([storage_power(audit.day, store) for store in stores]).reshape(-1, 2).T


def soc_limits(audit: Audit, stores: Sequence[Storage]) -> Array:
    """The least and the most, each by period and storage."""
    limits = [level_limits(audit.day, store) for store in stores]
    return np.reshape(limits, (len(stores), 2, len(audit.day.periods))).transpose(1, 2, 0)


def inflows(audit: Audit) -> Array:
    """By period and store on the grid."""
    return np.column_stack([inflow(audit.day, store) for store in audit.day.storage])


def _check_units(audit: Audit, units: Sequence[Unit], mw: Array) -> None:
    limits = audit.table(units, "min_mw"), audit.table(units, "max_mw")
    audit.within(mw, *limits, "the output limit of", units)


def _check_loads(audit: Audit, dso: Dso, feeder: FeederSchedule) -> None:
    nodes = dso.nodes
    load = np.maximum(audit.table(nodes, "load_mw"), 0.0)
    movable = shiftable(audit.day, load)
    limits = -audit.table(nodes, "shift_down") * movable, audit.table(nodes, "shift_up") * movable
    audit.within(feeder.shift, *limits, f"{dso.name}'s shifting limit at node", nodes)
    total = np.abs(feeder.shift.sum(axis=0, keepdims=True))
    audit.require(total, audit.mw, f"the day's sum of {dso.name}'s shifts at node", nodes)
    sheddable = load + np.minimum(feeder.shift, 0.0)
    audit.within(feeder.shed, 0.0, sheddable, f"{dso.name}'s shed load at node", nodes)


def _check_storage(audit: Audit, stores: Sequence[Storage], plan: FeederSchedule | Outcome) -> None:
    charge, discharge = power_limits(audit, stores)
    audit.within(plan.charge, 0.0, charge, "the charging of", stores)
    audit.within(plan.discharge, 0.0, discharge, "the discharging of", stores)
    least, most = soc_limits(audit, stores)
    lowest = np.minimum(least, audit.table(stores, "soc_min_mwh"))
    highest = audit.table(stores, "soc_max_mwh")
    audit.within(plan.soc, lowest, highest, "the state of charge of", stores)
    gain = plan.charge * audit.table(stores, "charge_efficiency")
    gain -= plan.discharge / audit.table(stores, "discharge_efficiency")
    if isinstance(plan, Outcome):
        arrives = inflows(audit)
        audit.within(plan.spill, 0.0, arrives, "the spill of", stores)
        gain += arrives - plan.spill
    before = np.vstack([audit.table(stores, "soc_initial_mwh")[:1], plan.soc[:-1]])
    kept = (1 - audit.table(stores, "standing_loss")) ** audit.day.hours
    error = (plan.soc - kept * before - gain * audit.day.hours).cumsum(axis=0)
    audit.require(np.abs(error), audit.mw, "the energy balance of", stores)
    audit.within(plan.soc[-1:], least[-1], most[-1], "the day's final charge of", stores)


def _check_feeder(audit: Audit, dso: Dso, feeder: FeederSchedule) -> None:
    tree = map_of(dso)
    _check_units(audit, dso.units, feeder.dispatch)
    excess = np.abs(feeder.import_mw[:, None]) - dso.limit_mw
    audit.require(excess, audit.mw, "the substation of", [dso])
    places = [dso.root_node, *(unit.bus for unit in dso.units), *(s.node for s in dso.storage)]
    supply = np.column_stack([feeder.import_mw, feeder.dispatch, feeder.discharge - feeder.charge])
    injection = feeder.shed - feeder.shift - audit.table(dso.nodes, "load_mw")
    injection += tree.gathered(supply, [tree.position[place] for place in places])
    imbalance = np.abs(injection - tree.outflow(feeder.flow))
    audit.require(imbalance, audit.mw, f"the balance of {dso.name}'s node", dso.nodes)
    excess = np.abs(feeder.flow) - tree.limit
    audit.require(excess, audit.mw, f"the limit of {dso.name}'s line", dso.lines)
    error = np.abs(tree.drop(feeder.voltage) - feeder.flow * tree.resistance / dso.base_kv**2)
    audit.require(error, VOLTAGE_TOLERANCE, f"the voltage drop on {dso.name}'s line", dso.lines)
    excess = np.maximum(dso.v_min - feeder.voltage, feeder.voltage - dso.v_max)
    excess[:, tree.root] = np.abs(feeder.voltage[:, tree.root] - dso.v_root)
    audit.require(excess, VOLTAGE_TOLERANCE, f"the voltage limit of {dso.name}'s node", dso.nodes)
