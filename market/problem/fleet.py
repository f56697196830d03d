"""What a commitment, ramps and reserves leave of each unit's range. Arrays are by period and
unit."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from market.outcome import Outcome
from market.problem.curves import table
from market.records import Array, MarketDay, Mask, Reserve, Thermal, Unit

_NO_LIMITS = Thermal()


def limits_of(unit: Unit) -> Thermal:
    return unit.thermal or _NO_LIMITS


def is_open(unit: Unit) -> bool:
    """Whether its commitment is still to be decided."""
    return unit.on is not None and bool(np.isnan(unit.on).any())


def as_committed(day: MarketDay) -> MarketDay:
    """With each decided unit's limits at zero while it is off, and held to its start-up and
    shut-down ramps."""
    if not day.commits:
        return day
    return replace(day, units=tuple(map(_as_committed, day.units)))


def _as_committed(unit: Unit) -> Unit:
    if unit.on is None or is_open(unit):
        return unit
    if unit.part:
        least = unit.part.min_mw * unit.on
        return replace(unit, min_mw=least, max_mw=np.maximum(unit.reach(unit.part.max_mw), least))
    limits, on = limits_of(unit), unit.on > 0
    first = on & ~np.append(limits.initial_hours > 0, on[:-1])
    last = on & ~np.append(on[1:], True)
    cap = np.minimum(
        np.where(first, limits.startup_mw, inf), np.where(last, limits.shutdown_mw, inf)
    )
    most = np.minimum(unit.max_mw, np.maximum(cap, unit.min_mw))
    return replace(unit, min_mw=np.where(on, unit.min_mw, 0.0), max_mw=np.where(on, most, 0.0))


def freed(unit: Unit) -> Unit:
    """A committable unit as a market without commitment takes it."""
    if unit.on is None:
        return unit
    return replace(unit, cost_c=0.0, min_mw=np.minimum(unit.min_mw, 0.0), thermal=None, on=None)


def committed_like(unit: Unit, other: Unit) -> Unit:
    """`unit` with the commitment of `other`, which is the same unit at other costs."""
    return unit if unit.on is None else replace(unit, on=other.on, part=other.part)


def whole_limits(unit: Unit) -> tuple[Array, Array]:
    whole = unit.part or unit
    return whole.min_mw, whole.max_mw


def output_before(unit: Unit, hours: float) -> float:
    """What the first period's ramp starts from; NaN if that is unknown. A unit is not held to a
    level that its limits no longer let it reach."""
    limits = limits_of(unit)
    share, (least, most) = 1.0 if unit.on is None else limits.share_on, whole_limits(unit)
    if limits.initial_mw is None or share <= 0:
        return np.nan
    low, high = least[0] - limits.ramp_up_mw * hours, most[0] + limits.ramp_down_mw * hours
    return float(min(max(limits.initial_mw, low * share), high * share))


class Eve(NamedTuple):
    """A committable unit in the period before the day."""

    mw: float  # 0 if it is unknown
    is_known: bool
    least: float  # the least and the most that a copy which stops at once may have made
    most: float
    may_stop: float  # the share that was low enough to stop at once

    @classmethod
    def of(cls, unit: Unit, hours: float) -> "Eve":
        limits, mw = limits_of(unit), output_before(unit, hours)
        share, (least, most) = limits.share_on, (float(end[0]) for end in whole_limits(unit))
        if np.isnan(mw):
            return cls(0.0, share <= 0, 0.0, 0.0, share)
        each, last = mw / share, max(limits.shutdown_mw, least)
        if unit.on is not None and unit.on[0] == 0:  # a given stop holds from any output
            return cls(mw, True, each, each, share)
        if not limits.initial_shares:
            return cls(mw, True, mw, mw, float(each <= last + 1e-7))
        # Its copies may have run at different levels, as they may within a day.
        most = max(most, each)
        ready = 1.0 if each <= last + 1e-7 else (most - each) / (most - last)
        return cls(mw, True, min(least, each), min(last, most), share * ready)


def part_ramps(unit: Unit, hours: float) -> tuple[Array, Array, float]:
    """The largest rise and fall into each period of a unit that is partly on, and its output
    before the first. Copies that stay on ramp, and the others come and go within their limits."""
    part, limits, eve = unit.part, limits_of(unit), Eve.of(unit, hours)
    assert part is not None and unit.on is not None
    first, last = (
        np.minimum(np.maximum(mw, part.min_mw), part.max_mw)
        for mw in (limits.startup_mw, limits.shutdown_mw)
    )
    switched = (
        first * part.start - np.append(eve.least, part.min_mw[:-1]) * part.stop,
        np.append(eve.most, last[:-1]) * part.stop - part.min_mw * part.start,
    )
    up, down = (
        moved + (ramp * hours * (unit.on - part.start) if ramp < inf else inf)
        for moved, ramp in zip(switched, (limits.ramp_up_mw, limits.ramp_down_mw), strict=True)
    )
    if not eve.is_known:
        up[0] = down[0] = inf
    return up, down, eve.mw


def reserve_limit(unit: Unit, reserve: Reserve) -> Array:
    """By period: the most that the unit could give."""
    limits = limits_of(unit)
    ramp = limits.ramp_up_mw if reserve.up else limits.ramp_down_mw
    in_time = inf if reserve.minutes == inf else ramp * reserve.minutes / 60
    return np.minimum(np.minimum(unit.max_mw - unit.min_mw, in_time), reserve.requirement_mw)


def directions(day: MarketDay) -> tuple[Mask, Mask]:
    """By reserve product: whether it is up, and whether it also shares the ramp."""
    up = np.array([reserve.up for reserve in day.reserves], dtype=bool)
    return up, up & np.array([reserve.shares_ramp for reserve in day.reserves], dtype=bool)


@dataclass(frozen=True, eq=False)
class Ramps:
    """The largest rise and fall into each period; inf where there is no limit."""

    up: Array
    down: Array
    before: Array  # by unit; 0 where no limit refers to it

    @classmethod
    def of(cls, day: MarketDay) -> "Ramps":
        periods, limits = len(day.periods), [limits_of(unit) for unit in day.units]
        before = np.array([output_before(unit, day.hours) for unit in day.units])
        on = np.ones((periods, len(day.units)), dtype=bool)
        for g, unit in enumerate(day.units):
            if unit.on is not None:
                on[:, g] = (unit.on > 0) & (not is_open(unit))
        applies = on & np.vstack([~np.isnan(before), on[:-1]])
        up, down = (table(periods, limits, name) for name in ("ramp_up_mw", "ramp_down_mw"))
        up, down = (np.where(applies, ramp * day.hours, inf) for ramp in (up, down))
        for g, unit in enumerate(day.units):
            if unit.part:
                up[:, g], down[:, g], before[g] = part_ramps(unit, day.hours)
        return cls(up, down, np.nan_to_num(before))

    def earlier(self, mw: Array) -> Array:
        return np.vstack([self.before, mw[:-1]])


def bands(day: MarketDay, least: Outcome) -> tuple[Array, Array]:
    """Around the least-cost dispatch, the lowest and highest outputs that keep its reserves, and
    meet the ramps whatever is chosen in the other periods' bands."""
    assert least.fleet is not None
    mw, held, ramps = least.dispatch, least.fleet.reserve, Ramps.of(day)
    up, shares = directions(day)
    above = np.maximum(table(len(mw), day.units, "max_mw") - held @ up - mw, 0.0)
    below = np.maximum(mw - held @ ~up - table(len(mw), day.units, "min_mw"), 0.0)
    rise = mw - ramps.earlier(mw)
    raised, lowered_before = _shared(ramps.up - rise - held @ shares, above, below)
    lowered, raised_before = _shared(ramps.down + rise, below, above)
    down, up_to = np.minimum(lowered, lowered_before), np.minimum(raised, raised_before)
    return mw - _whole(down), mw + _whole(up_to)


def _shared(slack: Array, own: Array, other: Array) -> tuple[Array, Array]:
    """Each period and the one before take half of a ramp's slack, and what the other cannot use.
    Returns how far each period may move as the later one, and as the earlier one."""
    slack, earlier = np.maximum(slack, 0.0), np.vstack([np.zeros(own.shape[1]), other[:-1]])
    with np.errstate(invalid="ignore"):
        later_part = np.minimum(own, np.fmax(slack / 2, slack - earlier))
        earlier_part = np.minimum(earlier, np.fmax(slack / 2, slack - own))
    return later_part, np.vstack([earlier_part[1:], other[-1:]])


def _whole(room: Array) -> Array:
    """A sliver would only stall the solvers."""
    return np.where(room < 1e-6, 0.0, room)
