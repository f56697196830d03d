"""Which columns of a series tell the time, and what their publisher means by them.

A column tells time by its header or by its cells. Of several, the one that leaves no doubt about
the instant wins: that with an offset, or in UTC.
"""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from scenarios.reading import time_words
from scenarios.reading.time_cells import is_time_of_day, period_number, start_of
from scenarios.reading.time_words import is_bookkeeping, names_zones, says_end, tells_time, words_of
from scenarios.reading.time_zones import zone_in_header, zone_named
from scenarios.schema.stamps import DateOrder, parse_stamp, without_accents

PLAIN_HEADERS = ("time", "timestamp", "datetime", "date_time", "date", "snapshot")
_FLAGS = ("dstflag", "dst_flag", "repeated_hour_flag", "repeatedhourflag")
_DATE = re.compile(r"\d[-./] ?\d\d?[-./] ?\d|[a-z]{3}.*\d\d\d\d|^\d{8}", re.IGNORECASE)
_ZONE_ABOVE = re.compile(
    r"(?:times? (?:are |is )?in|time ?zone\W*|zeitzone\W*) ?([a-z][\w/+:-]*)", re.IGNORECASE
)
_AMERICAN: dict[str, Any] = {"date_order": "month_first", "decimal": "."}
# What a publisher's files leave unsaid, by a header that is its own.
_HABITS: dict[str, dict[str, Any]] = {
    r"^mtu|^time_(cet|eet|wet)/": {"date_order": "day_first"},  # ENTSO-E
    r"auflösung": {"home": "Europe/Berlin", "decimal": ","},  # SMARD
    r"(calculated|original)_resolution": {"home": "Europe/Berlin", "decimal": "."},
    r"^(operday|oper_day|dstflag|repeated_hour_flag|ercot)$": {"home": "America/Chicago"}
    | _AMERICAN,
    r"^(nyiso|ptid)$|_ept$": {"home": "America/New_York"} | _AMERICAN,  # and PJM
    r"^opr_dt$": {"home": "America/Los_Angeles"} | _AMERICAN,  # CAISO
    r"^balancing_authority$|^timestamp_hour_ending$": _AMERICAN,  # EIA
    r"^(totaldemand|rrp)$": {"home": "Etc/GMT-10", "ends": True},  # AEMO
}
Samples = Mapping[str, list[str]]


@dataclass(frozen=True)
class TimeColumns:
    dates: tuple[str, ...]  # one of stamps or of dates; or year, month and perhaps day
    hour: str = ""  # the time of day, or the number of the hour or period
    minute: str = ""
    local: tuple[str, ...] = ()  # the same instants on the local clock: a stamp, or date and time
    flag: str = ""  # tells the repeated hour from the first, or names each row's zone
    spare: tuple[str, ...] = ()  # the others that tell time. They are neither values nor zones
    has_own_days: bool = False  # a column of dates stands beside the stamps
    ends: bool | None = None  # whether a stamp ends its period, if the header says
    written_in: tzinfo | None = None
    home: tzinfo | None = None  # the zone whose days the publisher reports
    date_order: DateOrder | None = None
    decimal: str | None = None

    @property
    def telling(self) -> tuple[str, ...]:
        """Those whose cells are the same for all zones at one instant."""
        return tuple(filter(None, (*self.dates, self.hour, self.minute, self.flag)))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.telling, *self.local)

    @property
    def is_plain(self) -> bool:
        return len(self.names) == 1 and self.names[0] in PLAIN_HEADERS


@dataclass(frozen=True)
class _Stamped:
    """A column of dates or stamps, as far as its sample shows."""

    name: str
    stamps: list[datetime]
    zone: tzinfo | None  # of the header or the cells
    distinct: int

    @property
    def is_timed(self) -> bool:
        return any(stamp.hour or stamp.minute for stamp in self.stamps)

    @property
    def is_exact(self) -> bool:
        return self.zone is UTC or any(stamp.tzinfo for stamp in self.stamps)

    @property
    def in_utc(self) -> bool:
        return all((stamp.tzinfo or self.zone) is UTC for stamp in self.stamps)


def stamp_in(cell: str) -> datetime | None:
    """What the cell may mean. The order of day and month is left open."""
    if not cell[:9].isdecimal() or len(cell) == 8:
        text, zone = start_of(cell)
        for order in ("day_first", "month_first"):
            with suppress(ValueError):
                stamp = parse_stamp(text.replace("24:00", "23:59"), order, in_series=True)
                named = zone_named(zone)
                return stamp.replace(tzinfo=named) if isinstance(named, timezone) else stamp
    return None


def _stamped(name: str, cells: list[str]) -> _Stamped | None:
    filled = list(dict.fromkeys(filter(None, cells)))
    is_named = tells_time(name)
    if not is_named:
        if is_bookkeeping(name) or not any(map(stamp_in, filled[:3])):
            return None
        filled = [cell for cell in filled if not re.fullmatch(r"\d+[.,]\d*", cell)]
    stamps = list(filter(None, map(stamp_in, filled)))
    # A column that is headed as time is read as such, so that its faults are named.
    is_dated = stamps or any(map(_DATE.search, filled))
    if is_dated if is_named else len(stamps) > len(filled) / 2:
        return _Stamped(name, stamps, zone_in_header(name), len(filled))
    return None


