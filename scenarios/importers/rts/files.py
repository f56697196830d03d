"""RTS-GMLC's tables and time series."""

from dataclasses import dataclass
from math import isfinite
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from scenarios.faults import Fault, Findings, InputError, shown
from scenarios.reading.cell_values import tidy
from scenarios.reading.text_rows import read_csv


@dataclass(frozen=True)
class Record:
    """One row. A missing column or a bad number is named with its place."""

    cells: dict[str, str]
    file: str
    row: int

    def fault(self, column: str, cause: str) -> InputError:
        return InputError(Fault(cause, self.file, self.row, column))

    def __getitem__(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(Fault(f"the column {column} is missing", self.file, 1))
        return self.cells[column]

    def number(self, column: str, blank: float | None = None) -> float:
        if blank is not None and self.cells.get(column, "") in ("", "NA", "Unit-specific"):
            return blank
        try:
            if isfinite(value := float(self[column])):
                return value
        except ValueError as error:
            if isinstance(error, InputError):
                raise
        raise self.fault(column, f"{shown(self[column])} is not a number")

    def names(self, column: str) -> list[str]:
        """As in "(1,2,3)"."""
        return [name.strip() for name in self[column].strip("()").split(",") if name.strip()]


def locate(folder: Path, relative: str, root: Path) -> Path | None:
    """In any letter case, since the pointers spell some paths otherwise. Never outside `root`."""
    path = folder
    for part in PurePosixPath(relative.replace("\\", "/")).parts:
        entries = {entry.name.lower(): entry for entry in path.iterdir()} if path.is_dir() else {}
        path = path.parent if part == ".." else entries.get(part.lower(), path / part)
        if not path.is_relative_to(root):
            return None
    return path if path.is_file() else None


def read_records(path: Path) -> list[Record]:
    header, rows = _rows(path)
    return [
        Record(dict(zip(header, map(tidy, cells), strict=True)), path.name, n) for n, cells in rows
    ]


def _rows(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    sheet = read_csv(path, path.name, None, Findings())
    lines = [line for line in sheet.lines(",") if "".join(line[1]).strip()]
    if not lines:
        raise InputError(Fault("is empty", path.name))
    header = [tidy(cell) for cell in lines[0][1]]
    for number, cells in lines:
        if len(cells) != len(header):
            cause = f"has {len(cells)} cells between commas, but the header has {len(header)}"
            raise InputError(Fault(cause, path.name, number))
    return header, lines[1:]


def read_hours(path: Path) -> pd.DataFrame:
    """Hourly means, by the hour's start. A file with a row for each day has one column, ""."""
    header, rows = _rows(path)
    if header[:3] != ["Year", "Month", "Day"] or len(header) < 5 or not rows:
        raise InputError(
            Fault("must begin with the columns Year, Month and Day, and have rows", path.name, 1)
        )
    try:
        values = np.array([cells for _, cells in rows], dtype=float)
    except ValueError:
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        for record in read_records(path):
            for column in header:
                record.number(column)
    table = pd.DataFrame(values, columns=header)
    if "Period" not in header:
        periods = dict(zip(header[3:], range(1, len(header)), strict=False))
        table = table.rename(columns=periods).melt(header[:3], var_name="Period", value_name="")
    days = pd.to_datetime(table[header[:3]], errors="coerce")
    counts = table.groupby(days)["Period"].agg(["count", "nunique", "min", "max"])
    each = int(counts["max"].max()) if len(counts) else 0
    if days.isna().any() or each % 24 or (counts != [each, each, 1, each]).any().any():
        raise InputError(
            Fault("its dates must exist, each with the same periods from 1", path.name)
        )
    hours = days + pd.to_timedelta((table["Period"].astype(int) - 1) // (each // 24), unit="h")
    return table.drop(columns=[*header[:3], "Period"]).groupby(hours).mean()
