"""The tables that run over time: profiles, actuals, a commitment and the user's scenarios."""

from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from market.records import Array, Mask
from scenarios.faults import Fault
from scenarios.reading.steps import label

if TYPE_CHECKING:
    import pandas as pd

# Why a value is missing, by its stamp and profile. "" stands for every profile. A date stands for
# a day that has more wrong with it than a gap, and is not filled.
Flaws = dict[tuple[str, str], Fault]


@dataclass(frozen=True, eq=False)
class Series:
    """Sorted by day, scenario and time. A missing value is NaN."""

    file: str
    names: tuple[str, ...]
    stamps: tuple[str, ...]  # ISO, in the market's local time
    values: Array  # stamps x names
    minutes: int
    scenarios: tuple[str, ...] = ()  # for each row, in the table of scenarios
    flaws: Flaws = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.values).any())

    @cached_property
    def days(self) -> dict[date, slice]:
        days, start = {}, 0
        for day, stamps in groupby(self.stamps, key=lambda stamp: stamp[:10]):
            stop = start + len(list(stamps))
            days[date.fromisoformat(day)] = slice(start, stop)
            start = stop
        return days

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        labels = {"scenario": self.scenarios} if self.scenarios else {}
        values = dict(zip(self.names, self.values.T, strict=True))
        return pd.DataFrame({"time": self.stamps, **labels, **values})


@dataclass(frozen=True, eq=False)
class RawSeries:
    """In the order of its file."""

    file: str
    names: tuple[str, ...]
    rows: list[int | None]
    stamps: list[datetime]  # the starts of the periods
    values: Array
    scenarios: list[str]
    flaws: Flaws

    def part(self, names: list[str], kept: Mask) -> "RawSeries":
        """Some of its columns, in the rows that `kept` marks."""
        rows = np.flatnonzero(kept)
        stamps = [self.stamps[row] for row in rows]
        left_out = {label(self.stamps[row]) for row in np.flatnonzero(~kept)}
        return RawSeries(
            self.file,
            tuple(names),
            [self.rows[row] for row in rows],
            stamps,
            self.values[rows][:, [self.names.index(name) for name in names]],
            [],
            {k: v for k, v in self.flaws.items() if k[1] in names and k[0] not in left_out},
        )
