"""Stored welfare at another value of lost load, so that runs can be compared."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from market.horizon import kept
from market.settlement.welfare import load_mwh
from scenarios import Scenario
from scenarios.faults import Findings
from scenarios.reading.dotted_keys import build_settings, read_changes
from scenarios.schema.settings import Settings

VALUE = "value_of_lost_load"


def settings_of(keys: Mapping[str, Any]) -> Settings:
    """The market's and the policy's settings, from stored keys and a sweep's values as typed."""
    changes = (c for c in read_changes(keys, "") if c.section in ("market", "policy"))
    return build_settings(changes, Findings())[0]


def valued_load(scenario: Scenario, day: date | str) -> tuple[float, float]:
    """The MWh that a day's welfare values, on the grid and in the feeders."""
    if actual := scenario.actual(day):
        return load_mwh(kept(actual))
    forecasts = scenario.forecast(day)
    loads = [load_mwh(kept(forecast.day)) for forecast in forecasts]
    on_grid, in_feeders = np.dot([forecast.weight for forecast in forecasts], loads)
    return float(on_grid), float(in_feeders)


def revalued_days(days: pd.DataFrame, value: float) -> pd.DataFrame:
    on_grid = days["grid_load_mwh"] - days["grid_shed_mwh"]
    in_feeders = days["feeder_load_mwh"] - days["feeder_shed_mwh"]
    return _revalued(
        days,
        value,
        welfare=on_grid + in_feeders,
        consumer_surplus=on_grid,
        dso_surplus=in_feeders,
        total_consumer_cost=days["grid_shed_mwh"] + days["feeder_shed_mwh"],
    )


def revalued_equilibria(rows: pd.DataFrame, value: float) -> pd.DataFrame:
    return _revalued(
        rows,
        value,
        welfare=rows["load_mwh"] - rows["shed_mwh"],
        total_consumer_cost=rows["shed_mwh"],
        deadweight_loss=rows["shed_mwh"] - rows["truthful_shed_mwh"],
    )


def _revalued(rows: pd.DataFrame, value: float, **mwh: pd.Series) -> pd.DataFrame:
    """`mwh` is the energy that each figure holds at the value of lost load."""
    rise = value - rows[VALUE].astype(float)
    figures = {
        name: rows[name].astype(float) + (rise * energy.astype(float)).where(rise != 0, 0.0)
        for name, energy in mwh.items()
    }
    return rows.assign(**figures, **{VALUE: value})
