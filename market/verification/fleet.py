"""Commitments, ramps and reserves: their limits, their prices, and what they let a unit gain."""

from itertools import groupby

import numpy as np

from market.outcome import FleetSchedule, Outcome, VerificationError
from market.problem.fleet import directions, limits_of, output_before, part_ramps, reserve_limit
from market.records import Array, MarketDay, Unit
from market.verification.audit import Audit


def check_commitment(asked: MarketDay, decided: MarketDay) -> None:
    """What was given is kept, and all else obeys the minimum times and the shut-down ramp."""
    for given, unit in zip(asked.units, decided.units, strict=True):
        if given.on is None or unit.on is None or unit.part:
            continue
        chosen, limits = np.isnan(given.on), limits_of(unit)
        wrong = ~np.where(chosen, np.isin(unit.on, (0, 1)), unit.on == given.on)
        for first, t in short_runs(unit, asked.hours):
            wrong[t] |= chosen[first : t + 1].any()
        too_high = (
            output_before(given, asked.hours) > max(limits.shutdown_mw, given.min_mw[0]) + 1e-6
        )
        wrong[0] |= chosen[0] and too_high and not unit.on[0]
        if wrong.any():
            raise VerificationError(
                f"verification failed in period {asked.periods[wrong.argmax()]}: the commitment "
                f"of {unit.name} is not as given, or it switches too soon"
            )


def short_runs(unit: Unit, hours: float) -> list[tuple[int, int]]:
    """Each spell on or off that is shorter than it must be: the period before it, and after it."""
    assert unit.on is not None
    limits, found, t = limits_of(unit), [], 0
    was_on, lasted, first = limits.initial_hours > 0, abs(limits.initial_hours), 0
    for on, spell in groupby((unit.on > 0).tolist()):
        if on != was_on:
            if lasted < (limits.min_up_hours if was_on else limits.min_down_hours) - 1e-9:
                found.append((first, t))
            was_on, lasted, first = on, 0.0, max(t - 1, 0)
        count = len(list(spell))
        t, lasted = t + count, lasted + count * hours
    return found


def check_fleet(audit: Audit, outcome: Outcome) -> None:
    day, fleet = audit.day, outcome.fleet
    if fleet is None:
        raise VerificationError("verification failed: the outcome lacks its reserves and ramps")
    for what, slack in _slacks(audit, outcome.dispatch, fleet).items():
        audit.require(-slack, audit.mw, f"the {what} of", day.units)
    for reserve, held, most in zip(day.reserves, fleet.reserve.T, _most(audit).T, strict=True):
        audit.within(held.T, 0.0, most.T, f"the {reserve.name} reserve of", day.units)
    need, penalty = (audit.table(day.reserves, name) for name in ("requirement_mw", "penalty"))
    spare = fleet.reserve.sum(axis=1) + fleet.shortfall - need
    audit.require(np.maximum(-spare, -fleet.shortfall), audit.mw, "the reserve", day.reserves)
    lowest, highest = penalty * (fleet.shortfall > audit.mw), penalty * (spare <= audit.mw)
    excess = np.maximum(lowest - fleet.reserve_price, fleet.reserve_price - highest)
    audit.require(excess, audit.price, "the price of reserve", day.reserves)


def fleet_regret(audit: Audit, mw: Array, fleet: FleetSchedule) -> tuple[Array, Array]:
    """By duality, with each limit replaced by its price. Returns what those prices add to the
    price of each unit's output, and the most that it could gain on all else."""
    prices = fleet.ramp_up_price, fleet.ramp_down_price, fleet.headroom_price, fleet.footroom_price
    slacks = _slacks(audit, mw, fleet).values()
    rise, fall, head, foot = kept = [
        np.where(np.isfinite(slack), np.maximum(price, 0.0), 0.0)
        for price, slack in zip(prices, slacks, strict=True)
    ]
    unused = sum(p * np.where(p > 0, s, 0.0) for p, s in zip(kept, slacks, strict=True))
    up, shares = directions(audit.day)
    lost = head[..., None] * up + foot[..., None] * ~up + rise[..., None] * shares
    margin = fleet.reserve_price[:, None] - lost
    on_reserves = np.maximum(margin, 0.0) * _most(audit) - margin * fleet.reserve
    into_next = np.vstack([(rise - fall)[1:], 0 * rise[:1]])
    return fall - rise + into_next + foot - head, (unused + on_reserves.sum(axis=2)).sum(axis=0)


def _slacks(audit: Audit, mw: Array, fleet: FleetSchedule) -> dict[str, Array]:
    """By period and unit; inf where there is no such limit."""
    day, (up, shares) = audit.day, directions(audit.day)
    rise, fall = np.full((2, *mw.shape), np.inf)
    for g, unit in enumerate(day.units):
        if unit.part:
            most_up, most_down, before = part_ramps(unit, day.hours)
            change = mw[:, g] - np.append(before, mw[:-1, g])
            rise[:, g] = most_up - change - fleet.reserve[:, g] @ shares
            fall[:, g] = most_down + change
        elif limits := unit.thermal:
            running = mw[:, g] if unit.on is None else np.where(unit.on > 0, mw[:, g], np.nan)
            change = np.diff(running, prepend=output_before(unit, day.hours))
            known, called = ~np.isnan(change), fleet.reserve[:, g] @ shares
            rise[known, g] = (limits.ramp_up_mw * day.hours - change - called)[known]
            fall[known, g] = (limits.ramp_down_mw * day.hours + change)[known]
    return {
        "ramp up": rise,
        "ramp down": fall,
        "room for up reserve": audit.table(day.units, "max_mw") - mw - fleet.reserve @ up,
        "room for down reserve": mw - audit.table(day.units, "min_mw") - fleet.reserve @ ~up,
    }


def _most(audit: Audit) -> Array:
    """By period, unit and product."""
    day = audit.day
    most = np.zeros((len(day.periods), len(day.units), len(day.reserves)))
    for k, reserve in enumerate(day.reserves):
        for g, unit in enumerate(day.units):
            if unit.name in reserve.providers:
                most[:, g, k] = reserve_limit(unit, reserve)
    return most
