"""Identical units as one plant that counts how many are on. Any solution for the units is one for
the plant, so its bound holds for them, and the search is spared their symmetry."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from market.problem.fleet import is_open, limits_of
from market.records import Array, MarketDay, Unit


def groups_of(days: Sequence[MarketDay]) -> list[list[int]]:
    """Positions among the days' units. A unit that does not pool is alone."""
    found: dict[object, list[int]] = {}
    for g, unit in enumerate(days[0].units):
        serves = tuple(unit.name in reserve.providers for reserve in days[0].reserves)
        key = (
            (serves, *(_terms(day.units[g]) for day in days)) if _pools(unit, days[0].hours) else g
        )
        found.setdefault(key, []).append(g)
    return list(found.values())


def _pools(unit: Unit, hours: float) -> bool:
    """Where ramps bind, a plant would seem to ramp with a unit that is already at its limit."""
    limits, span = limits_of(unit), unit.max_mw.max() - unit.min_mw.min()
    return is_open(unit) and bool(min(limits.ramp_up_mw, limits.ramp_down_mw) * hours >= span)


def _terms(unit: Unit) -> tuple[object, ...]:
    series = unit.cost_a, unit.cost_b, unit.cost_c, unit.min_mw, unit.max_mw, unit.on
    return unit.bus, unit.steps, unit.thermal, *(np.asarray(one).tobytes() for one in series)


def grouped(day: MarketDay, groups: Sequence[Sequence[int]]) -> MarketDay:
    return replace(day, units=tuple(day.units[first] for first, *_ in groups))


def dealt(unit: Unit, size: int, counts: Array, hours: float) -> Array:
    """By period and member: who is on. Of those that may switch, the one that did last does:
    it is the warmest, or is still held down by its start."""
    limits = limits_of(unit)
    on, since = (
        np.full(size, limits.initial_hours > 0),
        np.full(size, min(abs(limits.initial_hours), 1e9)),
    )
    found = np.zeros((len(counts), size))
    for t, count in enumerate(counts.round().astype(int)):
        change = count - on.sum()
        ready = since >= np.where(on, limits.min_up_hours, limits.min_down_hours) - 1e-9
        switched = np.lexsort((since, ~ready, on == (change > 0)))[: abs(change)]
        on[switched], since[switched] = ~on[switched], 0.0
        found[t], since = on, since + hours
    return found
