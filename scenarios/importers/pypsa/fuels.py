"""Plants that PyPSA models as links from a fuel's bus."""

from collections.abc import Mapping

import numpy as np

from market.records import Array
from scenarios.importers.draft import Draft, Row
from scenarios.importers.pypsa.carriers import Fuel, can_run_short
from scenarios.importers.pypsa.elements import Element
from scenarios.importers.pypsa.limits import held_range
from scenarios.importers.pypsa.thermal import ignore_idle_attributes, ties_periods
from scenarios.importers.pypsa.timeline import Timeline
from scenarios.importers.pypsa.units import emission_rate, unit_columns

_SUPPLY_LIMITS = {
    "generators": ("p_nom", "p_nom_extendable", "p_nom_max", "p_max_pu"),
    "stores": ("e_initial", "e_nom", "e_nom_extendable", "e_nom_max", "e_min_pu"),
}


def add_plants(
    fuel: Fuel, emissions: Mapping[str, float], timeline: Timeline, draft: Draft
) -> None:
    """The fuel costs what its supply does, and has no limit."""
    supply, name = fuel.supply, fuel.bus["carrier"]
    if any(row["fuel"] == name for row in draft.tables["fuels"]):
        name = f"{name} at {fuel.bus.name}"
    limits = _SUPPLY_LIMITS[supply.table.kind]
    supply.use(*limits)
    ignore_idle_attributes(supply)
    if can_run_short(supply, fuel.plants):
        supply.note("Dropped", f"the limit that {', '.join(limits)} put on the supply of a fuel")
    price = supply.series("marginal_cost")
    rate = emission_rate(supply, emissions) if supply.table.kind == "generators" else 0.0
    rows = [_plant(link, price, rate, timeline, draft) for link in fuel.plants]
    for row in rows:
        draft.add("generators", fuel=name, **row)
    if any("efficiency" in row for row in rows):
        size, profile = timeline.profile(price, "fuel")
        draft.add("fuels", fuel=name, price=size, profile=profile, emission_rate=rate)


def _plant(link: Element, price: Array, rate: float, timeline: Timeline, draft: Draft) -> Row:
    """A link's limits and costs refer to the fuel that it burns, and ours to its output."""
    link.note("Converted", "links from a fuel's bus to generators")
    ignore_idle_attributes(link)
    efficiency, (low, high) = link.series("efficiency"), held_range(link)
    if low.min() < 0:
        link.note("Dropped", "the flow back to a fuel's bus that p_min_pu or p_set allows")
    needs_one = ties_periods(link) or link.peek_series("marginal_cost_quadratic").any()
    scale = link.mean(efficiency, "efficiency") if needs_one else float(efficiency.mean())
    is_taken = any(row["name"] == link.name for row in (*draft.owned, *draft.tables["demand_bids"]))
    name = f"{link.name} (link)" if is_taken else link.name
    mw = np.maximum(low, 0.0) * efficiency, np.maximum(high, 0.0) * efficiency
    row = unit_columns(link, name, scale, mw, timeline) | {"bus": link["bus1"]}
    cost, row["emission_rate"] = link.series("marginal_cost"), _vented(link, rate) / scale
    if np.ptp(efficiency) == 0 and 0.01 <= efficiency[0] <= 1:
        row["efficiency"] = efficiency[0]
    else:
        link.note("Converted", "the fuel's price to cost_b, where efficiency changes or exceeds 1")
        cost, row["emission_rate"] = cost + price, row["emission_rate"] + rate / scale
    row["cost_b"], row["cost_profile"] = timeline.profile(cost / efficiency, "cost")
    return row


def _vented(link: Element, of_fuel: float) -> float:
    """What its further ends send to a bus of CO2, unless the fuel's carrier counts emissions."""
    carriers, vented = link.table.source.n.buses.carrier, 0.0
    for end, bus in list(link.ends.items())[2:]:
        efficiency = end.replace("bus", "efficiency")
        link.note("Dropped", f"what plants deliver through {end} and {efficiency}")
        if carriers[bus].lower() in ("co2", "co2 atmosphere") and not of_fuel:
            link.note("Converted", f"{efficiency} into a bus of CO2, to emission_rate, for")
            vented += link[efficiency]
        link.use(efficiency)
    return vented
