"""Rows that give a date and the number of a period within it, such as a settlement period."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta, tzinfo

from scenarios.reading.steps import MINUTE
from scenarios.reading.time_words import HOURS, words_of

_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)
_ASK_FOR_ZONE = "If the clocks changed, set simulation.timezone to the publisher's"


def on_the_wall(stamp: datetime, zone: tzinfo, fold: int) -> datetime | None:
    """None if the clocks skip that time."""
    local = stamp.replace(tzinfo=zone, fold=fold).astimezone(UTC).astimezone(zone)
    return local if local.replace(tzinfo=None) == stamp else None


def counts_periods(
    header: str, days: list[datetime], counts: list[int], zone: tzinfo | None
) -> bool:
    """Numbers under `hour` are read off a clock, unless a day runs on to 25 or stops at 23."""
    if not words_of(header) & HOURS or max(counts) > 24:
        return True
    by_day = _by_day(days, counts)
    if min(counts) == 0 or any(len(own) == 25 for own in by_day.values()):  # an hour comes twice
        return False
    return any(
        set(own) == set(range(1, 24)) and _may_be_short(day, zone) for day, own in by_day.items()
    )


def numbered_starts(
    days: list[datetime], counts: list[int], minutes: int, zone: tzinfo | None
) -> list[datetime | tuple[str, str]]:
    """Each row's start or, if its day has no such period, the cause and a hint."""
    first, step = min(min(counts), 1), minutes * MINUTE
    lasts = {day: max(own) for day, own in _by_day(days, counts).items()}
    lengths = {day: _length(day, day.tzinfo or zone) for day in lasts}
    starts: list[datetime | tuple[str, str]] = []
    for day, count in zip(days, counts, strict=True):
        own_zone, length = day.tzinfo or zone, lengths[day]
        elapsed, spanned = (count - first) * step, (lasts[day] + 1 - first) * step
        where = f"{day.date()}" + (f" in {own_zone}" if own_zone else "")
        beyond = f"{where} has {length // step} periods, so none can have the number {count}"
        if own_zone and length < spanned == _DAY:  # the numbers of the skipped hour are left out
            start = on_the_wall(day.replace(tzinfo=None) + elapsed, own_zone, 0)
            starts.append(start or (f"{where} has only {length // step} periods", ""))
        elif elapsed >= length:
            starts.append((beyond, _ASK_FOR_ZONE))
        elif own_zone:
            midnight = day.replace(tzinfo=own_zone).astimezone(UTC)
            starts.append((midnight + elapsed).astimezone(own_zone))
        elif spanned == _DAY - _HOUR and count == lasts[day] and _may_be_short(day, None):
            starts.append((f"{where} ends an hour early, with period {count}", _ASK_FOR_ZONE))
        else:
            starts.append(day + elapsed)
    return starts


def _by_day(days: list[datetime], counts: list[int]) -> dict[datetime, list[int]]:
    by_day = defaultdict(list)
    for day, count in zip(days, counts, strict=True):
        by_day[day].append(count)
    return by_day


def _length(day: datetime, zone: tzinfo | None) -> timedelta:
    if zone is None:
        return _DAY
    midnight = day.replace(tzinfo=zone)
    return (midnight + _DAY).astimezone(UTC) - midnight.astimezone(UTC)


def _may_be_short(day: datetime, zone: tzinfo | None) -> bool:
    if zone:
        return _length(day, zone) < _DAY
    return day.weekday() == 6 and day.month in (3, 4, 9, 10)  # when clocks go forward somewhere
