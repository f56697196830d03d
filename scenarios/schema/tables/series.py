"""What changes over time: events, profiles and given commitments."""

from dataclasses import replace

from scenarios.schema.columns import (
    Column,
    Table,
    number,
    text,
)
from scenarios.schema.limits import MULTIPLIER, MW

_TIME = Column("time", "The start of the period", "date", required=True)
PROFILE_VALUE = number("profile", "share", -MULTIPLIER, MULTIPLIER, "A multiplier", None)

EVENTS = Table(
    "events",
    "Outages and fuel-price shocks, each for whole days.",
    ("name",),
    (
        text("name", "Name, by which an override can reach it", required=False),
        replace(text("kind", "What happens"), choices=("unit_outage", "line_outage", "fuel_price")),
        text("target", "A unit, a fuel, a line or a link; `*` matches any text"),
        Column("start", "The first day", "date", required=True),
        Column("end", "The last day; blank means `start` only", "date"),
        number(
            "factor",
            "share",
            0,
            1000,
            "For `fuel_price`: multiplies the fuel's price, or without an `efficiency` all costs",
            None,
        ),
    ),
)
PROFILE_SOURCES = Table(
    "profile_sources",
    "Takes profiles from [published files](published-series.md), by their columns' own names.",
    ("profile",),
    (
        text("profile", "The name by which loads and units follow it"),
        text("column", "The published header; blank means the profile's name", required=False),
        Column(
            "holds",
            "`mw` and `mwh` (a period) are shared among the rows that follow the profile, by "
            "their size. A `shape` is scaled to a peak of 1. A `price` is taken as it is, may have "
            "any step up to a month, and holds until its next value",
            blank="",
            required=True,
            choices=("multipliers", "mw", "mwh", "shape", "price"),
        ),
        number("base_mw", "MW", 1e-9, MW, "Divides the values, in place of that size", None),
        text("zone", "In a table with a row for each zone", required=False),
        text("file", "If several files have the column; `*` matches any text", required=False),
        text("actual", "The header of the column that holds what happened", required=False),
    ),
)
PROFILES = Table(
    "profiles",
    "The day-ahead forecast: `time`, then a column of multipliers for each profile.",
    ("time",),
    (_TIME,),
    has_profiles=True,
)
ACTUALS = Table(
    "actuals",
    "What happened: `time`, then some of the profiles. Cells and rows may be missing.",
    ("time",),
    (_TIME,),
    has_profiles=True,
)
SCENARIOS = Table(
    "scenarios",
    "Your own scenarios: these columns, then the profiles that differ from the forecast.",
    ("scenario", "time"),
    (
        _TIME,
        text("scenario", "Name"),
        number("weight", "share", 1e-12, 1e9, "Scaled to sum to 1 on each day", None),
    ),
    has_profiles=True,
)
COMMITMENT = Table(
    "commitment",
    "`time`, then 0 or 1 for each committable unit whose state is given. Cells and rows may be "
    "missing.",
    ("time",),
    (_TIME,),
    has_profiles=True,
)
