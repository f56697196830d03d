"""The figures by which runs and policies are compared: for one day, and totalled over days."""

from collections.abc import Iterable
from math import nan
from typing import get_args

import numpy as np
import pandas as pd

from market.outcome import Status
from market.settlement.welfare import PARTS
from sim.recording.columns import WELFARE_BASIS

TOTALS: tuple[str, ...] = (
    *("operator_payment", "production_cost", "consumer_cost", "dso_cost", "mean_price"),
    *("max_price", "price_spread", "congested_hours", "curtailed_mwh", "emissions_t", "shed_mwh"),
    *("relaxed_periods", "hhi", "lerner", "pivotal_hours", "load_mwh", "lower_bound", "gap"),
    *("max_regret", "hours", "periods", "seconds"),
    *("total_consumer_cost", "welfare", *PARTS, "responsive_mwh", "contract_payment", "uplift"),
    *("reserve_payment", "real_time_payment", "real_time_cost", *WELFARE_BASIS, "stored_value"),
    *("redispatch_mwh", "redispatch_cost", "mitigated_mwh"),
)
FIRST_TOTALS = TOTALS[: TOTALS.index("seconds") + 1]  # those that every release has stored
TOTALS += ("expected_consumer_cost", "truthful_consumer_cost", "no_equilibrium_days")
# How days combine, where it is not by their sum. Scenarios combine likewise, times their weight.
_AVERAGED_BY = {
    "mean_price": "load_mwh",
    "price_spread": "hours",
    "hhi": "hours",
    "lerner": "hours",
}
_LARGEST = ("max_price", "max_regret", "value_of_lost_load")


def worst_status(statuses: Iterable[str]) -> str:
    return max(statuses, key=get_args(Status).index)


def relative_gap(payment: float, lower_bound: float, cost: float) -> float:
    """NaN where there is no bound. A payment near zero counts as 1, or as a tiny day's cost."""
    return float(np.maximum(payment - lower_bound, 0.0)) / (
        max(abs(payment), min(abs(cost), 1.0)) or 1.0
    )


def shares_in_total(days: pd.DataFrame, metric: str) -> pd.Series:
    """How much a change in each day's figure can move the figure of all these days."""
    if metric not in _AVERAGED_BY:
        return pd.Series(1.0, days.index)
    basis = days[_AVERAGED_BY[metric]]
    return basis / basis.sum()


def summarise(days: pd.DataFrame, weights: Iterable[float] | None = None) -> dict[str, float]:
    """Totals of rows of days.csv; with `weights`, the expectation of a day's scenarios."""
    weight = np.ones(len(days)) if weights is None else np.fromiter(weights, float)
    figures = dict(
        zip(TOTALS, days.reindex(columns=TOTALS).to_numpy(float, na_value=nan).T, strict=True)
    )
    totals = {name: float(weight @ values) for name, values in figures.items()}
    for name in _LARGEST:
        totals[name] = float(max(figures[name], default=nan))
    for name, basis in _AVERAGED_BY.items():
        known = np.isfinite(figures[name])
        shares = (weight * figures[basis])[known]
        values = figures[name][known]
        mean = np.average(values, weights=shares if shares.any() else None) if known.any() else nan
        totals[name] = float(mean)
    totals["gap"] = relative_gap(
        totals["operator_payment"], totals["lower_bound"], totals["production_cost"]
    )
    return totals
