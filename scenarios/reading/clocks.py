"""From a series' time cells to the start of each period, in the market's time zone."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from scenarios.faults import Fault, Findings, InputError, shown
from scenarios.reading.time_headers import OFFSETS, TimeColumns
from scenarios.schema.settings import Files, Simulation
from scenarios.schema.stamps import date_order_of, parse_stamp

MINUTE = timedelta(minutes=1)
_INTERVAL = re.compile(r"\s+(?:-|–|to|bis)\s+(?=.*\d:\d\d)|(?<=[\dZ])/(?=\d{4}-)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ](?!24)[\d:]{5,8}")
_LABEL = re.compile(r"\s*\(?\b([a-z]{3,4})\)?$", re.IGNORECASE)
_MIDNIGHT = re.compile(r"(?<=[tT ])24(?=:00)")
_MOST_PERIODS = {60: 25, 30: 50, 15: 100, 5: 300}  # on the day that the clocks go back
Cells = tuple[str, ...]  # one row's, in the order of TimeColumns.names


def label(stamp: datetime) -> str:
    return stamp.isoformat(timespec="minutes")


def usual_step(stamps: list[datetime]) -> int | None:
    """In minutes, within a day."""
    ordered = sorted(set(stamps))
    steps = [(b - a) // MINUTE for a, b in pairwise(ordered) if a.date() == b.date()]
    return Counter(sorted(steps)).most_common(1)[0][0] if steps else None


def rows_by_day(stamps: list[datetime]) -> dict[date, list[int]]:
    days = defaultdict(list)
    for index, stamp in enumerate(stamps):
        days[stamp.date()].append(index)
    return days


def period_lengths(stamps: list[datetime]) -> list[int]:
    """Each row's, in minutes. The step may change from one day to the next."""
    usual = usual_step(stamps) or 60
    steps = {
        day: min(usual_step([stamps[index] for index in rows]) or usual, 60)
        for day, rows in rows_by_day(stamps).items()
    }
    return [steps[stamp.date()] for stamp in stamps]


@dataclass
class Clock:
    columns: TimeColumns
    files: Files
    simulation: Simulation
    file: str
    findings: Findings

    def starts(
        self, rows: list[int], cells: list[Cells], labels: list[str]
    ) -> list[datetime | tuple[datetime, Fault]]:
        """With fixed offsets, since Python compares two times of one zone by the wall clock. A
        time that the clocks skip comes with its fault. `labels` tell a table's scenarios apart."""
        columns, zone_name = self.columns, self.simulation.timezone
        market = ZoneInfo(zone_name) if zone_name else columns.home
        zone = columns.written_in or columns.home or market
        named = [dict(zip(columns.names, row, strict=True)) for row in cells]
        self._order = date_order_of(row[0] for row in cells)
        self._order = self._order or self.files.date_order or columns.date_order
        self._midnights = 0
        counts = self._counts(named)
        written = self._read(rows, named, counts)
        if zone is None and len({stamp.tzinfo is None for stamp in written}) > 1:
            row = next(
                r for r, s in zip(rows, written, strict=True) if s.tzinfo != written[0].tzinfo
            )
            cause = "some stamps have an offset and others have none"
            raise InputError(Fault(cause, self.file, row, self._name, "Set simulation.timezone"))
        if counts:
            found: list[datetime | None] = list(self._elapsed(written, counts, zone))
        else:
            back = self._lengths(written, cells)
            found = _placed(written, back, labels, zone)
        starts: list[datetime | tuple[datetime, Fault]] = []
        local = {s: market or self._local_zone(n, s) for n, s in zip(named, written, strict=True)}
        for row, stamp, start in zip(rows, written, found, strict=True):
            if start is None:
                cause = f"{label(stamp)} does not exist in {zone}, where the clocks skip it"
                starts.append((stamp, Fault(cause, self.file, row, self._name)))
            elif start.tzinfo is None:
                starts.append(start)
            else:
                starts.append(
                    _fixed(start, local.get(start.replace(tzinfo=stamp.tzinfo), local[stamp]))
                )
        return starts

    @property
    def _name(self) -> str:
        return "time" if self.columns.is_plain else self.columns.dates[0]

    def _counts(self, named: list[dict[str, str]]) -> list[int]:
        """The rows' numbers within their day, if these count periods and not hours on a clock."""
        hour = self.columns.hour
        if not hour or not all(row[hour].isdecimal() and len(row[hour]) < 4 for row in named):
            return []
        counts = [int(row[hour]) for row in named]
        return counts if ("hour" not in hour and hour != "he") or max(counts) > 24 else []

    def _elapsed(
        self, days: list[datetime], counts: list[int], zone: tzinfo | None
    ) -> list[datetime]:
        first = min(min(counts), 1)
        most = max(counts) + 1 - first
        minutes = next((m for m, limit in _MOST_PERIODS.items() if most <= limit), 1)
        if most * minutes < 23 * 60:
            minutes = min(minutes, self.simulation.period_minutes or 60)
            self._assume(
                f"periods are taken to last {minutes} minutes", "simulation.period_minutes"
            )
        steps = [(count - first) * minutes * MINUTE for count in counts]
        if zone is None:
            return [day + step for day, step in zip(days, steps, strict=True)]
        return [
            (day.replace(tzinfo=zone).astimezone(UTC) + step).astimezone(zone)
            for day, step in zip(days, steps, strict=True)
        ]

    def _read(
        self, rows: list[int], named: list[dict[str, str]], counts: list[int]
    ) -> list[datetime]:
        columns, known, stamps = self.columns, len(self.findings), []
        for row, cells in zip(rows, named, strict=True):
            text = "-".join(cells[name] for name in columns.dates)
            try:
                if columns.hour:
                    text = parse_stamp(text, self._order).date().isoformat()
                    text += "" if counts else f" {_time_of_day(cells[columns.hour])}"
                stamps.append(self._stamp(text, cells.get(columns.flag, "").lower()))
            except ValueError as error:
                self.findings.add(
                    Fault(f"{error}, but is {shown(text)}", self.file, row, self._name)
                )
                if "ambiguous" in str(error) or self.findings.enough(self.file):
                    break
        if len(self.findings) > known or len(stamps) < len(rows):
            raise InputError([])
        return stamps

    def _stamp(self, text: str, flag: str = "") -> datetime:
        if not flag and _ISO.fullmatch(text):
            return parse_stamp(text, None)
        text = _INTERVAL.split(text[:200], maxsplit=1)[0]
        if (found := _LABEL.search(text)) and found[1].lower() in (*OFFSETS, "dst"):
            text, flag = text[: found.start()], found[1].lower()
        text, midnight = _MIDNIGHT.subn("00", text)
        self._midnights += midnight
        stamp = parse_stamp(text, self._order) + timedelta(days=midnight)
        if flag in OFFSETS and stamp.tzinfo is None:
            return stamp.replace(tzinfo=timezone(timedelta(hours=OFFSETS[flag])))
        return stamp.replace(fold=1) if flag in ("dst", "y", "true") else stamp

    def _lengths(self, stamps: list[datetime], cells: list[Cells]) -> list[timedelta]:
        """How long before each stamp its period starts."""
        if _INTERVAL.search(cells[0][0][:200]) or not self._ends(stamps):
            return [timedelta()] * len(stamps)
        within = [stamp - MINUTE for stamp in stamps]  # midnight ends the day before
        return [minutes * MINUTE for minutes in period_lengths(within)]

    def _ends(self, stamps: list[datetime]) -> bool:
        if self.files.stamps:
            return self.files.stamps == "end"
        if self.columns.ends is not None:
            return self.columns.ends
        first, last = min(stamps), max(stamps)
        midnights = sum(not (stamp.hour or stamp.minute) for stamp in stamps)
        if 0 < self._midnights < midnights:
            cause = "has both 00:00 and 24:00, so a stamp may start its period or end it"
            hint = 'Set files.stamps to "start" or "end"'
            raise InputError(Fault(cause, self.file, column=self._name, hint=hint))
        if self._midnights:
            self._assume("has 24:00, so each stamp is taken to end its period", "files.stamps")
            return True
        after_midnight = first.hour * 60 + first.minute
        in_doubt = self.columns.hour or not (last.hour or last.minute)
        if in_doubt and after_midnight and after_midnight == usual_step(stamps):
            cause = f"begins at {first:%H:%M}, and each stamp is taken to start its period"
            self._assume(cause, "files.stamps")
        return False

    def _assume(self, cause: str, key: str) -> None:
        self.findings.warn(Fault(cause, self.file, hint=f"If that is wrong, set {key}"))

    def _local_zone(self, cells: dict[str, str], stamp: datetime) -> tzinfo | None:
        if not self.columns.local:
            return None
        try:
            local = self._stamp(cells[self.columns.local])
            return local.tzinfo or timezone(local - stamp.replace(tzinfo=None))
        except ValueError:
            text = shown(cells[self.columns.local])
            cause = f"{text} is not the local time at {label(stamp)}"
            hint = "Mend it, or set simulation.timezone"
            raise InputError(Fault(cause, self.file, None, self.columns.local, hint)) from None


