"""Values that hold for spans of time of their own, as means over the market's periods."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from math import nan

import numpy as np

from market.records import Array
from scenarios.faults import Fault, Findings, InputError, listed
from scenarios.reading.steps import label, usual_step
from scenarios.reading.time_series import Flaws, RawSeries

_DAY = 86400.0
_MONTH = 35 * _DAY  # from one month's first trading day to the next one's
_HOLIDAYS = 5 * _DAY  # an exchange is shut this long at Easter


def seconds(stamps: Sequence[datetime], on_the_wall: bool = False) -> Array:
    return np.array(
        [(s.replace(tzinfo=UTC) if on_the_wall or not s.tzinfo else s).timestamp() for s in stamps]
    )


def means_over(
    periods: Array, length: float, starts: Array, ends: Array, values: Array
) -> tuple[Array, Array]:
    """For each period, the mean of the rows' values by how long each holds within it, and the
    seconds that the rows cover. Rows are in order of time. All times are in seconds."""
    ends = np.minimum(ends, np.append(starts[1:], np.inf))
    first = np.searchsorted(ends, periods, side="right")
    counts = np.maximum(np.searchsorted(starts, periods + length) - first, 0)
    period = np.repeat(np.arange(len(periods)), counts)
    row = np.arange(len(period)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    shared = np.minimum(ends[row], periods[period] + length)
    shared -= np.maximum(starts[row], periods[period])
    covered = np.bincount(period, shared, len(periods)).astype(float)
    means = np.zeros((len(periods), values.shape[1]))
    np.add.at(means, period, values[row] * (shared / covered[period])[:, None])
    means[counts == 0] = nan
    return means, covered


def held(raw: RawSeries, periods: list[datetime], minutes: int, findings: Findings) -> RawSeries:
    """A price, which holds until its next value, on the given periods."""
    (name,) = raw.names
    spoiled = {day: fault for (day, key), fault in raw.flaws.items() if len(day) == 10}
    is_spoiled = np.array([str(stamp.date()) in spoiled for stamp in raw.stamps])
    values = np.where(is_spoiled[:, None], nan, raw.values)
    rows = np.flatnonzero(is_spoiled | ~np.isnan(values[:, 0]))
    if not len(rows):
        cause = "has no values"
        raise InputError(list(raw.flaws.values())[:1] or Fault(cause, raw.file, column=name))
    stamps = [raw.stamps[row] for row in rows]
    within_days = usual_step(stamps)
    differ = (stamps[0].tzinfo is None) != (periods[0].tzinfo is None)
    if differ and within_days:
        cause = "only one of this file and the other profiles has a time zone"
        raise InputError(Fault(cause, raw.file, hint="Set simulation.timezone to the market's"))
    starts, times = seconds(stamps, differ), seconds(periods, differ)
    apart = np.diff(starts)
    step = within_days * 60.0 if within_days else _calendar_step(apart)
    ends = np.append(starts[1:], _last_end(stamps[-1], starts[-1], step))
    ends = np.where(ends - starts > _MONTH, starts + min(step, 31 * _DAY), ends)
    usual = step if within_days else max(1.5 * step, _HOLIDAYS + 3600)
    if long := [label(stamps[row]) for row in np.flatnonzero(ends - starts > usual)]:
        cause = f"values are missing, so those before them hold on: {listed(long, 3)}"
        findings.warn(Fault(cause, raw.file, column=name))
    means, covered = means_over(times, minutes * 60.0, starts, ends, values[rows])
    means[covered < minutes * 60] = nan
    span = f"from {label(stamps[0])} to {label(stamps[-1])}"
    hint = "A price holds from its stamp until the next one, for at most a month"
    absent = Fault(
        f"does not cover every period: its values run {span}", raw.file, None, name, hint
    )
    flaws: Flaws = {}
    for at in np.flatnonzero(np.isnan(means[:, 0])):
        before = stamps[max(int(np.searchsorted(starts, times[at], side="right")) - 1, 0)]
        flaws[str(periods[at].date()), name] = spoiled.get(str(before.date()), absent)
    return replace(raw, rows=[None] * len(periods), stamps=periods, values=means, flaws=flaws)


def _calendar_step(apart: Array) -> float:
    """A lone value is taken for a month's."""
    return float(np.median(apart)) if len(apart) else 31 * _DAY


def _last_end(stamp: datetime, start: float, step: float) -> float:
    """The last value lasts as long as the others, and a Friday's over the weekend."""
    if step < 0.9 * _DAY:
        return start + step
    days = round(step / _DAY)
    if days >= 28:
        days = ((stamp.replace(day=1) + timedelta(32)).replace(day=1) - stamp.replace(day=1)).days
    elif days == 1 and stamp.weekday() == 4:
        days = 3
    return start + days * _DAY + 3600  # the clocks may go back meanwhile
