"""Welfare that was stored before store format 4, restated on today's scale as it is read.

Those rows have no value of lost load. They valued a bid on its own curve, and counted the carbon
charge as a cost. What cannot be worked out from the folder becomes blank.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.settlement.welfare import PARTS
from scenarios import InputError, Scenario
from sim.recording.columns import COLUMNS, WELFARE_BASIS
from sim.results.store import stored_scenario
from sim.results.welfare_scale import VALUE, settings_of, valued_load

Read = Callable[[str], pd.DataFrame]  # a table as it was stored; empty if it was not kept

DAY_FIGURES = ("total_consumer_cost", "welfare", *PARTS, *WELFARE_BASIS)
_EQUILIBRIUM_FIGURES = COLUMNS["equilibria"][COLUMNS["equilibria"].index("total_consumer_cost") :]
_NIL = 1e-6  # MWh


class EarlierWelfare:
    """Restates the tables of one run or sweep."""

    def __init__(self, folder: Path, description: Mapping[str, Any], read: Read) -> None:
        self.folder, self.description, self._read = folder, description, read
        self._plans = {run["run"]: run for run in description.get("runs", ())}
        self._tables: dict[str, dict[int, pd.DataFrame]] = {}

    def days(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self._restated(rows, DAY_FIGURES, _Run.days)

    def equilibria(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self._restated(rows, _EQUILIBRIUM_FIGURES, _Run.equilibria)

    @cached_property
    def scenario(self) -> Scenario:
        return stored_scenario(self.folder)

    def table(self, name: str, run: int) -> pd.DataFrame | None:
        if name not in self._tables:
            self._tables[name] = dict(_by_run(self._read(name)))
        return self._tables[name].get(run)

    def _restated(
        self,
        rows: pd.DataFrame,
        figures: tuple[str, ...],
        restate: Callable[["_Run", pd.DataFrame], dict[str, Any]],
    ) -> pd.DataFrame:
        if VALUE in rows and rows[VALUE].notna().all():
            return rows
        rows = rows.assign(**rows.reindex(columns=figures).astype(float))
        for number, earlier in _by_run(rows[rows[VALUE].isna()]):
            run = _Run(self, number, self._plans.get(number))
            for name, values in (restate(run, earlier) | {VALUE: run.cap}).items():
                rows.loc[earlier.index, name] = values
        return rows


def _by_run(rows: pd.DataFrame) -> Iterator[tuple[int, pd.DataFrame]]:
    if "run" in rows:
        yield from rows.groupby("run")
    elif len(rows):
        yield 1, rows


class _Run:
    def __init__(self, job: EarlierWelfare, number: int, plan: Mapping[str, Any] | None) -> None:
        self.job, self.number = job, number
        self.changes = plan["values"] | {"simulation.seed": plan["seed"]} if plan else {}
        settings = settings_of(job.description.get("keys", {}) | self.changes)
        self.cap, self.real_time = settings.market.price_cap, settings.market.real_time
        self.carbon_price = settings.policy.carbon_price
        self.responsive = bool(settings.policy.responsive_share)
        self.has_dsos = bool(job.description.get("dsos"))

    @cached_property
    def scenario(self) -> Scenario:
        base = self.job.scenario
        return base.with_overrides(self.changes) if self.changes else base

    def days(self, days: pd.DataFrame) -> dict[str, Any]:
        grid_load, feeder_load = self._load(days)
        grid_shed, feeder_shed = self._shed(days)
        carbon = self.carbon_price * self._emissions(days) if self.carbon_price else 0.0
        # The first release stored no welfare. It had no bids, links or real-time market.
        cost = days["consumer_cost"] + days["dso_cost"] + self.cap * grid_shed
        cost = days["total_consumer_cost"].fillna(cost)
        rent = days["rent"].fillna(days["consumer_cost"] - days["operator_payment"])
        left = cost - self.cap * days["shed_mwh"] - days["production_cost"] - rent
        profit = days["genco_profit"].fillna(left)
        load = grid_load + feeder_load if self.real_time else days["load_mwh"]
        return {
            "total_consumer_cost": cost,
            "welfare": self.cap * load - cost + profit + rent + carbon,
            "consumer_surplus": self.cap * grid_load - cost + days["dso_cost"],
            "genco_profit": profit,
            "dso_surplus": self.cap * feeder_load - days["dso_cost"],
            "rent": rent,
            "carbon_revenue": carbon,
            "grid_load_mwh": grid_load,
            "feeder_load_mwh": feeder_load,
            "grid_shed_mwh": grid_shed,
            "feeder_shed_mwh": feeder_shed,
        }

    def equilibria(self, rows: pd.DataFrame) -> dict[str, Any]:
        """A search kept neither emissions nor shed load. Its load is that of the run's day."""
        stored = self.job.table("days", self.number)
        if stored is None or rows["welfare"].isna().all():
            return {}
        before = stored[stored["date"] == rows["date"].iloc[0]]
        old, new = before.iloc[0], self.job.days(before).iloc[0]
        carbon = np.nan if self.carbon_price else 0.0
        of_bids = new["welfare"] - new["carbon_revenue"] - old["welfare"]
        shed = self._only_loss(rows)
        return {
            "welfare": rows["welfare"] + of_bids + carbon,
            "deadweight_loss": rows["deadweight_loss"] + carbon,
            "carbon_revenue": carbon,
            "load_mwh": new["grid_load_mwh"] + new["feeder_load_mwh"],
            "shed_mwh": shed,
            "truthful_shed_mwh": shed.where(shed < _NIL),  # true offers hold nothing back
        }

    def _load(self, days: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """From the figures where they tell, since building a day again is slow."""
        feeders = 0.0 * days["load_mwh"]
        if self.has_dsos:
            feeders = (days["dso_surplus"] + days["dso_cost"]) / (self.cap or np.nan)
            feeders *= np.nan if self.responsive else 1.0
        if not self.real_time and feeders.notna().all():
            return days["load_mwh"] - feeders, feeders
        load = np.full((len(days), 2), np.nan)
        with suppress(InputError):  # the store is missing
            load = np.array([valued_load(self.scenario, day) for day in days["date"]])
        return pd.Series(load[:, 0], days.index), pd.Series(load[:, 1], days.index)

    def _shed(self, days: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        if self.real_time:
            on_grid = self._only_loss(days)
            return on_grid, 0.0 * on_grid
        shed, scenarios = (self.job.table(name, self.number) for name in ("shed", "scenarios"))
        in_feeders = 0.0 * days["shed_mwh"]
        if shed is not None and scenarios is not None:
            shed = shed[shed["dso"] != ""].assign(date=lambda rows: rows["time"].str[:10])
            shed = shed.merge(scenarios, on=["date", "scenario"])
            in_feeders = _energy(days, shed["date"], shed["mw"] * shed["weight"])
        return days["shed_mwh"] - in_feeders, in_feeders

    def _only_loss(self, rows: pd.DataFrame) -> pd.Series:
        """Without DSOs or bids, shed load is all that consumers lose beside what they pay."""
        lost = (rows["total_consumer_cost"] - rows["consumer_cost"]) / (self.cap or np.nan)
        with suppress(InputError):
            if not (self.has_dsos or self.responsive or self.scenario.count("demand_bids")):
                return lost
        return lost * np.nan

    def _emissions(self, days: pd.DataFrame) -> pd.Series | float:
        """In real time, the output of the grid's units was kept, but not that of the feeders'."""
        if not self.real_time:
            return days["emissions_t"]
        output = self.job.table("real_time", self.number)
        with suppress(InputError):
            in_feeders = self.scenario.table("feeder_generators")["emission_rate"].any()
            if output is not None and not in_feeders:
                rates = self.scenario.table("generators").set_index("name")["emission_rate"]
                output = output[
                    (output["scenario"] == 1) & ~output["agent"].isin(self.scenario.dsos)
                ]
                tonnes = output["mw"] * output["name"].map(rates).fillna(0.0)
                return _energy(days, output["time"].str[:10], tonnes)
        return np.nan


def _energy(days: pd.DataFrame, dates: pd.Series, rates: pd.Series) -> pd.Series:
    """Each day's total of rates an hour, which hold for one period each."""
    sums = days["date"].map(rates.groupby(dates).sum()).astype(float).fillna(0.0)
    return sums * days["hours"] / days["periods"]
