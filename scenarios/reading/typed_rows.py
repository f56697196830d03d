"""From rows of text to a table of the schema: its header, its notation and its typed rows."""

import re
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, takewhile
from math import nan
from typing import Any

from scenarios.faults import Fault, Findings, InputError, listed, shown, suggest
from scenarios.reading.cell_values import Notation, decimal_mark_of, parse_cell, tidy
from scenarios.reading.text_rows import (
    HEADER_SEARCH_ROWS,
    Lines,
    NotCsv,
    Sheet,
    TypedDate,
    TypedNumber,
    too_large,
)
from scenarios.reading.time_headers import PLAIN_HEADERS, stamp_in
from scenarios.reading.time_words import tells_time
from scenarios.schema import limits
from scenarios.schema.columns import Column, Table, spelling
from scenarios.schema.settings import Files
from scenarios.schema.stamps import date_order_of

_NOTE_HEADERS = ("note", "notes", "comment", "comments", "remark", "remarks")
_TOTALS = ("total", "totals", "sum", "grand total", "subtotal")


@dataclass(frozen=True)
class Row:
    """A faulty cell holds NaN or "", so that later checks pass over it."""

    values: Mapping[str, Any]
    file: str
    number: int | None = None
    edits: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # column: (file, key)

    def __getitem__(self, column: str) -> Any:
        return self.values[column]

    def label(self, table: Table) -> str:
        """How an override names the row: G1, DSO.844 or DSO.800-802."""
        first, *rest = (
            str(self[c]).removesuffix(".0") if c == "from_mw" else self[c] for c in table.key
        )
        return f"{first}.{'-'.join(rest)}" if any(rest) else first

    def fault(self, column: str, cause: str, hint: str = "") -> Fault:
        if column in self.edits:
            file, key = self.edits[column]
            return Fault(cause, file, None, key, hint)
        return Fault(cause, self.file, self.number, column, hint)


Tables = dict[str, tuple[Row, ...]]


@dataclass(frozen=True)
class Body:
    """The rows below a header, each as wide as the header."""

    file: str
    delimiter: str
    places: dict[str, int]  # of the columns that are read
    rows: Lines
    preamble: str  # what stands above the header

    def notation(
        self, files: Files, numbers: Iterator[str], dates: Iterator[str], habit: str | None = None
    ) -> Notation:
        # Semicolons are the sign of a locale in which 1.234 may be a thousand and more.
        points = self.delimiter != ";"
        texts = [text for text in numbers if not isinstance(text, TypedNumber)]
        decimal = decimal_mark_of(texts) or files.decimal or habit
        if decimal is None and points and not any("," in text for text in texts):
            decimal = "."
        return Notation(decimal, date_order_of(dates) or files.date_order)


def read_rows(sheet: Sheet, table: Table, files: Files, findings: Findings) -> tuple[Row, ...]:
    body = find_body(sheet, table, findings)
    lines = [(n, [_tidied(cell) for cell in cells]) for n, cells in body.rows]

    def texts(kind: str) -> Iterator[str]:
        places = [p for name, p in body.places.items() if table.by_name[name].kind == kind]
        return (cells[place] for _, cells in lines for place in places)

    notation = body.notation(files, texts("number"), texts("date"))
    rows = []
    for number, cells in lines:
        if findings.enough(sheet.file):
            raise InputError([])
        values = {column.name: column.blank for column in table.columns}
        for name, place in body.places.items():
            column = table.by_name[name]
            try:
                values[name] = read_cell(cells[place], column, notation)
            except ValueError as error:
                findings.add(Fault(str(error), sheet.file, number, name))
                values[name] = faulty_value(column)
        rows.append(Row(values, sheet.file, number))
    if len(rows) > 1 and rows[-1][table.key[0]].casefold().rstrip(":") in _TOTALS:
        hint = "Delete it or, if that is a name, move it up"
        findings.add(rows.pop().fault(table.key[0], "looks like a row of totals", hint))
    return tuple(rows)


