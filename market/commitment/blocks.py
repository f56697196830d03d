"""A committable unit's block, filled with its data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np

from market.commitment.formulation import UnitShape, unit_model
from market.problem.fleet import limits_of, output_before
from market.records import Array, Index, Mask, Thermal, Unit
from market.solvers.program import Program
from market.solvers.template import Template, compile_model


@dataclass(frozen=True, eq=False)
class Plant:
    """One unit, or a group of identical ones. Arrays are by scenario and period first."""

    units: Sequence[Unit]  # one of them, in each scenario
    count: int
    hours: float
    upper: Array  # by block too
    no_load: Array  # by period: the expected cost of an hour on, beside that of its blocks
    reserves: tuple[tuple[bool, bool], ...]


@dataclass(frozen=True, eq=False)
class Block:
    """The program's first `shared` columns are the day's own: outputs, then reserves."""

    program: Program
    integer: Mask
    shared: int
    on: Index
    start: Index


@lru_cache(maxsize=256)
def _template(shape: UnitShape) -> Template:
    return compile_model(unit_model(shape))


def block_of(plant: Plant) -> Block:
    """Money is for an hour, as in the day's own program."""
    unit, limits = plant.units[0], limits_of(plant.units[0])
    least, most = (np.array([getattr(u, n) for u in plant.units]) for n in ("min_mw", "max_mw"))
    most = np.where(np.isinf(most), plant.upper.sum(axis=2), most)
    shape = _shape(plant, limits, least, most)
    values = {
        **_state_data(plant, unit, shape, limits),
        **_cost_data(plant, shape, limits),
        **_output_data(plant, shape, limits, least, most),
    }
    template = _template(shape)
    batch = template.fill({name: np.reshape(v, (1, -1)) for name, v in values.items()}, 1)
    shared = len(template.columns["mw"]) + len(template.columns["reserve"])
    program = replace(batch.program(), cost=batch.expression("cost")[0])
    return Block(
        program, template.integer, shared, template.columns["on"], template.columns["start"]
    )


def _periods(hours: float, length: float, most: int) -> int:
    return ceil(min(max(hours / length, 0.0), most) - 1e-9)


def _shape(plant: Plant, limits: Thermal, least: Array, most: Array) -> UnitShape:
    scenarios, periods, blocks = plant.upper.shape
    up, down = (
        max(_periods(time, plant.hours, periods), 1)
        for time in (limits.min_up_hours, limits.min_down_hours)
    )
    # The tighter rows count on the minimum time, which a given commitment need not keep.
    surely = 1 if _cut_short(plant.units[0], 1, up).any() else up
    step, before = limits.ramp_up_mw * plant.hours, limits.initial_mw or 0.0
    span = max(most.max(), before) - min(least.min(), before if before else np.inf)
    to_go = most.max() - max(limits.startup_mw, least.min())
    return UnitShape(
        periods,
        scenarios,
        blocks,
        plant.reserves,
        up,
        down,
        tuple(
            max(_periods(off, plant.hours, periods), down) for off, _ in limits.startup_costs[1:]
        ),
        lasts=surely > 1,
        ramps=min(limits.ramp_up_mw, limits.ramp_down_mw) * plant.hours < span,
        climb=int(np.clip(np.ceil(to_go / step) - 1, 0, min(surely - 1, 4)))
        if 0 < step < to_go
        else 0,
    )


def _cut_short(unit: Unit, state: int, least: int) -> Array:
    """By period: how many spells in this state, which the given commitment has ended too soon,
    would still be running."""
    assert unit.on is not None
    given = np.append(limits_of(unit).initial_hours > 0, unit.on)
    found = np.zeros(len(unit.on))
    for first in np.flatnonzero((given[:-1] == 1 - state) & (unit.on == state)):
        end = first + np.argmax(unit.on[first:] != state)
        found[end : first + least] += unit.on[end] == 1 - state
    return found


def _state_data(plant: Plant, unit: Unit, shape: UnitShape, limits: Thermal) -> dict[str, Any]:
    assert unit.on is not None
    was_on, t, given = limits.initial_hours > 0, np.arange(shape.periods), ~np.isnan(unit.on)
    needed = limits.min_up_hours if was_on else limits.min_down_hours
    held = t < _periods(needed - abs(limits.initial_hours), plant.hours, shape.periods)
    held[0] |= output_before(unit, plant.hours) > max(limits.shutdown_mw, unit.min_mw[0]) + 1e-7
    switch = np.argmax(unit.on != was_on)
    held[switch:] &= not given[switch] or unit.on[switch] == was_on
    low = np.maximum(np.where(given, unit.on, 0.0), held & was_on)
    high = np.minimum(np.where(given, unit.on, 1.0), ~held | was_on)
    low_before, high_before = (np.append(was_on, end[:-1]) for end in (low, high))
    each = {
        "on_low": low,
        "on_high": high,
        "start_low": 0 * t,
        "start_high": high * (1 - low_before),
        "stop_low": 0 * t,
        "stop_high": high_before * (1 - low),
        "was_on": was_on,
        "up_side": _cut_short(unit, 1, shape.min_up),
        "down_side": 1 + _cut_short(unit, 0, shape.min_down),
    }
    return {name: plant.count * values for name, values in each.items()}


def _cost_data(plant: Plant, shape: UnitShape, limits: Thermal) -> dict[str, Any]:
    costs = np.array([cost for _, cost in limits.startup_costs] or [0.0]) / plant.hours
    edges = np.array([off for off, _ in limits.startup_costs[1:]])
    off = np.arange(shape.periods)[:, None] * plant.hours - limits.initial_hours
    return {
        "no_load": plant.no_load,
        "cold_start": costs[-1],
        "saving": costs[-1] - costs[:-1],
        "shutdown": limits.shutdown_cost / plant.hours,
        "stopped_before": plant.count * ((off < edges - 1e-9) & (limits.initial_hours <= 0)),
    }


def _output_data(
    plant: Plant, shape: UnitShape, limits: Thermal, least: Array, most: Array
) -> dict[str, Any]:
    first, last = (np.clip(mw, least, most) for mw in (limits.startup_mw, limits.shutdown_mw))
    filled = plant.upper.cumsum(axis=2)
    width = np.diff(filled, axis=2, prepend=least[..., None])
    before = np.array([[output_before(unit, plant.hours)] for unit in plant.units])
    is_first, known = np.arange(shape.periods) == 0, np.nan_to_num(before)
    free = np.where(np.isnan(before) & (limits.initial_hours > 0), np.inf, 0.0)
    span = max(most.max(), known.max()) - min(least.min(), known.min())
    up, down = (min(r * plant.hours, span) for r in (limits.ramp_up_mw, limits.ramp_down_mw))

    def earlier(values: Array, lag: int = 1) -> Array:
        return np.hstack([np.tile(known, lag), values])[:, : shape.periods]

    reached = np.stack([earlier(first, i) + i * up for i in range(shape.climb + 1)], axis=2)
    return {
        "least": least,
        "most": most,
        "block_most": plant.upper,
        "block_first": np.clip(filled - first[..., None], 0.0, width),
        "block_last": np.clip(filled - last[..., None], 0.0, width),
        "unit_most": most,
        "unit_first": most - first,
        "unit_last": most - last,
        "ramp_up": up,
        "ramp_down": down,
        "startup_mw": first,
        "shutdown_mw": earlier(last),
        "least_before": earlier(least),
        "rise_side": np.where(is_first, plant.count * known + free, 0.0),
        "fall_side": np.where(is_first, free - plant.count * known, 0.0),
        "short": np.maximum(most[..., None] - reached, 0.0),
    }
