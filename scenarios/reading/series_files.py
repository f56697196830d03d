"""One file of series, in whichever layout its publisher gave it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import islice
from math import nan

import numpy as np

from scenarios.faults import Fault, Findings, InputError, listed
from scenarios.reading.cell_values import Notation, tidy
from scenarios.reading.clocks import Clock
from scenarios.reading.picks import ZONE_HEADERS, Pick, Source, zone_columns
from scenarios.reading.steps import MINUTE, label, row_lengths
from scenarios.reading.text_rows import Sheet, TypedNumber
from scenarios.reading.time_headers import find_time_columns
from scenarios.reading.time_series import Flaws, RawSeries
from scenarios.reading.time_words import tells_time
from scenarios.reading.typed_rows import find_body, read_cell
from scenarios.schema import limits
from scenarios.schema.columns import Column, Table, spelling
from scenarios.schema.settings import Files, Simulation
from scenarios.schema.tables import PROFILE_VALUE, WITH_GAPS

_SAMPLE_ROWS = 300
_GAP_WORDS = ("", "-", "–", "n/e", "n/a", "na", "nan", "null", "none", "#n/a", ".", "nd")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,\s'’]*(e[-+]?\d+)?\s*%?", re.IGNORECASE)
_PUBLISHED = ("profiles", "actuals")
_MOST_FLAWS = 100_000
_PRICE_VALUE = replace(PROFILE_VALUE, low=-limits.PRICE, high=limits.PRICE)


@dataclass
class SeriesFile:
    """A cell that cannot be read is NaN, and its fault is kept for whoever comes to need it."""

    sheet: Sheet
    table: Table
    files: Files
    simulation: Simulation
    findings: Findings
    # The names that could be picked, each with its zone and its column.
    offered: dict[str, tuple[str, str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.file = self.sheet.file
        body = self._body = find_body(self.sheet, self.table, self.findings)
        if "scenario" in body.places and "scenario" not in self.table.by_name:
            hint = "Scenarios belong in scenarios.csv"
            raise InputError(Fault("'scenario' cannot be a profile", self.file, hint=hint))
        known = len(self.findings)
        self._rows: list[int] = []
        self._packed: list[str | list[str]] = []
        for number, cells in body.rows:
            if not self._rows and _holds_units(cells):
                continue
            self._rows.append(number)
            # One string a row takes an eighth of the memory of one a cell.
            self._packed.append("\0".join(cells) if body.delimiter else cells)
        if len(self.findings) > known:
            raise InputError([])
        if not self._rows:
            raise InputError(Fault("has a header but no rows", self.file))
        count = len(self._rows)
        spread = sorted({*range(min(count, 100)), *range(0, count, count // _SAMPLE_ROWS + 1)})
        sample = [self._cells(index) for index in spread]
        self._samples = {n: [tidy(row[p]) for row in sample] for n, p in body.places.items()}
        time = find_time_columns(self._samples, body.preamble)
        if time is None:
            hint = "It needs stamps, or dates beside hours, or year, month, day and period"
            raise InputError(Fault("the column time is missing", self.file, hint=hint))
        self.time = time

    def read(self, picks: Sequence[Pick] = (), keep_others: bool = True) -> list[RawSeries]:
        """A series for each zone that is picked from. Other columns keep their own names."""
        timing = (*self.time.names, *self.time.spare, "time", "scenario")
        others = [n for n in self._body.places if n not in timing]
        text = [n for n in others if self._is_text(n) and not tells_time(n)]
        labelling = [n for n in others if n in text or n in ZONE_HEADERS]
        cells = self._columns([*self.time.names, *labelling, "scenario"])
        times = list(zip(*(cells[name] for name in self.time.names), strict=True))
        scenarios = cells.get("scenario", [])
        instants = list(zip(*(cells[name] for name in self.time.telling), strict=True))
        keys = [] if scenarios else zone_columns(instants, {n: cells[n] for n in labelling})
        zones: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for index in range(len(times)):
            zones[tuple(cells[key][index] for key in keys)].append(index)
        asked = {pick.column for pick in picks}
        if len(zones) == 1 and not set(keys) <= set(text):
            keys, zones = [], {(): list(range(len(times)))}
        numbers = [n for n in others if n not in keys and (n in asked or not self._is_text(n))]
        if self.time.is_plain and (unread := [n for n in text if n not in (*keys, *asked)]):
            self._warn_of(unread)
        keep_others &= len(zones) == 1 and len(times) * len(numbers) <= limits.KEPT_CELLS
        found = []
        for zone, members in zones.items():
            source = Source(self.file, numbers, spelling(" ".join(zone)), len(zones) == 1)
            names = source.names()
            self.offered |= {name: (source.zone, column) for name, column in names.items()}
            first = {p.profile: p for p in reversed(picks) if source.column_for(p, names)}
            taken = {pick: source.column_for(pick, names) or "" for pick in first.values()}
            used = {pick.profile for pick in picks} | set(taken.values())
            kept = {Pick(n, n): n for n in numbers if keep_others and n not in used}
            chosen = dict(sorted((taken | kept).items(), key=lambda item: numbers.index(item[1])))
            if chosen or not numbers:
                labels = [scenarios[index] for index in members] if scenarios else []
                needed = set(taken) if picks or self.table.name == "profiles" else set(chosen)
                found += self._series(members, times, labels, chosen, needed)
        return found

    def _cells(self, index: int) -> list[str]:
        row = self._packed[index]
        return row.split("\0") if isinstance(row, str) else row

    def _columns(self, names: list[str]) -> dict[str, list[str]]:
        places = {name: self._body.places[name] for name in names if name in self._body.places}
        found: dict[str, list[str]] = {name: [] for name in places}
        shared: dict[str, str] = {}  # a long table repeats a few texts very often
        for index in range(len(self._rows)):
            cells = self._cells(index)
            for name, place in places.items():
                text = tidy(cells[place])
                found[name].append(shared.setdefault(text, text))
        return found

    def _is_text(self, name: str) -> bool:
        if self.table.name in ("scenarios", "commitment"):
            return tells_time(name) and not _NUMBER.fullmatch(self._samples[name][0])
        filled = [cell for cell in self._samples[name] if cell.lower() not in _GAP_WORDS]
        return bool(filled) and not any(_NUMBER.fullmatch(cell[:60]) for cell in filled)

    def _warn_of(self, names: list[str]) -> None:
        cause = f"not all cells are numbers in {listed(names)}, which nothing follows"
        self.findings.warn(Fault(cause, self.file))

    def _series(
        self,
        members: list[int],
        times: list[tuple[str, ...]],
        labels: list[str],
        chosen: dict[Pick, str],
        needed: set[Pick],
    ) -> list[RawSeries]:
        rows = [self._rows[index] for index in members]
        clock = Clock(self.time, self.files, self.simulation, self.file, self.findings)
        starts = clock.starts(rows, [times[index] for index in members], labels)
        places = [self._body.places[name] for name in chosen.values()]
        columns = [
            self.table.by_name.get(name, _PRICE_VALUE if pick.is_price else PROFILE_VALUE)
            for pick, name in chosen.items()
        ]
        notation = self._body.notation(
            self.files, self._marked(places), iter(()), self.time.decimal
        )
        names = tuple(pick.profile for pick in chosen)
        values = np.full((len(members), len(names)), nan)
        flaws: Flaws = {}
        kept, stamps, unread = [], [], dict[str, None]()
        for at, (index, row, start) in enumerate(zip(members, rows, starts, strict=True)):
            all_cells = self._cells(index)
            cells = [all_cells[place] for place in places]
            if not isinstance(start, datetime):
                # ENTSO-E lists the hour that the clocks skip, without values.
                if any(tidy(cell).lower() not in _GAP_WORDS for cell in cells):
                    flaws |= {(str(start[0].date()), name): start[1] for name in names}
                continue
            kept.append(at)
            stamps.append(start)
            if labels and not labels[at]:
                raise InputError(Fault("is blank, but needs a value", self.file, row, "scenario"))
            if plain := self._plain(cells, columns, notation):
                values[at] = plain
                continue
            for place, (pick, name) in enumerate(chosen.items()):
                try:
                    values[at, place] = self._value(cells[place], columns[place], notation)
                except ValueError as error:
                    if pick not in needed:
                        unread[name] = None
                    elif len(flaws) < _MOST_FLAWS:
                        fault = Fault(str(error), self.file, row, name)
                        flaws[label(start), pick.profile] = fault
                        if tidy(cells[place]).lower() not in _GAP_WORDS:
                            flaws[str(start.date()), pick.profile] = fault
        if unread:
            self._warn_of(list(unread))
        if not kept:
            raise InputError(list(flaws.values()) or Fault("has no rows with values", self.file))
        labels = [labels[at] for at in kept] if labels else []
        kept_rows: list[int | None] = [rows[at] for at in kept]
        whole = RawSeries(self.file, names, kept_rows, stamps, values[kept] + 0.0, labels, flaws)
        picks = {pick.profile: pick for pick in chosen}
        prices = {pick.profile for pick in chosen if pick.is_price}
        parts = _by_own_step(whole, prices) if self.table.name in _PUBLISHED else [whole]
        for part in parts:
            if energy := [at for at, name in enumerate(part.names) if picks[name].is_energy]:
                lengths = row_lengths(part.stamps, self.simulation.period_minutes)
                minutes = np.array([length / MINUTE for length in lengths])
                part.values[:, energy] *= 60 / minutes[:, None]
        return parts

    def _marked(self, places: list[int]) -> Iterator[str]:
        """Cells with a decimal mark: enough of them to tell which mark the table uses."""
        rows = map(self._cells, range(len(self._rows)))
        cells = (row[place] for row in rows for place in places)
        return islice((cell for cell in cells if "." in cell or "," in cell), 2000)

    def _plain(self, cells: list[str], columns: list[Column], notation: Notation) -> list[float]:
        """The cells, quickly, if they hold nothing but plain numbers within their range."""
        text = "\0".join(cells)
        if not self._body.delimiter:
            if not all(isinstance(cell, TypedNumber) for cell in cells):
                return []
        elif notation.decimal != ".":
            if "." in text:
                return []
            text = text.replace(",", ".") if notation.decimal else text
        with suppress(ValueError):
            values = [float(cell) for cell in text.split("\0")]
            in_range = all(c.low <= v <= c.high for c, v in zip(columns, values, strict=True))
            return values if in_range and "_" not in text else []
        return []

    def _value(self, text: str, column: Column, notation: Notation) -> float:
        text = tidy(text) if type(text) is str else text
        if self.table.name in WITH_GAPS and text.lower() in _GAP_WORDS:
            return nan
        if not text:
            raise ValueError("is blank, but needs a value")
        plain = self._plain([text], [column], notation)
        return plain[0] if plain else float(read_cell(text, column, notation))


def _holds_units(cells: list[str]) -> bool:
    """Whether this is a second row of the header: it has no stamp and no number."""
    return not tidy(cells[0]) and not any(tidy(cell).lstrip("+-.")[:1].isdigit() for cell in cells)


def _by_own_step(raw: RawSeries, prices: set[str]) -> list[RawSeries]:
    """Each price is a series of its own. So are the columns of a finer table that are filled only
    on the hour or the half hour."""
    minutes = np.array([stamp.minute for stamp in raw.stamps])
    spoiled = {name for day, name in raw.flaws if len(day) == 10}
    groups: dict[str | int, list[str]] = defaultdict(list)
    for name, gaps in zip(raw.names, np.isnan(raw.values).T, strict=True):
        steps = [] if name in spoiled or gaps.all() else [60, 30]
        between = ((step, gaps[minutes % step > 0]) for step in steps)
        own = next((step for step, blank in between if len(blank) >= 24 and blank.all()), 1)
        groups[name if name in prices else own].append(name)
    if groups.keys() <= {1}:
        return [raw]
    return [
        raw.part(names, minutes % (step if isinstance(step, int) else 1) == 0)
        for step, names in groups.items()
    ]
