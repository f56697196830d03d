"""PyPSA's links. A link delivers `efficiency · p0`, also where p0 is negative."""

from typing import Any

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.importers.draft import Draft, Row
from scenarios.importers.pypsa.components import Components, Timeline
from scenarios.schema import limits


def storage_buses(network: Any, electric: pd.Index) -> dict[str, str]:
    """Each bus of another carrier that holds one store alone, with one link in from the grid and
    one link back; and that bus of the grid."""
    links, found = network.links[network.links.active.astype(bool)], {}
    used = {
        bus
        for table in (network.loads, network.generators, network.storage_units)
        for bus in table.bus
    }
    for bus, count in network.stores.bus.value_counts().items():
        into, out = links[links.bus1 == bus], links[links.bus0 == bus]
        if bus in electric or bus in used or (count, len(into), len(out)) != (1, 1, 1):
            continue
        one_way = (pd.concat([into, out]).p_min_pu == 0).all()
        if one_way and into.bus0.item() == out.bus1.item() and into.bus0.item() in electric:
            found[bus] = into.bus0.item()
    return found


def add_links(
    links: Components, of_stores: dict[str, str], timeline: Timeline, draft: Draft
) -> tuple[dict[str, Array], dict[str, Row]]:
    """Returns, by bus, what links with more than two ends take, and the columns of its store."""
    links.list_dropped(
        "marginal_cost_quadratic", "delay", "committable", "ramp_limit_up", "ramp_limit_down"
    )
    size, fixed, static = links.capacity("p_nom"), links.series("p_set"), links.static
    least, most = (
        fixed.fillna((links.series(n) * size).fillna(0.0)) for n in ("p_min_pu", "p_max_pu")
    )
    efficiency, cost = links.mean("efficiency"), links.mean("marginal_cost")
    taken, through = (
        dict[str, Array](),
        {bus: dict[str, Any](bus=at) for bus, at in of_stores.items()},
    )
    names = {row["line"] for row in draft.tables["lines"]}
    for name, link in static.iterrows():
        low, high, share = least[name].to_numpy(), most[name].to_numpy(), efficiency[name]
        if link.bus1 in through:
            through[link.bus1] |= {"charge_mw": high.mean(), "charge_efficiency": share}
            draft.note(
                "Dropped", "the cost of links that charge a store", [name] * bool(cost[name])
            )
        elif link.bus0 in through:
            through[link.bus0] |= {
                "discharge_mw": high.mean() * share,
                "discharge_efficiency": share,
            }
            through[link.bus0]["cost"] = cost[name] / share if share else 0.0
        elif share < 0.01 or any(link[f"bus{port}"] for port in links.ports if port > 1):
            _as_transfer(links, name, taken, draft)
        elif link.bus0 != link.bus1:
            limit, profile = timeline.profile(np.where(high < 0, high * share, high), "link")
            back, back_profile = timeline.profile(
                np.where(low < 0, -low * share, 0.0 - low), "link"
            )
            draft.add(
                "links",
                link=f"{name} (link)" if name in names else name,
                from_bus=link.bus0,
                to_bus=link.bus1,
                limit_mw=limit,
                reverse_limit_mw=min(back, limits.MW),
                profile=profile,
                reverse_profile=back_profile,
                efficiency=share,
                reverse_efficiency=1 / share if share != 1 else np.nan,
                cost=cost[name],
                reverse_cost=-cost[name] / share if cost[name] else np.nan,
            )
    draft.note(
        "Converted", "stores behind a charger and a discharger to storage on the grid, at", through
    )
    return taken, through


def _as_transfer(links: Components, name: str, taken: dict[str, Array], draft: Draft) -> None:
    solved = links.dynamic["p0"].reindex(index=links.snapshots, columns=[name])[name]
    mw = links.series("p_set")[name].fillna(solved).fillna(0.0)
    for port in links.ports:
        if bus := links.static[f"bus{port}"][name]:
            efficiency = "efficiency" if port == 1 else f"efficiency{port}"
            share = -links.series(efficiency)[name] if port else 1
            taken[bus] = taken.get(bus, 0.0) + (share * mw).to_numpy()
    text = (
        "links with further ends or no positive efficiency, as fixed transfers of p_set, else of "
        "the solved flow, else of nothing"
    )
    draft.note("Approximated", text, [f"{name} (up to {mw.abs().max():g} MW)"])
