"""The folder's series, on the study case's periods, and as the scenario's profiles."""

from datetime import timedelta
from math import ceil

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.faults import Fault, InputError
from scenarios.importers.assume.files import Folder
from scenarios.importers.assume.study_case import CONFIG, StudyCase
from scenarios.importers.draft import Draft
from scenarios.schema import limits
from scenarios.schema.columns import spelling

_DAY = timedelta(days=1)


class Timeline:
    """The whole days that the demand covers. Those beyond the study case are kept where every
    series has them, so that a run can be made longer."""

    def __init__(self, case: StudyCase, demand: pd.DataFrame, draft: Draft) -> None:
        self._case, self._draft, self.step = case, draft, timedelta(minutes=case.minutes)
        end = demand.index[-1] + _usual_step(demand, self.step)
        first, last = demand.index[0].ceil("D"), end.floor("D")
        if (last - first) / self.step > limits.SERIES_ROWS:
            cause = f"spans more than {limits.SERIES_ROWS:,} periods, from {first} to {last}"
            raise InputError(Fault(cause, draft.file))
        self.times = pd.date_range(
            first, periods=max((last - first) // self.step, 0), freq=self.step
        )
        start = max(pd.Timestamp(case.start.date()), first)
        self._days = ceil((min(pd.Timestamp(case.end), last) - start) / _DAY)
        if self._days < 1:
            cause = f"has no whole day of the study case, {case.start} to {case.end}"
            raise InputError(Fault(cause, draft.file))
        self._start, self._end = start, start + self._days * _DAY
        self.is_run = (self.times >= self._start) & (self.times < self._end)
        self._profiles: dict[str, Array] = {}

    def profile(self, values: Array, name: str, is_price: bool = False) -> tuple[float, str]:
        """A size, and the name of its profile if it changes. A price's size is its mean in the
        study case, and any other's is its peak."""
        if np.nanmin(values) == np.nanmax(values):
            return float(np.nanmax(values)), ""
        size = float(np.nanmax(np.abs(values)))
        if is_price and (mean := float(values[self.is_run].mean())) > size / 1000:
            size = float(f"{mean:.4g}")
        return size, self.shape(values / size, name)

    def shape(self, values: Array, name: str) -> str:
        name = spelling(name)[: limits.NAME_LENGTH - 10]
        name = f"{name}_{len(self._profiles)}" if name in self._profiles else name
        self._profiles[name] = values
        return name

    def finish(self) -> None:
        draft, case, step = self._draft, self._case, self.step
        profiles = self._profiles or {"constant": np.ones(len(self.times))}
        frame = pd.DataFrame(profiles, self.times)
        frame = frame[frame.notna().all(axis=1).groupby(self.times.date).transform("all")]
        draft.profiles = {"time": frame.index.strftime("%Y-%m-%dT%H:%M").tolist()}
        draft.profiles |= {name: frame[name].to_numpy() for name in frame}
        draft.keys |= {"simulation.start": self._start.date(), "simulation.days": self._days}
        draft.file, span = CONFIG, f"{self._start.date()} to {(self._end - step).date()}"
        if (self._start, self._end) != (case.start, case.end):
            draft.note("Approximated", f"{case.start} to {case.end}, as the whole days {span}")
        if len(frame) > self.is_run.sum():
            last = frame.index[-1].date()
            draft.note("Assumed", f"the run covers {span}; the series go on to {last}")
        draft.note(
            "Assumed",
            "stamps are kept as written, with no summer time. To compare with published prices, "
            "set simulation.timezone to their fixed offset, such as Etc/GMT-1 for UTC+1",
        )


class SeriesTable:
    """A file of series. Its columns are named after units or fuels."""

    def __init__(self, folder: Folder, name: str, draft: Draft) -> None:
        self.frame, self._flaws = folder.series(name)
        self._draft, self.file, self._taken = draft, draft.file, set[str]()

    def take(self, column: str, timeline: Timeline, is_price: bool = False) -> Array | None:
        """Finer steps are averaged. A coarser value holds for its step, and a price until the
        next one."""
        name = spelling(column)
        if name not in self.frame:
            return None
        self._taken.add(name)
        if name in self._flaws:
            raise InputError(self._flaws[name])
        own, step = self.frame[name], _usual_step(self.frame, timeline.step)
        if step < timeline.step:
            periods = own.groupby(own.index.floor(timeline.step))
            whole = periods.count() >= (1 if is_price else timeline.step // step)
            own, step = periods.mean()[whole], timeline.step
            self._note(f"shorter steps, as means over {timeline.step.seconds // 60} minutes")
        elif step > timeline.step:
            self._note("longer steps, as values that hold until the next")
        lasts = None if is_price else step - timeline.step
        held = own.dropna().reindex(timeline.times, method="ffill", tolerance=lasts)
        # The last monthly price holds for a month, which may be longer than the usual one.
        values = held.where(timeline.times < self.frame.index[-1] + step * 1.1).to_numpy()
        if (missing := np.isnan(values) & timeline.is_run).any():
            cause = f"gap: there is no value at {timeline.times[missing.argmax()]}"
            raise InputError(Fault(cause, self.file, None, name))
        return values

    def _note(self, text: str) -> None:
        reading, self._draft.file = self._draft.file, self.file
        self._draft.note("Approximated", text)
        self._draft.file = reading

    def note_the_rest(self) -> None:
        self._draft.file = self.file
        unused = (name for name in self.frame if name not in self._taken)
        self._draft.note("Dropped", "series that no unit in the market follows", unused)


def _usual_step(frame: pd.DataFrame, otherwise: timedelta) -> timedelta:
    return frame.index.to_series().diff().mode().min() if len(frame) > 1 else otherwise
