"""Series in MW as a scenario's profiles."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.importers.draft import Draft, Row


class Profiles:
    """Series of one shape share a profile."""

    def __init__(self, draft: Draft, times: pd.DatetimeIndex | None, repeats: int = 1) -> None:
        self._draft, self._repeats, self._names = draft, repeats, dict[bytes, str]()
        if times is not None:
            draft.profiles["time"] = [time.isoformat(timespec="minutes") for time in times]
            draft.profiles["constant"] = np.ones(len(times))

    def profile(self, values: Array, stem: str) -> tuple[float, str]:
        """The values as a size and a profile's name, which is blank if they never change."""
        if values.min() == values.max():
            return float(values[0]), ""
        peak = float(np.abs(values).max())
        shape = values / peak
        key = shape.round(12).tobytes()
        if key not in self._names:
            self._names[key] = f"{stem}_{len(self._names) + 1}"
            self._draft.profiles[self._names[key]] = np.repeat(shape, self._repeats)
            self._draft.profiles.pop("constant", None)
        return peak, self._names[key]

    def limits(self, low: Array, high: Array) -> Row:
        """A unit's four columns. The market lowers a minimum to the capacity of its period."""
        max_mw, profile = self.profile(high, "supply")
        follows = np.allclose(np.minimum(low.max(), high), low, rtol=1e-12)
        min_mw, min_profile = (low.max(), "") if follows else self.profile(low, "minimum")
        return {"min_mw": min_mw, "max_mw": max_mw, "profile": profile, "min_profile": min_profile}


def date_in_name(file: str) -> datetime | None:
    found = re.search(r"\d{4}-\d\d-\d\d", Path(file).stem)
    try:
        return datetime.fromisoformat(found[0]) if found else None
    except ValueError:
        return None
