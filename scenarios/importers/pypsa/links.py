"""PyPSA's links. A link delivers `efficiency · p0`, also where p0 is negative."""

from collections.abc import Collection

import numpy as np

from market.records import Array
from scenarios.importers.draft import Draft
from scenarios.importers.pypsa.elements import Element
from scenarios.importers.pypsa.limits import held_range
from scenarios.importers.pypsa.thermal import ignore_idle_attributes
from scenarios.importers.pypsa.timeline import Timeline
from scenarios.schema import limits


def add_link(
    link: Element,
    branches: Collection[str],
    demand: dict[str, Array],
    timeline: Timeline,
    draft: Draft,
) -> None:
    """One that cannot be a link of ours adds what it takes to the `demand` of its buses."""
    ignore_idle_attributes(link)
    if link.peek_series("efficiency").mean() < 0.01 or len(link.ends) > 2:
        _as_transfer(link, demand)
        return
    if link["bus0"] == link["bus1"]:
        link.drop("links from a bus to itself")
        return
    (low, high), share, cost = held_range(link), link["efficiency"], link["marginal_cost"]
    limit, profile = timeline.profile(np.where(high < 0, high * share, high), "link")
    back = np.minimum(np.where(low < 0, -low * share, 0.0 - low), limits.MW)
    back_limit, back_profile = timeline.profile(back, "link")
    draft.add(
        "links",
        link=f"{link.name} (link)" if link.name in branches else link.name,
        from_bus=link["bus0"],
        to_bus=link["bus1"],
        limit_mw=limit,
        reverse_limit_mw=back_limit,
        profile=profile,
        reverse_profile=back_profile,
        efficiency=share,
        reverse_efficiency=1 / share if share != 1 else np.nan,
        cost=cost,
        reverse_cost=-cost / share if cost else np.nan,
    )


def _as_transfer(link: Element, demand: dict[str, Array]) -> None:
    fixed, solved = link.series("p_set"), np.nan_to_num(link.peek_series("p0"))
    mw = np.where(np.isnan(fixed), solved, fixed)
    for end, bus in link.ends.items():
        efficiency = "efficiency" if end == "bus1" else end.replace("bus", "efficiency")
        demand[bus] += mw if end == "bus0" else -link.series(efficiency) * mw
    further = ", ".join(list(link.ends)[2:]) or "no positive efficiency"
    text = f"links with {further}, as fixed transfers of p_set, else of the solved flow, else of 0"
    link.table.draft.note("Approximated", text, [f"{link.name} (up to {np.abs(mw).max():g} MW)"])
