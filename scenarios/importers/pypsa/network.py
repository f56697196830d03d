"""A PyPSA network as the transmission grid."""

from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from market.records import Array
from scenarios.importers.draft import Draft, SourceSolver
from scenarios.importers.price_range import cover_offers
from scenarios.importers.pypsa.branches import add_branch, grid_carriers
from scenarios.importers.pypsa.carriers import sort_by_carrier
from scenarios.importers.pypsa.elements import Element, Inventory
from scenarios.importers.pypsa.files import load, offline_pypsa
from scenarios.importers.pypsa.fuels import add_plants
from scenarios.importers.pypsa.links import add_link
from scenarios.importers.pypsa.optimum import operating_cost
from scenarios.importers.pypsa.storage import add_storage
from scenarios.importers.pypsa.thermal import ties_periods
from scenarios.importers.pypsa.timeline import Timeline
from scenarios.importers.pypsa.units import add_generator, emission_rates


def add_network(path: Path, draft: Draft) -> None:
    draft.file = path.name
    with offline_pypsa() as pypsa:
        inventory = Inventory(load(pypsa, path), draft)
        layout = sort_by_carrier(inventory)
        timeline = Timeline(inventory.network, draft, any(map(ties_periods, inventory.placed())))
        demand: dict[str, Array] = defaultdict(lambda: np.zeros(len(inventory.network.snapshots)))

        passive = [*inventory["lines"], *inventory["transformers"]]
        carriers = grid_carriers(inventory["buses"], passive)
        lines = {line.name for line in inventory["lines"]}
        for branch in passive:
            add_branch(branch, carriers, lines, draft)
        branches = {row["line"] for row in draft.tables["lines"]}
        for link in layout.links:
            add_link(link, branches, demand, timeline, draft)
        emissions = emission_rates(inventory)
        for generator in layout.generators:
            add_generator(generator, emissions, demand, timeline, draft)
        for fuel in layout.fuels:
            add_plants(fuel, emissions, timeline, draft)
        for consumer in inventory["loads"]:
            demand[consumer["bus"]] -= consumer["sign"] * np.nan_to_num(consumer.series("p_set"))
        _add_buses(layout.buses, demand, timeline, draft)
        end_levels = add_storage(layout.stores, inventory, timeline, draft)

        for kind in ("global_constraints", "processes"):
            for element in inventory[kind]:
                element.drop(element.table.kind)
        timeline.finish()
        inventory.list_unread()
    cover_offers(draft)
    draft.solver = SourceSolver("PyPSA", partial(operating_cost, path, timeline.hours, end_levels))


def _add_buses(
    buses: list[Element], demand: dict[str, Array], timeline: Timeline, draft: Draft
) -> None:
    are_placed = any(bus.peek("x") or bus.peek("y") for bus in buses)
    for bus in buses:
        peak, profile = timeline.profile(demand[bus.name], "load")
        place = {axis: bus[axis] for axis in "xy"} if are_placed else {}
        draft.add("buses", bus=bus.name, load_mw=peak, profile=profile, **place)
        bus.use("v_nom")  # through the reactances in per unit
        for group, column in (("area", "country"), ("zone", "zone")):
            if bus.peek(column) is not None:
                draft.groups.setdefault(group, {})[bus.name] = str(bus.peek(column))
