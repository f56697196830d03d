"""A day within its look-ahead, and the state that one day leaves to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from market.outcome import Outcome
from market.records import MarketDay, Storage, Unit

T = TypeVar("T")
_BY_PERIOD = ("periods", "relaxed", "relaxation")
_LONG = 1e6  # hours: as good as for ever, and a number that JSON can hold


def kept(day: MarketDay) -> MarketDay:
    """The day without its look-ahead."""
    return replace(first_periods(day, day.kept), lookahead=0) if day.lookahead else day


def kept_outcome(day: MarketDay, outcome: Outcome) -> Outcome:
    return first_periods(outcome, day.kept) if day.lookahead else outcome


def first_periods(record: T, count: int) -> T:
    """Every array in a day's records, and in an outcome, has the periods along its first axis."""

    changed = {}
    for name, value in vars(record).items():
        if isinstance(value, np.ndarray) or name in _BY_PERIOD:
            changed[name] = value[:count]
        elif _has_series(value.__class__):
            changed[name] = first_periods(value, count)
        elif isinstance(value, tuple) and value and _has_series(value[0].__class__):
            changed[name] = tuple(first_periods(part, count) for part in value)
    return type(record)(**vars(record) | changed)


@cache
def _has_series(kind: type) -> bool:
    """A record that holds arrays cannot be compared by value, so it has `eq=False`."""
    return is_dataclass(kind) and kind.__eq__ is object.__eq__


@dataclass(frozen=True)
class State:
    """By name, at the end of a day. It holds plain JSON values."""

    soc_mwh: dict[str, float] = field(default_factory=dict)  # of the stores in feeders
    grid_soc_mwh: dict[str, float] = field(default_factory=dict)
    output_mw: dict[str, float] = field(default_factory=dict)
    hours: dict[str, float] = field(default_factory=dict)  # on for so long; negative: off
    shares: dict[str, list[list[float]]] = field(default_factory=dict)  # Thermal.initial_shares

    @classmethod
    def after(
        cls, day: MarketDay, outcomes: Sequence[Outcome], weights: Sequence[float]
    ) -> "State":
        """The mean over the scenarios of a committed day, without look-ahead."""

        def last(records: Sequence[Any], values: Sequence[np.ndarray]) -> dict[str, float]:
            if not records:
                return {}
            mean = np.dot(weights, [by_period[-1] for by_period in values])
            return {record.name: float(end) for record, end in zip(records, mean, strict=True)}

        in_feeders: dict[str, float] = {}
        for d, dso in enumerate(day.dsos):
            in_feeders |= last(dso.storage, [outcome.feeders[d].soc for outcome in outcomes])
        output = last(day.units, [outcome.dispatch for outcome in outcomes])
        return cls(
            in_feeders,
            last(day.storage, [outcome.soc for outcome in outcomes]),
            {
                unit.name: output[unit.name]
                for unit in day.units
                if unit.thermal and not unit.is_bid
            },
            {u.name: _hours_after(u, day.hours) for u in day.units if u.on is not None},
        )

    def applied_to(self, day: MarketDay) -> MarketDay:
        """A store that must end the day where it began keeps its own level."""

        def store(own: Storage, levels: dict[str, float]) -> Storage:
            if own.name not in levels or (own.soc_final_mwh is None and not own.ends_free):
                return own
            lowest = 0.0 if own.standing_loss else own.soc_min_mwh
            level = min(max(levels[own.name], lowest), own.soc_max_mwh)
            return replace(own, soc_initial_mwh=level)

        return replace(
            day,
            units=tuple(map(self._unit, day.units)),
            storage=tuple(store(s, self.grid_soc_mwh) for s in day.storage),
            dsos=tuple(
                replace(dso, storage=tuple(store(s, self.soc_mwh) for s in dso.storage))
                for dso in day.dsos
            ),
        )

    def _unit(self, unit: Unit) -> Unit:
        if unit.thermal is None or unit.name not in self.output_mw:
            return unit
        hours = self.hours.get(unit.name, unit.thermal.initial_hours)
        limits = replace(unit.thermal, initial_mw=self.output_mw[unit.name], initial_hours=hours)
        shares = tuple((since, share) for since, share in self.shares.get(unit.name, ()))
        return replace(unit, thermal=replace(limits, initial_shares=shares))


def _hours_after(unit: Unit, hours: float) -> float:
    assert unit.on is not None
    lasted = unit.thermal.initial_hours if unit.thermal else -_LONG
    for on in unit.on > 0:
        lasted = max(lasted, 0.0) + hours if on else min(lasted, 0.0) - hours
    return min(max(lasted, -_LONG), _LONG)
