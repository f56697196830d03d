"""Everything that a follower chooses, as injections with a range and a cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property

import numpy as np

from market.problem.blanks import ample_mw, storage_power
from market.problem.curves import blocks_of
from market.records import Array, Bus, Dso, FeederNode, Index, MarketDay, Mask, Rules

GRID = -1  # in place of a DSO's number


class Kind(IntEnum):
    BLOCK = 0  # of a generator's offer
    SHIFT = 1
    STORAGE = 2
    SHED = 3
    SPILL = 4  # only to explain a day that cannot clear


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
        return (self.kind == Kind.SHIFT) | (self.kind == Kind.STORAGE)

    def marginal(self, mw: Array) -> Array:
        return 2 * self.a * mw + self.b


@dataclass(frozen=True, eq=False)
class _Flat:
    """A resource with one price."""

    kind: Kind
    dso: int
    record: int
    place: int
    lower: Array
    upper: Array
    drain: float = 0.0
    b: float = 0.0


def list_resources(day: MarketDay, rules: Rules, last_resort: Kind | None) -> Resources:
    """The day's resources. `last_resort` adds shedding (SHED), or shedding and spilling (SPILL)."""
    ample, periods = ample_mw(day), len(day.periods)
    places: list[Sequence[Bus | FeederNode]] = [day.buses, *(dso.nodes for dso in day.dsos)]
    position = [{place.name: i for i, place in enumerate(records)} for records in places]
    fleets = list(enumerate([day.units, *(dso.units for dso in day.dsos)], start=GRID))
    blocks = blocks_of([unit for _, units in fleets for unit in units], rules, periods, ample)
    owners = [(d, g, position[d + 1][u.bus]) for d, units in fleets for g, u in enumerate(units)]
    flat = [r for d, dso in enumerate(day.dsos) for r in _stores(day, dso, d, position[d + 1])]
    if last_resort is not None:
        flat += _last_resorts(places, rules, ample if last_resort == Kind.SPILL else 0.0)
    labels = [(Kind.BLOCK, *owners[g]) for g in blocks.unit]
    labels += [(r.kind, r.dso, r.record, r.place) for r in flat]
    kind, dso, record, place = np.array(labels, dtype=np.intp).reshape(-1, 4).T
    ones = np.ones((periods, 1))
    return Resources(
        kind,
        dso,
        record,
        place,
        np.array([0.0] * len(blocks.unit) + [r.drain for r in flat]),
        np.column_stack([blocks.lower, *(r.lower for r in flat)]),
        np.column_stack([blocks.upper, *(r.upper for r in flat)]),
        np.hstack([blocks.a, np.zeros((periods, len(flat)))]),
        np.hstack([blocks.b, ones * [r.b for r in flat]]),
    )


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
    ones = np.ones(len(day.periods))
    # Shifts sum to zero, so they need room in both directions, and more than one period.
    for n, node in enumerate(dso.nodes):
        if node.shift_up > 0 and node.shift_down > 0 and len(ones) > 1:
            load = np.maximum(node.load_mw, 0.0)
            if load.any():
                yield _Flat(Kind.SHIFT, d, n, n, -node.shift_up * load, node.shift_down * load, 1.0)
    for s, store in enumerate(dso.storage):
        charge, discharge = storage_power(day, store)
        if min(charge, discharge) <= 0:
            continue
        if store.charge_efficiency == store.discharge_efficiency == 1:
            sides = [(-charge, discharge, 1.0)]
        else:
            sides = [
                (-charge, 0.0, store.charge_efficiency),
                (0.0, discharge, 1 / store.discharge_efficiency),
            ]
        for lower, upper, drain in sides:
            yield _Flat(Kind.STORAGE, d, s, position[store.node], lower * ones, upper * ones, drain)
