"""Every input table and column, declared once. Reading, checking and the reference follow it."""

from dataclasses import replace
from math import inf

from scenarios.schema.columns import (
    Column,
    Table,
    flag,
    limit,
    needed,
    number,
    profile,
    share,
    text,
)
from scenarios.schema.limits import HOURS, MULTIPLIER, MW, PRICE

FORMAT_VERSION = 2  # each has only added tables, columns and keys to the one before
READABLE_VERSIONS = ("1", "2")
RESERVED_AGENTS = ("(loads)", "(congestion rent)")


_DSO = text("dso", "Its DSO", "dsos")
_NODE = text("node", "Its node on that DSO's feeder")
_LOAD = (
    number("load_mw", "MW", -MW, MW, "Load at a multiplier of 1; negative for an injection"),
    text("profile", "Multiplies `load_mw`; blank means constant", "profiles", required=False),
    number("constant_load_mw", "MW", -MW, MW, "Further load that no profile or policy scales"),
)
_OUTAGE_RATE = share("outage_rate", "Share of days on forced outage; see `outages`", None)
_GENERATOR = (
    number("cost_a", "$/MW²h", 0, PRICE, "An hour at P MW costs `a·P² + b·P + c`"),
    needed(number("cost_b", "$/MWh", -PRICE, PRICE, "The linear cost, b")),
    number("min_mw", "MW", -MW, MW, "The least while it is on; negative if the unit can consume"),
    needed(number("max_mw", "MW", -MW, MW, "Capacity at a multiplier of 1", inf)),
    text("profile", "Multiplies `max_mw`; blank means constant", "profiles", required=False),
    number(
        "cost_c",
        "$/h",
        -1000 * PRICE,
        1000 * PRICE,
        "The constant or no-load cost, c, while it is on",
    ),
    number("emission_rate", "t/MWh", -100, 100, "Emissions, charged at `policy.carbon_price`"),
    text("fuel", "A label that events and reserves can name", required=False),
    _OUTAGE_RATE,
    profile("min_profile", "Multiplies `min_mw`; blank means constant"),
)


def _money(name: str, meaning: str, blank: float | None = 0.0) -> Column:
    return number(name, "$", 0, 1000 * PRICE, meaning, blank)


def _hours(name: str, meaning: str, blank: float | None = 0.0) -> Column:
    return number(name, "h", 0, HOURS, meaning, blank)


_RAMPS = (
    limit("ramp_up_mw", "MW", "The most that its output rises in an hour"),
    limit("ramp_down_mw", "MW", "The most that it falls in an hour"),
    number("initial_mw", "MW", -MW, MW, "Its output before the run; blank: no ramp into it", None),
)
COMMITMENT_COLUMNS = (
    flag("must_run", "It stays on, unless it is out"),
    _money("startup_cost", "Of a hot start"),
    _money("warm_startup_cost", "Of a start after `warm_after_hours` off", None),
    _hours("warm_after_hours", "Time off from which a start is warm", None),
    _money("cold_startup_cost", "Of a start after `cold_after_hours` off", None),
    _hours("cold_after_hours", "Time off from which a start is cold", None),
    _money("shutdown_cost", "Of a stop"),
    _hours("min_up_hours", "How long it stays on after a start"),
    _hours("min_down_hours", "How long it stays off after a stop"),
    limit("startup_mw", "MW", "The most in its first period on; at least `min_mw` is allowed"),
    limit("shutdown_mw", "MW", "The most in its last period on; likewise"),
    number(
        "initial_hours",
        "h",
        -HOURS,
        HOURS,
        "Time on before the run; negative: off. Blank: long, and on if `initial_mw` is above 0",
        None,
    ),
)
_STORE = (
    needed(limit("charge_mw", "MW", "Most power drawn")),
    needed(limit("discharge_mw", "MW", "Most power fed in")),
    number("soc_min_mwh", "MWh", 0, MW, "Lowest state of charge"),
    needed(limit("soc_max_mwh", "MWh", "Highest state of charge")),
    needed(
        number("soc_initial_mwh", "MWh", 0, MW, "State at the start, and at the end of a clearing")
    ),
    share("charge_efficiency", "Share of the drawn energy that is stored", 1.0, 0.01),
    share("discharge_efficiency", "Share of the released energy fed in", 1.0, 0.01),
)
_TIME = Column("time", "The start of the period", "date", required=True)
PROFILE_VALUE = number("profile", "share", -MULTIPLIER, MULTIPLIER, "A multiplier", None)

