"""The price that a backtest compares, from the rows that a run records."""

from collections.abc import Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from market.outcome import ClearingError
from market.records import Array
from scenarios import InputError
from sim.backtesting.keys import Point, Variants
from sim.execution.schedule import days_are_independent
from sim.recording.columns import COLUMNS
from sim.workers import Pool

_DAYS_A_TASK = 24


def market_prices(prices: pd.DataFrame, scenarios: pd.DataFrame, bus: str | None) -> pd.Series:
    """By time: at the bus, or else weighted by load; and expected over the day's scenarios."""
    rows = prices if bus is None else prices[prices["bus"] == bus]
    cases = [rows["time"], rows["scenario"]]
    load = rows["load_mw"].clip(lower=0.0)
    load = load.where(load.groupby(cases).transform("sum") > 0, 1.0)
    shares = load / load.groupby(cases).transform("sum")
    weights = scenarios.set_index(["date", "scenario"])["weight"]
    weights = weights.reindex(pd.MultiIndex.from_arrays([rows["time"].str[:10], rows["scenario"]]))
    parts = rows["price"] * shares * weights.to_numpy()
    return parts.groupby(rows["time"], sort=False).agg(lambda own: own.to_numpy().sum())


@dataclass
class RealPrices:
    """Clears and verifies some days of a scenario, as a run would, and keeps only their prices."""

    variants: Variants
    bus: str | None
    pool: Pool

    def __post_init__(self) -> None:
        self._shared = self.pool.share(self.variants)
        self._independent = days_are_independent(self.variants.scenario)

    def at(self, points: Sequence[Point], days: Sequence[date]) -> list[Array | str]:
        """For each point, the days' prices, or why it has none."""
        parts = 1 if len(points) > 1 else max(self.pool.size, len(days) // _DAYS_A_TASK)
        groups = _grouped(days, parts if self._independent else 0)
        tasks = [(point, group) for point in points for group in groups]
        found = iter(self.pool.map(_play, tasks, self._shared, self.bus))
        results: list[Array | str] = []
        for _ in points:
            pieces = [next(found) for _ in groups]
            failure = next((piece for piece in pieces if isinstance(piece, str)), None)
            results.append(failure or np.concatenate(pieces))
        return results


def _grouped(days: Sequence[date], parts: int) -> list[list[date]]:
    """In so many parts or, with none, in stretches of consecutive days."""
    if parts:
        size = -(-len(days) // parts)
        return [list(days[first : first + size]) for first in range(0, len(days), size)]
    stretches: list[list[date]] = []
    for day in days:
        if stretches and day - stretches[-1][-1] == timedelta(1):
            stretches[-1].append(day)
        else:
            stretches.append([day])
    return stretches


def _play(variants: Variants, bus: str | None, task: tuple[Point, list[date]]) -> Array | str:
    from sim.model import MarketModel

    point, days = task
    rows: dict[str, list[tuple[object, ...]]] = {"prices": [], "scenarios": []}
    try:
        scenario = variants.at(point)
        # Where a day starts from the one before, that one is played first.
        lead_in = timedelta(not days_are_independent(scenario))
        for stretch in _grouped(days, 0):
            first = max(stretch[0] - lead_in, scenario.dates[0])
            with closing(MarketModel(scenario, deepcopy(variants.strategies), first)) as model:
                while model.running and (today := model.today) <= stretch[-1]:
                    model.step()
                    for name in rows if today >= stretch[0] else ():
                        rows[name] += model.entry.tables[name]
    except (InputError, ClearingError) as error:
        return str(error)
    prices, scenarios = (pd.DataFrame(rows[name], columns=COLUMNS[name]) for name in rows)
    return market_prices(prices, scenarios, bus).to_numpy(float)
