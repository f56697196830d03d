"""An RTS_Data folder as a scenario."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from scenarios.faults import Fault, InputError
from scenarios.importers.curves import add_curve, start_ups
from scenarios.importers.draft import Draft, Row
from scenarios.importers.rts.files import Record, locate, read_records
from scenarios.importers.rts.series import Series

RESERVE_PENALTY = 1000.0
_TONNES_A_POUND = 0.00045359237
_BURNERS = ("CT", "CC", "STEAM", "NUCLEAR")


def rts_folder(folder: Path) -> Path | None:
    """Its SourceData, given that, RTS_Data, or the folder above."""
    folder = folder.resolve()
    found = (
        locate(folder, f"{way}gen.csv", folder)
        for way in ("", "SourceData/", "RTS_Data/SourceData/")
    )
    return next((path.parent for path in found if path), None)


def add_rts(source: Path, draft: Draft) -> None:
    draft.file = source.parent.name

    def table(name: str, required: bool = False) -> list[Record]:
        if path := locate(source, f"{name}.csv", source):
            return read_records(path)
        if required:
            raise InputError(Fault(f"has no {name}.csv", str(source)))
        draft.note("Assumed", "tables that are absent hold nothing", [f"{name}.csv"])
        return []

    series = Series(source, table("timeseries_pointers"), draft)
    _add_buses(table("bus", required=True), series, draft)
    _add_branches(table("branch", required=True), table("dc_branch"), draft)
    heads = {row["GEN UID"]: row for row in table("storage") if row["position"] == "head"}
    for unit in table("gen", required=True):
        _add_unit(unit, heads.get(unit["GEN UID"]), series, draft)
    for reserve in table("reserves"):
        _add_reserve(reserve, series, draft)
    steps = {row["Simulation_Parameters"]: row for row in table("simulation_objects")}
    ahead = steps.get("Look_Ahead_Periods_per_Step")
    hours = int(ahead.number("DAY_AHEAD")) if ahead and draft.profiles else 0
    draft.keys |= {"simulation.lookahead_hours": hours, "solver.commitment_gap": 0.005}
    draft.note(
        "Dropped", "outage rates, reactive power, voltage limits, losses and emissions but CO2"
    )


def _add_buses(buses: list[Record], series: Series, draft: Draft) -> None:
    peaks: dict[str, float] = defaultdict(float)
    for bus in buses:
        peaks[bus["Area"]] += bus.number("MW Load")
    shapes = {
        area: series.profile(area, "MW Load", mw, f"load_{area}") for area, mw in peaks.items()
    }
    for bus in buses:
        draft.add(
            "buses",
            bus=bus["Bus ID"],
            load_mw=bus.number("MW Load"),
            profile=shapes[bus["Area"]],
            constant_load_mw=bus.number("MW Shunt G", 0.0),
            zone=bus["Area"],
            x=bus.number("lng", np.nan),
            y=bus.number("lat", np.nan),
        )
    for group, column in (("area", "Area"), ("zone", "Zone")):
        draft.groups[group] = {
            bus["Bus ID"]: bus.cells.get(column, "").removesuffix(".0") for bus in buses
        }


def _add_branches(lines: list[Record], direct: list[Record], draft: Draft) -> None:
    for line in lines:
        draft.add(
            "lines",
            line=line["UID"],
            from_bus=line["From Bus"],
            to_bus=line["To Bus"],
            reactance_pu=line.number("X"),
            resistance_pu=line.number("R", np.nan),
            limit_mw=line.number("Cont Rating"),
            emergency_mw=line.number("LTE Rating", np.nan),
            tap=line.number("Tr Ratio", 0.0) or 1.0,
        )
    for link in direct:
        ends = {"from_bus": link["From Bus"], "to_bus": link["To Bus"]}
        draft.add("links", link=link["UID"], **ends, limit_mw=link.number("MW Load"))
    draft.note(
        "Assumed",
        "DC lines carry up to their MW Load either way, with no loss",
        (k["UID"] for k in direct),
    )


def _add_unit(unit: Record, head: Record | None, series: Series, draft: Draft) -> None:
    name, kind, size = unit["GEN UID"], unit["Unit Type"], unit.number("PMax MW")
    row: Row = {"name": name, "bus": unit["Bus ID"]}
    if not size:
        draft.note("Dropped", "units with no capacity", [name])
    elif kind == "STORAGE" and head:
        draft.add(
            "grid_storage",
            **row,
            charge_mw=unit.number("Pump Load MW"),
            discharge_mw=size,
            soc_max_mwh=1000 * head.number("Max Volume GWh"),
            soc_initial_mwh=1000 * head.number("Initial Volume GWh"),
            charge_efficiency=unit.number("Storage Roundtrip Efficiency") / 100,
        )
    elif kind not in _BURNERS and not (
        series.has(name, "PMax MW") or (head and series.has(head["Storage"], "Natural_Inflow"))
    ):
        draft.note(
            "Dropped", "units that burn nothing, and whose series or store is absent", [name]
        )
    else:
        terms = _thermal(unit, draft) if kind in _BURNERS else _following(unit, head, series, draft)
        draft.add("generators", **row, fuel=unit["Category"], max_mw=size, **terms)


def _following(unit: Record, head: Record | None, series: Series, draft: Draft) -> Row:
    name, size = unit["GEN UID"], unit.number("PMax MW")
    if head and series.has(head["Storage"], "Natural_Inflow"):
        draft.note("Approximated", "solar thermal plants, as their inflow with no store", [name])
        inflow = series.profile(head["Storage"], "Natural_Inflow", size, name, most=size)
        return {"cost_b": 0.0, "profile": inflow}
    row: Row = {
        "cost_b": unit.number("VOM", 0.0),
        "profile": series.profile(name, "PMax MW", size, name),
    }
    if series.are_same(name, "PMin MW", "PMax MW"):
        return row | {"min_mw": size, "min_profile": row["profile"]}
    if series.has(name, "PMin MW"):
        return row | {
            "min_mw": size,
            "min_profile": series.profile(name, "PMin MW", size, f"{name}_min"),
        }
    return row


def _thermal(unit: Record, draft: Draft) -> Row:
    name, size, fuel = unit["GEN UID"], unit.number("PMax MW"), unit.number("Fuel Price $/MMBTU")
    points = [k for k in range(5) if not np.isnan(unit.number(f"Output_pct_{k}", np.nan))]
    mw = np.array([unit.number(f"Output_pct_{k}") * size for k in points or [0]]).round(6)
    if (np.diff(mw) <= 0).any():
        raise unit.fault("Output_pct_1", "the shares of output must rise")
    rates = [unit.number("HR_avg_0"), *(unit.number(f"HR_incr_{k}") for k in points[1:])]
    heat = np.cumsum(np.diff(mw, prepend=0.0) * rates) / 1000  # MMBTU an hour
    ramp, other = 60 * unit.number("Ramp Rate MW/Min"), unit.number("Non Fuel Start Cost $", 0.0)
    starts = [
        (
            unit.number(f"Start Time {kind} Hr"),
            unit.number(f"Start Heat {kind} MBTU") * fuel + other,
        )
        for kind in ("Hot", "Warm", "Cold")
    ]
    draft.note("Approximated", "emissions, at each unit's heat rate at full output")
    draft.note("Assumed", "units have been on for long before a run, so its first hour starts none")
    return {
        **add_curve(name, mw, heat * fuel + unit.number("VOM", 0.0) * mw, draft),
        **start_ups(starts, unit.number("Min Down Time Hr")),
        "min_mw": unit.number("PMin MW"),
        "emission_rate": unit.number("Emissions CO2 Lbs/MMBTU", 0.0)
        * _TONNES_A_POUND
        * heat[-1]
        / size,
        "committable": True,
        "shutdown_cost": unit.number("Non Fuel Shutdown Cost $", 0.0),
        "min_up_hours": unit.number("Min Up Time Hr"),
        "min_down_hours": unit.number("Min Down Time Hr"),
        "ramp_up_mw": ramp,
        "ramp_down_mw": ramp,
        "initial_hours": 1000.0,
    }


def _add_reserve(reserve: Record, series: Series, draft: Draft) -> None:
    name, size = reserve["Reserve Product"], reserve.number("Requirement (MW)")
    fuels = {row["fuel"] for row in draft.tables["generators"]}
    zones = {row["zone"] for row in draft.tables["buses"]}
    eligible = [fuel for fuel in reserve.names("Eligible Device SubCategories") if fuel in fuels]
    regions = [zone for zone in reserve.names("Eligible Regions") if zone in zones]
    if not (eligible and regions):
        draft.note("Dropped", "reserves that no unit can provide", [name])
        return
    draft.add(
        "reserves",
        name=name,
        direction=reserve["Direction"].lower(),
        requirement_mw=size,
        profile=series.profile(name, "Requirement", size, name),
        penalty=RESERVE_PENALTY,
        zone="+".join(regions),
        units="+".join(eligible),
        minutes=reserve.number("Timeframe (sec)") / 60,
    )
    draft.note("Assumed", f"a reserve's shortfall costs {RESERVE_PENALTY:g} a MWh")
