"""From a series' time cells to the start of each period, in the market's time zone."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from scenarios.faults import Fault, Findings, InputError, shown
from scenarios.reading.period_numbers import counts_periods, numbered_starts, on_the_wall
from scenarios.reading.steps import label, minute_of_day, row_lengths, usual_step
from scenarios.reading.time_cells import (
    is_span,
    period_number,
    start_of,
    time_of_day,
    with_spans_apart,
)
from scenarios.reading.time_headers import TimeColumns
from scenarios.reading.time_words import names_zones, tells_time
from scenarios.reading.time_zones import is_winter_name, zone_named
from scenarios.schema.settings import Files, Simulation
from scenarios.schema.stamps import DateOrder, date_order_of, parse_stamp

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ](?!24)\d\d:[\d:]{2,5}(Z|[+-]\d\d:\d\d)?")
_MIDNIGHT = re.compile(r"(?<=[tT ])24(?=:00|h| Uhr)")
_MOST_PERIODS = {60: 25, 30: 50, 15: 100, 5: 300}  # on the day that the clocks go back
Cells = tuple[str, ...]  # one row's, in the order of TimeColumns.names


@dataclass
class Clock:
    columns: TimeColumns
    files: Files
    simulation: Simulation
    file: str
    findings: Findings
    _says_ending: bool = False  # the cells do, as in HE01
    _winter_name: str = ""  # one that was met in summer

    def starts(
        self, rows: list[int], cells: list[Cells], labels: list[str]
    ) -> list[datetime | tuple[datetime, Fault]]:
        """With fixed offsets, since Python compares two times of one zone by the wall clock. A
        time that the clocks skip comes with its fault. `labels` tell a table's scenarios apart."""
        columns, zone_name = self.columns, self.simulation.timezone
        by_name = dict(zip(columns.names, map(list, zip(*cells, strict=True)), strict=True))
        self._order = date_order_of(row[0] for row in cells)
        self._order = self._order or self.files.date_order or columns.date_order
        self._midnights = 0
        self._clocks: set[tzinfo] = set()  # those with summer time that the cells name
        flags = by_name.get(columns.flag, [""] * len(rows))
        written = self._read(rows, self._texts(by_name), flags)
        if len(self._clocks) > 1:
            cause = f"names several time zones: {', '.join(sorted(map(str, self._clocks)))}"
            raise InputError(Fault(cause, self.file, column=self._name, hint="Keep one a file"))
        market = ZoneInfo(zone_name) if zone_name else columns.home
        zone = next(iter(self._clocks), None) or columns.written_in or columns.home or market
        if zone is None and len({stamp.tzinfo is None for stamp in written}) > 1:
            row = next(
                r for r, s in zip(rows, written, strict=True) if s.tzinfo != written[0].tzinfo
            )
            cause = "some stamps have an offset and others have none"
            raise InputError(Fault(cause, self.file, row, self._name, "Set simulation.timezone"))
        found: list[datetime | tuple[str, str]] = []
        if counts := self._counts(by_name, written, zone):
            found += numbered_starts(written, counts, self._minutes_of(counts), zone)
        else:
            if columns.hour:
                written = self._read(rows, self._with_hours(written, by_name), flags)
                zone = next(iter(self._clocks), zone)
            written = self._with_late_midnights(written)
            for stamp, start in zip(
                written, _placed(written, self._lengths(written), labels, zone), strict=True
            ):
                found.append(
                    start
                    or (f"{label(stamp)} does not exist in {zone}, where the clocks skip it", "")
                )
        self._note_doubts(written, zone, market)
        local = self._local_zones(rows, by_name, written, market)
        starts: list[datetime | tuple[datetime, Fault]] = []
        for row, stamp, own in zip(rows, written, found, strict=True):
            if not isinstance(own, datetime):
                fault = Fault(own[0], self.file, row, self._name, own[1])
                starts.append(
                    (_fixed(stamp.replace(tzinfo=zone), market) if zone else stamp, fault)
                )
            elif own.tzinfo is None:
                starts.append(own)
            else:
                starts.append(
                    _fixed(own, local.get(own.replace(tzinfo=stamp.tzinfo), local[stamp]))
                )
        return starts

    @property
    def _name(self) -> str:
        return "time" if self.columns.is_plain else self.columns.dates[0]

    def _texts(self, by_name: dict[str, list[str]]) -> list[str]:
        parts = zip(*(by_name[name] for name in self.columns.dates), strict=True)
        texts = with_spans_apart(["-".join(cells) for cells in parts])
        self._are_spans = is_span(texts[0])
        return texts

    def _counts(
        self, by_name: dict[str, list[str]], days: list[datetime], zone: tzinfo | None
    ) -> list[int]:
        """The rows' numbers within their day, if these count periods and not hours on a clock."""
        hour = self.columns.hour
        if not hour or self.columns.minute:
            return []
        numbers = list(map(period_number, by_name[hour]))
        counts = list(map(int, numbers)) if all(numbers) else []
        return counts if counts and counts_periods(hour, days, counts, zone) else []

    def _minutes_of(self, counts: list[int]) -> int:
        most = max(counts) + 1 - min(min(counts), 1)
        minutes = next((m for m, limit in _MOST_PERIODS.items() if most <= limit), 1)
        if most * minutes < 23 * 60:
            minutes = min(minutes, self.simulation.period_minutes or 60)
            self._assume(
                f"periods are taken to last {minutes} minutes", "simulation.period_minutes"
            )
        return minutes

    def _with_hours(self, days: list[datetime], by_name: dict[str, list[str]]) -> list[str]:
        cells = with_spans_apart(by_name[self.columns.hour])
        if self.columns.minute and all(map(str.isdecimal, cells)):
            minutes = by_name[self.columns.minute]
            cells = [f"{hour}:{minute:0>2}" for hour, minute in zip(cells, minutes, strict=True)]
        elif all(map(str.isdecimal, cells)) and max(map(len, cells)) == 4:
            cells = [f"{cell[:-2] or 0}:{cell[-2:]:0>2}" for cell in cells]
        clocks = {cell: time_of_day(cell) for cell in set(cells)}
        self._are_spans = is_span(clocks[cells[0]])
        self._says_ending = cells[0].lower().startswith("he")
        return [f"{day.date()} {clocks[cell]}" for day, cell in zip(days, cells, strict=True)]

    def _read(self, rows: list[int], texts: list[str], flags: list[str]) -> list[datetime]:
        known, stamps = len(self.findings), []
        for row, text, flag in zip(rows, texts, flags, strict=True):
            if flag and names_zones(self.columns.flag) and not zone_named(flag):
                cause = f"{shown(flag)} is not a time zone that is known here"
                hint = "Write an offset such as UTC+1, or a name such as Europe/Berlin"
                raise InputError(Fault(cause, self.file, row, self.columns.flag, hint))
            try:
                stamps.append(self._stamp(text, flag.lower()))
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
            return parse_stamp(text, None, in_series=True)
        text, own = start_of(text)
        flag = own or flag
        self._midnights += bool(_MIDNIGHT.search(text))
        stamp = _parsed(text, self._order)
        zone = None if stamp.tzinfo else zone_named(flag)
        if isinstance(zone, timezone):
            if is_winter_name(flag) and 3 < stamp.month < 10:
                self._winter_name = flag
            return stamp.replace(tzinfo=zone)
        if zone:
            self._clocks.add(zone)
        return stamp.replace(fold=1) if flag in ("dst", "y", "true") else stamp

    def _with_late_midnights(self, stamps: list[datetime]) -> list[datetime]:
        """A midnight that closes its date's rows is that date's 24:00."""
        wall = [stamp.replace(tzinfo=None) for stamp in stamps]
        midnights = [at for at, stamp in enumerate(wall) if not (stamp.hour or stamp.minute)]
        days = [stamp.date() for stamp in wall]
        are_late = all(
            at and days[at - 1] == days[at] and wall[at - 1].hour == 23 for at in midnights
        )
        if not midnights or not are_late or any(a > b for a, b in pairwise(days)):
            return stamps
        self._midnights += len(midnights)
        late = set(midnights)
        return [stamp + timedelta(days=at in late) for at, stamp in enumerate(stamps)]

    def _lengths(self, stamps: list[datetime]) -> list[timedelta]:
        """How long before each stamp its period starts."""
        if self._are_spans or not self._ends(stamps):
            return [timedelta()] * len(stamps)
        return row_lengths(stamps, self.simulation.period_minutes, ends=True)

    def _ends(self, stamps: list[datetime]) -> bool:
        if self.files.stamps:
            return self.files.stamps == "end"
        if self.columns.ends is not None:
            return self.columns.ends
        if self._says_ending:
            return True
        if len({stamp.tzinfo is None for stamp in stamps}) > 1:
            stamps = [stamp.replace(tzinfo=None) for stamp in stamps]
        first, last = min(stamps), max(stamps)
        midnights = sum(not (stamp.hour or stamp.minute) for stamp in stamps)
        if 0 < self._midnights < midnights:
            cause = "has both 00:00 and 24:00, so a stamp may start its period or end it"
            hint = 'Set files.stamps to "start" or "end"'
            raise InputError(Fault(cause, self.file, column=self._name, hint=hint))
        if self._midnights:
            self._assume("has 24:00, so each stamp is taken to end its period", "files.stamps")
            return True
        after_midnight = minute_of_day(first)
        in_doubt = self.columns.hour or not (last.hour or last.minute)
        if in_doubt and after_midnight and after_midnight == usual_step(stamps):
            cause = f"begins at {first:%H:%M}, and each stamp is taken to start its period"
            self._assume(cause, "files.stamps")
        return False

    def _assume(self, cause: str, key: str) -> None:
        self.findings.warn(Fault(cause, self.file, hint=f"If that is wrong, set {key}"))

    def _note_doubts(
        self, stamps: list[datetime], zone: tzinfo | None, market: tzinfo | None
    ) -> None:
        columns, own = self.columns, stamps[0].tzinfo
        if name := self._winter_name.upper():
            cause = f"{name} is read as a fixed offset, in summer too"
            hint = "If the stamps follow summer time, name their clock, as in CET/CEST"
            self.findings.warn(Fault(cause, self.file, hint=hint))
        if (own or zone) is UTC and columns.has_own_days and not (market or columns.local):
            self._assume("days are taken to run from midnight UTC", "simulation.timezone")
        is_known = tells_time(columns.dates[0]) or columns.written_in or self._clocks or own
        if market and not is_known and not columns.hour and usual_step(stamps):
            cause = f"the stamps under {shown(columns.dates[0])} are taken to be in {market}"
            hint = "If they are not, name their zone in the header, as in time (UTC)"
            self.findings.warn(Fault(cause, self.file, hint=hint))

    def _local_zones(
        self,
        rows: list[int],
        by_name: dict[str, list[str]],
        stamps: list[datetime],
        market: tzinfo | None,
    ) -> dict[datetime, tzinfo | None]:
        """The zone in which each stamp is to be shown."""
        if market or not self.columns.local:
            return {stamp: market or stamp.tzinfo for stamp in stamps}
        zones: dict[datetime, tzinfo | None] = {}
        cells = zip(*(by_name[name] for name in self.columns.local), strict=True)
        for row, stamp, (first, *clock) in zip(rows, stamps, cells, strict=True):
            text = " ".join([first, *map(time_of_day, clock)])
            if (zone := self._zone_of(text, stamp)) is None:
                cause = f"{shown(text)} is not the local time at {label(stamp)}"
                hint = "Mend it, or set simulation.timezone"
                raise InputError(Fault(cause, self.file, row, self.columns.local[0], hint))
            zones[stamp] = zone
        return zones

    def _zone_of(self, text: str, stamp: datetime) -> tzinfo | None:
        """The offset at which the text shows this instant, in either order of day and month."""
        for order in dict.fromkeys((self._order, "day_first", "month_first")):
            with suppress(ValueError):
                local = _parsed(start_of(text)[0], order)
                offset = local.replace(tzinfo=None) - stamp.replace(tzinfo=None)
                if local.tzinfo or abs(offset) <= timedelta(hours=14):
                    return local.tzinfo or timezone(offset)
        return None


def _parsed(text: str, order: DateOrder | None) -> datetime:
    text, midnight = _MIDNIGHT.subn("00", text)
    return parse_stamp(text, order, in_series=True) + timedelta(days=midnight)


def _fixed(stamp: datetime, zone: tzinfo | None) -> datetime:
    local = stamp.astimezone(zone) if zone else stamp
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)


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
            start = on_the_wall(stamp - length, zone, fold)
        if start is None and (end := stamp if stamp.tzinfo else on_the_wall(stamp, zone, fold)):
            start = (end.astimezone(UTC) - length).astimezone(end.tzinfo)
        starts.append(start)
    return starts
