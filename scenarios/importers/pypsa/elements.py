"""A network's components, which remember what was read of them, so that the rest can be listed.

The attributes and their defaults come from PyPSA's own tables. One that a later release adds is
therefore listed as dropped as soon as a network sets it.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.faults import Fault, InputError
from scenarios.importers.draft import Draft, Kind

# Labels, and what only a power flow or several investment periods would read.
_NO_BEARING = re.compile(
    r"carrier|type|control|unit|location|color|nice_name|weight|length|terrain_factor|q_set"
    r"|v_mag_\w+|v_ang_min|build_year|lifetime|max_(relative_)?growth|\w+_per_period"
)
_INVESTMENT = ("capital_cost", "overnight_cost", "discount_rate", "fom_cost")
_TABLES_OF_TYPES = ("line_types", "transformer_types")  # PyPSA applies them to the branches
_NOT_OPTIMISED = ("shunt_impedances", "shapes", "sub_networks")


class Element:
    """One component. Reading an attribute marks it as carried over."""

    def __init__(self, table: "Table", name: str, cells: dict[str, Any]) -> None:
        self.table, self.name, self._cells = table, name, cells
        self.unread = set(table.changed.get(name, ()))
        self.without_bearing: set[str] = set()
        self.dropped_as = ""
        self.fixed_size: tuple[str, float] | None = None  # of an extendable one, once it is read

    def __getitem__(self, attribute: str) -> Any:
        """One value: the mean, with a note, if it changes over time."""
        self.unread.discard(attribute)
        if self.name in self.table.varying.get(attribute, ()):
            return self.mean(self.series(attribute), attribute)
        return self._cells[attribute]

    def get(self, attribute: str, default: Any) -> Any:
        """For an attribute that only some releases of PyPSA have."""
        return self[attribute] if attribute in self._cells else default

    def series(self, attribute: str) -> Array:
        """By snapshot, whether it changes or not."""
        self.unread.discard(attribute)
        return self.peek_series(attribute)

    def mean(self, values: Array, attribute: str) -> float:
        if np.isnan(values).all() or values.min() == values.max():
            return float(values[0])
        self.note("Approximated", f"the changing {attribute} of {self.table.kind}, by its mean")
        return float(np.nanmean(values))

    def peek(self, attribute: str, default: Any = None) -> Any:
        """The static value, without marking it."""
        return self._cells.get(attribute, default)

    def peek_series(self, attribute: str) -> Array:
        if self.name in (columns := self.table.varying.get(attribute, {})):
            return columns[self.name]
        return np.full(self.table.snapshots, float(self._cells.get(attribute, np.nan)))

    def use(self, *attributes: str) -> None:
        self.unread.difference_update(attributes)

    def ignore(self, *attributes: str) -> None:
        """For attributes that PyPSA's optimisation does not read of this component either."""
        self.without_bearing.update(attributes)

    def drop(self, what: str) -> None:
        self.dropped_as, self.unread = what, set(self.table.changed.get(self.name, ()))

    def note(self, kind: Kind, text: str) -> None:
        self.table.draft.note(kind, text, [self.name])

    def refusal(self, cause: str) -> InputError:
        return InputError(Fault(f"{self.table.kind}: {self.name!r} {cause}", self.table.draft.file))

    @property
    def ends(self) -> dict[str, str]:
        """Its buses, by column."""
        return {
            end: self._cells[end]
            for end in self.table.ends
            if self._cells[end] or end in ("bus", "bus0", "bus1")
        }

    def capacity(self, nominal: str) -> float:
        least, most, given, extendable = (
            f"{nominal}_{part}" for part in ("min", "max", "set", "extendable")
        )
        if not self[extendable]:
            self.ignore(least, most, *_INVESTMENT)
            self.ignore(*[f"{nominal}_mod"] * (not self.peek("committable")))
            return float(self[nominal])
        used = f"{nominal}_opt" if self.table.is_sized(nominal) else nominal
        size = self.get(given, np.nan)
        size = float(np.clip(self[used] if np.isnan(size) else size, self[least], self[most]))
        self.note("Approximated", f"{extendable} of {self.table.kind}, as fixed at {used}")
        self.ignore(nominal)
        self.fixed_size = nominal, size
        return size


