"""Split a day into connected grids, and join their outcomes again.

Each island's records are sorted by their loads and lines, and only then by name. So neither the
order of the input's rows nor, short of a symmetry, its names can change a result.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from market.outcome import BY_STORE, FeederSchedule, FleetSchedule, Outcome, Relaxation
from market.problem.curves import table
from market.problem.network import joined_by
from market.records import Array, Bus, Dso, FeederLine, FeederNode, Index, Line, MarketDay

_NAME, _ENDS = attrgetter("name"), attrgetter("from_node", "to_node")


def island_labels(day: MarketDay) -> Index:
    """A number for each bus, the same within an island: all that lines and links connect."""
    links = tuple((link.from_bus, link.to_bus) for link in day.links)
    return _labels(tuple(bus.name for bus in day.buses), day.lines, links)


@lru_cache(maxsize=8)
def _labels(
    buses: tuple[str, ...], lines: tuple[Line, ...], links: tuple[tuple[str, str], ...]
) -> Index:
    return joined_by(buses, [*((line.from_bus, line.to_bus) for line in lines), *links])


def _keys(records: Sequence[Any]) -> list[Any]:
    is_line = bool(records) and isinstance(records[0], FeederLine)
    return list(map(_ENDS if is_line else _NAME, records))


def _ranks(
    places: Sequence[Bus | FeederNode], links: Iterable[tuple[str, str, float]], sign: int
) -> dict[str, int]:
    """Offers play no part, so a search keeps one order, and the models compiled for it."""
    linked: dict[str, list[float]] = {place.name: [] for place in places}
    for one, other, impedance in links:
        linked[one].append(impedance)
        linked[other].append(impedance)
    keys = sorted((p.load_mw.item(0), sorted(linked[p.name]), p.name) for p in places)
    return {name: sign * rank for rank, (*_, name) in enumerate(keys, start=1)}


def _in_order(records: Iterable[Any], ranks: dict[str, int], *places: str) -> tuple[Any, ...]:
    """Those at the ranked places. Records at one place follow their names, in the ranks' sense."""
    place = attrgetter(places[0])
    inside = [record for record in records if place(record) in ranks]
    if len(inside) < 2:
        return tuple(inside)
    inside.sort(key=_ENDS if isinstance(inside[0], FeederLine) else _NAME)
    if min(ranks.values()) < 0:
        inside.reverse()
    if len(places) == 1:
        return tuple(sorted(inside, key=lambda record: ranks[place(record)]))
    ends = attrgetter(*places)
    return tuple(sorted(inside, key=lambda record: sorted(map(ranks.__getitem__, ends(record)))))


def _sorted_dso(dso: Dso, sign: int) -> Dso:
    links = ((line.from_node, line.to_node, line.resistance_ohm) for line in dso.lines)
    ranks = _ranks(dso.nodes, links, sign)
    return replace(
        dso,
        nodes=_in_order(dso.nodes, ranks, "name"),
        lines=_in_order(dso.lines, ranks, "from_node", "to_node"),
        units=_in_order(dso.units, ranks, "bus"),
        storage=_in_order(dso.storage, ranks, "node"),
    )


def split(day: MarketDay, *, reverse: bool = False) -> list[MarketDay]:
    """The islands that have a load or a follower."""
    sign, labels = -1 if reverse else 1, island_labels(day).tolist()
    links = ((line.from_bus, line.to_bus, line.reactance_pu) for line in day.lines)
    all_ranks, by_label = _ranks(day.buses, links, sign), defaultdict[int, dict[str, int]](dict)
    for bus, label in zip(day.buses, labels, strict=True):
        by_label[label][bus.name] = all_ranks[bus.name]
    islands = []
    for ranks in sorted(by_label.values(), key=lambda ranks: min(ranks.values())):
        island = replace(
            day,
            buses=_in_order(day.buses, ranks, "name"),
            lines=_in_order(day.lines, ranks, "from_bus", "to_bus"),
            units=_in_order(day.units, ranks, "bus"),
            dsos=tuple(_sorted_dso(dso, sign) for dso in _in_order(day.dsos, ranks, "bus")),
            storage=_in_order(day.storage, ranks, "node"),
            links=_in_order(day.links, ranks, "from_bus", "to_bus"),
        )
        if day.reserves:
            names = {unit.name for unit in island.units}
            own = sorted((r for r in day.reserves if names & set(r.providers[:1])), key=_NAME)
            island = replace(island, reserves=tuple(own))
        traders = island.units or island.dsos or island.storage
        if traders or any(bus.load_mw.any() for bus in island.buses):
            islands.append(island)
    return islands