def _time_of_day(text: str) -> str:
    if text in ("1 day, 0:00:00", "1900-01-01T00:00:00"):  # a spreadsheet's 24:00
        return "24:00"
    return f"{text}:00" if text.isdecimal() else text


def _fixed(stamp: datetime, zone: tzinfo | None) -> datetime:
    local = stamp.astimezone(zone) if zone else stamp
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)


def _on_the_wall(stamp: datetime, zone: tzinfo, fold: int) -> datetime | None:
    local = stamp.replace(tzinfo=zone, fold=fold).astimezone(UTC).astimezone(zone)
    return local if local.replace(tzinfo=None) == stamp else None


def _placed(
    stamps: list[datetime], back: list[timedelta], labels: list[str], zone: tzinfo | None
) -> list[datetime | None]:
    """Publishers end the hour before a change of the clocks at the old time or at the new one."""
    if zone is None:
        return [stamp - length for stamp, length in zip(stamps, back, strict=True)]
    keys = list(zip(labels or [""] * len(stamps), stamps, strict=True))
    newest_first = stamps[0].replace(tzinfo=None) > stamps[-1].replace(tzinfo=None)
    flagged = {stamp.date() for stamp in stamps if stamp.fold}
    by_new_time = {
        stamp.date()
        for (_, stamp), count in Counter(keys).items()
        if count > 1 and stamp.tzinfo is None
        if zone.utcoffset(stamp.replace(fold=0)) != zone.utcoffset(stamp.replace(fold=1))
    }
    seen, starts = set(), []
    for key, stamp, length in zip(keys, stamps, back, strict=True):
        # Of the hour that comes twice, the earlier row is the earlier hour.
        fold = stamp.fold if stamp.date() in flagged else int((key in seen) != newest_first)
        seen.add(key)
        start = None
        if stamp.tzinfo is None and stamp.date() not in by_new_time:
            start = _on_the_wall(stamp - length, zone, fold)
        if start is None and (end := stamp if stamp.tzinfo else _on_the_wall(stamp, zone, fold)):
            start = (end.astimezone(UTC) - length).astimezone(end.tzinfo)
        starts.append(start)
    return starts
