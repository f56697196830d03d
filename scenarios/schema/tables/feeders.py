"""The DSOs and all that lies on their feeders."""

from math import inf

from scenarios.schema.columns import Table, limit, needed, number, share, text
from scenarios.schema.limits import MW
from scenarios.schema.tables.grid import LOAD_COLUMNS
from scenarios.schema.tables.stores import STORE_COLUMNS
from scenarios.schema.tables.units import GENERATOR_COLUMNS

_DSO = text("dso", "Its DSO", "dsos")
_NODE = text("node", "Its node on that DSO's feeder")

DSOS = Table(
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
)
FEEDER_NODES = Table(
    "feeder_nodes",
    "Feeder nodes and their load. A root without load may be left out.",
    ("dso", "node"),
    (
        _DSO,
        text("node", "Name, unique on its feeder"),
        *LOAD_COLUMNS,
        number("shift_up", "share", 0, 10, "How far a period's load can be raised"),
        share("shift_down", "How far a period's load can be lowered"),
        number("load_mvar", "Mvar", -MW, MW, "Reactive load, for the AC check only", None),
    ),
)
FEEDER_LINES = Table(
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
)
FEEDER_GENERATORS = Table(
    "feeder_generators",
    "The DSOs' generators.",
    ("name",),
    (text("name", "Name, unique across both generator tables"), _DSO, _NODE, *GENERATOR_COLUMNS),
)
STORAGE = Table(
    "storage",
    "The DSOs' storage.",
    ("name",),
    (
        text("name", "Name"),
        _DSO,
        _NODE,
        *STORE_COLUMNS,
    ),
)