def find_time_columns(samples: Samples, preamble: str) -> TimeColumns | None:
    """`samples` holds some cells of each column, and `preamble` the text above the header."""
    dated = list(filter(None, (_stamped(name, cells) for name, cells in samples.items())))
    dated.sort(key=lambda column: (not tells_time(column.name), says_end(column.name) is True))
    in_parts = () if dated else _date_parts(samples)
    taken = {*(column.name for column in dated), *in_parts}
    hours = _hour_columns({name: cells for name, cells in samples.items() if name not in taken})
    days = [column.name for column in dated if not column.is_timed]
    # A table with a row for each day may have a profile that is called `hour`.
    daily = days and days[0] in PLAIN_HEADERS and 1 < dated[0].distinct == len(samples[days[0]])
    by_hours = hours and (days or in_parts) and not daily
    timed = [column for column in dated if column.is_timed]
    if timed or (dated and not by_hours):
        is_clock = by_hours and any(map(is_time_of_day, samples[hours[0]]))
        found = _of_stamps(timed or dated, (days[0], hours[0]) if is_clock else (), preamble)
        found = replace(found, has_own_days=bool(timed and days))
    elif by_hours:
        minute = next((name for name in samples if name in time_words.MINUTES), "")
        found = TimeColumns(tuple(days[:1]) or in_parts, hours[0], minute, ends=says_end(hours[0]))
        found = replace(
            found, written_in=zone_in_header(hours[0]) or zone_in_header(found.dates[0])
        )
    elif plain := in_parts or tuple(name for name in samples if name in PLAIN_HEADERS)[:1]:
        found = TimeColumns(plain)
    else:
        return None
    if not found.written_in and (above := _ZONE_ABOVE.search(preamble)):
        found = replace(found, written_in=zone_in_header(above[1].casefold()))
    clocks = [name for name in hours if any(map(is_time_of_day, samples[name]))]
    flags = sorted(filter(names_zones, samples), key=lambda name: says_end(name) is True)
    spare = (*(column.name for column in dated), *clocks, *flags)
    flags = [name for name in _FLAGS if name in samples] or flags
    habits = {k: v for mark, own in _HABITS.items() if _has(mark, samples) for k, v in own.items()}
    # Under a plain header, `ercot` is somebody's own name for a profile.
    if found.is_plain and not flags and not _has("auflösung|_resolution|^ptid$", samples):
        habits = {}
    if found.dates != ("settlementdate",) and "ends" in habits:
        habits = {}
    if "home" in habits:
        habits["home"] = ZoneInfo(habits["home"])
    return replace(found, flag=next(iter(flags), ""), spare=spare, **habits)


def _date_parts(samples: Samples) -> tuple[str, ...]:
    units = (time_words.YEARS, time_words.MONTHS, time_words.DAYS)
    plain = {without_accents(name): name for name in samples}
    year, month, day = (next((plain[n] for n in plain if n in unit), "") for unit in units)
    return tuple(filter(None, (year, month, day))) if year and month else ()


def _hour_columns(samples: Samples) -> list[str]:
    """Those with times of day, or with the numbers of hours or periods. The likeliest is first."""
    calendar = time_words.YEARS | time_words.MONTHS | time_words.DAYS
    found = []
    for name, cells in samples.items():
        filled = [cell for cell in cells if cell]
        if tells_time(name) and not words_of(name) <= calendar:
            is_hour = any(cell[0].isdigit() or period_number(cell) for cell in filled)
        else:
            telling = (is_time_of_day(cell) or _is_labelled_hour(cell) for cell in filled)
            is_hour = bool(filled) and all(telling) and not is_bookkeeping(name)
        found += [name] * is_hour

    variety = {name: len(set(filter(_is_hour, set(samples[name])))) for name in found}

    def rank(name: str) -> tuple[object, ...]:
        is_coarse = variety[name] < max(variety.values()) / 1.5
        is_quarter = bool(words_of(name) & {"interval", "quarter"}) and variety[name] < 5
        return is_quarter, is_coarse, says_end(name) is True, not tells_time(name), name == "time"

    return sorted(found, key=rank)


def _is_hour(cell: str) -> bool:
    return is_time_of_day(cell) or 0 < int(period_number(cell) or 0) <= 300


def _is_labelled_hour(cell: str) -> bool:
    return cell[:1] in "hH" and bool(period_number(cell))


def _of_stamps(columns: list[_Stamped], clock: tuple[str, ...], preamble: str) -> TimeColumns:
    """`clock` names a date and a time of day that stand beside these columns."""
    names = [column.name for column in columns]
    if "time" in names and ("local_time" in names or "time in utc" in preamble.lower()):
        columns = [replace(c, zone=UTC) if c.name == "time" else c for c in columns]  # ninja
    most = max(column.distinct for column in columns)
    best = min(
        columns,
        key=lambda c: (c.distinct < most / 1.5, not c.is_exact, says_end(c.name) is True),
    )
    ends = says_end(best.name)
    alike = (c for c in columns if not c.in_utc and bool(says_end(c.name)) == bool(ends))
    twins: list[tuple[str, ...]] = [(column.name,) for column in alike]
    if clock and bool(says_end(clock[1])) == bool(ends):
        twins.append(clock)
    local = twins[0] if twins and best.stamps and best.in_utc else ()
    return TimeColumns((best.name,), local=local, ends=ends, written_in=best.zone)


def _has(mark: str, names: Collection[str]) -> bool:
    return any(re.search(mark, name) for name in names)
