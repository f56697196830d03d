"""MATPOWER's generators and cost curves as rows of the generator and offer block tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.importers.curves import add_curve
from scenarios.importers.draft import Draft, Row
from scenarios.importers.matpower.case import Case

_PIECEWISE, _POLYNOMIAL = 1, 2
_STRETCHES = 50


class _BadCurve(Exception):
    pass


def units(
    case: Case, gen: pd.DataFrame, draft: Draft, flat_cost: float | None, prefix: str = ""
) -> Iterator[tuple[str, Row]]:
    """Each generator's bus and row. Its offer blocks go straight into the draft."""
    if case.gencost is None and len(gen):
        if flat_cost is None:
            raise case.refusal(
                "has no mpc.gencost, and a market needs the generators' costs",
                "Add mpc.gencost, or pass --cost PRICE and edit each cost in the imported table",
            )
        draft.note(
            "Assumed", f"the file has no costs, so every unit offers {flat_cost:g} for a MWh"
        )
    ramps = gen[["RAMP_AGC", "RAMP_10", "RAMP_30"]]
    ramped = (np.isfinite(ramps) & (ramps != 0)).any(axis=1)
    draft.note("Dropped", "ramp rates", prefix + gen.label[ramped].astype(str))
    for unit in gen.itertuples():
        name = prefix + unit.label
        if unit.PMIN > unit.PMAX or np.isinf(unit.PMIN):
            raise case.refusal(
                f"mpc.gen row {unit.Index}: PMIN is {unit.PMIN:g} and PMAX {unit.PMAX:g}",
                "Give it a finite PMIN, at most PMAX",
            )
        row = {"name": name, "cost_a": 0.0, "cost_b": flat_cost, "cost_c": 0.0}
        if case.gencost is not None:
            try:
                row |= _cost(name, case.gencost[unit.Index - 1], draft, (unit.PMIN, unit.PMAX))
            except _BadCurve as error:
                raise case.refusal(
                    f"mpc.gencost row {unit.Index} {error}",
                    "Give it a convex quadratic or piecewise-linear curve",
                ) from None
        yield unit.GEN_BUS, row | {"min_mw": unit.PMIN, "max_mw": unit.PMAX}


def _cost(name: str, row: Array, draft: Draft, ends: tuple[float, float]) -> Row:
    model, startup, shutdown, count = row[:4]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise _BadCurve(f"has the model {model:g}, which is neither 1 nor 2")
    length = count * (2 if model == _PIECEWISE else 1)
    if not 0 <= length <= len(row) - 4 or count % 1:
        raise _BadCurve(f"has NCOST {count:g}, which does not fit its {len(row) - 4} numbers")
    numbers = row[4 : 4 + int(length)]
    if not np.isfinite(numbers).all():
        raise _BadCurve("holds a number that is not finite")
    if startup or shutdown:
        draft.note("Dropped", "start-up and shut-down costs, since units are always on", [name])
    if model == _PIECEWISE:
        return _piecewise(name, numbers[::2], numbers[1::2], draft, ends)
    *higher, a, b, c = [0.0, 0.0, 0.0, *numbers]
    if any(higher):
        return _sampled(name, numbers, draft, ends)
    if a < 0:
        raise _BadCurve(f"has the negative quadratic term {a:g}")
    return {"cost_a": a, "cost_b": b, "cost_c": c}


def _piecewise(name: str, mw: Array, cost: Array, draft: Draft, ends: tuple[float, float]) -> Row:
    """As in MATPOWER, the first and last segments go on beyond their points."""
    repeats = np.append(False, (np.diff(mw) == 0) & (np.diff(cost) == 0))
    mw, cost = mw[~repeats], cost[~repeats]
    if len(mw) == 1 and ends[0] == ends[1]:
        return {"cost_b": 0.0, "cost_c": cost[0]}
    if len(mw) < 2 or (np.diff(mw) <= 0).any():
        raise _BadCurve("needs two or more points, in order of rising MW")
    return add_curve(name, mw, cost, draft)


def _sampled(name: str, polynomial: Array, draft: Draft, ends: tuple[float, float]) -> Row:
    if not np.isfinite(ends[1]):
        raise _BadCurve("is a polynomial of a degree above 2, which needs a finite PMAX")
    mw, between = (np.linspace(*ends, count + 1) for count in (_STRETCHES, 16 * _STRETCHES))
    if ends[0] == ends[1]:
        return {"cost_b": 0.0, "cost_c": np.polyval(polynomial, ends[0])}
    cost, prices = np.polyval(polynomial, mw), np.polyval(np.polyder(polynomial), mw)
    error = np.abs(np.interp(between, mw, cost) - np.polyval(polynomial, between)).max()
    draft.note(
        "Approximated",
        f"polynomials of a degree above 2, by {_STRETCHES} straight pieces",
        [
            f"{name} (cost within {error:.3g} an hour, price within "
            f"{np.abs(np.diff(prices)).max() / 2:.3g})"
        ],
    )
    return add_curve(name, mw, cost.astype(float), draft)