_TABLES = (
    Table(
        "buses",
        "The transmission grid's buses and their inelastic load.",
        ("bus",),
        (
            text("bus", "Name"),
            *_LOAD,
            text("zone", "A label that reserves can name", required=False),
            number("x", "", -1e9, 1e9, "Its place on the map: longitude, or any unit", None),
            number("y", "", -1e9, 1e9, "Latitude, or the same unit", None),
        ),
        required=True,
    ),
    Table(
        "lines",
        "Lines and transformers, under DC power flow. Islands clear separately.",
        ("line",),
        (
            text("line", "Name"),
            text("from_bus", "Flow is positive from this bus", "buses"),
            text("to_bus", "The other end", "buses"),
            needed(number("reactance_pu", "pu", -1e6, 1e6, "On 100 MVA; negative, but not 0")),
            limit("limit_mw", "MW", "Rating, in both directions"),
            number("tap", "", 0.01, 100, "Tap ratio; it multiplies the reactance", 1.0),
            number("phase_shift_deg", "deg", -360, 360, "Subtracted from the angle difference"),
            number("resistance_pu", "pu", -1e6, 1e6, "Not used by the DC model", None),
            _OUTAGE_RATE,
            flag("contingency", "N-1: the other lines must withstand its outage"),
            number(
                "emergency_mw", "MW", 0, MW, "Rating after such an outage; blank: `limit_mw`", None
            ),
        ),
    ),
    Table(
        "links",
        "Flows that the operator sets: DC lines, or transfer limits between zones.",
        ("link",),
        (
            text("link", "Name"),
            text("from_bus", "Flow is positive from this bus", "buses"),
            text("to_bus", "The other end", "buses"),
            needed(number("limit_mw", "MW", -MW, MW, "The most that `from_bus` sends", inf)),
            number(
                "reverse_limit_mw",
                "MW",
                -MW,
                MW,
                "The most that `to_bus` sends; blank: as `limit_mw`. Negative forces a flow",
                None,
            ),
            profile("profile", "Multiplies `limit_mw`"),
            profile("reverse_profile", "Multiplies `reverse_limit_mw`, if that is given"),
            number("efficiency", "share", 0.01, 100, "Share of what is sent that arrives", 1.0),
            number("reverse_efficiency", "share", 0.01, 100, "Blank: as `efficiency`", None),
            number("cost", "$/MWh", -PRICE, PRICE, "Of what is sent"),
            number("reverse_cost", "$/MWh", -PRICE, PRICE, "Blank: as `cost`", None),
        ),
    ),
    Table(
        "generators",
        "The GENCOs' units, at their true costs.",
        ("name",),
        (
            text("name", "Name, unique across both generator tables"),
            text("owner", "The GENCO"),
            text("bus", "Its bus", "buses"),
            *_GENERATOR,
            *_RAMPS,
            flag("committable", "It is switched on and off. The columns below need this"),
            *COMMITMENT_COLUMNS,
        ),
        required=True,
    ),
    Table(
        "grid_storage",
        "The GENCOs' storage.",
        ("name",),
        (
            text("name", "Name"),
            text("owner", "The GENCO"),
            text("bus", "Its bus", "buses"),
            *_STORE,
            number("cost", "$/MWh", 0, PRICE, "Of each MWh fed in"),
            flag("ends_free", "It may end a clearing at any level, and goes on from there"),
        ),
    ),
    Table(
        "demand_bids",
        "Load that answers prices. For its q-th MW it pays up to `value − value_slope·q`.",
        ("name",),
        (
            text("name", "Name, unlike any generator's"),
            text("bus", "Its bus", "buses"),
            needed(number("max_mw", "MW", 0, MW, "The most that it takes, at a multiplier of 1")),
            profile("profile", "Multiplies `max_mw`; blank means constant"),
            needed(number("value", "$/MWh", -PRICE, PRICE, "Of its first MW")),
            number("value_slope", "$/MW²h", 0, PRICE, "How fast the value falls"),
        ),
    ),
    Table(
        "contracts",
        "Contracts for differences: the loads pay the owner `mw · (strike − price)`.",
        ("owner", "bus"),
        (
            text("owner", "A GENCO or a DSO"),
            needed(number("mw", "MW", -MW, MW, "At a multiplier of 1; negative for a purchase")),
            profile("profile", "Multiplies `mw`; blank means constant"),
            needed(number("strike", "$/MWh", -PRICE, PRICE, "The agreed price")),
            text("bus", "Whose price; blank: the load-weighted price", "buses", required=False),
        ),
    ),
    Table(
        "reserves",
        "Capacity that running units on the grid hold back. Separate several names with `+`.",
        ("name",),
        (
            text("name", "Name"),
            replace(text("direction", "Which way"), choices=("up", "down")),
            needed(number("requirement_mw", "MW", 0, MW, "At a multiplier of 1")),
            profile("profile", "Multiplies `requirement_mw`; blank means constant"),
            needed(number("penalty", "$/MWh", 0, PRICE, "For each MW short, an hour")),
            text("zone", "The zones that provide it; blank: all", required=False),
            text(
                "units",
                "Names or fuels that may, where `*` is any text; blank: all",
                required=False,
            ),
            number(
                "minutes", "min", 0.001, 1440, "A unit gives what it can ramp in this time", inf
            ),
            flag("shares_ramp", "Up reserve also uses up the ramp from the period before"),
        ),
    ),
    Table(
        "offer_blocks",
        "Piecewise-linear costs. A unit's first block costs `cost_b`; each row starts another.",
        ("unit", "from_mw"),
        (
            text("unit", "A grid or feeder generator", "units"),
            needed(number("from_mw", "MW", -MW, MW, "The output at which the block starts")),
            needed(number("price", "$/MWh", -PRICE, PRICE, "Replaces `cost_b`; never falls")),
        ),
    ),
    Table(
        "dsos",
        "Distribution system operators, each with one radial feeder.",
        ("dso",),
        (
            text("dso", "Name"),
            text("bus", "The grid bus of its substation", "buses"),
            text("root_node", "The feeder node of its substation"),
            limit("limit_mw", "MW", "Substation limit, in both directions"),
            number("base_kv", "kV", 0.01, 2000, "Needed if a feeder line has resistance", None),
            number("v_root", "pu", 0.5, 1.5, "The fixed voltage at the root", 1.0),
            number("v_min", "pu", 0, 2, "Lowest voltage at the other nodes", -inf),
            number("v_max", "pu", 0, 10, "Highest voltage at the other nodes", inf),
        ),
    ),
    Table(
        "feeder_nodes",
        "Feeder nodes and their load. A root without load may be left out.",
        ("dso", "node"),
        (
            _DSO,
            text("node", "Name, unique on its feeder"),
            *_LOAD,
            number("shift_up", "share", 0, 10, "How far a period's load can be raised"),
            share("shift_down", "How far a period's load can be lowered"),
            number("load_mvar", "Mvar", -MW, MW, "Reactive load, for the AC check only", None),
        ),
    ),
    Table(
        "feeder_lines",
        "Feeder lines. They join all of a DSO's nodes, without a loop.",
        ("dso", "from_node", "to_node"),
        (
            _DSO,
            text("from_node", "One end"),
            text("to_node", "The other end"),
            needed(number("resistance_ohm", "ohm", 0, 1e6, "Sets the voltage drop")),
            limit("limit_mw", "MW", "Rating, in both directions"),
            number("reactance_ohm", "ohm", -1e6, 1e6, "For the AC check only", None),
        ),
    ),
    Table(
        "feeder_generators",
        "The DSOs' generators.",
        ("name",),
        (text("name", "Name, unique across both generator tables"), _DSO, _NODE, *_GENERATOR),
    ),
    Table(
        "storage",
        "The DSOs' storage.",
        ("name",),
        (
            text("name", "Name"),
            _DSO,
            _NODE,
            *_STORE,
        ),
    ),
    Table(
        "events",
        "Outages and fuel-price shocks, each for whole days.",
        ("name",),
        (
            text("name", "Name, by which an override can reach it", required=False),
            replace(
                text("kind", "What happens"), choices=("unit_outage", "line_outage", "fuel_price")
            ),
            text("target", "A unit, a fuel, a line or a link; `*` matches any text"),
            Column("start", "The first day", "date", required=True),
            Column("end", "The last day; blank means `start` only", "date"),
            number("factor", "share", 0, 1000, "For `fuel_price`: multiplies all costs", None),
        ),
    ),
    Table(
        "profile_sources",
        "Takes profiles from [published files](published-series.md), by their columns' own names.",
        ("profile",),
        (
            text("profile", "The name by which loads and units follow it"),
            text("column", "The published header; blank means the profile's name", required=False),
            Column(
                "holds",
                "`mw` and `mwh` (a period) are shared among the rows that follow the profile, by "
                "their size. A `shape` is scaled to a peak of 1",
                blank="",
                required=True,
                choices=("multipliers", "mw", "mwh", "shape"),
            ),
            number("base_mw", "MW", 1e-9, MW, "Divides the values, in place of that size", None),
            text("zone", "In a table with a row for each zone", required=False),
            text("file", "If several files have the column; `*` matches any text", required=False),
            text("actual", "The header of the column that holds what happened", required=False),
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
            text("scenario", "Name"),
            number("weight", "share", 1e-12, 1e9, "Scaled to sum to 1 on each day", None),
        ),
        has_profiles=True,
    ),
    Table(
        "commitment",
        "`time`, then 0 or 1 for each committable unit whose state is given. Cells and rows may be "
        "missing.",
        ("time",),
        (_TIME,),
        has_profiles=True,
    ),
)
TABLES = {table.name: table for table in _TABLES}
ELEMENT_TABLES = {name: table for name, table in TABLES.items() if not table.has_profiles}
UNIT_TABLES = ("generators", "feeder_generators")
LOAD_TABLES = ("buses", "feeder_nodes")
STORE_TABLES = ("storage", "grid_storage")
WITH_GAPS = ("actuals", "commitment")
ADDED_TABLES: tuple[str, ...] = (
    "links",
    "grid_storage",
    "demand_bids",
    "contracts",
    "reserves",
    "commitment",
)
ADDED_TABLES += ("profile_sources",)
# The column that a row's profile multiplies.
SIZES = dict.fromkeys(LOAD_TABLES, "load_mw") | dict.fromkeys(UNIT_TABLES, "max_mw")
SIZES |= {"demand_bids": "max_mw", "contracts": "mw", "reserves": "requirement_mw"}
SIZES |= {"links": "limit_mw"}
