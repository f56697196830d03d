"""The series that RTS-GMLC's pointers name, as profiles and actuals."""

from pathlib import Path

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.faults import Fault, InputError
from scenarios.importers.draft import Draft
from scenarios.importers.rts.files import Record, locate, read_hours
from scenarios.schema.columns import spelling

_DIGITS = 10  # of a multiplier: a year of longer ones only slows every load


class Series:
    """The files hold MW. Each series is asked for by its object and parameter."""

    def __init__(self, source: Path, pointers: list[Record], draft: Draft) -> None:
        self._draft, self._hours = draft, pd.DatetimeIndex([])
        self._found: dict[tuple[str, str, str], pd.Series] = {}
        tables: dict[str, pd.DataFrame | None] = {}
        for pointer in pointers:
            file, name = pointer["Data File"], pointer["Object"]
            if file not in tables:
                path = locate(source, file, source.parent)
                tables[file] = read_hours(path) if path else None
            if (table := tables[file]) is None:
                text = "real-time series that are absent follow the forecast"
                if pointer["Simulation"] == "DAY_AHEAD":
                    text = "loads and reserves keep their fixed size where these series are absent"
                draft.note("Assumed", text, [Path(file).name])
                continue
            if name not in table and table.shape[1] > 1:
                raise pointer.fault("Object", f"{Path(file).name} has no column {name}")
            values = table[name] if name in table else table.iloc[:, 0]
            self._found[pointer["Simulation"], name, pointer["Parameter"]] = values
            if pointer["Simulation"] == "DAY_AHEAD":
                self._hours = (
                    self._hours.intersection(values.index) if len(self._hours) else values.index
                )
                if self._hours.empty:
                    raise InputError(Fault("shares no hour with the other series", Path(file).name))
        self._stamps = [hour.isoformat(timespec="minutes") for hour in self._hours]

    def _values(self, simulation: str, name: str, parameter: str) -> Array | None:
        found = self._found.get((simulation, name, parameter))
        return None if found is None else found.reindex(self._hours).to_numpy()

    def has(self, name: str, parameter: str) -> bool:
        return ("DAY_AHEAD", name, parameter) in self._found

    def are_same(self, name: str, one: str, other: str) -> bool:
        first, second = (self._found.get(("DAY_AHEAD", name, key)) for key in (one, other))
        return first is not None and first.equals(second)

    def profile(
        self, name: str, parameter: str, size: float, label: str, most: float = np.inf
    ) -> str:
        """The name of the profile that gives the series when it multiplies `size`, or ""."""
        if not (self.has(name, parameter) and size):
            return ""
        label = spelling(label)
        for simulation, table in (
            ("DAY_AHEAD", self._draft.profiles),
            ("REAL_TIME", self._draft.actuals),
        ):
            if (values := self._values(simulation, name, parameter)) is not None:
                table.setdefault("time", self._stamps)
                table[label] = (np.minimum(values, most) / size).round(_DIGITS)
        return label