class Table:
    """The components of one kind."""

    def __init__(self, source: Any, draft: Draft, is_solved: bool) -> None:
        self.source, self.draft, self._is_solved = source, draft, is_solved
        self.kind, self.snapshots = source.list_name.replace("_", " "), len(source.snapshots)
        self.ends = [column for column in source.static if re.fullmatch(r"bus\d*", column)]
        self.varying: dict[str, dict[str, Array]] = {
            attribute: dict(zip(frame.columns, frame.to_numpy(float).T, strict=True))
            for attribute, frame in source.dynamic.items()
            if not frame.empty
        }
        self.changed = self._changed()
        self.elements: list[Element] = []

    def is_sized(self, nominal: str) -> bool:
        """Whether it holds optimal capacities."""
        return self._is_solved or bool(self.source.static[f"{nominal}_opt"].to_numpy().any())

    def _changed(self) -> dict[str, set[str]]:
        """By component: the inputs that differ from their defaults, and the user's own columns."""
        static, declared = self.source.static, self.source.defaults
        defaults = declared["default"].to_dict()
        outputs = set(declared.index[~declared.status.str.startswith("Input")])
        changed = defaultdict(set)
        for attribute, cells in static.to_dict("dict").items():
            default, series = defaults.get(attribute), self.varying.get(attribute, {})
            for name, value in () if attribute in outputs else cells.items():
                if name not in series and value != default and not _is_blank(value):
                    changed[name].add(attribute)
        for attribute in self.varying.keys() - outputs:
            for name, values in self.varying[attribute].items():
                if ((values != defaults.get(attribute)) & ~np.isnan(values)).any():
                    changed[name].add(attribute)
        for attribute, curves in getattr(self.source, "piecewise", {}).items():
            if not curves.empty and attribute != "capital_cost":
                cause = f"{self.kind}: a piecewise {attribute} is not read. Give it one value"
                raise InputError(Fault(cause, self.draft.file))
            for name in curves.columns.get_level_values(0):
                changed[name].add(attribute)
        return changed

    def list_unread(self) -> None:
        declared = set(self.source.defaults.index)
        is_optimised = self.source.list_name not in _NOT_OPTIMISED
        dropped = defaultdict(list)
        for element in self.elements:
            if element.dropped_as:
                dropped[element.dropped_as].append(element)
                continue
            for attribute in sorted(element.unread):
                bears = is_optimised and attribute in declared
                bears &= attribute not in element.without_bearing
                bears &= not _NO_BEARING.fullmatch(attribute)
                element.note("Dropped" if bears else "Unused", f"{attribute} of {self.kind}")
        for what, elements in dropped.items():
            attributes = ", ".join(sorted({a for element in elements for a in element.unread}))
            text = f"{attributes} and all else of {what}" if attributes else what
            self.draft.note("Dropped", text, [element.name for element in elements])


def _is_blank(value: Any) -> bool:
    return value is None or value is pd.NA or value == "" or value != value


class Inventory:
    """All components of a network. Indexing gives those of one kind that are still in play."""

    def __init__(self, network: Any, draft: Draft) -> None:
        self.network = network
        self.is_solved = not network.generators_t.p.empty
        self.tables = {
            source.list_name: Table(source, draft, self.is_solved)
            for source in network.components.values()
            if len(source.static) and source.list_name not in _TABLES_OF_TYPES
        }
        # Only now, or the values that PyPSA works out would count as the user's.
        try:
            network.calculate_dependent_values()
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(Fault(f"PyPSA cannot read it: {error}", draft.file)) from None
        for table in self.tables.values():
            rows = table.source.static.to_dict("index")
            table.elements = [Element(table, name, cells) for name, cells in rows.items()]
        buses = set(network.buses.index)
        for element in self.placed():
            if not element.get("active", True):
                element.drop(f"inactive {element.table.kind}")
            elif not buses.issuperset(element.ends.values()):
                raise element.refusal("is at a bus that the network lacks")
            else:
                element.use(*element.ends)

    def __getitem__(self, kind: str) -> list[Element]:
        elements = self.tables[kind].elements if kind in self.tables else []
        return [element for element in elements if not element.dropped_as]

    def placed(self) -> Iterator[Element]:
        """All that is connected to a bus."""
        for kind, table in self.tables.items():
            if table.ends and kind != "global_constraints":
                yield from self[kind]

    def list_unread(self) -> None:
        for table in self.tables.values():
            table.list_unread()
