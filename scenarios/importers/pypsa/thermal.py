"""The ramps and the commitment of PyPSA's generators and links. PyPSA counts time in snapshots."""

import re

import numpy as np

from market.records import Array
from scenarios.importers.draft import Row
from scenarios.importers.pypsa.elements import Element
from scenarios.importers.pypsa.limits import power_range
from scenarios.importers.pypsa.timeline import Timeline

_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
_OF_COMMITMENT = (
    *("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"),
    *("up_time_before", "down_time_before"),
)
_SLACK_MW = 1e-9


def _has_ramps(element: Element) -> bool:
    return any(not np.isnan(element.peek_series(name)).all() for name in _RAMPS)


def ties_periods(element: Element) -> bool:
    """Whether its snapshots cannot be split into hours without changing the optimum."""
    loses = np.nan_to_num(element.peek_series("standing_loss")).any()
    return bool(element.peek("committable") or _has_ramps(element) or loses)


def ignore_idle_attributes(element: Element) -> None:
    """Those that PyPSA reads only beside another one, which is not set."""
    if not element.peek("committable"):
        element.ignore(*_OF_COMMITMENT)
    if not _has_ramps(element):
        element.ignore("p_init")
    if not element.peek("maintainable"):
        element.ignore("maintenance_duration", "maintenance_pu", "maintenance_events")
    for attribute in element.unread:
        if port := re.fullmatch(r"(efficiency|delay|cyclic_delay)(\d*)", attribute):
            is_idle = port[2] and not element.peek(f"bus{port[2]}")
            if is_idle or (port[1] == "cyclic_delay" and not element.peek(f"delay{port[2]}")):
                element.ignore(attribute)


def thermal_columns(element: Element, scale: float, timeline: Timeline) -> Row:
    """For a unit that feeds in `scale` MW for each of its `p`."""
    if not ties_periods(element):
        return {}
    if timeline.repeats > 1:
        named = [name for name in ("committable", *_RAMPS) if name in element.unread]
        text = f"{' and '.join(named)}, which may now act from hour to hour within a snapshot"
        element.note("Approximated", text)
    up = _ramp(element, "ramp_limit_up", "ramp_limit_start_up")
    down = _ramp(element, "ramp_limit_down", "ramp_limit_shut_down")
    rise, fall = (up, down) if scale > 0 else (down, up)
    row: Row = {
        "ramp_up_mw": abs(scale) * rise / timeline.hours,
        "ramp_down_mw": abs(scale) * fall / timeline.hours,
        "initial_mw": scale * element.get("p_init", np.nan) if _has_ramps(element) else np.nan,
    }
    return row | _commitment(element, scale, timeline) if element["committable"] else row


def _ramp(element: Element, running: str, switching: str) -> float:
    """In a snapshot. Where only one of the two limits is given, PyPSA takes the other as 1."""
    shares, (low, high) = element.series(running), power_range(element)
    size = element.capacity("p_nom")
    if np.isnan(shares).all():
        span = np.nanmax([high.max(), element.peek("p_init", 0.0)]) - min(low.min(), 0.0)
        return size if not np.isnan(element[switching]) and span > size else np.inf
    element.ignore(switching)
    share = element.mean(np.nan_to_num(shares, nan=1.0), running)
    return share * size if share else 0.0


def _hours_before(element: Element, hours: float) -> float:
    """On for so long, or negative: off. A positive `down_time_before` comes first."""
    up, down = element["up_time_before"], element["down_time_before"]
    return float(-down * hours if down > 0 else up * hours if up > 0 else -np.inf)


