"""A scenario being put together, with a record of all that did not carry over as it was."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

# "Unused" is for a value that has no bearing on the source tool's own optimum either.
Kind = Literal["Approximated", "Assumed", "Dropped", "Converted", "Unused"]
Row = dict[str, Any]


@dataclass(frozen=True)
class Note:
    file: str
    kind: Kind
    text: str
    elements: tuple[str, ...] = ()

    def describe(self, at_most: int | None = None) -> str:
        shown = self.elements[:at_most]
        rest = len(self.elements) - len(shown)
        names = ", ".join(shown) + (f" and {rest} more" if rest else "")
        return f"{self.kind} ({self.file}): {self.text}" + (f": {names}" if names else "")


class Unsolved(Exception):
    """The source tool gave no optimum. The message says why."""


@dataclass(frozen=True)
class SourceSolver:
    """The tool that the source was written for."""

    name: str
    cost: Callable[[float], float]  # of the first so many hours, at its optimum; or `Unsolved`


@dataclass
class Draft:
    file: str = ""  # the source being read
    tables: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    profiles: dict[str, Any] = field(default_factory=dict)  # by column, `time` included
    groups: dict[str, dict[str, str]] = field(default_factory=dict)  # "area" -> bus -> its area
    actuals: dict[str, Any] = field(default_factory=dict)  # by column, as the profiles
    commitment: dict[str, Any] = field(default_factory=dict)  # by unit; NaN where it is open
    solver: SourceSolver | None = None
    keys: dict[str, Any] = field(default_factory=dict)  # dotted; the user's own come first
    _noted: dict[tuple[str, Kind, str], dict[str, None]] = field(default_factory=dict)

    def add(self, table: str, **row: Any) -> None:
        self.tables[table].append(row)

    def note(self, kind: Kind, text: str, elements: Iterable[object] | None = None) -> None:
        """A note about no elements is left out. Notes with the same text are joined."""
        names = () if elements is None else tuple(str(element) for element in elements)
        if elements is not None and not names:
            return
        self._noted.setdefault((self.file, kind, text), {}).update(dict.fromkeys(names))

    @property
    def owned(self) -> list[Row]:
        return self.tables["generators"] + self.tables["grid_storage"]

    @property
    def notes(self) -> list[Note]:
        return [Note(*about, tuple(names)) for about, names in self._noted.items()]
