"""What is traded beside the generators' energy: bids, contracts and reserves."""

from dataclasses import replace
from math import inf

from scenarios.schema.columns import (
    Table,
    flag,
    needed,
    number,
    profile,
    text,
)
from scenarios.schema.limits import MW, PRICE

DEMAND_BIDS = Table(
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
)
CONTRACTS = Table(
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
)
RESERVES = Table(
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
        number("minutes", "min", 0.001, 1440, "A unit gives what it can ramp in this time", inf),
        flag("shares_ramp", "Up reserve also uses up the ramp from the period before"),
    ),
)
