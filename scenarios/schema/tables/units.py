"""Generators and their true costs."""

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
from scenarios.schema.limits import HOURS, MW, PRICE
from scenarios.schema.tables.grid import OUTAGE_RATE

GENERATOR_COLUMNS = (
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
    text("fuel", "A row of fuels.csv, or just a label by which to name groups", required=False),
    OUTAGE_RATE,
    profile("min_profile", "Multiplies `min_mw`; blank means constant"),
    share("efficiency", "MWh of output for a MWh of fuel, whose cost then adds to b", None, 0.01),
    profile("cost_profile", "Multiplies `cost_b`; blank means constant"),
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

GENERATORS = Table(
    "generators",
    "The GENCOs' units, at their true costs.",
    ("name",),
    (
        text("name", "Name, unique across both generator tables"),
        text("owner", "The GENCO"),
        text("bus", "Its bus", "buses"),
        *GENERATOR_COLUMNS,
        *_RAMPS,
        flag("committable", "It is switched on and off. The columns below need this"),
        *COMMITMENT_COLUMNS,
    ),
    required=True,
)
FUELS = Table(
    "fuels",
    "[What fuels cost](costs.md), for the units that have an `efficiency`.",
    ("fuel",),
    (
        text("fuel", "Name, as in the units' `fuel`"),
        number(
            "price", "$/MWh", -PRICE, PRICE, "Of a MWh of fuel; blank: 1, given a profile", None
        ),
        profile("profile", "Multiplies `price`; blank means constant"),
        number("emission_rate", "t/MWh", -100, 100, "Of a MWh of fuel"),
    ),
    added_by=("price", "profile"),
)
OFFER_BLOCKS = Table(
    "offer_blocks",
    "Piecewise-linear costs. A unit's first block costs `cost_b`; each row starts another.",
    ("unit", "from_mw"),
    (
        text("unit", "A grid or feeder generator", "units"),
        needed(number("from_mw", "MW", -MW, MW, "The output at which the block starts")),
        needed(number("price", "$/MWh", -PRICE, PRICE, "Replaces `cost_b`; never falls")),
    ),
)
