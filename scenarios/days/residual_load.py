"""The load that is left for units that burn fuel, and the usual offers that follow it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from market.records import Array, MarketDay, Unit
from scenarios.days.groups import marked_up
from scenarios.reading.inputs import Inputs


def fixed_load(day: MarketDay) -> Array:
    """By period, at all buses and in all feeders."""
    in_feeders = (node.load_mw for dso in day.dsos for node in dso.nodes)
    return np.sum([*(bus.load_mw for bus in day.buses), *in_feeders], axis=0)


def whole_load(day: MarketDay) -> Array:
    """The fixed load, and all that the demand bids would take."""
    return fixed_load(day) - _total([unit.min_mw for unit in day.all_units if unit.is_bid])


def residual_load(day: MarketDay) -> Array:
    """The whole load, less what the units whose energy is free could give."""
    free = [unit.max_mw for unit in day.all_units if unit.is_free and not unit.is_bid]
    return whole_load(day) - _total(free)


def _total(limits: list[Array]) -> Array:
    return np.nan_to_num(limits, posinf=0.0, neginf=0.0).sum(axis=0)


def swings(inputs: Inputs) -> dict[str, float]:
    """By unit, for those that have one."""
    groups = (group for group in inputs.tables["markups"] if group["swing"])
    return {row["name"]: group["swing"] for group in groups for row in marked_up(group, inputs)}


def with_swings(day: MarketDay, sizes: Mapping[str, float]) -> MarketDay:
    """Usual offers rise where the residual load is above the day's mean, and fall where below."""
    if not sizes or (load := whole_load(day)[: day.kept].mean()) <= 0:
        return day
    residual = residual_load(day)
    shape = np.clip((residual - residual[: day.kept].mean()) / load, -1.0, 1.0)

    def swung(units: tuple[Unit, ...]) -> tuple[Unit, ...]:
        return tuple(
            replace(unit, usual=replace(unit.usual, swing=sizes[unit.name] * shape))
            if unit.usual and unit.name in sizes
            else unit
            for unit in units
        )

    dsos = tuple(replace(dso, units=swung(dso.units)) for dso in day.dsos)
    return replace(day, units=swung(day.units), dsos=dsos)
