"""Brings each day's rows to the market's period, so that their energy stays the same."""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from datetime import date, datetime, timedelta
from math import nan

import numpy as np

from market.records import Array
from scenarios.faults import Fault, Findings, listed
from scenarios.reading.holding import means_over, seconds
from scenarios.reading.steps import (
    MINUTE,
    is_even,
    label,
    minute_of_day,
    row_lengths,
    rows_by_day,
    steps_within_days,
    usual_step,
)
from scenarios.reading.time_series import RawSeries

_CHANGES = {
    "finer": "shorter steps are averaged to {} minutes",
    "coarser": "longer steps hold over several periods of {} minutes",
    "uneven": "stamps are uneven, so each value counts for as long as it holds in its {} minutes",
}


def averaged(raw: RawSeries, minutes: int, findings: Findings, is_asked: bool = True) -> RawSeries:
    """The mean over each period. One that its rows do not cover is NaN.

    `is_asked` says that the period is the user's choice, and not a guess from these stamps.
    """
    days = rows_by_day(raw.stamps)
    kinds = _kinds(raw, days, minutes, is_asked)
    if not any(kinds.values()):
        return raw
    for kind, change in _CHANGES.items():
        if own := [day for day in days if kinds[day] == kind]:
            cause = f"{change.format(minutes)} on {listed(own, 3)}"
            findings.warn(Fault(cause, raw.file, hint="simulation.period_minutes sets the period"))
    length, times = minutes * MINUTE, seconds(raw.stamps)
    lengths = row_lengths(raw.stamps, minutes)
    ends = times + [own.total_seconds() for own in lengths]
    stamps, firsts, blocks, flaws = [], [], [], dict(raw.flaws)
    for day, rows in days.items():
        if not kinds[day]:
            stamps += [raw.stamps[index] for index in rows]
            firsts += [raw.rows[index] for index in rows]
            blocks.append(raw.values[rows])
            continue
        starts = _periods_touched(day, [(raw.stamps[i], lengths[i]) for i in rows], minutes)
        near = slice(max(rows[0] - (kinds[day] == "uneven"), 0), rows[-1] + 1)
        means = _means(
            seconds(starts), minutes, times[near], ends[near], raw.values[near], kinds[day]
        )
        for start, mean in zip(starts, means, strict=True):
            first = max(bisect_right(raw.stamps, start) - 1, rows[0])
            own_rows = range(first, bisect_left(raw.stamps, start + length))
            for name in np.array(raw.names)[np.isnan(mean)]:
                faults = (raw.flaws.get((label(raw.stamps[index]), name)) for index in own_rows)
                cause = f"gap: the period from {label(start)} lacks some of its rows"
                gap = Fault(cause, raw.file, raw.rows[first], "time")
                flaws[label(start), str(name)] = next(filter(None, faults), gap)
            firsts.append(raw.rows[first])
        stamps += starts
        blocks.append(means)
    return replace(raw, rows=firsts, stamps=stamps, values=np.vstack(blocks), flaws=flaws)


def _kinds(
    raw: RawSeries, days: dict[date, list[int]], minutes: int, is_asked: bool
) -> dict[date, str]:
    """How each day's step differs from the period; "" if it is left as it is."""
    steps = steps_within_days(raw.stamps)
    # With no step that most rows keep, a stray stamp is more likely a slip than a reading.
    has_rhythm = is_asked or max(steps.values(), default=0) >= max(0.75 * steps.total(), 3)
    kinds = {}
    for day, rows in days.items():
        stamps = [raw.stamps[index] for index in rows]
        step = usual_step(stamps) or minutes
        if not is_even(stamps, step):
            kinds[day] = "uneven" if has_rhythm and not is_even(stamps, minutes) else ""
        elif step < minutes:
            kinds[day] = "uneven" if minutes % step or minute_of_day(stamps[0]) % step else "finer"
        else:
            is_whole = step in (30, 60) and len(rows) * step >= 23 * 60
            kinds[day] = "coarser" if step > minutes and is_whole else ""
    return kinds


def _periods_touched(
    day: date, spans: list[tuple[datetime, timedelta]], minutes: int
) -> list[datetime]:
    starts: dict[datetime, None] = {}
    for stamp, length in spans:
        start = stamp.replace(second=0) - minute_of_day(stamp) % minutes * MINUTE
        starts.pop(start, None)  # a row's own offset wins where the clocks change
        while start < stamp + length and start.date() == day:
            starts[start] = None
            start += minutes * MINUTE
    return sorted(starts)


def _means(
    periods: Array, minutes: int, starts: Array, ends: Array, values: Array, kind: str
) -> Array:
    length = minutes * 60.0
    means, covered = means_over(periods, length, starts, ends, values)
    # A logger's first reading may come some seconds late.
    means[covered < length - (59 if kind == "uneven" else 0)] = nan
    if kind == "finer":  # the plain mean, to the last digit
        for at in np.flatnonzero(covered == length):
            means[at] = values[
                slice(*np.searchsorted(starts, [periods[at], periods[at] + length]))
            ].mean(0)
    return means
