"""How close two series of prices are, on which days, and whether their clocks agree."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from market.records import Array, Mask
from scenarios import InputError
from scenarios.faults import shown
from scenarios.schema.stamps import parse_date

PARTS = ("all", "fitted", "held_out")
BASELINES = ("yesterday", "residual_load")
_WEEKS = {"even_weeks": 0, "odd_weeks": 1}
_CLEARLY = 0.1  # by how much a shift must raise the correlation of the hourly changes
_FEWEST_PAIRS = 20


def held_out(days: Sequence[date], holdout: str) -> set[date]:
    """Weeks are ISO's. A date holds out that day and all later ones."""
    if holdout == "none":
        return set()
    if holdout in _WEEKS:
        return {day for day in days if day.isocalendar().week % 2 == _WEEKS[holdout]}
    try:
        first = parse_date(holdout)
    except ValueError:
        choices = "even_weeks, odd_weeks, none or a date such as 2019-07-01"
        raise InputError(f"--holdout must be {choices}, but is {shown(holdout)}") from None
    return {day for day in days if day >= first}


def score(predicted: Array, observed: Array) -> dict[str, float | None]:
    """Over the periods that have both. None where a figure is not defined."""
    known = np.isfinite(predicted) & np.isfinite(observed)
    counts = {"periods": int(known.sum()), "missing": int((~known).sum())}
    if not known.any():
        return {**dict.fromkeys(("mae", "rmse", "bias", "correlation")), **counts}
    errors = predicted[known] - observed[known]
    return {
        "mae": float(np.abs(errors).mean()),
        "rmse": float(np.sqrt((errors**2).mean())),
        "bias": float(errors.mean()),
        "correlation": _correlation(predicted[known], observed[known]),
        **counts,
    }


def scores_by_part(table: pd.DataFrame, column: str) -> dict[str, dict[str, float | None]]:
    parts = {part: table if part == "all" else table[table["part"] == part] for part in PARTS}
    return {
        part: score(rows[column].to_numpy(float), rows["observed"].to_numpy(float))
        for part, rows in parts.items()
    }


def _correlation(one: Array, other: Array) -> float | None:
    varies = all(np.ptp(own) > 1e-9 * np.abs(own).max() for own in (one, other))
    return float(np.corrcoef(one, other)[0, 1]) if varies else None


def line_on(residual_load: Array, observed: Array, fitted: Mask) -> Array:
    """By least squares on the fitted periods."""
    known = fitted & np.isfinite(observed)
    if not known.any():
        return np.full(len(observed), np.nan)
    terms = np.column_stack([np.ones(len(observed)), residual_load - residual_load[known].mean()])
    return terms @ np.linalg.lstsq(terms[known], observed[known])[0]


def clock_shift(table: pd.DataFrame, minutes: int) -> dict[str, object] | None:
    """A shift by an hour at which the two series rise and fall together clearly better.

    It is sought in summer and in winter too, since a wrong rule for summer time spoils only one.
    """
    lag = max(60 // minutes, 1)
    simulated, observed = table["simulated"].diff(lag), table["observed"].diff(lag)
    summer = table["time"].str[5:7].astype(int).between(4, 10)
    seasons = {"": summer | ~summer, "from April to October": summer}
    seasons["from November to March"] = ~summer
    found = []
    for season, rows in seasons.items() if minutes <= 60 else ():
        pairs = {
            hours: score(simulated[rows].to_numpy(), observed.shift(-hours * lag)[rows].to_numpy())
            for hours in (0, -1, 1)
        }
        now = pairs.pop(0)["correlation"]
        for hours, shifted in pairs.items():
            then = shifted["correlation"]
            if now is not None and then is not None and (shifted["periods"] or 0) >= _FEWEST_PAIRS:
                is_clear = then > max(now + _CLEARLY, 0.3)
                shift = {"hours": hours, "season": season, "correlation": now, "shifted": then}
                found += [shift] * is_clear
    by_season = [shift for shift in found if shift["season"]]
    is_seasonal = len(by_season) == 1 and summer.nunique() > 1
    return next(iter(by_season if is_seasonal else found), None)
