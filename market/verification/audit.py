"""A day's records as tables, and the comparisons that verification is made of. A NaN fails each."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from market.outcome import Outcome, VerificationError
from market.problem.blanks import ample_mw
from market.problem.curves import Blocks, blocks_of, table
from market.problem.fleet import bands
from market.problem.scale import Scale
from market.records import Array, FeederLine, Index, MarketDay, Mask, Rules
from market.settlement.payments import bus_columns
from market.verification.topology import GridMap, grid_map

TOLERANCE = 1e-5  # in the day's units of MW and of price
VOLTAGE_TOLERANCE = 1e-6  # per unit


class Audit:
    def __init__(self, day: MarketDay, rules: Rules, scale: Scale | None = None) -> None:
        self.day, self.rules, self.scale = day, rules, scale or Scale.of(day, rules)
        self.mw, self.price = TOLERANCE * self.scale.mw, TOLERANCE * self.scale.price
        links = tuple((link.from_bus, link.to_bus) for link in day.links)
        self.grid: GridMap = grid_map(tuple(bus.name for bus in day.buses), day.lines, links)
        self.store_bus = np.array([self.grid.position[s.node] for s in day.storage], dtype=np.intp)
        self.unit_bus: Index = np.array(bus_columns(day, day.units), dtype=np.intp)
        self.dso_bus: Index = np.array(bus_columns(day, day.dsos), dtype=np.intp)
        self._tables: dict[tuple[int, str], Array] = {}

    def of(self, day: MarketDay, rules: Rules) -> "Audit":
        """The audit of another stage of this day, in the same units."""
        if day is self.day and rules is self.rules:
            return self
        other = Audit(day, rules, self.scale)
        if day.units is self.day.units and day.dsos is self.day.dsos and rules is self.rules:
            other.blocks = self.blocks
        return other

    def table(self, records: Sequence[Any], name: str) -> Array:
        """One field of some of the day's records, by period and record."""
        key = id(records), name
        if key not in self._tables:
            self._tables[key] = table(len(self.day.periods), records, name)
        return self._tables[key]

    @cached_property
    def blocks(self) -> Blocks:
        """Of the grid's units, then each feeder's. A blank capacity is more than the solvers
        had."""
        day = self.day
        fleets = day.units, *(dso.units for dso in day.dsos)
        units = [unit for own in fleets for unit in own]
        unlimited = any(np.isinf(self.table(own, "max_mw")).any() for own in fleets)
        return blocks_of(units, self.rules, len(day.periods), 2 * ample_mw(day) if unlimited else 0)

    def block_limits(self, least: Outcome | None) -> tuple[Array, Array]:
        """The blocks' own or, around a least-cost dispatch with ramps or reserves, their bands."""
        blocks = self.blocks
        if least is None or least.fleet is None:
            return blocks.lower, blocks.upper
        on_grid = blocks.unit < len(self.day.units)
        in_feeders = [feeder.dispatch for feeder in least.feeders]
        low, high = (blocks.share(np.hstack([mw, *in_feeders])) for mw in bands(self.day, least))
        return np.where(on_grid, low, blocks.lower), np.where(on_grid, high, blocks.upper)

    @cached_property
    def has_follower(self) -> Mask:
        found = np.zeros(len(self.day.buses), dtype=bool)
        found[self.unit_bus] = found[self.dso_bus] = found[self.store_bus] = True
        return found

    @cached_property
    def idle(self) -> Mask:
        """The buses that are cut off from all loads and followers. They have no price."""
        trades = self.has_follower | self.table(self.day.buses, "load_mw").any(axis=0)
        return np.bincount(self.grid.island, trades)[self.grid.island] == 0

    def require(self, excess: Array, tolerance: float, what: str, records: Sequence[Any]) -> None:
        """`excess` is by period and record, and must not be above zero."""
        if not excess.size or np.maximum.reduce(excess, axis=None) <= tolerance:
            return
        t, i = np.argwhere(~(excess <= tolerance))[0]
        record = records[i]
        is_line = isinstance(record, FeederLine)
        name = f"{record.from_node}-{record.to_node}" if is_line else record.name
        raise VerificationError(
            f"verification failed in period {self.day.periods[t]}: {what} {name} "
            f"is off by {excess[t, i]:.6g}"
        )

    def within(
        self, mw: Array, lower: Array | float, upper: Array, what: str, records: Sequence[Any]
    ) -> None:
        self.require(np.maximum(lower - mw, mw - upper), self.mw, what, records)

    def same(
        self, one: Array, other: Array, tolerance: float, what: str, records: Sequence[Any]
    ) -> None:
        if one.shape == other.shape and one.tobytes() == other.tobytes():
            return
        both_blank = np.isnan(one) & np.isnan(other)
        self.require(np.where(both_blank, 0.0, np.abs(one - other)), tolerance, what, records)
