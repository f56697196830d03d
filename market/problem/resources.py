"""Everything that is chosen, as injections with a range and a cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from market.problem.blanks import ample_mw, shiftable
from market.problem.curves import blocks_of, table
from market.problem.fleet import is_open, reserve_limit
from market.problem.levels import has_inflow, inflow, left_at_end, usable_power
from market.records import Array, Bus, Dso, FeederNode, Index, MarketDay, Mask, Rules, Storage

GRID = -1  # in place of a DSO's number


class Kind(IntEnum):
    BLOCK = 0  # of a generator's offer
    SHIFT = 1
    STORAGE = 2
    SHED = 3
    SPILL = 4  # only to explain a day that cannot clear
    LINK = 5  # what it sends: forward if its `place` is 0, and back if it is 1
    OVERFLOW = 6  # what a store spills of its inflow
    RESERVE = 7  # of the unit `record`, for the product `place`
    SHORTFALL = 8  # of the product `place`


@dataclass(frozen=True, eq=False)
class Resources:
    """Resources run along the last axis. Limits and costs are by period too."""

    kind: Index
    dso: Index
    record: Index  # the position of its unit, storage, node or bus
    place: Index  # the position of its bus, or of its feeder's node
    drain: Array  # MWh that leave its store for each MWh injected
    lower: Array
    upper: Array
    a: Array
    b: Array

    def take(self, keep: Mask) -> "Resources":
        return Resources(*(getattr(self, f.name)[..., keep] for f in fields(self)))

    def during(self, periods: Index) -> "Resources":
        by_period = (values[periods] for values in (self.lower, self.upper, self.a, self.b))
        return Resources(self.kind, self.dso, self.record, self.place, self.drain, *by_period)

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def flexible(self) -> Mask:
        """Those that tie periods together."""
        return (self.kind == Kind.SHIFT) | (self.kind == Kind.STORAGE) | ~self.injects

    @cached_property
    def injects(self) -> Mask:
        """All but a store's spill, which leaves the store and is paid no price."""
        return self.kind != Kind.OVERFLOW

    @cached_property
    def operated(self) -> Mask:
        """Those that the operator sets."""
        return self.kind == Kind.LINK

    @cached_property
    def unpriced(self) -> Mask:
        """Those that one period's price does not decide."""
        return self.flexible | self.operated

    @cached_property
    def on_grid(self) -> Mask:
        """The blocks of the GENCOs' offers, and of the grid's bids."""
        return (self.kind == Kind.BLOCK) & (self.dso == GRID)

    @cached_property
    def supply(self) -> tuple[Array, Array]:
        """MW for each $/MWh above `b`, and MW at `b`. A flat offer is a very steep line here."""
        sloped = self.a > 0
        return 1 / np.maximum(2 * self.a, 1e-150), np.where(sloped, 0.0, -1e100)

    def marginal(self, mw: Array) -> Array:
        return 2 * self.a * mw + self.b


@dataclass(frozen=True, eq=False)
class _Flat:
    """A resource with one price in each period."""

    kind: Kind
    dso: int
    record: int
    place: int
    lower: Array
    upper: Array
    drain: float = 0.0
    b: float | Array = 0.0


def list_resources(day: MarketDay, rules: Rules, last_resort: Kind | None) -> Resources:
    """The day's resources. `last_resort` adds shedding (SHED), or shedding and spilling (SPILL)."""
    periods = len(day.periods)
    places: list[Sequence[Bus | FeederNode]] = [day.buses, *(dso.nodes for dso in day.dsos)]
    position = [{place.name: i for i, place in enumerate(records)} for records in places]
    fleets = list(enumerate([day.units, *(dso.units for dso in day.dsos)], start=GRID))
    every_unit = [unit for _, units in fleets for unit in units]
    unlimited = np.isinf([unit.max_mw for unit in every_unit]).any()
    ample = ample_mw(day) if unlimited or day.links or last_resort == Kind.SPILL else 0.0
    blocks = blocks_of(every_unit, rules, periods, ample)
    owners = [(d, g, position[d + 1][u.bus]) for d, units in fleets for g, u in enumerate(units)]
    flat = [r for d, dso in enumerate(day.dsos) for r in _stores(day, dso, d, position[d + 1])]
    flat += _storage(day, day.storage, GRID, position[0])
    flat += (*_links(day, ample), *_reserves(day))
    if last_resort is not None:
        flat += _last_resorts(places, rules, ample if last_resort == Kind.SPILL else 0.0)
    of_units = np.array(owners, dtype=np.intp).reshape(-1, 3)[blocks.unit].T
    labels = np.full(len(blocks.unit), Kind.BLOCK.value), *of_units, np.zeros(len(blocks.unit))
    columns: tuple[Any, ...] = *labels, blocks.lower, blocks.upper, blocks.a, blocks.b
    if not flat:
        return Resources(*columns)
    others = (
        *np.array([(r.kind, r.dso, r.record, r.place) for r in flat], dtype=np.intp).T,
        [r.drain for r in flat],
        *(table(periods, flat, name) for name in ("lower", "upper")),
        np.zeros((periods, len(flat))),
        table(periods, flat, "b"),
    )
    return Resources(*(np.concatenate(pair, axis=-1) for pair in zip(columns, others, strict=True)))