def like(day: MarketDay, island: MarketDay) -> MarketDay:
    """The same island, in the same order, in another scenario of the day."""
    changes: dict[str, Any] = {}
    for name in ("buses", "lines", "units", "dsos", "storage", "links", "reserves"):
        records = getattr(day, name)
        changes[name] = tuple(records[i] for i in _places(getattr(island, name), records))
    return replace(day, **changes)


def _places(records: Sequence[Any], among: Sequence[Any]) -> Index:
    position = dict(zip(_keys(among), range(len(among)), strict=True))
    return np.array([position[key] for key in _keys(records)], dtype=np.intp)


def _feeder_in_order(dso: Dso, solved: Dso, schedule: FeederSchedule) -> FeederSchedule:
    tables = {
        "units": ("dispatch",),
        "nodes": ("shift", "shed", "voltage", "price", "value"),
        "storage": ("charge", "discharge", "soc", "worth"),
        "lines": ("flow",),
    }
    changes: dict[str, Array] = {}
    for records, names in tables.items():
        order = _places(getattr(dso, records), getattr(solved, records))
        changes |= {name: getattr(schedule, name).take(order, axis=1) for name in names}
    return replace(schedule, **changes)


def join(day: MarketDay, parts: Sequence[tuple[MarketDay, Outcome]]) -> Outcome:
    """One outcome in the day's own order. A bus cut off from every trader has no price."""
    periods = range(len(day.periods))
    columns: dict[str, list[Index]] = {}

    def gather(name: str, records: str, blank: float) -> Array:
        found = np.empty((len(periods), len(getattr(day, records))))
        if not found.size:
            return found
        found.fill(blank)
        if records not in columns:
            whole = getattr(day, records)
            columns[records] = [_places(getattr(island, records), whole) for island, _ in parts]
        for own, (_, outcome) in zip(columns[records], parts, strict=True):
            if len(own):
                found[:, own] = getattr(outcome, name)
        found += 0.0  # no negative zeros
        return found

    def nested(name: str) -> Outcome | None:
        inner = [(island, attrgetter(name)(outcome)) for island, outcome in parts]
        return join(day, inner) if inner and inner[0][1] is not None else None

    feeders = {
        dso.name: (dso, schedule)
        for island, outcome in parts
        for dso, schedule in zip(island.dsos, outcome.feeders, strict=True)
    }
    of_stores: dict[str, Any] = {name: gather(name, "storage", 0.0) for name in BY_STORE}
    relaxed, relaxation = _joined_relaxations([outcome for _, outcome in parts], periods)
    return Outcome(
        price=gather("price", "buses", np.nan),
        mcp=gather("mcp", "buses", np.nan),
        lmp=gather("lmp", "buses", np.nan),
        dispatch=gather("dispatch", "units", 0.0),
        flow=gather("flow", "lines", 0.0),
        shed=gather("shed", "buses", 0.0),
        feeders=tuple(_feeder_in_order(dso, *feeders[dso.name]) for dso in day.dsos),
        relaxed=relaxed,
        relaxation=relaxation,
        least_cost=nested("least_cost"),
        unconstrained=nested("unconstrained"),
        **of_stores,
        sent=gather("sent", "links", 0.0),
        sent_back=gather("sent_back", "links", 0.0),
        fleet=_joined_fleet(day, parts) if day.has_fleet_limits else None,
    )


def _joined_relaxations(
    outcomes: Sequence[Outcome], periods: range
) -> tuple[tuple[str, ...], tuple[Relaxation, ...]]:
    if len(outcomes) == 1:
        return outcomes[0].relaxed, outcomes[0].relaxation
    return (
        tuple("; ".join(o.relaxed[t] for o in outcomes if o.relaxed[t]) for t in periods),
        tuple(max((o.relaxation[t] for o in outcomes), default=Relaxation.NONE) for t in periods),
    )


def _joined_fleet(day: MarketDay, parts: Sequence[tuple[MarketDay, Outcome]]) -> FleetSchedule:
    """A reserve that nobody can provide falls short."""
    periods = len(day.periods)
    need, penalty = (table(periods, day.reserves, n) for n in ("requirement_mw", "penalty"))
    held = np.zeros((periods, len(day.units), len(day.reserves)))
    whole = FleetSchedule(held, penalty * (need > 0), need, *np.zeros((4, *held.shape[:2])))
    for island, outcome in parts:
        if own := outcome.fleet:
            units, products = (
                _places(island.units, day.units),
                _places(island.reserves, day.reserves),
            )
            held[np.ix_(np.arange(periods), units, products)] = own.reserve
            for field in fields(own)[1:]:
                columns = products if field.name in ("reserve_price", "shortfall") else units
                getattr(whole, field.name)[:, columns] = getattr(own, field.name) + 0.0
    return whole
