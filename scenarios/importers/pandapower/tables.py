"""The element tables of a pandapower network."""

import json
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

from scenarios.faults import Fault, InputError, shown


@dataclass(frozen=True)
class Element:
    """A row of a table. It remembers which columns were read, so that the rest can be listed."""

    file: str
    table: str
    index: int
    cells: dict[str, Any]
    read: set[str] = field(default_factory=set)

    @property
    def name(self) -> str:
        return f"{self.table} {self.index}"

    def get(self, column: str, default: Any = None) -> Any:
        self.read.add(column)
        value = self.cells.get(column)
        return default if value is None else value

    def number(self, column: str, default: float | None = None) -> float:
        value = self.get(column, default)
        if not isinstance(value, int | float) or (value != default and not abs(value) < 1e30):
            raise self.refusal(f"{column} is {shown(value)}, but must be a finite number")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.refusal(f"{column} is {value:g}, but must be above 0")
        return value

    def refusal(self, cause: str, hint: str = "") -> InputError:
        return InputError(Fault(f"{self.name}: {cause}", self.file, hint=hint))


def is_pandapower(document: dict[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or {"bus", "ext_grid"} <= document.keys()


class Network:
    def __init__(self, document: dict[str, Any], file: str) -> None:
        self.file = file
        self._entries = self._unpacked(document.get("_object", document), "the network")
        self.own = Element(file, "network", 0, self._entries)
        self._tables: dict[str, list[Element]] = {}

    def __getitem__(self, table: str) -> list[Element]:
        if table not in self._tables:
            self._tables[table] = self._elements(table)
        return self._tables[table]

    @property
    def tables(self) -> list[str]:
        """All that the file has, but for results."""
        return [
            name
            for name, entry in self._entries.items()
            if isinstance(entry, dict)
            and str(entry.get("_class")).endswith("DataFrame")
            and not name.startswith(("res_", "_"))
        ]

    def labelled(self, table: str) -> list[Element]:
        """For a table that may be the user's own: its rows are counted if their index is text."""
        return self._tables.get(table) or self._elements(table, any_index=True)

    def _elements(self, table: str, any_index: bool = False) -> list[Element]:
        if not self._entries.get(table):
            return []
        try:
            frame = self._unpacked(self._entries[table]["_object"], table)
            labels = frame["index"]
            if any_index and not all(isinstance(label, int) for label in labels):
                labels = range(len(labels))
            return [
                Element(self.file, table, int(index), _cells(frame["columns"], row))
                for index, row in zip(labels, frame["data"], strict=True)
            ]
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self._damaged(table) from None

    def in_service(self, table: str) -> list[Element]:
        return [element for element in self[table] if element.get("in_service", True)]

    def _unpacked(self, value: Any, what: str) -> dict[str, Any]:
        try:
            value = json.loads(value) if isinstance(value, str) else value
        except (ValueError, RecursionError):
            raise self._damaged(what) from None
        if not isinstance(value, dict):
            raise self._damaged(what)
        return value

    def _damaged(self, what: str) -> InputError:
        cause = f"{what} is not as pandapower 2 or 3 writes it"
        return InputError(Fault(cause, self.file, hint="Write the file with pandapower.to_json"))


def _cells(columns: list[str], row: list[Any]) -> dict[str, Any]:
    cells = zip(map(str, columns), row, strict=True)
    return {name: v if not isinstance(v, float) or isfinite(v) else None for name, v in cells}
