"""Every input table and column, declared once. Reading, checking and the reference follow it."""

from scenarios.schema.tables import feeders, grid, groups, series, stores, trade, units
from scenarios.schema.tables.series import PROFILE_VALUE as PROFILE_VALUE
from scenarios.schema.tables.units import COMMITMENT_COLUMNS as COMMITMENT_COLUMNS

FORMAT_VERSION = 3  # each has only added tables, columns and keys to the one before
READABLE_VERSIONS = ("1", "2", "3")
RESERVED_AGENTS = ("(loads)", "(congestion rent)")

_TABLES = (
    grid.BUSES,
    grid.LINES,
    grid.LINKS,
    units.GENERATORS,
    units.FUELS,
    groups.MARKUPS,
    groups.AVAILABILITY,
    stores.GRID_STORAGE,
    trade.DEMAND_BIDS,
    trade.CONTRACTS,
    trade.RESERVES,
    units.OFFER_BLOCKS,
    feeders.DSOS,
    feeders.FEEDER_NODES,
    feeders.FEEDER_LINES,
    feeders.FEEDER_GENERATORS,
    feeders.STORAGE,
    series.EVENTS,
    series.PROFILE_SOURCES,
    series.PROFILES,
    series.ACTUALS,
    series.SCENARIOS,
    series.COMMITMENT,
)
TABLES = {table.name: table for table in _TABLES}
ELEMENT_TABLES = {name: table for name, table in TABLES.items() if not table.has_profiles}
UNIT_TABLES = ("generators", "feeder_generators")
LOAD_TABLES = ("buses", "feeder_nodes")
STORE_TABLES = ("storage", "grid_storage")
WITH_GAPS = ("actuals", "commitment")
# The tables that each format added.
ADDED_IN = {
    2: (
        "links",
        "grid_storage",
        "demand_bids",
        "contracts",
        "reserves",
        "commitment",
        "profile_sources",
    ),
    3: ("fuels", "markups", "availability"),
}
ADDED_TABLES = tuple(name for names in ADDED_IN.values() for name in names)
# The column that a row's profile multiplies.
SIZES = dict.fromkeys(LOAD_TABLES, "load_mw") | dict.fromkeys(UNIT_TABLES, "max_mw")
SIZES |= {"demand_bids": "max_mw", "contracts": "mw", "reserves": "requirement_mw"}
SIZES |= {"links": "limit_mw"}
