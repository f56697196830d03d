"""A result folder as an input: whatever is missing or damaged is named."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from scenarios import InputError
from sim.results.common_scale import open_table
from sim.results.csv_tables import TEXT_COLUMNS, has_table, read_table, table_path
from sim.results.export import refresh_tables
from sim.results.folder import DESCRIPTION, read_description, require_version

_CHUNK_ROWS = 100_000


class _Entries(dict[str, Any]):
    def __init__(self, entries: Mapping[str, Any], path: Path) -> None:
        super().__init__(
            (key, _Entries(value, path) if isinstance(value, dict) else value)
            for key, value in entries.items()
        )
        self.path = path

    def __missing__(self, key: str) -> Any:
        raise InputError(f"{self.path} is damaged: it lacks {key!r}")


class StoredResults:
    """`columns` and `text` are names separated by spaces; `text` marks further text columns."""

    def __init__(self, folder: str | Path) -> None:
        self.path = Path(folder)
        self.description = _Entries(read_description(folder), self.path / DESCRIPTION)
        self.kind: str = self.description["kind"]
        refresh_tables(folder)

    @property
    def currency(self) -> str:
        return str(self.description.get("keys", {}).get("market.currency") or "$")

    def has(self, name: str) -> bool:
        return has_table(self.path, name)

    def table(self, name: str, columns: str, text: str = "") -> pd.DataFrame:
        """The whole table, which must have at least these columns."""
        table = open_table(self.path, name, text=text.split())
        for column in f"{columns} {text}".split():
            if column not in table:
                raise InputError(f"{table_path(self.path, name)} lacks the column {column!r}")
        return self._with_numbers(name, table, set(columns.split()) - set(text.split()))

    def chunks(self, name: str, columns: str) -> Iterator[pd.DataFrame]:
        """These columns alone, a bounded number of rows at a time."""
        for chunk in read_table(self.path, name, usecols=columns.split(), chunksize=_CHUNK_ROWS):
            if len(chunk):
                yield self._with_numbers(name, chunk, set(columns.split()))

    def summary(self, name: str, version: int) -> Mapping[str, Any]:
        path = self.path / name
        try:
            content = json.loads(path.read_text(encoding="utf-8-sig"))
        except FileNotFoundError:
            raise InputError(f"{path} is missing") from None
        except ValueError as error:
            raise InputError(f"{path} is damaged: {error}") from None
        require_version(
            path, content.get("version") if isinstance(content, dict) else None, version
        )
        return _Entries(content, path)

    def _with_numbers(self, name: str, table: pd.DataFrame, columns: set[str]) -> pd.DataFrame:
        for column in columns - TEXT_COLUMNS:
            if is_numeric_dtype(table[column]):
                continue
            numbers = pd.to_numeric(table[column], errors="coerce")
            if len(wrong := table[column][numbers.isna() & table[column].notna()]):
                raise InputError(
                    f"{table_path(self.path, name)}, row {wrong.index[0] + 2}, column {column}: "
                    f"{wrong.iloc[0]!r} is not a number"
                )
            table[column] = numbers.astype(float)
        return table
