"""What must hold of links, bids, contracts, thermal units, reserves and given commitments."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from math import inf

import numpy as np

from scenarios.days.builder import both_ways
from scenarios.days.groups import labels, names_in
from scenarios.days.thermal import is_freed, providers
from scenarios.faults import Fault, Findings, listed, shown, suggest
from scenarios.policies.edits import matching
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import spelling
from scenarios.schema.tables import COMMITMENT_COLUMNS


def check_trade(inputs: Inputs, findings: Findings) -> None:
    findings.add(*_links(inputs))
    if inputs.faulty & {"generators", "grid_storage", "dsos", "buses"}:
        return
    findings.add(*_contracts(inputs), *_reserves(inputs), *_given(inputs), *_real_time(inputs))
    for row in inputs.tables["generators"]:
        findings.add(*_start_ups(row), *_initial_state(row))
    if not findings.faults:
        for doubt in (*_idle_columns(inputs), *_bridges(inputs), *_unmeasured(inputs)):
            findings.warn(doubt)


def _links(inputs: Inputs) -> Iterator[Fault]:
    profiles = inputs.series.get("profiles")
    shapes = dict(zip(profiles.names, profiles.values.T, strict=True)) if profiles else {}
    for row in inputs.tables["links"]:
        if row["from_bus"] == row["to_bus"] != "":
            yield row.fault("to_bus", f"both ends are at bus {shown(row['to_bus'])}")
        if row["profile"] and row["limit_mw"] == inf:
            yield row.fault("limit_mw", "is blank, so the profile has nothing to multiply")
            continue
        if row["reverse_profile"] and row["reverse_limit_mw"] is None:
            yield row.fault("reverse_limit_mw", "is blank, so the profile has nothing to multiply")
        (limit, back), (share, back_share) = (
            both_ways(row, "limit_mw"),
            both_ways(row, "efficiency"),
        )
        back_shape = row["profile" if row["reverse_limit_mw"] is None else "reverse_profile"]
        room = limit * shapes.get(row["profile"], 1.0) + back * shapes.get(back_shape, 1.0)
        if np.min(room) < -1e-9:
            yield row.fault("limit_mw", "a negative limit forces more flow than the other allows")
        if share * back_share > 1 + 1e-9:
            yield row.fault("reverse_efficiency", "a round trip would make energy")
        cost, back_cost = both_ways(row, "cost")
        if min(limit, back) > 0 and cost + share * back_cost < -1e-9 * (1 + abs(cost)):
            yield row.fault("cost", "a round trip would earn money", "Check reverse_cost")


def _contracts(inputs: Inputs) -> Iterator[Fault]:
    agents = dict.fromkeys([*(row["owner"] for row in inputs.owned), *inputs.dsos])
    for row in inputs.tables["contracts"]:
        if row["owner"] and row["owner"] not in agents:
            cause = f"unknown GENCO or DSO {shown(row['owner'])}"
            yield row.fault("owner", cause, suggest(row["owner"], agents))


def _reserves(inputs: Inputs) -> Iterator[Fault]:
    zones = dict.fromkeys(row["zone"] for row in inputs.tables["buses"] if row["zone"])
    words = labels(inputs.tables["generators"])
    for row in inputs.tables["reserves"]:
        for zone in (zone for zone in names_in(row["zone"]) if zone not in zones):
            hint = suggest(zone, zones) or "Give buses.csv a column zone"
            yield row.fault("zone", f"no bus is in zone {shown(zone)}", hint)
        for name in (name for name in names_in(row["units"]) if not matching(name, words)):
            yield row.fault(
                "units", f"no generator or fuel matches {shown(name)}", suggest(name, words)
            )


def _start_ups(row: Row) -> Iterator[Fault]:
    hours, cost = 0.0, row["startup_cost"]
    for kind in ("warm", "cold"):
        after, price = f"{kind}_after_hours", f"{kind}_startup_cost"
        if (row[after] is None) != (row[price] is None):
            blank, given = (after, price) if row[after] is None else (price, after)
            yield row.fault(blank, f"is blank, but {given} needs it")
        elif row[after] is not None:
            if row[after] <= hours:
                yield row.fault(
                    after, f"{row[after]:g} must be above the {hours:g} of a hotter start"
                )
            if row[price] < cost:
                yield row.fault(price, f"{row[price]:g} is below the {cost:g} of a hotter start")
            hours, cost = row[after], row[price]


def _initial_state(row: Row) -> Iterator[Fault]:
    if not row["committable"]:
        return
    if row["max_mw"] == inf:
        yield row.fault("max_mw", "is blank, but a committable unit needs a capacity")
    if row["initial_hours"] == 0:
        yield row.fault("initial_hours", "0 is neither on nor off", "Use a negative time for off")
    if (row["initial_hours"] or 0) < 0 and row["initial_mw"]:
        yield row.fault("initial_mw", f"is {row['initial_mw']:g}, but initial_hours says it is off")


def _given(inputs: Inputs) -> Iterator[Fault]:
    if (given := inputs.series.get("commitment")) is None:
        return
    units = Counter(spelling(r["name"]) for r in inputs.tables["generators"] if r["committable"])
    for name, values in zip(given.names, given.values.T, strict=True):
        if units[name] > 1:
            yield Fault(
                "several units have this name, but for case and spaces", given.file, None, name
            )
        if units[name] and (wrong := ~np.isin(values, (0, 1)) & ~np.isnan(values)).any():
            cause = (
                f"{values[wrong.argmax()]:g} at {given.stamps[wrong.argmax()]} is neither 0 nor 1"
            )
            yield Fault(cause, given.file, None, name)


def _real_time(inputs: Inputs) -> Iterator[Fault]:
    if inputs.settings.market.real_time and "actuals" not in inputs.series.keys() | inputs.faulty:
        yield inputs.fault("market.real_time", "needs actuals.csv, which is not there")


def _idle_columns(inputs: Inputs) -> Iterator[Fault]:
    units = inputs.tables["generators"]
    for column in COMMITMENT_COLUMNS:
        idle = [
            r for r in units if not r["committable"] and r[column.name] not in (column.blank, 0)
        ]
        if idle and column.name not in ("must_run", "initial_hours"):
            names = listed(row["name"] for row in idle)
            cause = f"has no effect on units that are not committable: {names}"
            yield idle[0].fault(column.name, cause)
    if given := inputs.series.get("commitment"):
        committable = {spelling(row["name"]) for row in units if row["committable"]}
        if ignored := [name for name in given.names if name not in committable]:
            yield Fault(f"ignored, as no committable unit: {listed(ignored)}", given.file)
    if inputs.settings.market.commitment == "none" and given:
        yield Fault('has no effect while market.commitment is "none"', given.file)
    if freed := [row for row in units if row["must_run"] and is_freed(row, inputs)]:
        names = listed(row["name"] for row in freed)
        yield freed[0].fault(
            "must_run", f'has no effect while market.commitment is "none": {names}'
        )
    for row in inputs.tables["reserves"]:
        if not providers(row, inputs):
            yield row.fault("units", f"no unit can provide {row['name']}, so all of it falls short")
    if inputs.settings.simulation.lookahead_hours and "profiles" not in inputs.series:
        yield inputs.fault("simulation.lookahead_hours", "has no effect without profiles")


def _bridges(inputs: Inputs) -> Iterator[Fault]:
    lines = inputs.tables["lines"]
    if not any(row["contingency"] for row in lines):
        return
    import networkx as nx

    graph = nx.MultiGraph((row["from_bus"], row["to_bus"]) for row in lines)
    bridges = set(map(frozenset, nx.bridges(graph)))
    alone = [
        r for r in lines if r["contingency"] and frozenset((r["from_bus"], r["to_bus"])) in bridges
    ]
    if alone:
        cause = (
            f"outages that would split the grid are left out: {listed(r['line'] for r in alone)}"
        )
        yield alone[0].fault("contingency", cause)


def _unmeasured(inputs: Inputs) -> Iterator[Fault]:
    actuals, profiles = inputs.series.get("actuals"), inputs.series.get("profiles")
    if not (inputs.settings.market.real_time and actuals and profiles):
        return

    def is_whole(day: date) -> bool:
        values = actuals.values[actuals.days.get(day, slice(0))]
        return (
            len(values) == len(profiles.stamps[profiles.days[day]]) and not np.isnan(values).any()
        )

    if gaps := [day for day in inputs.dates if day in profiles.days and not is_whole(day)]:
        cause = f"has gaps on {listed(gaps, 3)}, where the forecast stands in for real time"
        yield Fault(cause, actuals.file)
