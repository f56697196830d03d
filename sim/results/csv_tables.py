"""The CSV files under a result folder's tables/."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_float_dtype, is_numeric_dtype

from scenarios import InputError
from sim.results.files import atomic_write

DECIMALS = 9

# Columns that are text even when they look like numbers or like "NA".
TEXT_COLUMNS = frozenset(
    "date time agent role behaviour bus line unit owner dso node from_node to_node storage "  # noqa: SIM905
    "status cause message error policy verdict bid link reserve outage name kind "
    "zone from_zone to_zone market".split()
)

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\n]")
_NEEDS_QUOTES = re.compile(r'[,"\n]')
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def table_path(folder: str | Path, name: str) -> Path:
    return Path(folder) / "tables" / f"{name}.csv"


def has_table(folder: str | Path, name: str) -> bool:
    return table_path(folder, name).is_file()


def write_table(
    folder: str | Path, name: str, table: pd.DataFrame | Iterable[pd.DataFrame | str]
) -> None:
    """Write a table, or its chunks one after another. Any but the first may be `csv_lines`."""
    chunks = [table] if isinstance(table, pd.DataFrame) else table
    with atomic_write(table_path(folder, name)) as file:
        for position, chunk in enumerate(chunks):
            if position == 0 and isinstance(chunk, pd.DataFrame):
                csv.writer(file, lineterminator="\n").writerow(map(_guard, chunk.columns))
            file.write(chunk if isinstance(chunk, str) else csv_lines(chunk))


def csv_lines(table: pd.DataFrame) -> str:
    """The rows without the header. This is several times quicker than pandas' own writer."""
    if not len(table):
        return ""
    rows = map(",".join, zip(*(_cells(column) for _, column in table.items()), strict=True))
    return "".join([(row or '""') + "\n" for row in rows])


def read_table(folder: str | Path, name: str, text: Iterable[str] = (), **options: Any) -> Any:
    """A DataFrame, or an iterator of them with `chunksize`. `options` go to `pandas.read_csv`."""
    path = table_path(folder, name)
    text_columns = TEXT_COLUMNS | set(text)

    def chunks() -> Iterator[pd.DataFrame]:
        try:
            read = pd.read_csv(
                path,
                dtype=dict.fromkeys(text_columns, str),
                keep_default_na=False,
                na_values=[""],
                **options,
            )
            if isinstance(read, pd.DataFrame):
                yield _restored(read, text_columns)
                return
            with read:
                yield from (_restored(chunk, text_columns) for chunk in read)
        except FileNotFoundError:
            raise InputError(f"{path} is missing") from None
        except ValueError as error:
            raise InputError(f"{path} is not as gridgame wrote it: {error}") from None

    return chunks() if options.get("chunksize") else next(chunks())


def _cells(column: pd.Series) -> list[str]:
    """Most values come many times, so each is put into text once."""
    if column.dtype == object and infer_dtype(column) not in ("string", "empty"):
        # Here 1, 1.0 and True would count as one value.
        return ["" if pd.isna(cell) else _text(cell) for cell in column.tolist()]
    if is_float_dtype(column):
        column = column.round(DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    codes, values = pd.factorize(column)
    texts = map(str if is_numeric_dtype(column) else _text, values.tolist())
    return np.array([*texts, ""], dtype=object)[codes].tolist()  # a blank has the code -1


def _text(cell: Any) -> str:
    text = str(_guard(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _restored(table: pd.DataFrame, text_columns: frozenset[str]) -> pd.DataFrame:
    for name, column in table.items():
        if not is_numeric_dtype(column):
            table[name] = _edit_text(
                column.fillna("") if name in text_columns else column, _unguard
            )
    return table.rename(columns=_unguard)


def _edit_text(column: pd.Series, edit: Callable[[Any], Any]) -> pd.Series:
    texts = {cell for cell in column.tolist() if isinstance(cell, str)}
    return column.map(edit) if any(edit(text) != text for text in texts) else column


def _guard(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", "\n")  # the csv module would not quote it, and the row would break
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def _unguard(cell: Any) -> Any:
    guarded = isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell)
    return cell[1:] if guarded else cell
