"""Reading PyPSA's components and snapshots, with a note wherever something is lost."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from scenarios.faults import Fault, InputError
from scenarios.importers.draft import Draft
from scenarios.importers.profiles import Profiles

_HOUR = pd.Timedelta(hours=1)
_PERIODS = (_HOUR / 4, _HOUR / 2, _HOUR)
_MOST_HOURS_A_SNAPSHOT = 24


class Components:
    """The active components of one kind that sit on electricity buses."""

    def __init__(self, source: Any, network: Any, buses: pd.Index, draft: Draft) -> None:
        self.kind = source.list_name.replace("_", " ")
        self.snapshots = network.snapshots
        self.dynamic = source.dynamic
        self._source, self._draft = source, draft
        static = source.static
        draft.note("Dropped", f"inactive {self.kind}", static.index[~static.active.astype(bool)])
        static = static[static.active.astype(bool)]
        ends = [column for column in static if re.fullmatch(r"bus\d*", column)]
        self.ports = [int(column[3:]) for column in ends if column != "bus"]
        for end in ends:
            optional = static[end].eq("") & (end not in ("bus", "bus0", "bus1"))
            if len(lost := static.index[~static[end].isin(network.buses.index) & ~optional]):
                raise self.refusal(f"{lost[0]!r} is at a bus that the network lacks")
        electric = static[ends].isin([*buses, ""]).all(axis=1)
        draft.note("Dropped", f"{self.kind} at buses of other carriers", static.index[~electric])
        self.static = static[electric]
        self._series: dict[str, pd.DataFrame] = {}
        for attribute, curves in getattr(source, "piecewise", {}).items():
            if attribute != "capital_cost" and not curves.empty:
                raise self.refusal(f"a piecewise {attribute} is not read. Give it one value")

    def refusal(self, cause: str) -> InputError:
        return InputError([Fault(f"{self.kind}: {cause}", file=self._draft.file)])

    def series(self, attribute: str) -> pd.DataFrame:
        """By snapshot and component, whether the attribute varies or not."""
        if attribute not in self._series:
            values = np.tile(self.static[attribute].to_numpy(float), (len(self.snapshots), 1))
            dense = pd.DataFrame(values, index=self.snapshots, columns=self.static.index)
            varying = self.dynamic.get(attribute, pd.DataFrame())
            for name in varying.columns.intersection(dense.columns):
                dense[name] = varying[name].astype(float)
            self._series[attribute] = dense
        return self._series[attribute]

    def mean(self, attribute: str) -> pd.Series:
        series = self.series(attribute)
        varies = series.max() > series.min()
        text = f"the changing {attribute} of {self.kind}, by its mean"
        self._draft.note("Approximated", text, series.columns[varies])
        return series.mean().where(varies, series.max())

    def capacity(self, attribute: str) -> pd.Series:
        extendable = self.static[f"{attribute}_extendable"].astype(bool)
        optimum = self._source.static[f"{attribute}_opt"]
        solved = any(not self.dynamic.get(k, pd.DataFrame()).empty for k in ("p", "p0"))
        used = f"{attribute}_opt" if solved or optimum.any() else attribute
        text = f"extendable {self.kind}, as fixed at {used}"
        self._draft.note("Approximated", text, self.static.index[extendable])
        return self.static[used].where(extendable, self.static[attribute])

    def list_dropped(self, *attributes: str) -> None:
        """Note the components that set one of these attributes to other than its default."""
        defaults = self._source.defaults["default"]
        for attribute in attributes:
            if attribute in self.static and attribute in defaults:
                series = self.series(attribute)
                given = (series.notna() & (series != float(defaults[attribute]))).any()
                self._draft.note("Dropped", f"{attribute} of {self.kind}", series.columns[given])


def _as_dates(snapshots: pd.Index) -> pd.Index:
    """PyPSA leaves the dates of its own older CSV files as text."""
    if snapshots.dtype.kind in "OUT" and snapshots.astype(str).str.match(r"\d{4}-\d\d-\d\d").all():
        with suppress(ValueError):
            return pd.to_datetime(snapshots, format="ISO8601")
    return snapshots


class Timeline(Profiles):
    """Turns series over snapshots into the scenario's profiles."""

    def __init__(self, network: Any, draft: Draft) -> None:
        self._draft = draft
        snapshots = _as_dates(network.snapshots)
        hours = network.snapshot_weightings.objective
        dated = isinstance(snapshots, pd.DatetimeIndex)
        if len(snapshots) == 1:
            step = _HOUR
        elif dated:
            step = self._one_step(pd.Series(snapshots[1:] - snapshots[:-1]))
        else:
            step = self._one_step(pd.to_timedelta(hours, unit="h"))
            draft.note("Assumed", "the snapshots, which have no dates, start on 2020-01-01")
        if not np.allclose(hours, step / _HOUR):
            text = f"snapshot weightings: each snapshot lasts {step / _HOUR:g} h"
            draft.note("Dropped", text)
        repeats = max(step // _HOUR, 1)
        if repeats > 1:
            draft.note("Converted", f"each snapshot to {repeats} equal hourly periods")
        self.hours, self.times = step / _HOUR, None
        if len(snapshots) > 1:
            start = snapshots[0] if dated else "2020-01-01"
            self.times = pd.date_range(
                start, periods=len(snapshots) * repeats, freq=min(step, _HOUR)
            )
        super().__init__(draft, self.times, repeats)

    @property
    def hours_after_first_day(self) -> int:
        if self.times is None:
            return 0
        later = (self.times.date > self.times[0].date()).sum()
        return int(np.ceil(later * min(self.hours, 1.0)))

    def _one_step(self, steps: pd.Series) -> pd.Timedelta:
        step = steps.iloc[0]
        whole_hours = step / _HOUR in range(1, _MOST_HOURS_A_SNAPSHOT + 1)
        if steps.nunique() > 1 or not (step in _PERIODS or whole_hours):
            cause = "its snapshots are not evenly 15 minutes, 30 minutes or 1 to 24 hours apart"
            hint = "Export one even stretch of them, chosen with n.set_snapshots(...)"
            raise InputError([Fault(cause, file=self._draft.file, hint=hint)])
        return step
