"""What a commitment, ramps and reserves leave of each unit's range. Arrays are by period and
unit."""

from dataclasses import dataclass, replace
from math import inf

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
    limits, on = limits_of(unit), unit.on > 0
    first = on & ~np.append(limits.initial_hours > 0, on[:-1])
    last = on & ~np.append(on[1:], True)
    cap = np.minimum(
        np.where(first, limits.startup_mw, inf), np.where(last, limits.shutdown_mw, inf)
    )
    most = np.minimum(unit.max_mw, np.maximum(cap, unit.min_mw))
    return replace(unit, min_mw=np.where(on, unit.min_mw, 0.0), max_mw=np.where(on, most, 0.0))


def output_before(unit: Unit, hours: float) -> float:
    """What the first period's ramp starts from; NaN if that is unknown. A unit is not held to a
    level that its limits no longer let it reach."""
    limits = limits_of(unit)
    if limits.initial_mw is None or (unit.on is not None and limits.initial_hours <= 0):
        return np.nan
    low = unit.min_mw[0] - limits.ramp_up_mw * hours
    return float(min(max(limits.initial_mw, low), unit.max_mw[0] + limits.ramp_down_mw * hours))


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
        return cls(
            np.where(applies, up * day.hours, inf),
            np.where(applies, down * day.hours, inf),
            np.nan_to_num(before),
        )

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
