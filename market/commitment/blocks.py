"""A committable unit's block, filled with its data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from market.commitment.formulation import UnitShape, unit_model
from market.problem.fleet import Eve, limits_of
from market.problem.shares import periods_in
from market.records import Array, Index, Mask, Thermal, Unit
from market.solvers.program import Program
from market.solvers.template import Places, Template, compile_model


@dataclass(frozen=True, eq=False)
class Plant:
    """One unit, or a group of identical ones. Arrays are by scenario and period first. Plants are
    equal if their blocks differ in no more than `no_load`, which is so for most other offers."""

    units: Sequence[Unit]  # one of them, in each scenario
    count: int
    hours: float
    upper: Array  # by block too
    no_load: Array  # by period: the expected cost of an hour on, beside that of its blocks
    reserves: tuple[tuple[bool, bool], ...]
    linear: bool = False  # whether its relaxation is the market, and so must be as `Part` says

    @cached_property
    def _limits(self) -> tuple[object, ...]:
        series = (self.upper, *(own for u in self.units for own in (u.min_mw, u.max_mw, u.on)))
        kind = self.count, self.hours, self.reserves, self.linear, _is_cut_as_a_whole(self)
        thermal = (unit.thermal for unit in self.units)
        return *kind, *thermal, *(np.asarray(own, float).tobytes() for own in series)

    def __hash__(self) -> int:
        return hash(self._limits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and self._limits == other._limits


@dataclass(frozen=True, eq=False)
class Block:
    """The program's first `shared` columns are the day's own: outputs, then reserves."""

    program: Program
    integer: Mask
    shared: int
    on: Index
    start: Index
    stop: Index
    shape: UnitShape
    columns: Places
    rows: Places


@lru_cache(maxsize=256)
def _template(shape: UnitShape) -> Template:
    return compile_model(unit_model(shape))


def block_of(plant: Plant) -> Block:
    """Money is for an hour, as in the day's own program."""
    block = _without_no_load(plant)
    cost = block.program.cost.copy()
    cost[block.on] = plant.no_load
    return replace(block, program=replace(block.program, cost=cost))


@lru_cache(maxsize=256)
def _without_no_load(plant: Plant) -> Block:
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
    on, start, stop = (template.columns[name] for name in ("on", "start", "stop"))
    return Block(
        program, template.integer, shared, on, start, stop, shape, template.columns, template.rows
    )


def _shape(plant: Plant, limits: Thermal, least: Array, most: Array) -> UnitShape:
    scenarios, periods, blocks = plant.upper.shape
    up, down = (
        max(periods_in(time, plant.hours, periods), 1)
        for time in (limits.min_up_hours, limits.min_down_hours)
    )
    # The tighter rows count on the minimum time, which a given commitment need not keep.
    surely = 1 if _cut_short(plant.units[0], 1, up).any() else up
    step = limits.ramp_up_mw * plant.hours
    before = (limits.initial_mw or 0.0) / (limits.share_on or 1.0)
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
            max(periods_in(off, plant.hours, periods), down) for off, _ in limits.startup_costs[1:]
        ),
        lasts=surely > 1,
        ramps=min(limits.ramp_up_mw, limits.ramp_down_mw) * plant.hours < span,
        climb=int(np.clip(np.ceil(to_go / step) - 1, 0, min(surely - 1, 4)))
        if 0 < step < to_go and not plant.linear
        else 0,
        capped=_is_cut_as_a_whole(plant),
    )


def _is_cut_as_a_whole(plant: Plant) -> bool:
    """As in `Unit.edge`: a start or a stop moves no step of a quadratic cost."""
    return plant.linear and plant.upper.shape[2] > 1 and plant.units[0].is_curved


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
    if limits.initial_shares:
        return {name: plant.count * v for name, v in _after_shares(plant, shape, limits).items()}
    was_on, t, given = limits.initial_hours > 0, np.arange(shape.periods), ~np.isnan(unit.on)
    needed = limits.min_up_hours if was_on else limits.min_down_hours
    held = t < periods_in(needed - abs(limits.initial_hours), plant.hours, shape.periods)
    held[0] |= was_on and not Eve.of(unit, plant.hours).may_stop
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


