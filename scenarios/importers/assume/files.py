"""The folder's CSV files, read as gridgame reads its own."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from scenarios.faults import Fault, Findings, InputError, shown
from scenarios.importers.assume.study_case import CONFIG, StudyCase
from scenarios.importers.draft import Draft
from scenarios.reading.series_files import SeriesFile
from scenarios.reading.text_rows import Sheet, read_csv
from scenarios.reading.timeline import joined
from scenarios.reading.typed_rows import Row, find_body, read_rows
from scenarios.schema.columns import Column, Table, number, spelling, text
from scenarios.schema.limits import PRICE
from scenarios.schema.settings import Files, Simulation
from scenarios.schema.tables import TABLES

_NOTHING = ("", "0", "0.0", "-", "no", "false")


class Folder:
    """It remembers what was read, so that the rest can be listed."""

    def __init__(self, path: Path, case: StudyCase, files: Files, draft: Draft) -> None:
        self._path, self._case, self._files, self._draft = path, case, files, draft
        self._findings, self._asked = Findings(), set[str]()

    def sheet(self, name: str, within: str = ".") -> Sheet | None:
        """A study case may give a table another file, or switch it off."""
        given = self._case.options.get(name, f"{name}.csv")
        self._asked |= {name, str(given)}
        if given is None:
            return None
        path = self._path / within / str(given)
        # A downloaded case must not be able to pull in files from elsewhere on the machine.
        if "\0" in str(path) or not path.parent.resolve().is_relative_to(self._path.resolve()):
            raise self._case.fault(name, f"{shown(Path(within, str(given)))} is outside the folder")
        if not path.is_file():
            if name in self._case.options:
                raise self._case.fault(name, f"there is no file {shown(given)}")
            return None
        self._draft.file = path.name
        return read_csv(path, path.name, self._files.encoding, self._findings)

    def rows(self, name: str, columns: Sequence[Column], within: str = ".") -> list[Row]:
        """Named by their first column. Any column beyond these is read as text."""
        sheet = self.sheet(name, within)
        if sheet is None:
            return []
        header = self._header(sheet, columns)
        known = {column.name for column in columns} | {header[0]}
        others = (text(name, "", required=False) for name in header if name not in known)
        table = Table(name, "", (header[0],), (text(header[0], ""), *columns, *others))
        rows = read_rows(sheet, table, self._files, self._findings)
        self._conclude()
        seen = dict[str, Row]()
        for row in rows:
            if (first := seen.setdefault(row[header[0]], row)) is not row:
                cause = f"duplicate: {shown(row[header[0]])} is also in row {first.number}"
                raise InputError(row.fault(header[0], cause))
        return [_with_name(row, header[0]) for row in rows]

    def _header(self, sheet: Sheet, columns: Sequence[Column]) -> list[str]:
        optional = (replace(column, required=False) for column in columns)
        table = Table("", "", ("name",), (text("name", "", required=False), *optional), False, True)
        header = list(find_body(sheet, table, self._findings).places)
        names = [name for name in header if name not in {column.name for column in columns}]
        if not names or ("name" not in names and names[0] != header[0]):
            raise InputError(Fault("the column name is missing", sheet.file))
        return sorted(header, key=lambda name: name != "name")

    def constants(self, name: str) -> dict[str, float] | None:
        """A table with a single row, such as the fuels' prices. None if it has more."""
        sheet = self.sheet(name)
        if sheet is None:
            return {}
        labels = tuple(text(label, "", required=False) for label in ("fuel", "datetime", "co2"))
        body = find_body(sheet, Table(name, "", (), labels, False, True), self._findings)
        if next(body.rows, None) is None or next(body.rows, None) is not None:
            return None
        first, *rest = body.places
        columns = (text(first, ""), *(number(n, "", -PRICE, PRICE, "", None) for n in rest))
        rows = read_rows(sheet, Table(name, "", (first,), columns), self._files, self._findings)
        self._conclude()
        return {column: rows[0][column] for column in rest if rows[0][column] is not None}

    def series(self, name: str) -> tuple[pd.DataFrame, dict[str, Fault]]:
        """In order of time, with the first fault of each column that has one."""
        sheet = self.sheet(name)
        if sheet is None:
            return pd.DataFrame(), {}
        table = TABLES["actuals"]  # it may have gaps, which count only on the days that are run
        try:
            opened = SeriesFile(sheet, table, self._files, Simulation(), self._findings)
            raw = joined(opened.read(), sheet.file)
        except InputError as error:  # the causes may be among the findings alone
            self._findings.add(*error.faults)
        self._conclude()
        times = pd.DatetimeIndex([stamp.replace(tzinfo=None) for stamp in raw.stamps])
        if times.has_duplicates:
            at = int(times.duplicated().argmax())
            raise InputError(Fault(f"repeated stamp: {times[at]}", sheet.file, raw.rows[at]))
        flaws = {column: fault for (_, column), fault in reversed(raw.flaws.items())}
        return pd.DataFrame(raw.values, times, raw.names).sort_index(), flaws

    def _conclude(self) -> None:
        self._findings.raise_faults()
        for warning in self._findings.warnings:
            self._draft.note("Assumed", warning)
        self._findings.warnings.clear()

    def note_the_rest(self) -> None:
        self._draft.file, options = CONFIG, self._case.options
        keys = [key for key in options if key not in self._asked and options[key] is not None]
        self._draft.note("Dropped", "settings of the study case", keys)
        off = {f"{key}.csv" for key in options if options[key] is None or key in self._asked}
        files = sorted(path.name for path in self._path.glob("*.csv"))
        unread = [file for file in files if file not in self._asked | off]
        self._draft.note("Dropped", "files that were not read", unread)


def _with_name(row: Row, column: str) -> Row:
    values = {("name" if name == column else name): value for name, value in row.values.items()}
    return replace(row, values=values)


def note_other_columns(rows: Sequence[Row], columns: Sequence[Column], draft: Draft) -> None:
    """Lists the bidding strategies, and every other column that holds something and is not used."""
    known = {"name", *(column.name for column in columns)}
    cells = [
        (name, value)
        for row in rows
        for name, value in row.values.items()
        if name not in known and value.lower() not in _NOTHING
    ]
    strategies = (value for name, value in cells if name.startswith("bidding_"))
    draft.note("Dropped", "bidding strategies, so that offers are at true cost", strategies)
    draft.note("Dropped", "columns", (name for name, _ in cells if not name.startswith("bidding_")))


def in_market(rows: Sequence[Row], case: StudyCase, draft: Draft) -> list[Row]:
    """A unit takes part in a market if it has a bidding strategy for it."""
    column = spelling(f"bidding_{case.market}")
    if rows and not any(name.startswith("bidding_") for name in rows[0].values):
        return list(rows)
    absent = {row["name"]: None for row in rows if row.values.get(column, "") in ("", "-")}
    draft.note("Dropped", f"units that do not bid in {case.market}", absent)
    return [row for row in rows if row["name"] not in absent]
