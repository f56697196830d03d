"""Every input table and column, declared once. Reading, checking and the reference follow it."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any, Literal

from scenarios.schema.limits import MULTIPLIER, MW, PRICE

FORMAT_VERSION = 1
RESERVED_AGENTS = ("(loads)", "(congestion rent)")


@dataclass(frozen=True)
class Column:
    name: str
    meaning: str
    kind: Literal["text", "number", "date"] = "text"
    unit: str = ""
    blank: Any = None  # what a blank cell stands for
    required: bool = False  # the header must have it; its cells too, unless it is a limit
    low: float = -inf
    high: float = inf
    choices: tuple[str, ...] = ()
    refers_to: str = ""
    currency: str = "$"  # what the $ in `unit` stands for

    @property
    def local_unit(self) -> str:
        return self.unit.replace("$", self.currency)

    @property
    def is_limit(self) -> bool:
        return self.blank in (inf, -inf)

    @property
    def needs_value(self) -> bool:
        return self.required and not self.is_limit


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    key: tuple[str, ...]  # the columns that name a row
    columns: tuple[Column, ...]
    required: bool = False
    has_profiles: bool = False  # every further column is a profile

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    def in_currency(self, label: str) -> "Table":
        return replace(self, columns=tuple(replace(c, currency=label) for c in self.columns))


def spelling(name: str) -> str:
    """One spelling for headers that differ only in case, spaces, hyphens or brackets."""
    return "_".join(filter(None, re.split(r"[\s_\-()\[\]]+", name.casefold()))) or name.strip()


def _text(name: str, meaning: str, refers_to: str = "", required: bool = True) -> Column:
    return Column(name, meaning, blank="", required=required, refers_to=refers_to)


def _number(
    name: str, unit: str, low: float, high: float, meaning: str, blank: float | None = 0.0
) -> Column:
    return Column(name, meaning, "number", unit, blank, low=low, high=high)


def _needed(column: Column) -> Column:
    return replace(column, required=True)


def _limit(name: str, unit: str, meaning: str) -> Column:
    return _number(name, unit, 0, MW, meaning, inf)


def _share(name: str, meaning: str, blank: float | None = 0.0, low: float = 0.0) -> Column:
    return _number(name, "share", low, 1, meaning, blank)


_DSO = _text("dso", "Its DSO", "dsos")
_NODE = _text("node", "Its node on that DSO's feeder")
_LOAD = (
    _number("load_mw", "MW", -MW, MW, "Load at a multiplier of 1; negative for an injection"),
    _text("profile", "Multiplies `load_mw`; blank means constant", "profiles", required=False),
    _number("constant_load_mw", "MW", -MW, MW, "Further load that no profile or policy scales"),
)
_OUTAGE_RATE = _share("outage_rate", "Share of days on forced outage; see `outages`", None)
_GENERATOR = (
    _number("cost_a", "$/MW²h", 0, PRICE, "An hour at P MW costs `a·P² + b·P + c`"),
    _needed(_number("cost_b", "$/MWh", -PRICE, PRICE, "The linear cost, b")),
    _number("min_mw", "MW", -MW, MW, "Must-run output; negative if the unit can consume"),
    _needed(_number("max_mw", "MW", -MW, MW, "Capacity at a multiplier of 1", inf)),
    _text("profile", "Multiplies `max_mw`; blank means constant", "profiles", required=False),
    _number(
        "cost_c", "$/h", -1000 * PRICE, 1000 * PRICE, "The constant cost, c, unless the unit is out"
    ),
    _number("emission_rate", "t/MWh", -100, 100, "Emissions, charged at `policy.carbon_price`"),
    _text("fuel", "A label that a `fuel_price` event can target", required=False),
    _OUTAGE_RATE,
)
_TIME = Column("time", "The start of the period", "date", required=True)
PROFILE_VALUE = _number("profile", "share", -MULTIPLIER, MULTIPLIER, "A multiplier", None)

_TABLES = (
    Table(
        "buses",
        "The transmission grid's buses and their inelastic load.",
        ("bus",),
        (_text("bus", "Name"), *_LOAD),
        required=True,
    ),
    Table(
        "lines",
        "Lines and transformers, under DC power flow. Islands clear separately.",
        ("line",),
        (
            _text("line", "Name"),
            _text("from_bus", "Flow is positive from this bus", "buses"),
            _text("to_bus", "The other end", "buses"),
            _needed(_number("reactance_pu", "pu", -1e6, 1e6, "On 100 MVA; negative, but not 0")),
            _limit("limit_mw", "MW", "Rating, in both directions"),
            _number("tap", "", 0.01, 100, "Tap ratio; it multiplies the reactance", 1.0),
            _number("phase_shift_deg", "deg", -360, 360, "Subtracted from the angle difference"),
            _number("resistance_pu", "pu", -1e6, 1e6, "Not used by the DC model", None),
            _OUTAGE_RATE,
        ),
    ),
    Table(
        "generators",
        "The GENCOs' units, at their true costs.",
        ("name",),
        (
            _text("name", "Name, unique across both generator tables"),
            _text("owner", "The GENCO"),
            _text("bus", "Its bus", "buses"),
            *_GENERATOR,
        ),
        required=True,
    ),
    Table(
        "offer_blocks",
        "Piecewise-linear costs. A unit's first block costs `cost_b`; each row starts another.",
        ("unit", "from_mw"),
        (
            _text("unit", "A grid or feeder generator", "units"),
            _needed(_number("from_mw", "MW", -MW, MW, "The output at which the block starts")),
            _needed(_number("price", "$/MWh", -PRICE, PRICE, "Replaces `cost_b`; never falls")),
        ),
    ),
    Table(
        "dsos",
        "Distribution system operators, each with one radial feeder.",
        ("dso",),
        (
            _text("dso", "Name"),
            _text("bus", "The grid bus of its substation", "buses"),
            _text("root_node", "The feeder node of its substation"),
            _limit("limit_mw", "MW", "Substation limit, in both directions"),
            _number("base_kv", "kV", 0.01, 2000, "Needed if a feeder line has resistance", None),
            _number("v_root", "pu", 0.5, 1.5, "The fixed voltage at the root", 1.0),
            _number("v_min", "pu", 0, 2, "Lowest voltage at the other nodes", -inf),
            _number("v_max", "pu", 0, 10, "Highest voltage at the other nodes", inf),
        ),
    ),
    Table(
        "feeder_nodes",
        "Feeder nodes and their load. A root without load may be left out.",
        ("dso", "node"),
        (
            _DSO,
            _text("node", "Name, unique on its feeder"),
            *_LOAD,
            _number("shift_up", "share", 0, 10, "How far a period's load can be raised"),
            _share("shift_down", "How far a period's load can be lowered"),
            _number("load_mvar", "Mvar", -MW, MW, "Reactive load, for the AC check only", None),
        ),
    ),
    Table(
        "feeder_lines",
        "Feeder lines. They join all of a DSO's nodes, without a loop.",
        ("dso", "from_node", "to_node"),
        (
            _DSO,
            _text("from_node", "One end"),
            _text("to_node", "The other end"),
            _needed(_number("resistance_ohm", "ohm", 0, 1e6, "Sets the voltage drop")),
            _limit("limit_mw", "MW", "Rating, in both directions"),
            _number("reactance_ohm", "ohm", -1e6, 1e6, "For the AC check only", None),
        ),
    ),
    Table(
        "feeder_generators",
        "The DSOs' generators.",
        ("name",),
        (_text("name", "Name, unique across both generator tables"), _DSO, _NODE, *_GENERATOR),
    ),
    Table(
        "storage",
        "The DSOs' storage. It ends each day where it started.",
        ("name",),
        (
            _text("name", "Name"),
            _DSO,
            _NODE,
            _needed(_limit("charge_mw", "MW", "Most power drawn from the feeder")),
            _needed(_limit("discharge_mw", "MW", "Most power fed into the feeder")),
            _number("soc_min_mwh", "MWh", 0, MW, "Lowest state of charge"),
            _needed(_limit("soc_max_mwh", "MWh", "Highest state of charge")),
            _needed(_number("soc_initial_mwh", "MWh", 0, MW, "State at both ends of the day")),
            _share("charge_efficiency", "Share of the drawn energy that is stored", 1.0, 0.01),
            _share("discharge_efficiency", "Share of the released energy fed in", 1.0, 0.01),
        ),
    ),
    Table(
        "events",
        "Outages and fuel-price shocks, each for whole days.",
        ("name",),
        (
            _text("name", "Name, by which an override can reach it", required=False),
            replace(
                _text("kind", "What happens"), choices=("unit_outage", "line_outage", "fuel_price")
            ),
            _text("target", "A unit, a fuel or a line; `*` matches any text"),
            Column("start", "The first day", "date", required=True),
            Column("end", "The last day; blank means `start` only", "date"),
            _number("factor", "share", 0, 1000, "For `fuel_price`: multiplies all costs", None),
        ),
    ),
    Table(
        "profiles",
        "The day-ahead forecast: `time`, then a column of multipliers for each profile.",
        ("time",),
        (_TIME,),
        has_profiles=True,
    ),
    Table(
        "actuals",
        "What happened: `time`, then some of the profiles. Cells and rows may be missing.",
        ("time",),
        (_TIME,),
        has_profiles=True,
    ),
    Table(
        "scenarios",
        "Your own scenarios: these columns, then the profiles that differ from the forecast.",
        ("scenario", "time"),
        (
            _TIME,
            _text("scenario", "Name"),
            _number("weight", "share", 1e-12, 1e9, "Scaled to sum to 1 on each day", None),
        ),
        has_profiles=True,
    ),
)
TABLES = {table.name: table for table in _TABLES}
ELEMENT_TABLES = {name: table for name, table in TABLES.items() if not table.has_profiles}
UNIT_TABLES = ("generators", "feeder_generators")
LOAD_TABLES = ("buses", "feeder_nodes")
