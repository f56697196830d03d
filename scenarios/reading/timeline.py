"""Puts rows in order and on the market's periods, and names gaps and repeats."""

from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime
from itertools import pairwise
from math import nan

import numpy as np

from scenarios.faults import Fault, Findings, InputError, listed
from scenarios.reading.steps import MINUTE, label, minute_of_day, rows_by_day, usual_step
from scenarios.reading.time_series import Flaws, RawSeries, Series
from scenarios.schema.settings import PERIOD_MINUTES

_CLOCK_CHANGE = "If the clocks changed, set simulation.timezone, or write offsets such as +01:00"
_UNEVEN = "If uneven stamps are meant, set simulation.period_minutes to average them"


def without_repeats(raw: RawSeries) -> RawSeries:
    """In order of time. A stamp that comes twice spoils its day."""
    flaws, first = dict(raw.flaws), dict[tuple[str, datetime], int]()
    for index, stamp in enumerate(raw.stamps):
        earlier = first.setdefault((raw.scenarios[index] if raw.scenarios else "", stamp), index)
        if earlier != index:
            hint = _CLOCK_CHANGE if _may_be_clock_change(stamp) else ""
            cause = f"repeated stamp: {label(stamp)} is also in row {raw.rows[earlier]}"
            for name in raw.names or [""]:
                fault = Fault(cause, raw.file, raw.rows[index], "time", hint)
                flaws.setdefault((str(stamp.date()), name), fault)
    order = sorted(first.values(), key=raw.stamps.__getitem__)
    return replace(
        raw,
        rows=[raw.rows[index] for index in order],
        stamps=[raw.stamps[index] for index in order],
        values=raw.values[order],
        scenarios=[raw.scenarios[index] for index in order] if raw.scenarios else [],
        flaws=flaws,
    )


def period_of(raws: list[RawSeries]) -> int:
    """The longest step that a file keeps up for a whole day, or for most of its rows."""
    steps = {usual_step(raw.stamps): raw.file for raw in raws}
    for raw in raws:
        for rows in rows_by_day(raw.stamps).values():
            step = usual_step([raw.stamps[index] for index in rows])
            if step in PERIOD_MINUTES and len(rows) * step >= 23 * 60:
                steps[step] = raw.file
    minutes = max(filter(None, steps), default=60)
    if minutes not in PERIOD_MINUTES:
        cause = f"stamps are {minutes} minutes apart, but periods must last 15, 30 or 60"
        hint = "Set simulation.period_minutes to average them" if minutes < 60 else ""
        raise InputError(Fault(cause, steps[minutes], None, "time", hint or "Are rows missing?"))
    return minutes


def joined(raws: list[RawSeries], file: str) -> RawSeries:
    """Several files or zones as one. Where they overlap, they must agree."""
    if len(raws) == 1:
        return raws[0]
    offsets: dict[datetime, set[object]] = defaultdict(set)
    for raw in raws:
        for stamp in raw.stamps:
            offsets[stamp].add(stamp.utcoffset())
    if len({s.tzinfo is None for s in offsets}) > 1 or any(len(o) > 1 for o in offsets.values()):
        cause = "its series are not all in one time zone"
        raise InputError(Fault(cause, file, hint="Set simulation.timezone to the market's"))
    stamps = sorted(offsets)
    position = {stamp: at for at, stamp in enumerate(stamps)}
    names = tuple(dict.fromkeys(name for raw in raws for name in raw.names))
    values, flaws = np.full((len(stamps), len(names)), nan), Flaws()
    for raw in raws:
        flaws |= raw.flaws
        rows = np.array([position[stamp] for stamp in raw.stamps])
        for name, new in zip(raw.names, raw.values.T, strict=True):
            old = values[rows, names.index(name)]
            values[rows, names.index(name)] = np.where(np.isnan(new), old, new)
            for at in rows[np.abs(new - old) > 0]:
                cause = f"another file has another value of {name} at {label(stamps[at])}"
                hint = "Say which file is meant, in profile_sources.csv"
                flaws.setdefault((str(stamps[at].date()), name), Fault(cause, raw.file, hint=hint))
    return RawSeries(file, names, [None] * len(stamps), stamps, values, [], flaws)