def _commitment(element: Element, scale: float, timeline: Timeline) -> Row:
    step, before = timeline.hours, _hours_before(element, timeline.hours)
    row: Row = {
        "committable": True,
        "startup_cost": element["start_up_cost"],
        "shutdown_cost": element["shut_down_cost"],
        "cost_c": element["stand_by_cost"],
        "min_up_hours": element["min_up_time"] * step,
        "min_down_hours": element["min_down_time"] * step,
        "initial_hours": before if np.isfinite(before) else np.nan,
    }
    if before < 0:
        row["initial_mw"] = 0.0
    if not _has_ramps(element):
        return row
    if scale < 0 or power_range(element)[0].min() < 0:
        element.note("Approximated", f"{', '.join(_RAMPS)} of committable units that consume")
        return row
    start, stop = _switching_limits(element)
    row |= {"startup_mw": scale * start, "shutdown_mw": scale * stop}
    _list_ramp_differences(element, before > 0)
    # The market always lets a unit start and stop at its minimum. PyPSA does not.
    if _is_barred(element, start, "ramp_limit_start_up") and before > 0:
        row["min_down_hours"] = max(row["min_down_hours"], timeline.all_hours)
    if _is_barred(element, stop, "ramp_limit_shut_down"):
        row["min_up_hours"] = max(row["min_up_hours"], timeline.all_hours)
        row["must_run"] = before > 0
        if before > 0 and not element.get("p_init", np.nan) > stop:
            text = "a stop in the first snapshot, the only one that ramp_limit_shut_down leaves"
            element.note("Dropped", text)
    return row


def _switching_limits(element: Element) -> list[float]:
    """The most `p` in the snapshot of a start, and in the one before a stop."""
    size, limits = element.capacity("p_nom"), []
    for running, switching in zip(_RAMPS[:2], _RAMPS[2:], strict=True):
        share = element[switching]
        is_free = np.isnan(share) and np.isnan(element.series(running)).all()
        limits.append(np.inf if is_free else size * np.nan_to_num(share, nan=1.0))
    return limits


def _is_barred(element: Element, limit: float, attribute: str) -> bool:
    """Whether the unit's minimum is always above this limit."""
    barred = power_range(element)[0] > limit + _SLACK_MW
    if barred.all():
        element.note("Converted", f"{attribute} below p_min_pu, to a unit that cannot do so")
    elif barred.any():
        element.note("Approximated", f"{attribute} that is below p_min_pu at times, as p_min_pu")
    return bool(barred.all())


def _list_ramp_differences(element: Element, was_on: bool) -> None:
    size, (low, high) = element.capacity("p_nom"), power_range(element)
    up, down = (size * np.nan_to_num(element.series(name), nan=1.0) for name in _RAMPS[:2])
    start, stop = _switching_limits(element)
    # PyPSA writes each ramp as one row for all four pairs of states, which has this side effect.
    for limit, ramp, names, when in (
        (start, up, _RAMPS[2::-2], "before a stop"),
        (stop, down, _RAMPS[3::-2], "after a start"),
    ):
        if np.isfinite(limit) and limit - ramp.min() > low.min() + _SLACK_MW:
            text = f"the least output {when} in PyPSA, {names[0]} (blank: 1) less {names[1]}"
            element.note("Dropped", text)
    before = element.get("p_init", np.nan)
    if was_on and (before + up[0] < low[0] or before - down[0] > high[0]):
        element.note(
            "Approximated", "p_init that is out of a ramp's reach, as the nearest in reach"
        )


def given_states(element: Element) -> Array:
    """By snapshot: 0 or 1 where PyPSA's limits leave a committable unit no choice, else NaN."""
    (low, high), fixed = power_range(element), element.series("p_set")
    is_off = (low > high + _SLACK_MW) | ((fixed == 0) & ((low > 0) | (high < 0)))
    if (low > high + _SLACK_MW).any():
        element.note("Converted", "p_max_pu below p_min_pu, to hours off in commitment.csv, for")
    if _hours_before(element, 1.0) < 0 and low.min() > _switching_limits(element)[0] + _SLACK_MW:
        is_off[:] = True
    return np.where(is_off, 0.0, np.where(np.nan_to_num(fixed) != 0, 1.0, np.nan))