def read_cell(text: str, column: Column, notation: Notation) -> Any:
    if isinstance(text, TypedDate) and column.kind != "date":
        raise ValueError(f"the spreadsheet has made a date of it ({text[:10]}). Format it as text")
    if isinstance(text, TypedNumber):
        notation = Notation()
    return parse_cell(text, column, notation)


def faulty_value(column: Column) -> Any:
    return {"number": nan, "text": "", "date": None, "flag": False}[column.kind]


def _tidied(cell: str) -> str:
    return tidy(cell) if type(cell) is str else cell


def find_body(sheet: Sheet, table: Table, findings: Findings) -> Body:
    """Raises InputError where the header is too faulty for the rows to be read."""
    delimiter, number, header = _find_header(sheet, table)
    places: dict[str, int] = {}
    unnamed = []
    faults = []
    is_timed = any(_column_name(text, table) in PLAIN_HEADERS for text in header)
    for place, text in enumerate(header):
        name = _column_name(text, table)
        if not name and place == 0 and table.has_profiles and not is_timed:
            name = "time"  # as pandas writes an index
        if not name:
            unnamed.append(place)
        elif name in places:
            faults.append(Fault("appears twice in the header", sheet.file, number, name))
        elif name in _NOTE_HEADERS:
            continue
        elif name in table.by_name or table.has_profiles:
            places[name] = place
        elif not findings.enough(sheet.file):
            hint = suggest(name, table.by_name)
            findings.add(Fault(f"unknown column {shown(text)}", sheet.file, number, hint=hint))
    # Which columns of a series tell its time is found later, from their cells too.
    found = {*places, *_names(header, table), *["time"] * table.has_profiles}
    missing = [c.name for c in table.columns if c.required and c.name not in found]
    faults += [Fault(f"the column {name} is missing", sheet.file, number) for name in missing]
    if faults:
        raise InputError(faults)
    lines = (line for line in sheet.lines(delimiter) if line[0] > number)
    rows = _data_rows(lines, header, unnamed, sheet, table, findings)
    above = takewhile(lambda line: line[0] < number, _first_rows(sheet, delimiter))
    return Body(sheet.file, delimiter, places, rows, " ".join(" ".join(c) for _, c in above))


def _column_name(text: str, table: Table) -> str:
    name = spelling(text[: limits.NAME_LENGTH + 1].removeprefix("'"))
    if table.has_profiles:
        return "" if name == "unnamed:_0" else name
    letters = re.sub(r"[\W_]", "", name)
    for column in table.columns:
        bare = column.name.replace("_", "")
        if letters in (bare, bare + re.sub(r"\W", "", column.local_unit.lower())):
            return column.name
    return "" if name == "unnamed:_0" else name


def _names(header: list[str], table: Table) -> set[str]:
    names = {_column_name(text, table) for text in header}
    return names | {"time"} if table.has_profiles and any(map(tells_time, names)) else names


def _first_rows(sheet: Sheet, delimiter: str) -> Lines:
    filled = (line for line in sheet.lines(delimiter) if "".join(line[1]).strip())
    with suppress(NotCsv):  # a wrong delimiter; with the right one, reading the rows says so
        yield from islice(filled, HEADER_SEARCH_ROWS)


def _find_header(sheet: Sheet, table: Table) -> tuple[str, int, list[str]]:
    """The delimiter and row that give most of the table's columns. A title may stand above."""
    best, found = (0, 0), None
    first = None
    for delimiter in sheet.delimiters or [""]:
        for number, cells in _first_rows(sheet, delimiter):
            if len(cells) > limits.COLUMNS:
                raise too_large(sheet.file, "columns", limits.COLUMNS)
            header = [tidy(cell) for cell in cells]
            if header[0].startswith("#") and _column_name(header[0], table) not in table.by_name:
                continue
            if first is None or (number == first[1] and len(header) > len(first[2])):
                first = (delimiter, number, header)
            named = [text for text in header if text][:100]
            score = (len(_names(named, table) & table.by_name.keys()), len(named))
            if score[0] and score > best:
                best, found = score, (delimiter, number, header)
    if table.has_profiles and (not found or best[1] < 2 or _is_stamped(found[2])):
        found = _above_stamps(sheet) or found
    if found:
        return found
    if first is None:
        deque(sheet.lines(sheet.delimiters[:1]), maxlen=0)  # raises if a quotation swallowed it
        raise InputError(Fault("is empty", sheet.file, hint="It needs a header row"))
    if table.has_profiles and not first[2][0]:
        return first
    expected = listed([column.name for column in table.columns if column.required], 10)
    cause = f"has no header row: it begins {shown(','.join(first[2]))}"
    raise InputError(Fault(cause, sheet.file, first[1], hint=f"The header must name {expected}"))


