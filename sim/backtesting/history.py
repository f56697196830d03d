"""A run's periods, each with what was observed and what the naive baselines need."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from hashlib import sha256
from pathlib import Path

import numpy as np
import pandas as pd

from market.records import Array
from scenarios import InputError, Scenario
from scenarios.days.residual_load import residual_load
from scenarios.faults import Fault, Findings
from scenarios.reading.dotted_keys import Change, build_settings
from scenarios.reading.observed import read_observed
from sim.backtesting.scores import held_out, line_on
from sim.workers import Pool

_DAYS_A_TASK = 32


@dataclass(frozen=True, eq=False)
class History:
    table: pd.DataFrame  # time, part, observed, residual_mw, and a column for each baseline
    minutes: int
    file: str
    column: str
    holdout: str
    warnings: list[str]

    @property
    def digest(self) -> str:
        """Tells one job's observations from another's."""
        return sha256(self.table["observed"].fillna(np.inf).to_numpy("<f8").tobytes()).hexdigest()[
            :16
        ]

    def to_fit(self) -> dict[date, Array]:
        """The prices that a fit may see, on the days that have any."""
        rows = self.table[self.table["part"] == "fitted"]
        days = rows["observed"].groupby(rows["time"].str[:10])
        return {date.fromisoformat(day): own.to_numpy() for day, own in days if own.notna().any()}


def read_history(
    scenario: Scenario,
    path: Path,
    column: str | None,
    timezone: str | None,
    holdout: str | None,
    pool: Pool,
) -> History:
    findings, settings, days = Findings(), scenario.settings, scenario.dates
    if timezone:
        stated = Change("simulation", "", "timezone", timezone, "--observed-timezone")
        zoned = build_settings([stated], findings)[0].simulation
        findings.raise_faults()
        settings = settings.model_copy(update={"simulation": zoned})
    if holdout is None:
        holdout = "even_weeks" if 0 < len(held_out(days, "even_weeks")) < len(days) else "none"
    hidden = held_out(days, holdout)
    observed = read_observed(path, column, settings, findings)

    groups = [days[first : first + _DAYS_A_TASK] for first in range(0, len(days), _DAYS_A_TASK)]
    table = pd.concat(pool.map(_residual_load, groups, pool.share(scenario)), ignore_index=True)
    minutes = round(60 * scenario.forecast(days[0])[0].day.hours)
    periods = list(map(datetime.fromisoformat, table["time"]))
    prices = observed.on(periods, minutes, findings)
    if np.isnan(prices).all():
        first, last = observed.raw.stamps[0].date(), observed.raw.stamps[-1].date()
        cause = f"has no price from {days[0]} to {days[-1]}. Its rows run from {first} to {last}"
        raise InputError(Fault(cause, path.name, column=observed.column))
    if missing := int(np.isnan(prices).sum()):
        cause = f"{missing:,} of {len(prices):,} periods have no observation, and are not scored"
        findings.warn(Fault(cause, path.name))
    fitted = np.array([period.date() not in hidden for period in periods])
    table["part"] = np.where(fitted, "fitted", "held_out")
    table["observed"] = prices
    table["yesterday"] = _a_day_before(periods, prices)
    table["residual_load"] = line_on(table["residual_mw"].to_numpy(), prices, fitted)
    return History(table, minutes, path.name, observed.column, holdout, findings.warnings)


def _a_day_before(periods: list[datetime], prices: Array) -> list[float]:
    """At the same time on the clock."""
    clocks = [period.replace(tzinfo=None) for period in periods]
    by_clock = dict(zip(clocks, prices, strict=True))
    return [by_clock.get(clock - timedelta(1), np.nan) for clock in clocks]


def _residual_load(scenario: Scenario, days: tuple[date, ...]) -> pd.DataFrame:
    """Expected over each day's scenarios."""
    stamps: list[str] = []
    loads = []
    for forecasts in map(scenario.forecast, days):
        day = forecasts[0].day
        stamps += day.periods[: day.kept]
        loads.append(sum(own.weight * residual_load(own.day)[: day.kept] for own in forecasts))
    return pd.DataFrame({"time": stamps, "residual_mw": np.hstack(loads)})
