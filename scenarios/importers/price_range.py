"""The market's range of prices, for sources whose own optimum knows no cap and no floor."""

from math import floor, isfinite, log10

import numpy as np

from scenarios.importers.draft import Draft
from scenarios.schema.settings import Market


def cover_offers(draft: Draft) -> None:
    """Otherwise the market would shed load in place of a unit that costs more than the cap."""

    def over_time(size: float, profile: str | None) -> np.ndarray:
        return size * draft.profiles[profile] if profile else np.array([size])

    fuels = {row["fuel"]: over_time(row["price"], row["profile"]) for row in draft.tables["fuels"]}
    offers = [(row["name"], row["value"]) for row in draft.tables["demand_bids"]]
    offers += [(row["unit"], row["price"]) for row in draft.tables["offer_blocks"]]
    for row in draft.tables["generators"]:
        linear = over_time(row["cost_b"], row.get("cost_profile"))
        if row.get("efficiency"):
            linear = linear + fuels[row["fuel"]] / row["efficiency"]
        rise = 2 * row["cost_a"] * row["max_mw"] if 0 < row["max_mw"] < np.inf else 0.0
        offers += [(row["name"], linear.min()), (row["name"], linear.max() + rise)]
    usual = Market()
    for key, sign, limit in (
        ("price_cap", 1, usual.price_cap),
        ("price_floor", -1, usual.price_floor),
    ):
        beyond = [(n, sign * p) for n, p in offers if isfinite(p) and sign * (p - limit) > 0]
        if beyond:
            wider = sign * 10.0 ** (floor(log10(max(price for _, price in beyond))) + 1)
            draft.keys[f"market.{key}"] = wider
            text = f"market.{key} is {wider:g}, since the usual {limit:g} would exclude offers of"
            draft.note("Assumed", text, [name for name, _ in beyond])
