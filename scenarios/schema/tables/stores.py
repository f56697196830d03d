"""Storage on the grid, and the columns that it shares with storage in feeders."""

from scenarios.schema.columns import Table, flag, limit, needed, number, profile, share, text
from scenarios.schema.limits import MW, PRICE

STORE_COLUMNS = (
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

GRID_STORAGE = Table(
    "grid_storage",
    "The GENCOs' storage.",
    ("name",),
    (
        text("name", "Name"),
        text("owner", "The GENCO"),
        text("bus", "Its bus", "buses"),
        *STORE_COLUMNS,
        number("cost", "$/MWh", 0, PRICE, "Of each MWh fed in"),
        flag("ends_free", "It may end a clearing at any level, and goes on from there"),
        number("inflow_mw", "MW", 0, MW, "Stored energy that arrives, and may be spilled"),
        profile("inflow_profile", "Multiplies `inflow_mw`; blank means constant"),
        number("standing_loss", "share", 0, 0.999, "Of its stored energy, lost in an hour"),
        number(
            "end_value",
            "$/MWh",
            0,
            PRICE,
            "The worth of a stored MWh at the end of a clearing, which then ends free",
            None,
        ),
    ),
)
