"""Everything that a follower chooses, as injections with a range and a cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from market.problem.curves import blocks
from market.problem.network import Index, Mask
from market.records import Array, Bus, Dso, FeederNode, MarketDay, Rules, Storage, Unit

GRID = -1  # in place of a DSO's number


class Kind(IntEnum):
    BLOCK = 0  # of a generator's offer
    SHIFT = 1
    STORAGE = 2
    SHED = 3
    SPILL = 4  # only to explain a day that cannot clear


@dataclass(frozen=True, eq=False)
class Resource:
    kind: Kind
    dso: int
    record: int  # the position of its unit, storage, node or bus
    place: str  # a bus, or a feeder's node
    lower: Array
    upper: Array
    a: float = 0.0
    b: float = 0.0
    drain: float = 0.0  # MWh that leave its store for each MWh injected


@dataclass(frozen=True, eq=False)
class Resources:
    """`Resource` fields as arrays, with resources along the last axis."""

    kind: Index
    dso: Index
    record: Index
    lower: Array
    upper: Array
    a: Array
    b: Array
    drain: Array

    @classmethod
    def stack(cls, items: Sequence[Resource]) -> "Resources":
        return cls(*(np.array([getattr(r, f.name) for r in items]).T for f in fields(cls)))

    def take(self, keep: Mask) -> "Resources":
        return Resources(*(getattr(self, f.name)[..., keep] for f in fields(self)))

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def flexible(self) -> Mask:
        """Those that tie periods together."""
        return (self.kind == Kind.SHIFT) | (self.kind == Kind.STORAGE)

    def marginal(self, mw: Array) -> Array:
        return 2 * self.a * mw + self.b


def list_resources(day: MarketDay, rules: Rules, last_resort: Kind | None) -> list[Resource]:
    """The day's resources. `last_resort` adds shedding (SHED), or shedding and spilling (SPILL)."""
    ample = _ample_mw(day)
    items = list(_blocks(day.units, GRID, rules, ample))
    for d, dso in enumerate(day.dsos):
        items += _blocks(dso.units, d, rules, ample)
        items += _flexibility(dso, d, day, ample)
    if last_resort is None:
        return items
    zero = np.zeros(len(day.periods))
    loads: list[Sequence[Bus | FeederNode]] = [day.buses, *(dso.nodes for dso in day.dsos)]
    for d, places in enumerate(loads, start=GRID):
        for i, place in enumerate(places):
            if place.load_mw.max() > 0:
                load = np.maximum(place.load_mw, 0.0)
                items.append(Resource(Kind.SHED, d, i, place.name, zero, load, b=rules.price_cap))
            if last_resort == Kind.SPILL:
                items.append(Resource(Kind.SPILL, d, i, place.name, zero - ample, zero))
    return items


def _ample_mw(day: MarketDay) -> float:
    """More than the day could ever use, to stand in for a limit that is blank."""
    units = [*day.units, *(unit for dso in day.dsos for unit in dso.units)]
    total = sum(np.abs(bus.load_mw).max() for bus in day.buses)
    total += sum(np.abs(unit.min_mw).max() for unit in units)
    for dso in day.dsos:
        total += sum(np.abs(node.load_mw).max() * (1 + node.shift_up) for node in dso.nodes)
    # A store with no limit at all could hold the whole day's load, and its losses.
    for store in (s for dso in day.dsos for s in dso.storage):
        charge = _power(store, day.hours)[0]
        losses = store.charge_efficiency * store.discharge_efficiency
        total += charge if np.isfinite(charge) else total * len(day.periods) / losses
    return float(total) + 1.0


def _power(store: Storage, hours: float) -> tuple[float, float]:
    """Charge and discharge limits. A blank one is what fills or empties the store in a period."""
    room = (store.soc_max_mwh - store.soc_min_mwh) / hours
    return (
        store.charge_mw if np.isfinite(store.charge_mw) else room / store.charge_efficiency,
        store.discharge_mw if np.isfinite(store.discharge_mw) else room,
    )


def _blocks(units: Sequence[Unit], dso: int, rules: Rules, ample: float) -> Iterator[Resource]:
    for g, unit in enumerate(units):
        capacity = np.where(np.isfinite(unit.max_mw), unit.max_mw, ample)
        for block in blocks(unit, rules.offer_cap):
            lower, upper = block.share(unit.min_mw), block.share(capacity)
            yield Resource(Kind.BLOCK, dso, g, unit.bus, lower, upper, block.a, block.b)


def _flexibility(dso: Dso, d: int, day: MarketDay, ample: float) -> Iterator[Resource]:
    ones = np.ones(len(day.periods))
    # Shifts sum to zero, so they need room in both directions, and more than one period.
    for n, node in enumerate(dso.nodes):
        load = np.maximum(node.load_mw, 0.0)
        if min(node.shift_up, node.shift_down, load.max()) > 0 and len(ones) > 1:
            lower, upper = -node.shift_up * load, node.shift_down * load
            yield Resource(Kind.SHIFT, d, n, node.name, lower, upper, drain=1.0)
    for s, store in enumerate(dso.storage):
        charge, discharge = (
            ones * (mw if np.isfinite(mw) else ample) for mw in _power(store, day.hours)
        )
        if min(charge[0], discharge[0]) <= 0:
            continue
        if store.charge_efficiency == store.discharge_efficiency == 1:
            sides = [(-charge, discharge, 1.0)]
        else:
            sides = [
                (-charge, 0 * ones, store.charge_efficiency),
                (0 * ones, discharge, 1 / store.discharge_efficiency),
            ]
        for lower, upper, drain in sides:
            yield Resource(Kind.STORAGE, d, s, store.node, lower, upper, drain=drain)
