"""Split a day into connected grids, and join their outcomes again.

Each island's records are sorted by name, so the order of the input's rows changes no result.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from market.outcome import FeederSchedule, Outcome, Relaxation
from market.problem.network import Index
from market.records import Array, Dso, FeederLine, MarketDay


def island_labels(day: MarketDay) -> Index:
    """A number for each bus, the same within an island."""
    position = {bus.name: i for i, bus in enumerate(day.buses)}
    ends = np.array([(position[ln.from_bus], position[ln.to_bus]) for ln in day.lines], dtype=int)
    graph = sparse.csr_array(
        (np.ones(len(ends)), tuple(ends.reshape(-1, 2).T)), shape=(len(position),) * 2
    )
    return connected_components(graph, directed=False)[1]


def _key(record: Any) -> Any:
    return (record.from_node, record.to_node) if isinstance(record, FeederLine) else record.name


def _in_order(records: Any) -> tuple[Any, ...]:
    return tuple(sorted(records, key=_key))


def _sorted_dso(dso: Dso) -> Dso:
    parts = ("nodes", "lines", "units", "storage")
    ordered: dict[str, Any] = {name: _in_order(getattr(dso, name)) for name in parts}
    return replace(dso, **ordered)


def split(day: MarketDay) -> list[MarketDay]:
    """The islands that have a load or a follower."""
    labels = island_labels(day)
    islands = []
    for label in np.unique(labels):
        buses = _in_order(day.buses[i] for i in np.flatnonzero(labels == label))
        names = {bus.name for bus in buses}
        island = replace(
            day,
            buses=buses,
            lines=_in_order(line for line in day.lines if line.from_bus in names),
            units=_in_order(unit for unit in day.units if unit.bus in names),
            dsos=_in_order(_sorted_dso(dso) for dso in day.dsos if dso.bus in names),
        )
        loads = [*buses, *(node for dso in island.dsos for node in dso.nodes)]
        if island.units or island.dsos or any(place.load_mw.any() for place in loads):
            islands.append(island)
    return sorted(islands, key=lambda island: island.buses[0].name)


def _places(records: Sequence[Any], among: Sequence[Any]) -> list[int]:
    position = {_key(record): i for i, record in enumerate(among)}
    return [position[_key(record)] for record in records]


def _feeder_in_order(dso: Dso, solved: Dso, schedule: FeederSchedule) -> FeederSchedule:
    tables = {
        "units": ("dispatch",),
        "nodes": ("shift", "shed", "voltage", "price"),
        "storage": ("charge", "discharge", "soc"),
        "lines": ("flow",),
    }
    changes: dict[str, Array] = {}
    for records, names in tables.items():
        order = _places(getattr(dso, records), getattr(solved, records))
        changes |= {name: getattr(schedule, name)[:, order] for name in names}
    return replace(schedule, **changes)


def join(day: MarketDay, parts: Sequence[tuple[MarketDay, Outcome]]) -> Outcome:
    """One outcome in the day's own order. A bus cut off from every trader has no price."""
    periods = range(len(day.periods))

    def gather(name: str, records: str, blank: float) -> Array:
        table = np.full((len(periods), len(getattr(day, records))), blank)
        for island, outcome in parts:
            columns = _places(getattr(island, records), getattr(day, records))
            table[:, columns] = getattr(outcome, name)
        return table + 0.0  # no negative zeros

    def nested(name: str) -> Outcome | None:
        inner = [(island, attrgetter(name)(outcome)) for island, outcome in parts]
        return join(day, inner) if inner and inner[0][1] is not None else None

    feeders = {
        dso.name: (dso, schedule)
        for island, outcome in parts
        for dso, schedule in zip(island.dsos, outcome.feeders, strict=True)
    }
    outcomes = [outcome for _, outcome in parts]
    return Outcome(
        price=gather("price", "buses", np.nan),
        mcp=gather("mcp", "buses", np.nan),
        lmp=gather("lmp", "buses", np.nan),
        dispatch=gather("dispatch", "units", 0.0),
        flow=gather("flow", "lines", 0.0),
        shed=gather("shed", "buses", 0.0),
        feeders=tuple(_feeder_in_order(dso, *feeders[dso.name]) for dso in day.dsos),
        relaxed=tuple("; ".join(o.relaxed[t] for o in outcomes if o.relaxed[t]) for t in periods),
        relaxation=tuple(
            max((o.relaxation[t] for o in outcomes), default=Relaxation.NONE) for t in periods
        ),
        least_cost=nested("least_cost"),
        unconstrained=nested("unconstrained"),
    )
