"""Writes a scenario folder."""

import csv
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from math import isinf
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from scenarios.faults import Fault, InputError, shown, suggest
from scenarios.folders import contents
from scenarios.reading.cell_values import GUARDED_STARTS
from scenarios.reading.sources import SETTINGS_FILE
from scenarios.scenario import Scenario, load_scenario
from scenarios.schema.columns import Column
from scenarios.schema.tables import FORMAT_VERSION, TABLES

if TYPE_CHECKING:
    import pandas as pd

# Written even where all are blank, since users will want to fill them in.
_ALWAYS_SHOWN = ("load_mw", "profile", "limit_mw", "cost_a", "min_mw")


def write_scenario(
    folder: str | Path, settings: Mapping[str, Any], tables: Mapping[str, "pd.DataFrame"]
) -> Scenario:
    """Writes nothing unless the scenario is valid and the folder is new or empty."""
    for name in tables:
        if name not in TABLES:
            raise InputError(Fault(f"unknown table {shown(name)}", hint=suggest(name, TABLES)))

    def write(draft: Path) -> None:
        document = tomli_w.dumps({"format_version": FORMAT_VERSION, **settings})
        (draft / SETTINGS_FILE).write_text(document, encoding="utf-8")
        for name, frame in tables.items():
            if len(frame):
                write_csv(draft / f"{name}.csv", text_rows(frame, name))

    return write_checked(Path(folder), write)


def write_checked(folder: Path, write: Callable[[Path], None]) -> Scenario:
    """`write` fills a scratch folder, which is read back before it is copied."""
    try:
        if folder.exists() and (not folder.is_dir() or contents(folder)):
            raise InputError(Fault("exists and is not empty", str(folder), hint="Choose another"))
        with tempfile.TemporaryDirectory() as scratch:
            draft = Path(scratch) / (folder.resolve().name or "scenario")
            draft.mkdir()
            write(draft)
            scenario = load_scenario(draft)
            shutil.copytree(draft, folder, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(
            Fault(f"cannot be written: {error.strerror or error}", str(folder))
        ) from None
    return scenario


def columns_in_use(frame: "pd.DataFrame", table: str, also: Collection[str] = ()) -> "pd.DataFrame":
    """The schema's columns in its order, less those that hold nothing but their default."""
    kept = [
        column.name
        for column in TABLES[table].columns
        if column.required
        or column.name in (*_ALWAYS_SHOWN, *also)
        or (column.name in frame and (frame[column.name].dropna() != column.blank).any())
    ]
    return frame.reindex(columns=kept)


def text_rows(frame: "pd.DataFrame", table: str) -> Iterator[list[str]]:
    """The header, then the rows, as the reader takes them."""
    known = [TABLES[table].by_name.get(str(name)) for name in frame.columns]
    yield [_text(name, None) for name in frame.columns]
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
        yield [_text(value, column) for value, column in zip(row, known, strict=True)]


def write_csv(path: Path, rows: Iterable[list[str]], preamble: str = "") -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(preamble)
        csv.writer(stream, lineterminator="\n").writerows(rows)


def _text(value: Any, column: Column | None) -> str:
    if value is None or (isinstance(value, float) and isinf(value) and column and column.is_limit):
        return ""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    # The apostrophe keeps a spreadsheet from running a name as a formula; the reader drops it.
    is_risky = isinstance(value, str) and value.startswith(GUARDED_STARTS)
    return f"'{value}" if is_risky and (column is None or column.kind == "text") else str(value)
