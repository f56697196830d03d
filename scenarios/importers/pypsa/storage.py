"""PyPSA's storage units and stores, as storage on the grid."""

from dataclasses import dataclass

import numpy as np

from market.records import Array
from scenarios.importers.draft import Draft, Row
from scenarios.importers.pypsa.carriers import Store
from scenarios.importers.pypsa.elements import Element, Inventory
from scenarios.importers.pypsa.limits import of_capacity, power_range
from scenarios.importers.pypsa.optimum import LEVELS, EndLevels, optimal_levels
from scenarios.importers.pypsa.thermal import ignore_idle_attributes
from scenarios.importers.pypsa.timeline import Timeline
from scenarios.schema import limits


@dataclass
class _Reading:
    """Power is by snapshot, on the side of the grid."""

    element: Element
    bus: str
    charge: Array
    discharge: Array
    inflow: Array
    columns: Row
    charge_cost: float = 0.0


def add_storage(
    stores: list[Store], inventory: Inventory, timeline: Timeline, draft: Draft
) -> EndLevels:
    """Returns the level of each that must end where it began."""
    readings = [_read(store) for store in stores]
    names = {row["name"] for row in draft.owned}
    undecided = [r.element for r in readings if _is_cyclic(r.element) and np.isnan(_end(r.element))]
    optimal = optimal_levels(inventory, undecided)
    end_levels = EndLevels()
    for reading in readings:
        element, row = reading.element, reading.columns
        level, returns = _start(element, row, optimal.get(element))
        gets = reading.inflow.any() or (
            reading.charge.any() and row["soc_max_mwh"] > row["soc_min_mwh"]
        )
        if not gets and (returns or level <= row["soc_min_mwh"]):
            element.drop("storage that cannot hold or get energy, and has nothing to give")
            continue
        if returns:
            end_levels[element.table.source.list_name, element.name] = level
        _levels(reading, level, timeline)
        name = element.name
        while name in names:
            name += " (storage)"
        names.add(name)
        inflow_mw, profile = timeline.profile(reading.inflow, "inflow")
        draft.add(
            "grid_storage",
            name=name,
            **row,
            **_connection(name, reading, timeline, draft),
            inflow_mw=inflow_mw,
            inflow_profile=profile,
            ends_free=not returns,
        )
    return end_levels


def _read(store: Store) -> _Reading:
    element = store.element
    is_unit = element.table.kind == "storage units"
    reading = _read_unit(element) if is_unit else _read_store(store)
    row = reading.columns
    if row.get("charge_efficiency", 1.0) <= 0:
        reading.charge, row["charge_efficiency"] = np.zeros_like(reading.charge), 1.0
    if row.get("discharge_efficiency", 1.0) <= 0:
        reading.discharge, row["discharge_efficiency"] = np.zeros_like(reading.charge), 1.0
    if row.get("cost", 0.0) < 0:
        row["cost"] = 0.0
        (store.discharger or element).note("Dropped", "negative marginal_cost of storage")
    if reading.charge_cost < 0 and store.charger:
        reading.charge_cost = 0.0
        store.charger.note("Dropped", "negative marginal_cost of storage")
    row["standing_loss"] = element["standing_loss"]
    return reading


def _read_unit(unit: Element) -> _Reading:
    (low, high), inflow = power_range(unit), np.nan_to_num(unit.series("inflow"))
    if inflow.min() < 0:
        unit.note("Dropped", "negative inflow of storage units")
    if not inflow.any():
        unit.ignore("spill_cost")
    columns = {
        "soc_min_mwh": 0.0,
        "soc_max_mwh": float(of_capacity(unit, "max_hours", unit.capacity("p_nom"))[0]),
        "charge_efficiency": unit["efficiency_store"],
        "discharge_efficiency": unit["efficiency_dispatch"],
        "cost": unit["marginal_cost"],
    }
    return _Reading(unit, unit["bus"], 0.0 - low, high, np.maximum(inflow, 0.0), columns)


def _read_store(store: Store) -> _Reading:
    element, none = store.element, np.zeros(store.element.table.snapshots)
    energy = element.capacity("e_nom")
    columns = {
        f"soc_{end}_mwh": element.mean(of_capacity(element, f"e_{end}_pu", energy), f"e_{end}_pu")
        for end in ("min", "max")
    }
    if not (link := store.discharger):
        return _Reading(element, element["bus"], none + np.inf, none + np.inf, none, columns)
    element.note("Converted", "stores behind a charger or a discharger to storage on the grid")
    ignore_idle_attributes(link)
    share, cost = link["efficiency"], link["marginal_cost"]
    # A store's own cost is paid back when it charges, so it is one of ours only without a charger.
    cost += 0.0 if store.charger else element["marginal_cost"]
    columns |= {"discharge_efficiency": share, "cost": cost / share if share else 0.0}
    reading = _Reading(element, link["bus1"], none, power_range(link)[1] * share, none, columns)
    if link := store.charger:
        ignore_idle_attributes(link)
        reading.charge, reading.charge_cost = power_range(link)[1], link["marginal_cost"]
        columns["charge_efficiency"] = link["efficiency"]
    return reading


