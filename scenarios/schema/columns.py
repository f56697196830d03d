"""The building blocks with which the input tables are declared."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any, Literal

from scenarios.schema.limits import MW


@dataclass(frozen=True)
class Column:
    name: str
    meaning: str
    kind: Literal["text", "number", "date", "flag"] = "text"
    unit: str = ""
    blank: Any = None  # what a blank cell stands for
    required: bool = False  # the header must have it; its cells too, unless it is a limit
    low: float = -inf
    high: float = inf
    choices: tuple[str, ...] = ()
    refers_to: str = ""
    currency: str = "$"  # what the $ in `unit` stands for

    @property
    def local_unit(self) -> str:
        return self.unit.replace("$", self.currency)

    @property
    def is_limit(self) -> bool:
        return self.blank in (inf, -inf)

    @property
    def needs_value(self) -> bool:
        return self.required and not self.is_limit


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    key: tuple[str, ...]  # the columns that name a row
    columns: tuple[Column, ...]
    required: bool = False
    has_profiles: bool = False  # every further column is a profile
    added_by: tuple[str, ...] = ()  # where no cell is required: those that show a row is meant

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    def in_currency(self, label: str) -> "Table":
        return replace(self, columns=tuple(replace(c, currency=label) for c in self.columns))


def spelling(name: str) -> str:
    """One spelling for headers that differ only in case, spaces, hyphens or brackets."""
    return "_".join(filter(None, re.split(r"[\s_\-()\[\]]+", name.casefold()))) or name.strip()


def text(name: str, meaning: str, refers_to: str = "", required: bool = True) -> Column:
    return Column(name, meaning, blank="", required=required, refers_to=refers_to)


def number(
    name: str, unit: str, low: float, high: float, meaning: str, blank: float | None = 0.0
) -> Column:
    return Column(name, meaning, "number", unit, blank, low=low, high=high)


def needed(column: Column) -> Column:
    return replace(column, required=True)


def limit(name: str, unit: str, meaning: str) -> Column:
    return number(name, unit, 0, MW, meaning, inf)


def share(name: str, meaning: str, blank: float | None = 0.0, low: float = 0.0) -> Column:
    return number(name, "share", low, 1, meaning, blank)


def flag(name: str, meaning: str) -> Column:
    return Column(name, meaning, "flag", blank=False)


def profile(name: str, meaning: str) -> Column:
    return text(name, meaning, "profiles", required=False)
