"""Tells the electricity grid from other carriers, of which storage and fuels are kept."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from scenarios.importers.pypsa.elements import Element, Inventory
from scenarios.importers.pypsa.limits import power_range
from scenarios.importers.pypsa.thermal import ties_periods

_ELECTRIC = ("", "ac", "dc", "electricity", "low voltage")


@dataclass(frozen=True)
class Store:
    """A storage unit, or a store with the links that join its own bus to the grid."""

    element: Element
    charger: Element | None = None
    discharger: Element | None = None


@dataclass(frozen=True)
class Fuel:
    """A bus at which a generator or a store supplies links that make electricity."""

    bus: Element
    supply: Element
    plants: list[Element]


@dataclass
class Layout:
    buses: list[Element] = field(default_factory=list)
    generators: list[Element] = field(default_factory=list)
    links: list[Element] = field(default_factory=list)
    stores: list[Store] = field(default_factory=list)
    fuels: list[Fuel] = field(default_factory=list)


def sort_by_carrier(inventory: Inventory) -> Layout:
    """Drops whatever has no place in the layout."""
    attached = defaultdict(list)
    for element in inventory.placed():
        for name in set(element.ends.values()):
            attached[name].append(element)
    electric = {
        bus.name
        for bus in inventory["buses"]
        if bus.peek("carrier").lower() in _ELECTRIC
        or any(e.table.kind in ("lines", "transformers") for e in attached[bus.name])
    }
    layout, placed = Layout(), set[Element]()
    for bus in inventory["buses"]:
        here = attached[bus.name]
        if bus.name in electric:
            layout.buses.append(bus)
        elif store := _store_behind_links(bus.name, here, electric):
            layout.stores.append(store)
            placed.update(here)
        elif fuel := _fuel(bus, here, electric):
            layout.fuels.append(fuel)
            placed.update([fuel.supply, *fuel.plants])
        elif _only_stores(bus.name, here, electric):
            bus.note("Converted", "buses of another carrier that hold only stores, to grid buses")
            layout.buses.append(bus)
        else:
            bus.drop("buses of other carriers than electricity")
    kept = {bus.name for bus in layout.buses}
    for element in inventory.placed():
        if element not in placed and not kept.issuperset(element.ends.values()):
            element.drop(f"{element.table.kind} at buses of other carriers")

    def on_grid(*kinds: str) -> list[Element]:
        return [element for kind in kinds for element in inventory[kind] if element not in placed]

    layout.generators, layout.links = on_grid("generators"), on_grid("links")
    layout.stores[:0] = map(Store, on_grid("storage_units", "stores"))
    return layout


def _of_kind(kind: str, elements: list[Element]) -> list[Element]:
    return [element for element in elements if element.table.kind == kind]


def _only_stores(bus: str, here: list[Element], electric: set[str]) -> bool:
    """Whether it holds stores, links to the grid, and nothing else."""
    stores, links = _of_kind("stores", here), _of_kind("links", here)
    to_grid = all(len(k.ends) == 2 and {*k.ends.values()} - {bus} <= electric for k in links)
    return bool(stores and links) and to_grid and len(stores) + len(links) == len(here)


def _store_behind_links(bus: str, here: list[Element], electric: set[str]) -> Store | None:
    if not _only_stores(bus, here, electric):
        return None
    stores, links = _of_kind("stores", here), _of_kind("links", here)
    into, out = ([link for link in links if link.peek(end) == bus] for end in ("bus1", "bus0"))
    is_forced = any(
        link.peek_series("p_min_pu").any() or not np.isnan(link.peek_series("p_set")).all()
        for link in links
    )
    if is_forced or len(stores) != 1 or len(out) != 1 or len(into) > 1:
        return None
    if into:
        is_pair = into[0].peek("bus0") == out[0].peek("bus1")
        return Store(stores[0], into[0], out[0]) if is_pair else None
    # A stock that can run out is a reservoir. One that cannot is a fuel.
    is_reservoir = can_run_short(stores[0], out) and not ties_periods(out[0])
    return Store(stores[0], None, out[0]) if is_reservoir else None


def _fuel(bus: Element, here: list[Element], electric: set[str]) -> Fuel | None:
    links = _of_kind("links", here)
    plants = [
        link
        for link in links
        if link.peek("bus0") == bus.name
        and link.peek("bus1") in electric
        and link.peek_series("efficiency").min() > 0
    ]
    supplies = [g for g in _of_kind("generators", here) if g.peek("sign") > 0]
    is_filled = len(links) > len(plants) or any(k.peek_series("p_min_pu").min() < 0 for k in plants)
    if not supplies and not (is_filled and _only_stores(bus.name, here, electric)):
        supplies = [store for store in _of_kind("stores", here) if not store.peek("e_cyclic")]
    if not (plants and supplies):
        return None
    return Fuel(bus, min(supplies, key=lambda s: s.peek_series("marginal_cost").mean()), plants)


def can_run_short(supply: Element, plants: list[Element]) -> bool:
    """Whether the plants at their most could burn more than it has."""
    intake = np.sum([power_range(plant)[1] for plant in plants], axis=0)
    if supply.table.kind == "generators":
        size = supply.peek("p_nom_max" if supply.peek("p_nom_extendable") else "p_nom")
        return bool((intake > size * supply.peek_series("p_max_pu")).any())
    size = supply.peek("e_nom_max" if supply.peek("e_nom_extendable") else "e_nom")
    share = supply.peek_series("e_min_pu").max()
    stock = supply.peek("e_initial") - (share * size if share else 0.0)
    return bool(intake @ supply.table.source.n.snapshot_weightings.stores > stock)
