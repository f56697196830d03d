"""The transmission grid: buses, lines and links."""

from math import inf

from scenarios.schema.columns import Table, flag, limit, needed, number, profile, share, text
from scenarios.schema.limits import MW, PRICE

LOAD_COLUMNS = (
    number("load_mw", "MW", -MW, MW, "Load at a multiplier of 1; negative for an injection"),
    text("profile", "Multiplies `load_mw`; blank means constant", "profiles", required=False),
    number("constant_load_mw", "MW", -MW, MW, "Further load that no profile or policy scales"),
)
OUTAGE_RATE = share("outage_rate", "Share of days on forced outage; see `outages`", None)

BUSES = Table(
    "buses",
    "The transmission grid's buses and their inelastic load.",
    ("bus",),
    (
        text("bus", "Name"),
        *LOAD_COLUMNS,
        text(
            "zone", "Its price zone under `zonal` pricing. Reserves can name it too", required=False
        ),
        number("x", "", -1e9, 1e9, "Its place on the map: longitude, or any unit", None),
        number("y", "", -1e9, 1e9, "Latitude, or the same unit", None),
    ),
    required=True,
)
LINES = Table(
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
        OUTAGE_RATE,
        flag("contingency", "N-1: the other lines must withstand its outage"),
        number("emergency_mw", "MW", 0, MW, "Rating after such an outage; blank: `limit_mw`", None),
    ),
)
LINKS = Table(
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
)
