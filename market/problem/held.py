"""How high a unit's past and its ramps hold it. This explains a day that cannot clear."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from market.problem.fleet import limits_of, output_before
from market.records import Array, MarketDay, Unit

_MW = 1e-6
_MOST_NAMED = 3
_REMEDY = (
    "If the day before left it so, raise simulation.lookahead_hours, so that the market sees this "
    "period coming. On a run's first day, check initial_mw and initial_hours"
)


class _Step(NamedTuple):
    mw: float  # the least that it can make
    by_ramp: bool = False
    stays_on: str = ""  # the column that keeps it from stopping


def lowest_output(unit: Unit, hours: float) -> Array:
    """By period, whatever its commitment turns out to be."""
    return sum(
        (share * np.array([step.mw for step in path]) for share, path in _paths(unit, hours)),
        np.zeros(len(unit.min_mw)),
    )


def _paths(unit: Unit, hours: float) -> list[tuple[float, list[_Step]]]:
    """One for each share of it that has its own past."""
    spells = ((inf, 1.0),) if unit.on is None else limits_of(unit).spells
    each = output_before(unit, hours) / (sum(share for h, share in spells if h > 0) or 1.0)
    return [(share, list(_way_down(unit, hours, since, each))) for since, share in spells]


def _way_down(unit: Unit, hours: float, on_for: float, mw: float) -> Iterator[_Step]:
    limits, running = limits_of(unit), on_for > 0
    for t, least in enumerate(unit.min_mw.tolist()):
        given, stays_on = 1.0 if unit.on is None else unit.on[t], ""
        if running and isnan(given):
            if on_for < limits.min_up_hours - 1e-9:
                stays_on = "min_up_hours"
            elif mw > max(limits.shutdown_mw, unit.min_mw[max(t - 1, 0)]) + _MW:
                stays_on = "shutdown_mw"
        if not (given > 0 or stays_on):
            running = False
            yield _Step(min(least, 0.0))
            continue
        ramped = mw - limits.ramp_down_mw * hours if running and not unit.part else -inf
        mw, on_for = float(np.fmax(least, ramped)), on_for + hours if running else inf
        running = True
        yield _Step(mw, mw > least + _MW, stays_on)


def why_held(day: MarketDay, t: int, mw_unit: float) -> str:
    """Sentences on the largest units that cannot give way in period `t`; blank if there are none.
    `mw_unit` turns the day's MW into the user's."""
    held = []
    for unit in (unit for unit in day.units if unit.thermal):
        step = max((path[t] for _, path in _paths(unit, day.hours)), key=lambda step: step.mw)
        if step.mw > _MW and (step.by_ramp or step.stays_on):
            mw = lowest_output(unit, day.hours)[t] * mw_unit
            causes = ", and ".join(_causes(unit, step, day.hours, mw_unit))
            held.append((mw, f"{unit.name} cannot go below {mw:.6g} MW then, since {causes}"))
    if not held:
        return ""
    named = [text for _, text in sorted(held, reverse=True)[:_MOST_NAMED]]
    others = [f"{len(held) - len(named)} more are held up likewise"] * (len(held) > len(named))
    return "".join(f". {sentence}" for sentence in (*named, *others, _REMEDY))


def _causes(unit: Unit, step: _Step, hours: float, mw_unit: float) -> Iterator[str]:
    limits, before = limits_of(unit), output_before(unit, hours) * mw_unit
    if step.by_ramp:
        start = "" if isnan(before) else f"starts the day at {before:.6g} MW and "
        ramp = limits.ramp_down_mw * mw_unit
        yield f"it {start}can ramp down by only {ramp:.6g} MW an hour (ramp_down_mw)"
    if step.stays_on == "min_up_hours":
        yield f"it must stay on for {limits.min_up_hours:g} hours after a start (min_up_hours)"
    elif step.stays_on:
        last = max(limits.shutdown_mw, unit.min_mw[0]) * mw_unit
        yield f"it can stop only from {last:.6g} MW or less (shutdown_mw)"


def unreachable_limit(day: MarketDay, mw_unit: float) -> str:
    """A sentence on the first unit whose ramp cannot follow its own limits; else blank."""
    for unit in (unit for unit in day.units if unit.thermal and not unit.part):
        limits, on = limits_of(unit), np.ones(len(day.periods)) if unit.on is None else unit.on
        last = np.maximum(limits.shutdown_mw, unit.min_mw)
        most = np.minimum(unit.max_mw, np.where(np.append(on[1:] == 0, False), last, inf))
        low, high = lowest_output(unit, day.hours), output_before(unit, day.hours)
        for t, period in enumerate(day.periods):
            high = np.fmin(high + limits.ramp_up_mw * day.hours, most[t]) if on[t] == 1 else inf
            if low[t] > most[t] + _MW:
                return (
                    f"{unit.name} must be at or below {most[t] * mw_unit:.6g} MW in period "
                    f"{period}, for its capacity or a given stop"
                    + why_held(replace(day, units=(unit,)), t, mw_unit)
                )
            if high < low[t] - _MW:
                return (
                    f"{unit.name} must make {low[t] * mw_unit:.6g} MW in period {period}, but can "
                    f"ramp up by only {limits.ramp_up_mw * mw_unit:.6g} MW an hour (ramp_up_mw). "
                    f"{_REMEDY}"
                )
    return ""
