"""Files as rows of text: the one place that knows encodings, delimiters and workbooks."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from scenarios.faults import Fault, Findings, InputError, listed
from scenarios.schema import limits
from scenarios.schema.columns import spelling

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CP1252 = {
    0xDC00 + byte: letter
    for byte in range(128, 256)
    if (letter := bytes([byte]).decode("cp1252", "ignore"))
}
_END = "\uffff"  # an extra last line: it comes out on its own unless a quotation is left open
DELIMITERS = ",;\t|"
HEADER_SEARCH_ROWS = 50
Lines = Iterator[tuple[int, list[str]]]


class NotCsv(InputError):
    """The text cannot be split at this delimiter."""


class TypedNumber(str):
    """A workbook's number cell. Its decimal mark is a point, whatever the text cells use."""


class TypedDate(str):
    """A workbook's date cell, in ISO spelling."""


@dataclass(frozen=True)
class Sheet:
    file: str
    delimiters: str  # those that the file may use; none for a workbook
    lines: Callable[[str], Lines]  # numbered rows, split at a delimiter


def too_large(file: str, what: str, limit: int) -> InputError:
    return InputError(Fault(f"too large: the limit is {limit:,} {what}", file))


def read_text(path: Path, file: str, most: int, encoding: str | None, findings: Findings) -> str:
    try:
        if not path.is_file():
            raise InputError(Fault("is not a regular file", file))
        if path.stat().st_size > most:
            raise too_large(file, "bytes", most)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", file)) from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        hint = "Save it as CSV, or put all tables in one .xlsx workbook"
        raise InputError(Fault("is a workbook or an archive, not text", file, hint=hint))
    try:
        text = _decoded(raw, file, encoding, findings)
    except UnicodeError as error:
        hint = "Save it as UTF-8, or set files.encoding"
        raise InputError(Fault(f"cannot be decoded: {error}", file, hint=hint)) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(Fault("holds NUL bytes, so it is not text, or is damaged", file))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(raw: bytes, file: str, encoding: str | None, findings: Findings) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(name)
    start = raw[:200]
    for zeros, name in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return raw.decode(name)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            return raw.decode(encoding)
        # Byte by byte, since a file that was edited on two systems holds both.
        text = raw.decode("utf-8", "surrogateescape").translate(_CP1252)
        if re.search("[\udc80-\udcff]", text):
            raise
        row = raw.count(b"\n", 0, error.start) + 1
        sample = text.split("\n", row)[row - 1].strip()[:60]
        hint = "If that is wrong, save it as UTF-8 or set files.encoding"
        findings.warn(Fault(f"not UTF-8, so read as cp1252: {sample!r}", file, row, hint=hint))
        return text


def read_csv(path: Path, file: str, encoding: str | None, findings: Findings) -> Sheet:
    text = read_text(path, file, limits.FILE_BYTES, encoding, findings)
    if text.count("\n") > limits.SERIES_ROWS + 100_000:  # a spreadsheet's blank rows fit too
        raise too_large(file, "rows", limits.SERIES_ROWS)
    delimiters = "".join(mark for mark in DELIMITERS if mark in text[:100_000]) or ","
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiters, text = declared[1].replace('"', ","), text[declared.end() - 1 :]
    if max(map(text.count, delimiters)) > limits.CSV_CELLS:
        raise too_large(file, "cells", limits.CSV_CELLS)
    content = f"{text}\n{_END}".encode(errors="replace")  # StringIO takes four bytes a character
    if max(map(len, io.BytesIO(content))) > limits.LINE_BYTES:
        raise too_large(file, "bytes in a row", limits.LINE_BYTES)

    def lines(delimiter: str) -> Lines:
        stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != " ")
        row = 1
        try:
            for cells in reader:
                if cells and cells[-1].endswith(f"\n{_END}"):
                    raise csv.Error("the file ends inside a cell")
                if cells != [_END]:
                    yield row, cells
                row = reader.line_num + 1
        except csv.Error as error:
            hint = "Is a quotation mark left open?"
            raise NotCsv(Fault(f"is not CSV: {error}", file, row, hint=hint)) from None

    return Sheet(file, delimiters, lines)


def read_workbook(path: Path, file: str, wanted: Callable[[str], bool]) -> dict[str, Sheet]:
    """By title. Sheets that are not wanted are left empty."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise too_large(file, "bytes, unpacked", limits.FILE_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            grids, formulas = _grids(path, file, wanted, results=False)
            if formulas:
                grids, _ = _grids(path, file, wanted, results=True)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or openpyxl layer
        raise InputError(Fault(f"is not a readable .xlsx workbook ({error})", file)) from None
    for title, row, place in formulas:
        if grids[title][row][place] is None:
            cause = f"cell {place + 1} is a formula with no stored result"
            hint = "Open and save the workbook in a spreadsheet program, or format it as text"
            raise InputError(Fault(cause, f"{file}, sheet {title}", row, hint=hint))
    return {title: _sheet(f"{file}, sheet {title}", grid) for title, grid in grids.items()}


def read_one_sheet(path: Path, file: str, table: str) -> Sheet:
    """The sheet that is named after the table, or else the only one that is not empty."""
    book = read_workbook(path, file, lambda _: True)
    named = [sheet for title, sheet in book.items() if spelling(title) == table]
    filled = named or [sheet for sheet in book.values() if any(any(c) for _, c in sheet.lines(""))]
    if len(filled) != 1:
        cause = f"it is unclear which sheet holds the table: {listed(book)}"
        raise InputError(Fault(cause, file, hint=f"Name that sheet {table}"))
    return filled[0]


Grid = dict[int, list[str | None]]


def _sheet(file: str, grid: Grid) -> Sheet:
    return Sheet(file, "", lambda _: ((n, [c or "" for c in row]) for n, row in grid.items()))


def _grids(
    path: Path, file: str, wanted: Callable[[str], bool], results: bool
) -> tuple[dict[str, Grid], list[tuple[str, int, int]]]:
    from openpyxl import load_workbook

    grids: dict[str, Grid] = {}
    formulas = []
    count = 0
    with path.open("rb") as stream:
        book = load_workbook(stream, read_only=True, data_only=results, keep_links=False)
        for sheet in book.worksheets:
            grid = grids[sheet.title] = {}
            if not wanted(sheet.title):
                continue
            sheet.reset_dimensions()  # some programs store wrong ones
            for row, cells in enumerate(sheet.iter_rows(), start=1):
                count += len(cells) or 1
                if count > limits.WORKBOOK_CELLS:
                    raise too_large(file, "cells in a workbook", limits.WORKBOOK_CELLS)
                if cells:
                    grid[row] = [_cell_text(cell) for cell in cells]
                formulas += [
                    (sheet.title, row, i) for i, c in enumerate(cells) if c.data_type == "f"
                ]
    return grids, formulas


def _cell_text(cell: Any) -> str | None:
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else None  # a formula whose result is ""
    if isinstance(value, date):
        return TypedDate(value.isoformat())
    if isinstance(value, int | float) and not isinstance(value, bool):
        return TypedNumber(repr(value).removesuffix(".0"))
    return str(value)


def read_file(path: Path, table: str, encoding: str | None, findings: Findings) -> Sheet:
    """One table that stands outside any scenario, as CSV or a workbook."""
    if path.suffix.lower() == ".xlsx":
        return read_one_sheet(path, path.name, table)
    return read_csv(path, path.name, encoding, findings)