def _last_resorts(
    places: Sequence[Sequence[Bus | FeederNode]], rules: Rules, spill: float
) -> Iterator[_Flat]:
    for d, records in enumerate(places, start=GRID):
        for i, place in enumerate(records):
            load = np.maximum(place.load_mw, 0.0)
            if load.any():
                yield _Flat(Kind.SHED, d, i, i, 0 * load, load, b=rules.price_cap)
            if spill:
                yield _Flat(Kind.SPILL, d, i, i, 0 * load - spill, 0 * load)


def _stores(day: MarketDay, dso: Dso, d: int, position: dict[str, int]) -> Iterator[_Flat]:
    # Shifts sum to zero, so they need room in both directions, and more than one period.
    for n, node in enumerate(dso.nodes):
        if node.shift_up > 0 and node.shift_down > 0 and day.kept > 1:
            load = shiftable(day, node.load_mw)
            if load.any():
                yield _Flat(Kind.SHIFT, d, n, n, -node.shift_up * load, node.shift_down * load, 1.0)
    yield from _storage(day, dso.storage, d, position)


def _storage(
    day: MarketDay, stores: Sequence[Storage], d: int, position: dict[str, int]
) -> Iterator[_Flat]:
    ones = np.ones(len(day.periods))
    for s, store in enumerate(stores):
        # A MWh that leaves the store costs what it would have been worth at the end.
        saved = store.end_value * left_at_end(day, store) if store.end_value else 0.0
        place, (charge, discharge) = position[store.node], usable_power(day, store)
        if has_inflow(store):
            yield _Flat(Kind.OVERFLOW, d, s, place, 0 * ones, inflow(day, store), 1.0, saved)
        if max(charge, discharge) <= 0:
            continue
        if store.charge_efficiency == store.discharge_efficiency == 1 and not store.cost:
            sides = [(-charge, discharge, 1.0, 0.0)]
        else:
            sides = [
                (-charge, 0.0, store.charge_efficiency, 0.0),
                (0.0, discharge, 1 / store.discharge_efficiency, store.cost),
            ]
        for lower, upper, drain, cost in sides:
            limits = lower * ones, upper * ones
            yield _Flat(Kind.STORAGE, d, s, place, *limits, drain, cost + drain * saved)


def _links(day: MarketDay, ample: float) -> Iterator[_Flat]:
    for i, link in enumerate(day.links):
        ends = link.limit_mw, link.reverse_limit_mw
        most, back = (np.where(np.isinf(limit), ample, limit) for limit in ends)
        if link.efficiency == link.reverse_efficiency == 1 and link.cost == -link.reverse_cost:
            yield _Flat(Kind.LINK, GRID, i, 0, -back, most, b=link.cost)
            continue
        for way, (own, other, cost) in enumerate(
            [(most, back, link.cost), (back, most, link.reverse_cost)]
        ):
            yield _Flat(Kind.LINK, GRID, i, way, (-other).clip(min=0), own.clip(min=0), b=cost)


def _reserves(day: MarketDay) -> Iterator[_Flat]:
    for k, reserve in enumerate(day.reserves):
        need, providers = reserve.requirement_mw, set(reserve.providers)
        yield _Flat(Kind.SHORTFALL, GRID, k, k, 0 * need, need + 1, b=reserve.penalty)
        for g, unit in enumerate(day.units):
            if unit.name not in providers:
                continue
            if (most := reserve_limit(unit, reserve)).any() or is_open(unit):
                yield _Flat(Kind.RESERVE, GRID, g, k, 0 * need, most)
