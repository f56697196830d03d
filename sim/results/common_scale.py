"""A folder's tables with welfare on one scale, whichever release stored them.

The store keeps each run at its own price cap. A sweep's tables value all at the first policy's.
"""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios import InputError
from sim.recording.metrics import summarise
from sim.results.csv_tables import has_table, read_table
from sim.results.earlier_welfare import DAY_FIGURES, EarlierWelfare, Read
from sim.results.folder import read_description
from sim.results.welfare_scale import VALUE, revalued_days, revalued_equilibria, settings_of


class CommonScale:
    def __init__(self, folder: Path, description: Mapping[str, Any], read: Read) -> None:
        self._earlier = EarlierWelfare(folder, description, read)
        first = description["runs"][0]["values"] if description.get("runs") else {}
        self._value = settings_of(description.get("keys", {}) | first).market.price_cap

    def of(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        if name == "days":
            return revalued_days(self._earlier.days(rows), self._value)
        if name in ("truthful_days", "expected_days"):
            return revalued_days(rows, self._value)
        if name == "equilibria":
            return revalued_equilibria(self._earlier.equilibria(rows), self._value)
        return rows


def open_table(folder: Path, name: str, text: Iterable[str] = ()) -> pd.DataFrame:
    """As `read_table`, but an earlier release's welfare is restated. No file is changed."""
    rows = read_table(folder, name, text)
    if name not in ("days", "summary", "equilibria") or VALUE in rows:
        return rows
    description = read_description(folder)
    if description["kind"] not in ("run", "sweep"):
        return rows
    scale = CommonScale(
        folder, description, lambda n: read_table(folder, n) if has_table(folder, n) else rows[:0]
    )
    try:
        if name == "summary":
            return _restated_summary(rows, scale.of("days", read_table(folder, "days")))
        return scale.of(name, rows)
    except (KeyError, IndexError, TypeError, ValueError):  # damaged: the caller names the column
        return rows


def _restated_summary(summary: pd.DataFrame, days: pd.DataFrame) -> pd.DataFrame:
    finished = summary.loc[~summary["status"].isin(["failed", "unfinished"]), "run"]
    totals = {run: summarise(own) for run, own in days[days["run"].isin(finished)].groupby("run")}
    figures = pd.DataFrame.from_dict(totals, "index").reindex(summary["run"], columns=DAY_FIGURES)
    return summary.assign(**figures.set_axis(summary.index))


def welfare_caution(folder: Path) -> str:
    """What a reader must know of an earlier release's welfare that cannot be restated."""
    description = read_description(folder)
    kind, policy = description["kind"], settings_of(description.get("keys", {})).policy
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):  # its reader will say
        if kind == "compare" and VALUE not in read_table(folder, "policies"):
            if "welfare" in set(read_table(folder, "metrics")["metric"]):
                return (
                    "An earlier release made this comparison. It valued each run's load on that "
                    "run's own scale, and left carbon revenue out of welfare. Compare again."
                )
        elif kind in ("deviate", "equilibrium"):
            metrics = json.loads((folder / f"{kind}.json").read_text("utf-8-sig"))["truthful"]
            differs = policy.carbon_price or policy.responsive_share
            if differs and "welfare" in metrics and "carbon_revenue" not in metrics:
                return (
                    "An earlier release made this search. Its welfare and dead-weight loss leave "
                    "out carbon revenue, and value responsive load on its own curve. Search again."
                )
        elif kind in ("run", "sweep") and _has_blank_welfare(folder):
            return (
                "An earlier release kept too little to put all welfare on today's scale, so some "
                "is blank. Run it again for those figures."
            )
    return ""


def _has_blank_welfare(folder: Path) -> bool:
    if has_table(folder, "equilibria"):
        rows = open_table(folder, "equilibria")
        if (
            "kind" in rows
            and rows.loc[rows["kind"].isin(["pure", "mixed"]), "welfare"].isna().any()
        ):
            return True
    return bool(open_table(folder, "days")["welfare"].isna().any())
