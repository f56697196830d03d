"""A day's price zones, and the day as the market for zones sees it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from market.outcome import Outcome
from market.problem.network import joined_by
from market.records import Array, Index, Line, Link, MarketDay, Rules

ONE_ZONE = "all"  # its name, where the rule or the buses name none


class Border(NamedTuple):
    from_zone: int
    to_zone: int
    limit_mw: float  # either way


@dataclass(frozen=True, eq=False)
class Zones:
    """Parts of a named zone that no path of lines connects are zones of their own."""

    names: tuple[str, ...]
    hubs: tuple[str, ...]  # by zone: its first bus by name
    number: dict[str, int]  # of each bus's zone, in the order of the day's buses
    borders: tuple[Border, ...]
    several: bool  # whether more than one is named, so that redispatch keeps their net exports

    @cached_property
    def of_bus(self) -> Index:
        return np.fromiter(self.number.values(), np.intp)

    @cached_property
    def members(self) -> Array:
        """By bus and zone: sums buses by zone."""
        return 1.0 * (self.of_bus[:, None] == np.arange(len(self.names)))

    @cached_property
    def spokes(self) -> tuple[Line, ...]:
        """Lines without a limit from each hub to its other buses, which give a zone one price."""
        ends = ((self.hubs[zone], bus) for bus, zone in self.number.items())
        return tuple(Line(bus, hub, bus, 1.0) for hub, bus in ends if hub != bus)

    def market(self, day: MarketDay) -> MarketDay:
        """The first stage. Its links are the day's own, and then one for each border."""
        links = []
        for one, other, limit_mw in self.borders:
            limit = np.full(len(day.periods), limit_mw)
            name = f"(from zone {self.names[one]} to {self.names[other]})"
            links.append(Link(name, self.hubs[one], self.hubs[other], limit, limit))
        return replace(day, lines=self.spokes, links=(*day.links, *links))

    def exports(self, day: MarketDay, outcome: Outcome) -> Array:
        """By period and zone, for an outcome of either stage. A link is metered at its `from_bus`,
        so they sum to zero."""
        found = injections(day, outcome) @ self.members
        for k, link in enumerate(day.links):
            metered = outcome.sent[:, k] - outcome.sent_back[:, k] * link.reverse_efficiency
            found[:, self.number[link.from_bus]] += metered
            found[:, self.number[link.to_bus]] -= metered
        return found


def zones_of(day: MarketDay, rules: Rules) -> Zones:
    is_zonal = rules.pricing == "zonal"
    labels = tuple((bus.name, (is_zonal and bus.zone) or ONE_ZONE) for bus in day.buses)
    return _zones(labels, day.lines, rules.transfer_share)


@lru_cache(maxsize=8)
def _zones(labels: tuple[tuple[str, str], ...], lines: tuple[Line, ...], share: float) -> Zones:
    grids = joined_by([bus for bus, _ in labels], [(ln.from_bus, ln.to_bus) for ln in lines])
    parts = defaultdict[tuple[str, int], list[str]](list)
    for (bus, label), grid in zip(labels, grids.tolist(), strict=True):
        parts[label, grid].append(bus)
    ordered = sorted((label, min(buses), buses) for (label, _), buses in parts.items())
    count = Counter(label for label, _ in parts)
    number = {bus: zone for zone, (*_, buses) in enumerate(ordered) for bus in buses}
    ratings = defaultdict[tuple[int, int], float](float)
    for line in lines:
        one, other = sorted((number[line.from_bus], number[line.to_bus]))
        if one != other:
            ratings[one, other] += line.limit_mw
    return Zones(
        tuple(label if count[label] == 1 else f"{label} (at {hub})" for label, hub, _ in ordered),
        tuple(hub for _, hub, _ in ordered),
        {bus: number[bus] for bus, _ in labels},
        tuple(Border(*ends, share and share * mw) for ends, mw in sorted(ratings.items())),
        len(count) > 1,
    )


def injections(day: MarketDay, outcome: Outcome) -> Array:
    """By period and bus: what the lines must carry away."""
    position = {bus.name: i for i, bus in enumerate(day.buses)}
    found = outcome.shed.T - [bus.load_mw for bus in day.buses]
    np.add.at(found, np.array([position[u.bus] for u in day.units], np.intp), outcome.dispatch.T)
    for dso, feeder in zip(day.dsos, outcome.feeders, strict=True):
        found[position[dso.bus]] -= feeder.import_mw
    for s, store in enumerate(day.storage):
        found[position[store.node]] += outcome.discharge[:, s] - outcome.charge[:, s]
    for link, sent, back in zip(day.links, outcome.sent.T, outcome.sent_back.T, strict=False):
        found[position[link.from_bus]] += back * link.reverse_efficiency - sent
        found[position[link.to_bus]] += sent * link.efficiency - back
    return found.T


def on_own_links(day: MarketDay, traded: Outcome) -> Outcome:
    """The first stage's outcome without its borders."""
    own = len(day.links)
    return replace(traded, sent=traded.sent[:, :own], sent_back=traded.sent_back[:, :own])


def transfers(day: MarketDay, traded: Outcome) -> Array:
    """By period and border: the first stage's trade across it."""
    return (traded.sent - traded.sent_back)[:, len(day.links) :]


def export_penalty(rules: Rules) -> float:
    """What the second stage counts for each MWh by which a zone misses its net export."""
    return rules.price_cap - rules.price_floor


def within_transfer_limits(day: MarketDay, rules: Rules) -> MarketDay:
    """The real grid, with each line between zones at its share of its rating. Units that can serve
    this day can serve both stages. It is `day` itself if no rating falls."""
    share = rules.transfer_share
    if rules.pricing != "zonal" or share >= 1 or not (zones := zones_of(day, rules)).borders:
        return day

    def derated(line: Line) -> Line:
        if zones.number[line.from_bus] == zones.number[line.to_bus]:
            return line
        limit = share and share * line.limit_mw
        return replace(line, limit_mw=limit, emergency_mw=line.rating_after_outage)

    return replace(day, lines=tuple(map(derated, day.lines)))
