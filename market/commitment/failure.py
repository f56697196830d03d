"""Why a day has no commitment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from market.least_cost.solve import least_cost
from market.outcome import ClearingError
from market.problem.fleet import is_open
from market.problem.scale import Scale
from market.records import MarketDay, Rules


def failure(
    days: Sequence[MarketDay], rules: Rules, scale: Scale, *, infeasible: bool
) -> ClearingError:
    day = days[0]
    span = f"the periods from {day.periods[0]}"
    if not infeasible:
        return ClearingError(f"the solver failed on the commitment of {span}")
    free = (replace(u, min_mw=np.minimum(u.min_mw, 0.0)) if is_open(u) else u for u in day.units)
    least_cost(replace(day, units=tuple(free)), rules, mw_unit=scale.mw)  # may raise its own cause
    return ClearingError(
        f"no commitment of {span} is feasible: the minimum times and ramps, the units' initial "
        "states or the given commitment keep more on than the load can take, or contradict each "
        "other"
    )
