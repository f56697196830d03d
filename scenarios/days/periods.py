"""A day's periods with its look-ahead, and each series over them."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta

import numpy as np

from market.records import Array
from scenarios.reading.inputs import Inputs


class Periods:
    """The look-ahead ends early where the profiles end, or have a gap."""

    def __init__(self, inputs: Inputs, day: date) -> None:
        self._inputs, simulation = inputs, inputs.settings.simulation
        profiles = self._profiles = inputs.series.get("profiles")
        minutes = profiles.minutes if profiles else simulation.period_minutes or 60
        self.hours, self.lookahead = minutes / 60, 0
        self.stamps: tuple[str, ...] = (f"{day}T00:00",)
        if profiles is None:
            return
        rows, step = profiles.days[day], timedelta(minutes=minutes)
        last = datetime.fromisoformat(profiles.stamps[rows.stop - 1])
        for stamp in profiles.stamps[rows.stop :][: simulation.lookahead_hours * 60 // minutes]:
            if datetime.fromisoformat(stamp) != last + (self.lookahead + 1) * step:
                break
            self.lookahead += 1
        self._rows = slice(rows.start, rows.stop + self.lookahead)
        self.stamps = profiles.stamps[self._rows]

    def shapes(self, of_day: Mapping[str, Array]) -> dict[str, Array]:
        """Each profile: as given for the day, and as forecast beyond it. "" is constant."""
        shapes = {"": np.ones(len(self.stamps)), **of_day}
        if self._profiles and self.lookahead:
            beyond = self._profiles.values[self._rows][-self.lookahead :]
            for name, values in zip(self._profiles.names, beyond.T, strict=True):
                shapes[name] = np.append(of_day[name], values)
        return shapes

    def of_table(self, name: str) -> dict[str, Array]:
        """The columns of a series that may have gaps, which are NaN."""
        series = self._inputs.series.get(name)
        if series is None:
            return {}
        values = np.full((len(self.stamps), len(series.names)), np.nan)
        position = {stamp: t for t, stamp in enumerate(self.stamps)}
        for day in {date.fromisoformat(stamp[:10]) for stamp in self.stamps} & series.days.keys():
            for row in range(series.days[day].start, series.days[day].stop):
                if series.stamps[row] in position:
                    values[position[series.stamps[row]]] = series.values[row]
        return dict(zip(series.names, values.T, strict=True))

    def actual(self, nonnegative: set[str]) -> dict[str, Array]:
        """The day's profiles as they turned out. The forecast stands in for what is missing."""
        assert self._profiles is not None
        count, measured = len(self.stamps) - self.lookahead, self.of_table("actuals")
        found = dict(
            zip(self._profiles.names, self._profiles.values[self._rows][:count].T, strict=True)
        )
        for name, values in measured.items():
            known = np.maximum(values[:count], 0.0) if name in nonnegative else values[:count]
            found[name] = np.where(np.isnan(known), found[name], known)
        return found