def _after_shares(plant: Plant, shape: UnitShape, limits: Thermal) -> dict[str, Any]:
    """The state data of a unit whose copies have been on and off for different times. Those that
    a minimum time still holds are released where the given commitment says otherwise."""
    unit, t = plant.units[0], np.arange(shape.periods)
    assert unit.on is not None
    held = np.zeros((2, shape.periods))
    for hours, share in limits.spells:
        needed = limits.min_up_hours if hours > 0 else limits.min_down_hours
        held[int(hours > 0), : periods_in(needed - abs(hours), plant.hours, shape.periods)] += share
    held_off, held_on = held * (np.cumsum([unit.on == 1, unit.on == 0], axis=1) == 0)
    low, high = np.fmax(unit.on, 0.0), np.fmin(unit.on, 1.0)
    may_stop = Eve.of(unit, plant.hours).may_stop
    return {
        "on_low": low,
        "on_high": high,
        "start_low": 0 * t,
        "start_high": high * (1 - np.append(limits.share_on, low[:-1])),
        "stop_low": 0 * t,
        "stop_high": np.append(may_stop, high[:-1]) * (1 - low),
        "was_on": limits.share_on,
        "up_side": _cut_short(unit, 1, shape.min_up) - held_on,
        "down_side": 1 + _cut_short(unit, 0, shape.min_down) - held_off,
    }


def _cost_data(plant: Plant, shape: UnitShape, limits: Thermal) -> dict[str, Any]:
    costs = np.array([cost for _, cost in limits.startup_costs] or [0.0]) / plant.hours
    edges = np.array([off for off, _ in limits.startup_costs[1:]])
    since = np.arange(shape.periods)[:, None] * plant.hours
    off = ((since - hours < edges - 1e-9) * share for hours, share in limits.spells if hours <= 0)
    warm = sum(off, 0 * since * edges)
    if limits.initial_shares:  # each share is warm for one kind of start
        warm = np.diff(warm, axis=1, prepend=0.0)
    return {
        "cold_start": costs[-1],
        "saving": costs[-1] - costs[:-1],
        "shutdown": limits.shutdown_cost / plant.hours,
        "stopped_before": plant.count * warm,
    }


def _output_data(
    plant: Plant, shape: UnitShape, limits: Thermal, least: Array, most: Array
) -> dict[str, Any]:
    first, last = (np.clip(mw, least, most) for mw in (limits.startup_mw, limits.shutdown_mw))
    filled = plant.upper.cumsum(axis=2)
    width = np.diff(filled, axis=2, prepend=least[..., None])
    eves = np.array([Eve.of(unit, plant.hours) for unit in plant.units])
    known, is_known, lowest, highest, _ = eves.T[..., None]
    is_first, free = np.arange(shape.periods) == 0, np.where(is_known, 0.0, np.inf)
    span = max(most.max(), highest.max()) - min(least.min(), lowest.min())
    up, down = (min(r * plant.hours, span) for r in (limits.ramp_up_mw, limits.ramp_down_mw))
    # In a linear market, a row for a ramp that is not there must not take a price.
    no_rise, no_fall = (np.inf if plant.linear and r == span else 0.0 for r in (up, down))

    def earlier(values: Array, before: Array, lag: int = 1) -> Array:
        return np.hstack([*[before] * lag, values])[:, : shape.periods]

    reached = np.stack([earlier(first, known, i) + i * up for i in range(shape.climb + 1)], axis=2)
    cuts = {
        "block": [
            np.clip(filled - mw[..., None], 0.0, width * (not shape.capped)) for mw in (first, last)
        ],
        "unit": [most - first, most - last],
    }
    return {
        **{
            f"{name}_{part}": value
            for name, (at_start, at_stop) in cuts.items()
            for part, value in {
                "first": at_start,
                "last": at_stop,
                "first_beyond": np.maximum(at_start - at_stop, 0.0),
                "last_beyond": np.maximum(at_stop - at_start, 0.0),
            }.items()
        },
        "least": least,
        "most": most,
        "block_most": plant.upper,
        "unit_most": most,
        "ramp_up": up,
        "ramp_down": down,
        "startup_mw": first,
        "shutdown_mw": earlier(last, highest),
        "least_before": earlier(least, lowest),
        "rise_side": np.where(is_first, plant.count * known + free, 0.0) + no_rise,
        "fall_side": np.where(is_first, free - plant.count * known, 0.0) + no_fall,
        "short": np.maximum(most[..., None] - reached, 0.0),
    }