def _is_cyclic(element: Element) -> bool:
    return bool(element[LEVELS[element.table.source.list_name].cyclic])


def _end(element: Element) -> float:
    """The level that is set for the last snapshot, or NaN."""
    return float(element.series(LEVELS[element.table.source.list_name].given)[-1])


def _start(element: Element, row: Row, optimal: float | None) -> tuple[float, bool]:
    """The level before the first snapshot, and whether it must end there."""
    names, end = LEVELS[element.table.source.list_name], _end(element)
    if not _is_cyclic(element):
        level = float(element[names.initial])
    elif not np.isnan(end):
        level = end
    elif optimal is not None:
        level = float(np.clip(optimal, row["soc_min_mwh"], row["soc_max_mwh"]))
        element.note("Assumed", f"{names.cyclic}: cyclic storage starts as in PyPSA's optimum")
    else:
        level = (row["soc_min_mwh"] + min(row["soc_max_mwh"], limits.MW)) / 2
        element.note("Approximated", f"{names.cyclic}: cyclic storage starts half full")
    element.ignore(names.initial)
    returns = _is_cyclic(element) or end == level
    if not np.isnan(element.series(names.given)[: -1 if returns else None]).all():
        element.note("Dropped", f"{names.given} of storage, unless it is a return to the start")
    return level, returns


def _levels(reading: _Reading, level: float, timeline: Timeline) -> None:
    """Puts the start, and the limits of the level, in the market's terms."""
    element, row = reading.element, reading.columns
    initial, loss = LEVELS[element.table.source.list_name].initial, row["standing_loss"]
    if loss and timeline.repeats > 1:
        element.note("Approximated", "standing_loss, which now acts hourly within a snapshot")
    if (depth := min(-row["soc_min_mwh"], limits.MW)) > 0:
        element.note("Converted", "a negative e_min_pu, by raising all levels of")
        if loss:
            element.note("Approximated", "standing_loss, as a share of the level above e_min_pu")
        row |= {"soc_min_mwh": 0.0, "soc_max_mwh": row["soc_max_mwh"] + depth}
        level += depth
    start = row["soc_initial_mwh"] = float(np.clip(level, row["soc_min_mwh"], row["soc_max_mwh"]))
    if start != level:
        is_unit = element.table.kind == "storage units"
        ends = "0 or p_nom times max_hours" if is_unit else "e_nom times e_min_pu or e_max_pu"
        text = f"{initial} beyond {ends}, as the nearer of those"
        element.note("Approximated", text)
    if loss and start and not _is_cyclic(element):
        # PyPSA spares the initial level the first snapshot's loss, and the market does not.
        spared = start * (1 - (1 - loss) ** timeline.hours) / timeline.hours
        reading.inflow = np.append(reading.inflow[0] + spared, reading.inflow[1:])
        text = f"the standing_loss that PyPSA spares {initial}, to an inflow in the first snapshot"
        element.note("Converted", text)


def _connection(name: str, reading: _Reading, timeline: Timeline, draft: Draft) -> Row:
    """Storage has one power each way, and charges free of cost. Anything else takes a link."""
    powers = reading.charge, reading.discharge
    row: Row = {"bus": reading.bus, "charge_mw": powers[0].max(), "discharge_mw": powers[1].max()}
    if not reading.charge_cost and all(mw.min() == mw.max() for mw in powers):
        return row
    # At full power only the store's own limit binds, so that its bus then has the grid's price.
    (limit, profile), (back, back_profile) = (
        timeline.profile(np.minimum(np.where(mw == mw.max(), 2 * mw, mw), limits.MW), "link")
        for mw in powers
    )
    bus = f"{name} (own bus)"
    grid_bus = next(other for other in draft.tables["buses"] if other["bus"] == reading.bus)
    draft.add("buses", bus=bus, load_mw=0.0, **{k: grid_bus[k] for k in "xy" if k in grid_bus})
    for groups in draft.groups.values():
        groups[bus] = groups[reading.bus]
    draft.add(
        "links",
        link=f"{name} (connection)",
        from_bus=reading.bus,
        to_bus=bus,
        limit_mw=limit,
        profile=profile,
        reverse_limit_mw=back,
        reverse_profile=back_profile,
        cost=reading.charge_cost,
        reverse_cost=0.0,
    )
    reading.element.note(
        "Converted",
        "a changing p_min_pu or p_max_pu of storage, or a charger's marginal_cost, to a link to a "
        "bus of its own. While that link binds, part of the store's margin is congestion rent",
    )
    return row | {"bus": bus}
