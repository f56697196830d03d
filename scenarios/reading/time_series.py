"""The tables that run over time: profiles, actuals and the user's scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from itertools import groupby, islice
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from market.records import Array
from scenarios.faults import Fault, Findings, InputError, shown
from scenarios.reading.cell_values import Notation, tidy
from scenarios.reading.text_rows import Sheet, TypedNumber
from scenarios.reading.typed_rows import Body, find_body, read_cell
from scenarios.schema.columns import Column, Table
from scenarios.schema.settings import Files
from scenarios.schema.stamps import parse_stamp
from scenarios.schema.tables import PROFILE_VALUE, WITH_GAPS

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Series:
    """Sorted by day, scenario and time. A missing value is NaN."""

    file: str
    names: tuple[str, ...]
    stamps: tuple[str, ...]  # ISO, in the market's local time
    values: Array  # stamps x names
    minutes: int
    scenarios: tuple[str, ...] = ()  # for each row, in the table of scenarios

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @cached_property
    def days(self) -> dict[date, slice]:
        days, start = {}, 0
        for day, stamps in groupby(self.stamps, key=lambda stamp: stamp[:10]):
            stop = start + len(list(stamps))
            days[date.fromisoformat(day)] = slice(start, stop)
            start = stop
        return days

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        labels = {"scenario": self.scenarios} if self.scenarios else {}
        values = dict(zip(self.names, self.values.T, strict=True))
        return pd.DataFrame({"time": self.stamps, **labels, **values})


@dataclass(frozen=True, eq=False)
class RawSeries:
    """As it stands in the file."""

    file: str
    names: tuple[str, ...]
    rows: list[int]
    stamps: list[datetime]
    values: Array
    scenarios: list[str]


def read_series(sheet: Sheet, table: Table, files: Files, findings: Findings) -> RawSeries:
    body = find_body(sheet, table, findings)
    known = len(findings)
    names = tuple(name for name in body.places if name not in ("time", "scenario"))
    if "scenario" in body.places and "scenario" not in table.by_name:
        hint = "Scenarios belong in scenarios.csv"
        raise InputError(Fault("'scenario' cannot be a profile", sheet.file, hint=hint))
    places = [body.places[name] for name in names]
    rows, times, labels, packed = [], [], [], []
    for number, cells in body.rows:
        rows.append(number)
        times.append(tidy(cells[body.places["time"]]))
        if "scenario" in body.places:
            labels.append(tidy(cells[body.places["scenario"]]))
        # One string a row takes an eighth of the memory of one a cell.
        packed.append("\0".join([cells[p] for p in places]) if body.delimiter else cells)
    if not rows:
        raise InputError(Fault("has a header but no rows", sheet.file))
    numbers = _Numbers(packed, places)
    notation = body.notation(files, numbers.sample(), iter(times))
    columns = [table.by_name.get(name, PROFILE_VALUE) for name in names]
    values = np.empty((len(rows), len(names)))
    stamps = []
    for index, number in enumerate(rows):
        if findings.enough(sheet.file):
            break
        try:
            stamps.append(parse_stamp(times[index], notation.date_order))
        except ValueError as error:
            findings.add(Fault(f"{error}, but is {shown(times[index])}", body.file, number, "time"))
            if "ambiguous" in str(error):
                break
        if labels and not labels[index]:
            findings.add(Fault("is blank, but needs a value", body.file, number, "scenario"))
        values[index] = numbers.plain(index, columns, notation) or [
            _value(text, name, column, notation, body, number, table, findings)
            for text, name, column in zip(numbers.cells(index), names, columns, strict=True)
        ]
    if len(findings) > known:
        raise InputError([])
    return RawSeries(sheet.file, names, rows, stamps, values + 0.0, labels)


@dataclass(frozen=True)
class _Numbers:
    packed: list[str | list[str]]
    places: list[int]

    def cells(self, index: int) -> list[str]:
        row = self.packed[index]
        if isinstance(row, str):
            return row.split("\0") if self.places else []
        return [row[place] for place in self.places]

    def sample(self) -> Iterator[str]:
        """Cells with a decimal mark: enough of them to tell which mark the table uses."""
        cells = (cell for index in range(len(self.packed)) for cell in self.cells(index))
        return islice((cell for cell in cells if "." in cell or "," in cell), 2000)

    def plain(self, index: int, columns: list[Column], notation: Notation) -> list[float] | None:
        """The row, quickly, if it holds nothing but plain numbers within their range."""
        row = self.packed[index]
        if not isinstance(row, str):
            cells = self.cells(index)
            if not all(isinstance(cell, TypedNumber) for cell in cells):
                return None
            row = "\0".join(cells)
        elif notation.decimal != ".":
            if "." in row:
                return None
            row = row.replace(",", ".") if notation.decimal else row
        try:
            values = [float(cell) for cell in row.split("\0")]
        except ValueError:
            return None
        in_range = all(c.low <= v <= c.high for c, v in zip(columns, values, strict=True))
        return values if in_range and "_" not in row else None


def _value(
    text: str,
    name: str,
    column: Column,
    notation: Notation,
    body: Body,
    row: int,
    table: Table,
    findings: Findings,
) -> float:
    text = tidy(text) if type(text) is str else text
    try:
        if text:
            return float(read_cell(text, column, notation))
        if table.name not in WITH_GAPS:
            raise ValueError("is blank, but needs a value")
    except ValueError as error:
        findings.add(Fault(str(error), body.file, row, name))
    return nan
