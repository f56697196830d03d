"""The limits that are rows over the whole day: stores' levels, ramps, and reserves."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from market.problem.curves import table
from market.problem.fleet import Ramps, directions, is_open
from market.problem.levels import level_limits, levels, retention
from market.problem.resources import GRID, Kind, Resources
from market.records import Array, Index, MarketDay, Mask, Storage
from market.solvers.matrix import Matrix


class Row(IntEnum):
    END = 0  # what a store must have lost over the day
    LEVEL = 1  # what it may have lost by the end of a period
    RAMP_UP = 2
    RAMP_DOWN = 3
    HEADROOM = 4
    FOOTROOM = 5
    REQUIREMENT = 6


@dataclass(frozen=True, eq=False)
class DayLimits:
    """`lower ≤ matrix · mw.ravel() ≤ upper`."""

    matrix: Matrix
    lower: Array
    upper: Array
    store: Index  # or the unit, or the reserve product
    last: Index  # the period that each row ends with
    kind: Index

    @classmethod
    def stack(cls, *parts: "DayLimits") -> "DayLimits":
        rest = ("lower", "upper", "store", "last", "kind")
        return cls(
            Matrix.stack(*(part.matrix for part in parts)),
            *(np.concatenate([getattr(part, name) for part in parts]) for name in rest),
        )


def store_records(day: MarketDay, res: Resources, store_of: Index) -> list[Storage | None]:
    """By store; None for a shiftable load."""
    first = np.flatnonzero(res.flexible)[np.unique(store_of, return_index=True)[1]]
    return [
        None if kind == Kind.SHIFT else (day if d == GRID else day.dsos[d]).storage[record]
        for kind, d, record in zip(res.kind[first], res.dso[first], res.record[first], strict=True)
    ]


def store_limits(day: MarketDay, res: Resources, store_of: Index) -> DayLimits:
    """Each store's row for the end of the day, then its rows for the periods before. A row holds
    how far the store is below the level that it would have if it were idle."""
    periods, flexible = len(day.periods), np.flatnonzero(res.flexible)
    rows: list[tuple[int, int, float, float, Row, float]] = []
    for store, unit in enumerate(store_records(day, res, store_of)):
        if unit is None:
            rows.append((store, periods - 1, 0.0, 0.0, Row.END, 1.0))
            continue
        idle, kept = levels(day, unit), retention(day, unit)
        most, least = (((idle - mwh) / day.hours).tolist() for mwh in level_limits(day, unit))
        end = Row.LEVEL if unit.ends_free else Row.END
        rows.append((store, periods - 1, least[-1], most[-1], end, kept))
        rows += [(store, t, least[t], most[t], Row.LEVEL, kept) for t in range(periods - 1)]
    stores, last, lowers, uppers, kinds, shares = np.array(rows, dtype=float).reshape(-1, 6).T
    pair, member = np.nonzero(stores[:, None] == store_of)
    entry, period = np.nonzero(np.arange(periods) <= last[pair, None])
    row, resource = pair[entry], flexible[member[entry]]
    drain = res.drain[resource]
    if (shares < 1).any():
        drain = drain * shares[row] ** (last[row] - period)
    matrix = Matrix(row, period * len(res) + resource, drain, (len(rows), periods * len(res)))
    return DayLimits(matrix, lowers, uppers, *(v.astype(np.intp) for v in (stores, last, kinds)))


def fleet_limits(day: MarketDay, res: Resources) -> DayLimits:
    """Those that can bind. A unit whose commitment is open has its own in the commitment's MILP."""
    periods, ramps, (up, shares) = len(day.periods), Ramps.of(day), directions(day)
    own = res.record == np.arange(len(day.units))[:, None]
    output = 1.0 * (own & res.on_grid)

    def held(products: Mask) -> Array:
        return 1.0 * (own & (res.kind == Kind.RESERVE) & np.isin(res.place, products.nonzero()))

    least, most = (table(periods, day.units, name) for name in ("min_mw", "max_mw"))
    decided = ~np.array([is_open(unit) for unit in day.units], dtype=bool)
    before = ramps.earlier(0 * least)
    rise = np.where(most - ramps.earlier(least) > ramps.up, ramps.up + before, np.inf)
    fall = np.where(ramps.earlier(most) - least > ramps.down, ramps.down - before, np.inf)
    headroom = np.where((res.upper @ held(up).T > 0) & decided, most, np.inf)
    footroom = np.where((res.upper @ held(~up).T > 0) & decided, -least, np.inf)
    counted = (res.kind >= Kind.RESERVE) & (res.place == np.arange(len(up))[:, None])
    need = table(periods, day.reserves, "requirement_mw")
    return DayLimits.stack(
        _rows(Row.RAMP_UP, rise, output + held(shares), -output),
        _rows(Row.RAMP_DOWN, fall, -output, output),
        _rows(Row.HEADROOM, headroom, output + held(up)),
        _rows(Row.FOOTROOM, footroom, held(~up) - output),
        _rows(Row.REQUIREMENT, np.where(need > 0, -need, np.inf), -1.0 * counted),
    )


def _rows(kind: Row, upper: Array, now: Array, earlier: Array | None = None) -> DayLimits:
    """One for each finite `upper`, by period and record. The terms are by record and resource."""
    (t, record), size = np.nonzero(np.isfinite(upper)), now.shape[1]
    terms = Matrix.of(np.hstack([0 * now if earlier is None else earlier, now])).take(record)
    column = terms.column + (t[terms.row] - 1) * size
    kept = column >= 0
    matrix = Matrix(terms.row[kept], column[kept], terms.value[kept], (len(t), len(upper) * size))
    unlimited, kinds = np.full(len(t), -np.inf), np.full(len(t), kind)
    return DayLimits(matrix, unlimited, upper[t, record], record, t, kinds)
