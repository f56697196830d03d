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
        periods = self.day.periods
        times = [time for time in periods for _ in labels]
        names = (column * len(periods) for column in zip(*labels, strict=True))
        cells = (np.broadcast_to(v, (len(periods), len(labels))).ravel().tolist() for v in values)
        self.tables[table] += zip(times, [self.number] * len(times), *names, *cells, strict=True)
