"""Arrays by period and element, as tidy rows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from market.records import Array, MarketDay
from sim.recording.columns import Row, Tables

NEGLIGIBLE_MW = 1e-8


def by_period(series: Sequence[Array], periods: int) -> Array:
    """Period by element, also where there are no elements."""
    return np.array(series, dtype=float).reshape(len(series), periods).T


def blank_if_unlimited(limits: Array | list[float]) -> Array:
    return np.where(np.isfinite(limits), limits, np.nan)


class Rows:
    def __init__(self, number: int, day: MarketDay) -> None:
        self.number = number
        self.day = day
        self.tables: Tables = defaultdict(list)

    def add(self, table: str, labels: Sequence[Row], *values: Any) -> None:
        """Each of `values` is period by label, or broadcasts to that."""
        if not labels:
            return
        shape = (len(self.day.periods), len(labels))
        keys = [(time, self.number, *label) for time in self.day.periods for label in labels]
        cells = zip(*(np.broadcast_to(v, shape).ravel().tolist() for v in values), strict=True)
        self.tables[table] += [key + cell for key, cell in zip(keys, cells, strict=True)]