def _is_stamped(cells: list[str]) -> bool:
    return any(stamp_in(tidy(cell)) for cell in cells[:20] if not tidy(cell).isdecimal())


def _above_stamps(sheet: Sheet) -> tuple[str, int, list[str]] | None:
    """A header in words that are not known here: the fullest row above the first date."""
    best, found = 1, None
    for delimiter in sheet.delimiters or [""]:
        above: list[tuple[int, int, int, list[str]]] = []
        for number, cells in _first_rows(sheet, delimiter):
            if len(cells) > 1 and _is_stamped(cells) and above:
                named, _, number, header = max(above)
                if named > best and len(header) >= len(cells) - 1:
                    best, found = named, (delimiter, number, header)
                break
            if not cells[0].startswith("#") and not _is_stamped(cells):
                header = [tidy(cell) for cell in cells]
                above.append((sum(map(bool, header)), -number, number, header))
    return found


def _data_rows(
    lines: Lines,
    header: list[str],
    unnamed: list[int],
    sheet: Sheet,
    table: Table,
    findings: Findings,
) -> Lines:
    most = limits.SERIES_ROWS if table.has_profiles else limits.TABLE_ROWS
    width = max(place for place, text in enumerate(header) if text) + 1
    unnamed = [place for place in unnamed if place < width]
    count, short, long = 0, [], []
    for number, cells in lines:
        if findings.enough(sheet.file):
            raise InputError([])
        if not tidy("".join(cells)) or _is_comment(cells, width):
            continue
        if tidy(cells[0]) == header[0] and [tidy(cell) for cell in cells] == header:
            continue  # the header again, where two exports were joined
        count += 1
        if count > most:
            raise too_large(sheet.file, "rows", most)
        if count * (width - 1) > limits.CSV_CELLS:
            raise too_large(sheet.file, "cells", limits.CSV_CELLS)
        # Only a row counter may stand under a blank header.
        stray = [cells[p] for p in unnamed if p < len(cells) and (p or not cells[p].isdigit())]
        if extra := tidy("".join(stray + cells[width:])):
            hint = "Name the column. Quote a cell that holds the delimiter, as a decimal comma may"
            cause = f"has a cell with no header: {shown(extra)}"
            findings.add(Fault(cause, sheet.file, number, hint=hint))
            continue
        if len(cells) < width and sheet.delimiters:
            if len(cells) == 1:
                cause = f"has one cell, {shown(cells[0])}, but the header has {width}"
                findings.add(Fault(cause, sheet.file, number, hint="Begin a note with #"))
                continue
            short.append(number)
        elif len(cells) > len(header) and sheet.delimiters == ",":
            long.append(number)
        yield number, cells[:width] + [""] * (width - len(cells))
    if short:
        cause = f"rows shorter than the header are taken to end in blanks: {listed(short)}"
        findings.warn(Fault(cause, sheet.file))
    if 0 < len(long) < count:
        cause = f"some rows have more commas than the header: {listed(long)}"
        findings.warn(Fault(cause, sheet.file, hint="Does a number hold a decimal comma?"))


def _is_comment(cells: list[str], width: int) -> bool:
    """A row such as `#1,GENCO,...` is data: only a lone cell, or "# " and text, is a comment."""
    first = cells[0].lstrip()
    if not first.startswith("#"):
        return False
    return (first + " ")[1] == " " or (width > 1 and not "".join(cells[1:]).strip())