def on_periods(raw: RawSeries, minutes: int, findings: Findings) -> Series:
    """A period that is missing within a day becomes a row of NaN."""
    stamps, step, flaws = raw.stamps, minutes * MINUTE, dict(raw.flaws)
    clocks = {tuple(stamps[i].time() for i in rows) for rows in rows_by_day(raw.stamps).values()}
    for row, stamp in zip(raw.rows, stamps, strict=True):
        if stamp.second:
            cause = f"{label(stamp)} must be a whole minute"
            raise InputError(Fault(cause, raw.file, row, "time", _UNEVEN))
    sources: dict[datetime, int] = {stamps[0]: 0}  # the row of each period, or -1
    skipped = []
    for index, (before, after) in enumerate(pairwise(stamps), start=1):
        row, apart = raw.rows[index], (after - before) // MINUTE
        if after.date() < before.date():
            cause = f"{label(after)} follows {label(before)}, but on an earlier date"
            raise InputError(Fault(cause, raw.file, row, "time", "Set simulation.timezone"))
        # Whole days may be left out, and so may the same hours of every day.
        day_ends, day_begins = (before + step).date() > before.date(), not after.hour + after.minute
        if (after.date() - before.date()).days > 1:
            skipped.append(f"{before.date()} and {after.date()}")
        is_whole = after.date() > before.date() and ((day_ends and day_begins) or len(clocks) == 1)
        if apart != minutes and not is_whole:
            hint = _CLOCK_CHANGE if apart == minutes + 60 and _may_be_clock_change(after) else ""
            count = apart // minutes - 1
            cause = f"gap: {label(before + step)} is missing"
            cause += f", and {count - 1} more" if count > 1 else ""
            if apart % minutes:
                cause = f"{label(after)} is {apart} minutes after {label(before)}, not {minutes}"
                hint = _UNEVEN
            fault = Fault(cause, raw.file, row, "time", hint)
            if apart % minutes or hint:
                ends = [before] * (not day_ends) + [after] * (not day_begins or day_ends)
                flaws |= {(str(stamp.date()), ""): fault for stamp in ends}
            else:
                missing = _between(before, after, minutes)
                sources |= dict.fromkeys(missing, -1)
                flaws |= {(label(stamp), ""): fault for stamp in missing}
        sources[after] = index
    if skipped:
        findings.warn(Fault(f"gap: there are no days between {listed(skipped, 3)}", raw.file))
    labels = tuple(map(label, sources))
    values = np.vstack([raw.values, np.full(len(raw.names), nan)])[list(sources.values())]
    series = Series(raw.file, raw.names, labels, values.copy(), minutes)
    for (day, name), fault in flaws.items():
        if len(day) == 10 and (rows := series.days.get(date.fromisoformat(day))):
            is_one_cell = name and any(flaws.get((s, name)) is fault for s in labels[rows])
            if not is_one_cell:
                values[rows, raw.names.index(name) if name else slice(None)] = nan
    return replace(series, values=values, flaws=flaws)


def _between(before: datetime, after: datetime, minutes: int) -> list[datetime]:
    """The periods that the days of these two stamps lack between them."""
    step, count = minutes * MINUTE, (after - before) // (minutes * MINUTE)
    steps = range(1, min(count, 1500 // minutes + 1))
    later = [before + n * step for n in steps if (before + n * step).date() == before.date()]
    earlier = [after - n * step for n in steps if (after - n * step).date() == after.date()]
    return sorted({*later, *earlier})


def align(raw: RawSeries, profiles: Series, findings: Findings) -> Series:
    """Gives another series the profiles' stamps. Rows outside the profiles are left out."""
    stamps = raw.stamps
    labels = {datetime.fromisoformat(stamp): stamp for stamp in profiles.stamps}
    if (stamps[0].tzinfo is None) != (next(iter(labels)).tzinfo is None):
        cause = f"only one of this table and {profiles.file} has offsets in its stamps"
        raise InputError(Fault(cause, raw.file, column="time", hint="Set simulation.timezone"))
    days = {stamp[:10] for stamp in profiles.stamps}
    findings.add(*(fault for (stamp, _), fault in raw.flaws.items() if stamp[:10] in days))
    for row, stamp in zip(raw.rows, stamps, strict=True):
        if stamp not in labels and (stamp.second or minute_of_day(stamp) % profiles.minutes):
            cause = f"{label(stamp)} does not start one of the {profiles.minutes}-minute periods"
            findings.add(Fault(cause, raw.file, row, "time"))
    kept = [index for index, stamp in enumerate(stamps) if stamp in labels]
    if not kept:
        findings.warn(Fault(f"none of its stamps is in {profiles.file}", raw.file))
    if raw.scenarios:
        kept.sort(key=lambda index: (labels[stamps[index]][:10], raw.scenarios[index]))
    return Series(
        raw.file,
        raw.names,
        tuple(labels[stamps[index]] for index in kept),
        raw.values[kept],
        profiles.minutes,
        tuple(raw.scenarios[index] for index in kept) if raw.scenarios else (),
    )


def _may_be_clock_change(stamp: datetime) -> bool:
    return stamp.tzinfo is None and stamp.hour <= 4 and stamp.month in (3, 4, 9, 10, 11)
