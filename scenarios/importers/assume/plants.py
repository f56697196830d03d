"""Power plants, with the prices of their fuels and of carbon."""

from collections import defaultdict
from math import floor, inf
from typing import Any

import numpy as np

from market.records import Array
from scenarios.importers.assume.grid import NODE
from scenarios.importers.assume.series import SeriesTable
from scenarios.importers.assume.source import OPERATOR, Source
from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import needed, number, share, spelling, text
from scenarios.schema.limits import HOURS, MW, PRICE

_STARTS = ("hot_start_cost", "warm_start_cost", "cold_start_cost")
_TIMES = ("min_operating_time", "min_down_time", "downtime_hot_start", "downtime_warm_start")
_COLUMNS = (
    OPERATOR,
    NODE,
    text("fuel_type", "", required=False),
    needed(number("max_power", "MW", 0, MW, "")),
    *(number(name, "MW", 0, MW, "") for name in ("min_power", "ramp_up", "ramp_down")),
    share("efficiency", "", 1.0, 0.01),
    number("emission_factor", "t/MWh", -100, 100, ""),
    number("additional_cost", "$/MWh", -PRICE, PRICE, ""),
    *(number(name, "$/MW", 0, PRICE, "") for name in _STARTS),
    *(number(name, "h", 0, HOURS, "") for name in _TIMES),
)


def add_plants(source: Source) -> None:
    draft, timeline = source.draft, source.timeline
    availability = SeriesTable(source.folder, "availability_df", draft)
    plants = source.units("powerplant_units", _COLUMNS)
    file, fuels = draft.file, _add_fuels(source, plants)
    draft.file = file
    for row in plants:
        shares = availability.take(row["name"], timeline)
        fuel = fuels.get(row["fuel_type"])
        own_factor = row["emission_factor"] - (fuel["emission_rate"] if fuel else 0.0)
        draft.add(
            "generators",
            name=row["name"],
            owner=row["unit_operator"],
            bus=source.grid.bus_of(row),
            cost_b=row["additional_cost"],
            min_mw=row["min_power"],
            max_mw=row["max_power"],
            profile="" if shares is None else timeline.shape(shares, f"{row['name']} available"),
            fuel=row["fuel_type"],
            efficiency=row["efficiency"] if fuel else None,
            emission_rate=own_factor / row["efficiency"],
            **_limits(row, source),
        )
    if any(unit["committable"] for unit in draft.tables["generators"]):
        draft.keys["market.commitment"] = "none"
        draft.note(
            "Assumed",
            'market.commitment is "none", as ASSUME leaves that to the bidders. Minimum outputs, '
            'ramps, times and start costs count once it is "linear" or "integer"',
        )
    availability.note_the_rest()


def _add_fuels(source: Source, plants: list[Row]) -> dict[str, dict[str, Any]]:
    """A fuel has the emission factor that all its plants share. Otherwise each has its own."""
    draft, timeline = source.draft, source.timeline
    constants = source.folder.constants("fuel_prices_df")
    series = SeriesTable(source.folder, "fuel_prices_df", draft) if constants is None else None

    def price(name: str) -> tuple[float, str] | None:
        values: Array | None = series.take(name, timeline, is_price=True) if series else None
        if constants and spelling(name) in constants:
            values = np.array([constants[spelling(name)]])
        return None if values is None else timeline.profile(values, f"{name} price", is_price=True)

    factors = defaultdict(set)
    for row in plants:
        factors[row["fuel_type"]].add(row["emission_factor"])
    for fuel, own in factors.items():
        if found := price(fuel):
            rate = min(own) if len(own) == 1 else 0.0
            draft.add("fuels", fuel=fuel, price=found[0], profile=found[1], emission_rate=rate)
        elif fuel:
            draft.note("Assumed", "fuels with no price cost nothing", [fuel])
    carbon, emits = price("co2"), any(row["emission_factor"] for row in plants)
    if emits and not carbon:
        draft.note("Assumed", "with no price for co2, emissions cost nothing")
    elif emits and carbon:
        draft.keys["policy.carbon_price"] = carbon[0]
        if carbon[1]:
            draft.keys["policy.carbon_profile"] = carbon[1]
    if series:
        series.note_the_rest()
    return {row["fuel"]: row for row in draft.tables["fuels"]}


def _limits(row: Row, source: Source) -> dict[str, Any]:
    """A ramp is for one time step, and 0 means none."""
    steps_an_hour = 60 / source.case.minutes
    ramps = {f"{name}_mw": row[name] * steps_an_hour or inf for name in ("ramp_up", "ramp_down")}
    times = {"min_up_hours": row["min_operating_time"], "min_down_hours": row["min_down_time"]}
    starts = _starts(row, source)
    if row["min_power"] or any(starts.values()):
        return {**ramps, **times, **starts, "committable": True}
    if max(times.values()) * steps_an_hour > 1:
        text = "minimum times of plants that can idle at no output and no cost"
        source.draft.note("Dropped", text, [row["name"]])
    return {**ramps, "committable": False}


def _starts(row: Row, source: Source) -> dict[str, float]:
    """A start costs by the MW of capacity. It is hot up to one time off, and warm up to another.
    Both are 0 unless given, which makes every start a cold one."""
    step, draft = source.case.minutes / 60, source.draft
    hot, warm = (floor(row[f"downtime_{kind}_start"] / step) for kind in ("hot", "warm"))
    from_steps = (1, hot + 1, max(hot, warm) + 1, inf)
    kinds = [
        (first * step, row[name] * row["max_power"])
        for name, first, end in zip(_STARTS, from_steps, from_steps[1:], strict=False)
        if first < end
    ]
    if len(kinds) == 1 and (row["hot_start_cost"] or row["warm_start_cost"]):
        draft.note("Assumed", "with no downtime_hot_start, every start is a cold one")
    found, cost = {"startup_cost": kinds[0][1]}, kinds[0][1]
    for kind, (hours, own) in zip(("cold", "warm")[: len(kinds) - 1][::-1], kinds[1:], strict=True):
        if own < cost:
            text = "starts that cost less than a hotter one, as costing the same"
            draft.note("Approximated", text, [row["name"]])
        if cost := max(cost, own):
            found |= {f"{kind}_after_hours": hours, f"{kind}_startup_cost": cost}
    return found
