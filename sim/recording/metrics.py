"""The figures by which runs and policies are compared: for one day, and totalled over days."""

from collections.abc import Iterable
from math import nan
from typing import get_args

import numpy as np
import pandas as pd

from agents.search.game import outcome_metrics
from market.outcome import Outcome, Status
from market.problem.islands import island_labels
from market.records import Array, MarketDay
from market.settlement.costs import fleets, production_cost
from market.settlement.welfare import PARTS
from sim.recording.period_tables import curtailment, emissions
from sim.recording.trade_tables import binding_outages, link_loading

_AT_LIMIT = 1 - 1e-6

TOTALS = (
    *("operator_payment", "production_cost", "consumer_cost", "dso_cost", "mean_price"),
    *("max_price", "price_spread", "congested_hours", "curtailed_mwh", "emissions_t", "shed_mwh"),
    *("relaxed_periods", "hhi", "lerner", "pivotal_hours", "load_mwh", "lower_bound", "gap"),
    *("max_regret", "hours", "periods", "seconds"),
    *("total_consumer_cost", "welfare", *PARTS, "responsive_mwh", "contract_payment", "uplift"),
    *("reserve_payment", "real_time_payment", "real_time_cost"),
)
FIRST_TOTALS = TOTALS[: TOTALS.index("seconds") + 1]  # those that every release has stored
# How days combine, where it is not by their sum. Scenarios combine likewise, times their weight.
_AVERAGED_BY = {
    "mean_price": "load_mwh",
    "price_spread": "hours",
    "hhi": "hours",
    "lerner": "hours",
}
_LARGEST = ("max_price", "max_regret")


def worst_status(statuses: Iterable[str]) -> str:
    return max(statuses, key=get_args(Status).index)


def relative_gap(payment: float, lower_bound: float, cost: float) -> float:
    """NaN where there is no bound. A payment near zero counts as 1, or as a tiny day's cost."""
    return float(np.maximum(payment - lower_bound, 0.0)) / (
        max(abs(payment), min(abs(cost), 1.0)) or 1.0
    )


def physical_metrics(day: MarketDay, outcome: Outcome) -> dict[str, float]:
    """The figures of one scenario that follow from true costs, prices and quantities."""
    periods, hours = len(day.periods), day.hours
    demand = day.demand()
    running = fleets(day, outcome)
    limits = np.array([line.limit_mw for line in day.lines])
    congested = (np.abs(outcome.flow) >= _AT_LIMIT * limits).any(axis=1)
    if day.links:
        congested |= (link_loading(day, outcome)[1] >= _AT_LIMIT).any(axis=1)
    congested[[t for t, *_ in binding_outages(day, outcome)]] = True
    figures = {
        "production_cost": production_cost(day, outcome),
        "load_mwh": demand.sum() * hours,
        **outcome_metrics(outcome, demand, hours),
        "price_spread": _spreads(day, outcome.price, demand).mean(),
        "congested_hours": congested.sum() * hours,
        "curtailed_mwh": sum(curtailment(units, mw).sum() for units, mw in running) * hours,
        "emissions_t": sum(emissions(units, mw, hours).sum() for units, mw in running),
        "responsive_mwh": -sum((mw @ [u.is_bid for u in us]).sum() for us, mw in running) * hours,
        "hours": periods * hours,
        "periods": periods,
    }
    return {name: float(value) for name, value in figures.items()}


def _spreads(day: MarketDay, price: Array, demand: Array) -> Array:
    """By period. An island without demand is left out: any price up to its offers clears it."""
    labels = island_labels(day)
    served = ((demand > 0) @ (labels[:, None] == np.unique(labels)))[:, labels]
    return np.ma.masked_array(price, ~served).ptp(axis=1).filled(0.0)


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
