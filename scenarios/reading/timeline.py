"""Puts stamps in order and in the market's time zone, and names gaps and repeats."""

from collections import Counter
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise
from zoneinfo import ZoneInfo

from scenarios.faults import Fault, Findings, InputError, listed, suggest
from scenarios.reading.time_series import RawSeries, Series
from scenarios.schema.settings import PERIOD_MINUTES, Simulation

_MINUTE = timedelta(minutes=1)
_CLOCK_CHANGE = "If the clocks changed, set simulation.timezone, or write offsets such as +01:00"


def label(stamp: datetime) -> str:
    return stamp.isoformat(timespec="minutes")


def order_profiles(raw: RawSeries, simulation: Simulation, findings: Findings) -> Series:
    stamps, order = _in_order(raw, simulation)
    steps = [
        (stamps[later] - stamps[earlier]) // _MINUTE
        for earlier, later in pairwise(order)
        if stamps[earlier].date() == stamps[later].date()
    ]
    counts = Counter(sorted(steps))
    minutes = simulation.period_minutes or (counts.most_common(1)[0][0] if counts else 60)
    if minutes not in PERIOD_MINUTES:
        cause = f"stamps are {minutes} minutes apart, but periods must last 15, 30 or 60"
        raise InputError(Fault(cause, raw.file, column="time", hint="Are rows missing?"))
    labels = tuple(label(stamps[index]) for index in order)
    series = Series(raw.file, raw.names, labels, raw.values[order], minutes)
    clocks = {tuple(stamp[11:16] for stamp in labels[rows]) for rows in series.days.values()}
    skipped = []
    for earlier, later in pairwise(order):
        if findings.enough(raw.file):
            break
        before, after = stamps[earlier], stamps[later]
        step = (after - before) // _MINUTE
        if after.date() < before.date():
            cause = f"{label(after)} follows {label(before)}, but on an earlier date"
            findings.add(Fault(cause, raw.file, raw.rows[later], "time", "Set simulation.timezone"))
        if step == minutes:
            continue
        # Whole days may be left out, and so may the same hours of every day.
        day_ends = (before + minutes * _MINUTE).date() > before.date()
        whole_days = day_ends and not (after.hour or after.minute)
        if after.date() > before.date() and (whole_days or len(clocks) == 1):
            if (after.date() - before.date()).days > 1:
                skipped.append(f"{before.date()} and {after.date()}")
            continue
        if step % minutes or step < minutes:
            cause = f"{label(after)} is {step} minutes after {label(before)}, not {minutes}"
        else:
            first, count = label(before + minutes * _MINUTE), step // minutes - 1
            cause = f"gap: {first} is missing" + (f", and {count - 1} more" if count > 1 else "")
        hint = _CLOCK_CHANGE if step == minutes + 60 and _may_be_clock_change(after) else ""
        findings.add(Fault(cause, raw.file, raw.rows[later], "time", hint))
    if skipped:
        findings.warn(Fault(f"gap: there are no days between {listed(skipped, 3)}", raw.file))
    return series


def align(
    raw: RawSeries, profiles: Series, simulation: Simulation, findings: Findings, of_units: bool
) -> Series:
    """Gives another series the profiles' stamps. Rows outside the profiles are left out."""
    for name in () if of_units else raw.names:
        if name not in profiles.names and not (raw.scenarios and name == "weight"):
            cause = f"is not a profile of {profiles.file}"
            findings.add(Fault(cause, raw.file, column=name, hint=suggest(name, profiles.names)))
    stamps, order = _in_order(raw, simulation)
    labels = {datetime.fromisoformat(stamp): stamp for stamp in profiles.stamps}
    if (stamps[0].tzinfo is None) != (next(iter(labels)).tzinfo is None):
        cause = f"only one of this table and {profiles.file} has offsets in its stamps"
        raise InputError(Fault(cause, raw.file, column="time", hint="Set simulation.timezone"))
    for index in order:
        stamp = stamps[index]
        if (
            stamp not in labels
            and stamp.minute % profiles.minutes
            and not findings.enough(raw.file)
        ):
            cause = f"{label(stamp)} does not start one of the {profiles.minutes}-minute periods"
            findings.add(Fault(cause, raw.file, raw.rows[index], "time"))
    kept = [index for index in order if stamps[index] in labels]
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


def _in_order(raw: RawSeries, simulation: Simulation) -> tuple[list[datetime], list[int]]:
    findings = Findings()
    stamps = _localised(raw, simulation.timezone, findings)
    findings.raise_faults()
    first_rows: dict[tuple[str, datetime], int] = {}
    for index, stamp in enumerate(stamps):
        row = raw.rows[index]
        first = first_rows.setdefault((raw.scenarios[index] if raw.scenarios else "", stamp), row)
        if first != row and not findings.enough(raw.file):
            hint = _CLOCK_CHANGE if _may_be_clock_change(stamp) else ""
            cause = f"repeated stamp: {label(stamp)} is also in row {first}"
            findings.add(Fault(cause, raw.file, row, "time", hint))
    findings.raise_faults()
    return stamps, sorted(range(len(stamps)), key=stamps.__getitem__)


def _may_be_clock_change(stamp: datetime) -> bool:
    return stamp.tzinfo is None and stamp.hour <= 4 and stamp.month in (3, 4, 9, 10, 11)


def _localised(raw: RawSeries, zone_name: str | None, findings: Findings) -> list[datetime]:
    """With fixed offsets, since Python compares two times of one zone by the wall clock."""
    if zone_name is None:
        for row, stamp in zip(raw.rows, raw.stamps, strict=True):
            if (stamp.tzinfo is None) != (raw.stamps[0].tzinfo is None):
                cause = "some stamps have an offset and others have none"
                findings.add(Fault(cause, raw.file, row, "time", "Set simulation.timezone"))
                break
        return raw.stamps
    zone = ZoneInfo(zone_name)
    newest_first = raw.stamps[0].replace(tzinfo=None) > raw.stamps[-1].replace(tzinfo=None)
    seen = set()
    stamps = []
    for index, stamp in enumerate(raw.stamps):
        key = (raw.scenarios[index] if raw.scenarios else "", stamp)
        # Of the hour that comes twice, the earlier row is the earlier hour.
        fold = int((key in seen) != newest_first)
        seen.add(key)
        aware = stamp if stamp.tzinfo else stamp.replace(tzinfo=zone, fold=fold)
        local = aware.astimezone(UTC).astimezone(zone)
        if stamp.tzinfo is None and local.replace(tzinfo=None) != stamp:
            cause = f"{label(stamp)} does not exist in {zone_name}, where the clocks skip it"
            findings.add(Fault(cause, raw.file, raw.rows[index], "time"))
        stamps.append(local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0))
    return stamps
