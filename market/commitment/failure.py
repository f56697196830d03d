"""Why a day has no commitment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from market.least_cost.failure import why_no_dispatch
from market.outcome import ClearingError
from market.problem.fleet import is_open
from market.problem.held import lowest_output, why_held
from market.problem.scale import Scale
from market.records import MarketDay, Rules, Unit


def failure(
    days: Sequence[MarketDay], rules: Rules, scale: Scale, *, infeasible: bool
) -> ClearingError:
    span = f"the periods from {days[0].periods[0]}"
    if not infeasible:
        return ClearingError(f"the solver failed on the commitment of {span}")
    for s, day in enumerate(days):
        loose = replace(day, units=tuple(_at_its_loosest(u, day.hours) for u in day.units))
        if cause := why_no_dispatch(loose, rules, scale.mw, asked=day):
            return ClearingError(f"scenario {s + 1} of {len(days)}: " * (len(days) > 1) + cause)
    return ClearingError(
        f"no commitment of {span} is feasible: the minimum outputs, times and ramps keep more on "
        "than the load can take, or contradict the given commitment"
        + why_held(days[0], 0, scale.mw)
    )


def _at_its_loosest(unit: Unit, hours: float) -> Unit:
    """Free to make anything above the least that it must."""
    if not is_open(unit):
        return unit
    least = np.minimum(lowest_output(unit, hours), unit.max_mw)
    return replace(unit, min_mw=least, on=None, thermal=None)
