"""The comparisons that verification is made of. A NaN fails each of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from market.outcome import VerificationError
from market.records import Array, FeederLine, MarketDay

TOLERANCE = 1e-5  # MW, MWh or $/MWh
VOLTAGE_TOLERANCE = 1e-6  # per unit


def require(
    day: MarketDay,
    excess: Array,
    what: str,
    records: Sequence[Any],
    tolerance: float = TOLERANCE,
) -> None:
    """`excess` is by period and record, and must not be above zero."""
    broken = ~(excess <= tolerance)
    if broken.any():
        t, i = np.argwhere(broken)[0]
        record = records[i]
        is_line = isinstance(record, FeederLine)
        name = f"{record.from_node}-{record.to_node}" if is_line else record.name
        raise VerificationError(
            f"verification failed in period {day.periods[t]}: {what} {name} "
            f"is off by {excess[t, i]:.6g}"
        )


def require_within(
    day: MarketDay,
    values: Array,
    lower: Array | float,
    upper: Array | float,
    what: str,
    records: Sequence[Any],
    tolerance: float = TOLERANCE,
) -> None:
    require(day, np.maximum(lower - values, values - upper), what, records, tolerance)


def require_near(
    day: MarketDay, values: Array, expected: Array, what: str, records: Sequence[Any]
) -> None:
    both_blank = np.isnan(values) & np.isnan(expected)
    require(day, np.where(both_blank, 0.0, np.abs(values - expected)), what, records)


def table(day: MarketDay, records: Sequence[Any], name: str) -> Array:
    """One field of the records, by period and record."""
    values = np.empty((len(day.periods), len(records)))
    for i, record in enumerate(records):
        values[:, i] = getattr(record, name)
    return values
