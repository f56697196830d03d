"""Which columns of a series tell the time, and what their publisher means by them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from scenarios.schema.stamps import DateOrder

PLAIN_HEADERS = ("time", "timestamp", "datetime", "date_time", "date", "snapshot")
# Hours from UTC.
OFFSETS = {"utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2}
OFFSETS |= {"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
OFFSETS |= {"pst": -8, "pdt": -7, "mez": 1, "mesz": 2}
# In a header, these stand for the clock on the wall, summer time included.
_WALL_CLOCKS = {
    "cet": "Europe/Brussels",
    "mez": "Europe/Berlin",
    "eet": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
}
_STARTS = {"start", "beginning", "begin", "from", "von", "anfang", "intervalstarttime"}
_ENDS = {"end", "ending", "to", "bis", "ende", "intervalendtime", "hourending", "he"}
_TIMES = {"time", "timestamp", "datetime", "date", "snapshot", "mtu", "datum", "zeit", "uhrzeit"}
_TIMES |= {"zeitstempel", "operday", "deliverydate", "hour", "period", "day", "interval"}
_FILLERS = {"at", "of", "local", "data", "delivery", "oper", "operating", "settlement", "stamp"}
_FILLERS |= {"forecast", "number", *OFFSETS, *_WALL_CLOCKS}
_FLAGS = ("dstflag", "dst_flag", "repeated_hour_flag", "repeatedhourflag", "time_zone", "timezone")
_DATE_PARTS = ("year", "month", "day")
_DATE = re.compile(r"\d[-./] ?\d\d?[-./] ?\d|[a-z]{3}.*\d\d|^\d{8}", re.IGNORECASE)
_AFTER_MIDNIGHT = re.compile(r"[t ](?!0?0:?00(:00)?$|12:00(:00)? am$)(\d\d?:|(?<=t)\d\d)\d\d", re.I)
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
    r"^balancing_authority$": _AMERICAN,  # EIA-930
}


@dataclass(frozen=True)
class TimeColumns:
    dates: tuple[str, ...]  # one of stamps or of dates; or year, month and day
    hour: str = ""  # the time of day, or the number of the hour or period
    local: str = ""  # the same instants on the local clock
    flag: str = ""  # tells the repeated hour from the first, or names each row's zone
    ends: bool | None = None  # whether a stamp ends its period, if the header says
    written_in: tzinfo | None = None
    home: tzinfo | None = None  # the zone whose days the publisher reports
    date_order: DateOrder | None = None
    decimal: str | None = None

    @property
    def telling(self) -> tuple[str, ...]:
        """Those whose cells are the same for all zones at one instant."""
        return tuple(filter(None, (*self.dates, self.hour, self.flag)))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.telling, self.local) if self.local else self.telling

    @property
    def is_plain(self) -> bool:
        return len(self.names) == 1 and self.names[0] in PLAIN_HEADERS


def _words(name: str) -> set[str]:
    return set(re.split(r"[_/]", re.sub(r"(?<=utc)[+_][\d:]+", "", name)))


def tells_time(name: str) -> bool:
    words, telling = _words(name), _TIMES | _STARTS | _ENDS
    return bool(words & telling) and words <= telling | _FILLERS


def find_time_columns(samples: Mapping[str, list[str]], preamble: str) -> TimeColumns | None:
    """`samples` holds each column's first cells, and `preamble` the text above the header."""
    named = [name for name in samples if tells_time(name)]
    dated = [name for name in named if any(map(_DATE.search, samples[name]))]
    timed = [name for name in dated if any(map(_AFTER_MIDNIGHT.search, samples[name]))]
    hours = sorted((n for n in named if n not in (*dated, "day")), key=lambda n: _ends(n) is True)
    hours = [n for n in hours if any(cell[:1].isdigit() for cell in samples[n])]
    in_parts = _DATE_PARTS if set(_DATE_PARTS) <= samples.keys() else ()
    # A table with a row for each day may have a profile that is called `hour`.
    daily = dated and dated[0] in PLAIN_HEADERS and _all_differ(samples[dated[0]])
    if not timed and hours and (dated or in_parts) and not (daily and len(samples[dated[0]]) > 1):
        hour = next((name for name in hours if name != "time"), hours[0])
        found = TimeColumns(tuple(dated[:1]) or in_parts, hour, ends=_ends(hour))
        found = replace(found, written_in=_zone(hour) or _zone(found.dates[0]))
    elif stamped := timed or dated or [name for name in named if name in PLAIN_HEADERS]:
        found = _of_stamps(stamped, preamble)
    else:
        return None
    habits = {k: v for mark, own in _HABITS.items() if _has(mark, samples) for k, v in own.items()}
    # Under a plain header, `ercot` is somebody's own name for a profile.
    if found.is_plain and not samples.keys() & {*_FLAGS, "ptid"}:
        habits = {} if not _has("auflösung|_resolution", samples) else habits
    if "home" in habits:
        habits["home"] = ZoneInfo(habits["home"])
    return replace(found, flag=next((name for name in _FLAGS if name in samples), ""), **habits)


def _of_stamps(names: list[str], preamble: str) -> TimeColumns:
    zones = {name: _zone(name) for name in names}
    if "time" in zones and ("local_time" in zones or "time in utc" in preamble.lower()):
        zones["time"] = UTC  # renewables.ninja
    best = min(names, key=lambda name: (zones[name] is not UTC, _ends(name) is True))
    twins = [n for n in names if zones[n] is not UTC and bool(_ends(n)) == bool(_ends(best))]
    local = twins[0] if twins and zones[best] is UTC else ""
    return TimeColumns((best,), local=local, ends=_ends(best), written_in=zones[best])


def _all_differ(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _has(mark: str, names: Collection[str]) -> bool:
    return any(re.search(mark, name) for name in names)


def _ends(name: str) -> bool | None:
    words = _words(name)
    return False if words & _STARTS else True if words & _ENDS else None


def _zone(name: str) -> tzinfo | None:
    if shifted := re.search(r"utc([+_])(1[0-4]|0?\d)(?::([0-5]\d))?", name):  # "-" is spelled "_"
        offset = timedelta(hours=int(shifted[2]), minutes=int(shifted[3] or 0))
        return timezone(offset if shifted[1] == "+" else -offset)
    words = _words(name)
    if wall := words & _WALL_CLOCKS.keys():
        return ZoneInfo(_WALL_CLOCKS[min(wall)])
    fixed = {OFFSETS[word] for word in words & OFFSETS.keys()}
    return timezone(timedelta(hours=fixed.pop())) if len(fixed) == 1 else None
