"""Period tables reduced to what a chart can show, a chunk at a time."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from scenarios import InputError
from sim.recording.columns import COLUMNS
from sim.results.ownership import FIRST_RUN_TABLES
from sim.results.stored import StoredResults

# Beyond either, charts show days in place of periods.
_MAX_DAYS = 14
_MAX_PERIODS = 700
_ADDED = COLUMNS.keys() - FIRST_RUN_TABLES


class Profile(NamedTuple):
    """Step by element. An element that is absent in a step, like a line that is out, is blank."""

    total: pd.DataFrame  # expected sum over the element's rows, averaged over the step
    mean: pd.DataFrame  # expected mean over its rows
    low: pd.DataFrame  # over rows, periods and scenarios
    high: pd.DataFrame


class Timeline:
    def __init__(self, results: StoredResults, days: pd.DataFrame) -> None:
        self.results = results
        self.daily = len(days) > _MAX_DAYS or days["periods"].sum() > _MAX_PERIODS
        self.single = days["periods"].sum() == 1
        scenarios = results.table("scenarios", "date scenario weight")
        self.uncertain = bool(scenarios["scenario"].max() > 1)
        weights = scenarios[["date", "scenario", "weight"]].merge(
            days[["date", "periods", "hours"]]
        )
        weights["share"] = weights["weight"] / (weights["periods"] if self.daily else 1)
        weights["expected_hours"] = weights["weight"] * weights["hours"] / weights["periods"]
        self._weights = weights[["date", "scenario", "weight", "share", "expected_hours"]]

    @property
    def basis(self) -> str:
        """What a point of a chart is, as a sentence for captions."""
        if self.daily:
            return "Expected daily means." if self.uncertain else "Daily means."
        return "Expectations over the scenarios." if self.uncertain else ""

    def weighted(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Adds each row's `step`, its `share` of that step, and its `expected_hours`."""
        rows = rows.assign(date=rows["time"].str[:10]).merge(self._weights, how="left")
        if len(stray := rows[rows["share"].isna()]):
            raise InputError(
                f"the tables of {self.results.path} disagree: days.csv or scenarios.csv lacks "
                f"{stray['date'].iloc[0]}"
            )
        return rows.assign(step=rows["date" if self.daily else "time"])

    def chunks(self, table: str, columns: str) -> Iterator[pd.DataFrame]:
        if table in _ADDED and not self.results.has(table):  # the folder is of an earlier release
            return
        for chunk in self.results.chunks(table, f"time scenario {columns}"):
            rows = self.weighted(chunk)
            yield rows

    def profile(self, table: str, value: str, by: str) -> Profile | None:
        tally = Tally(self, value, by)
        for rows in self.chunks(table, f"{by} {value}"):
            tally.add(rows)
        return tally.profile()

    def totals(self, table: str, **labels: str) -> pd.DataFrame | None:
        """These columns by step, each summed over all elements, under its label."""
        tallies = {label: Tally(self, column, "all") for column, label in labels.items()}
        for rows in self.chunks(table, " ".join(labels)):
            for tally in tallies.values():
                tally.add(rows.assign(all=""))
        found = {label: p.total[""] for label, tally in tallies.items() if (p := tally.profile())}
        return pd.DataFrame(found) if found else None

    @cached_property
    def steps(self) -> list[str]:
        """In the order stored: stamps do not sort as text where the clocks go back."""
        times = (t for rows in self.results.chunks("prices", "time") for t in rows["time"].unique())
        return list(dict.fromkeys(time[:10] if self.daily else time for time in times))


class Tally:
    """Gathers one column of a table by step and element."""

    def __init__(self, timeline: Timeline, value: str, by: str) -> None:
        self._timeline, self._value, self._by = timeline, value, by
        self._parts: list[pd.DataFrame] = []

    def add(self, rows: pd.DataFrame) -> None:
        value = rows[self._value]
        terms = pd.DataFrame(
            {
                "total": value * rows["share"],
                "share": rows["share"].where(value.notna(), 0.0),
                "low": value,
                "high": value,
            }
        )
        self._parts.append(_combined(terms.groupby([rows["step"], rows[self._by]], sort=False)))

    def profile(self) -> Profile | None:
        """None where the table has no such values."""
        if not self._parts:
            return None
        terms = _combined(pd.concat(self._parts).groupby(level=[0, 1], sort=False))
        terms = terms[terms["share"] > 0]
        if terms.empty:
            return None
        terms = terms.assign(mean=terms["total"] / terms["share"])
        shape = {"index": self._timeline.steps, "columns": terms.index.unique(level=1)}
        return Profile(*(terms[name].unstack().reindex(**shape) for name in Profile._fields))


def _combined(groups: "pd.api.typing.DataFrameGroupBy") -> pd.DataFrame:
    return groups.agg({"total": "sum", "share": "sum", "low": "min", "high": "max"})
