"""What holds for whole groups of units: their usual offers and their availability."""

from scenarios.schema.columns import Table, number, profile, share, text
from scenarios.schema.limits import PRICE

_UNITS = text(
    "units", "Names or fuels, joined by `+`, where `*` is any text; blank: all", required=False
)

MARKUPS = Table(
    "markups",
    "[Usual offers](costs.md#usual-offers), above or below true costs. A unit is in one row at "
    "most.",
    ("name",),
    (
        text("name", "The group's name"),
        _UNITS,
        number("low", "$/MWh", -PRICE, PRICE, "The markup where the group's capacity is cheapest"),
        number("high", "$/MWh", -PRICE, PRICE, "And where it is dearest; blank: as `low`", None),
        number(
            "at_minimum",
            "$/MWh",
            -PRICE,
            PRICE,
            "Replaces a unit's markup for its output up to `min_mw`",
            None,
        ),
        number(
            "swing",
            "$/MWh",
            -PRICE,
            PRICE,
            "Times the residual load's distance from its daily mean, as a share of the mean load",
            0.0,
        ),
        text("stores", "In place of `units`: grid stores, which ask for a spread", required=False),
    ),
    added_by=("units", "stores"),
)
AVAILABILITY = Table(
    "availability",
    "[The share of a group's capacity](costs.md#availability) that is in service. Rows multiply.",
    ("name",),
    (
        text("name", "The group's name"),
        _UNITS,
        share("share", "Multiplies `max_mw` and `min_mw`", 1.0),
        share("july_share", "The share on 15 July; `share` is then that on 15 January", None),
        profile("profile", "Multiplies the share; blank means constant"),
    ),
    added_by=("units",),
)
