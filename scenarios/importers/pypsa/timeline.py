"""PyPSA's snapshots as the scenario's periods."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.faults import Fault, InputError
from scenarios.importers.draft import Draft
from scenarios.importers.profiles import Profiles
from scenarios.schema.settings import LONG_PERIOD_MINUTES, PERIOD_MINUTES

_MINUTE, _HOUR = pd.Timedelta(minutes=1), pd.Timedelta(hours=1)
_MOST_HOURS_A_SNAPSHOT = 24
_MOST_LOOKAHEAD = 48  # hours


class Timeline(Profiles):
    """Turns series over snapshots into the scenario's profiles.

    A snapshot of several hours is repeated hourly, which keeps the optimum unless a ramp, a
    commitment or a standing loss ties the hours together. With `is_tied` it stays one period.
    """

    def __init__(self, network: Any, draft: Draft, is_tied: bool) -> None:
        self._draft, self._weightings = draft, network.snapshot_weightings
        snapshots = _as_dates(network.snapshots)
        self._is_dated = isinstance(snapshots, pd.DatetimeIndex)
        start = snapshots[0] if self._is_dated else pd.Timestamp("2020-01-01")
        if len(snapshots) == 1:
            step = _HOUR
        elif self._is_dated:
            step = self._one_step(pd.Series(snapshots[1:] - snapshots[:-1]))
        else:
            step = self._one_step(pd.to_timedelta(self._weightings.objective, unit="h"))
            draft.note("Assumed", "the snapshots, which have no dates, start on 2020-01-01")
        period, fits_days = min(step, _HOUR), not (start - start.normalize()) % step
        if is_tied and fits_days and step / _MINUTE in LONG_PERIOD_MINUTES:
            period = step
            draft.keys["simulation.period_minutes"] = step // _MINUTE
        self.repeats, self.hours, self._period_hours = step // period, step / _HOUR, period / _HOUR
        if self.repeats > 1:
            draft.note("Converted", f"each snapshot to {self.repeats} equal hourly periods")
        self.all_hours = len(snapshots) * self.hours
        self._times = pd.date_range(start, periods=len(snapshots) * self.repeats, freq=period)
        super().__init__(draft, self._times, self.repeats)

    def give_states(self, unit: str, states: Array) -> None:
        """By snapshot: 1 for on, 0 for off, and NaN where the market decides."""
        if not np.isnan(states).all():
            self._draft.commitment[unit] = np.repeat(states, self.repeats)

    def finish(self) -> None:
        """Once the tables are complete."""
        self._list_weightings()
        self._look_ahead()
        draft, first = self._draft, self._times[0]
        if len(self._times) == 1 and first == first.normalize() and not draft.commitment:
            draft.profiles.clear()
            if self._is_dated:
                draft.keys["simulation.start"] = first.date()
        elif "constant" in draft.profiles:
            for bus in draft.tables["buses"]:
                bus["profile"] = "constant"

    def _list_weightings(self) -> None:
        for column, weights in self._weightings.items():
            bears = column == "objective" or (
                column == "stores" and self._draft.tables["grid_storage"]
            )
            if not np.allclose(weights, self.hours):
                text = f"snapshot_weightings.{column}: each snapshot lasts {self.hours:g} h"
                self._draft.note("Dropped" if bears else "Unused", text)

    def _look_ahead(self) -> None:
        """PyPSA foresees all its snapshots."""
        draft = self._draft
        later = (self._times.normalize() > self._times[0]).sum()
        rest = int(np.ceil(later * self._period_hours))
        is_thermal = any("initial_mw" in row for row in draft.tables["generators"])
        if rest and (is_thermal or draft.tables["grid_storage"]):
            hours = draft.keys["simulation.lookahead_hours"] = min(rest, _MOST_LOOKAHEAD)
            if hours < rest:
                text = f"foresight over all snapshots, by {hours} hours beyond each day"
                draft.note("Approximated", text)

    def _one_step(self, steps: pd.Series) -> pd.Timedelta:
        step = steps.iloc[0]
        whole_hours = step / _HOUR in range(1, _MOST_HOURS_A_SNAPSHOT + 1)
        if steps.nunique() > 1 or not (step / _MINUTE in PERIOD_MINUTES or whole_hours):
            cause = "its snapshots are not evenly 15 minutes, 30 minutes or 1 to 24 hours apart"
            hint = "Export one even stretch of them, chosen with n.set_snapshots(...)"
            raise InputError([Fault(cause, file=self._draft.file, hint=hint)])
        return step


def _as_dates(snapshots: pd.Index) -> pd.Index:
    """PyPSA leaves the dates of its own older CSV files as text."""
    if snapshots.dtype.kind in "OUT" and snapshots.astype(str).str.match(r"\d{4}-\d\d-\d\d").all():
        with suppress(ValueError):
            return pd.to_datetime(snapshots, format="ISO8601")
    return snapshots
