"""A day's weighted profiles: from the user's table, from past errors, or from an error model."""

from collections.abc import Iterator
from datetime import date
from itertools import groupby, islice

import numpy as np

from market.records import Array
from scenarios.faults import Fault, InputError, listed, shown
from scenarios.reading.inputs import Inputs
from scenarios.reading.time_series import Series
from scenarios.schema import limits
from scenarios.schema.tables import LOAD_TABLES, UNIT_TABLES
from scenarios.uncertainty.draws import generator
from scenarios.uncertainty.reduction import reduce_sample

FEWEST_PAST_DAYS = 7


def weighted_profiles(inputs: Inputs, day: date) -> list[tuple[float, dict[str, Array]]]:
    profiles = inputs.series.get("profiles")
    if faults := list(source_faults(inputs, day)):
        raise InputError(faults)
    count = inputs.settings.uncertainty.scenarios
    if profiles is None or not profiles.names:
        return [(1 / count, {})] * count
    # Only a profile that nothing follows can have a gap here.
    forecast = np.nan_to_num(profiles.values[profiles.days[day]])
    if count == 1:
        weights, values = np.ones(1), forecast[None]
    elif _source(inputs) == "table":
        weights, values = _from_table(inputs, day, forecast)
    else:
        weights, values = _from_errors(inputs, day, forecast)
    return [
        (float(weight), dict(zip(profiles.names, scenario.T, strict=True)))
        for weight, scenario in zip(weights, values, strict=True)
    ]


def _source(inputs: Inputs) -> str:
    source = inputs.settings.uncertainty.source
    return "table" if source == "auto" and "scenarios" in inputs.series else source


def source_faults(inputs: Inputs, day: date) -> Iterator[Fault]:
    count, source = inputs.settings.uncertainty.scenarios, _source(inputs)
    if count == 1:
        return
    if (profiles := inputs.series.get("profiles")) and source != "table":
        settings = inputs.settings.uncertainty
        size = max(settings.sample, settings.history_days, count)
        if size * profiles.values[profiles.days[day]].size > limits.SAMPLE_VALUES:
            cause = f"a sample of {size} days would hold over {limits.SAMPLE_VALUES:,} values"
            yield inputs.fault("uncertainty.sample", cause, "Choose a smaller one")
    needed = {"table": "scenarios", "history": "actuals"}.get(source)
    if needed and needed not in inputs.series:
        yield inputs.fault("uncertainty.source", f"needs {needed}.csv, which is not there")
    elif source == "table":
        yield from _table_faults(inputs, day)
    elif source == "history" and (found := len(_past_days(inputs, day, count))) < count:
        cause = f"{count} scenarios need as many past days of actuals, but {day} has {found}"
        yield inputs.fault("uncertainty.source", cause, 'Start later, or choose "auto"')


def source_notes(inputs: Inputs) -> Iterator[Fault]:
    count = inputs.settings.uncertainty.scenarios
    if count == 1 and "scenarios" in inputs.series:
        cause = "is not used, since uncertainty.scenarios is 1"
        yield Fault(cause, inputs.series["scenarios"].file)
    if count > 1 and not inputs.followed():
        cause = f"nothing follows a profile, so the {count} scenarios are all the same"
        yield inputs.fault("uncertainty.scenarios", cause)
    if count > 1 and _source(inputs) == "auto" and "actuals" in inputs.series:
        fewest = _fewest_days(inputs)
        if early := [day for day in inputs.dates if len(_past_days(inputs, day, fewest)) < fewest]:
            cause = f"fewer than {fewest} whole days come before {listed(early, 3)}"
            yield Fault(cause, inputs.series["actuals"].file, hint="The error model stands in")


def _table_rows(table: Series, day: date) -> dict[str, list[int]]:
    rows = table.days.get(day, slice(0, 0))
    groups = groupby(range(rows.start, rows.stop), key=table.scenarios.__getitem__)
    return {name: list(members) for name, members in groups}


def _table_faults(inputs: Inputs, day: date) -> Iterator[Fault]:
    table, profiles = inputs.series["scenarios"], inputs.series["profiles"]
    count, groups = inputs.settings.uncertainty.scenarios, _table_rows(table, day)
    if not count <= len(groups) <= limits.SAMPLE:
        wanted = f"uncertainty.scenarios is {count}"
        reason = wanted if len(groups) < count else f"the limit is {limits.SAMPLE}"
        yield Fault(f"has {len(groups)} scenarios for {day}, but {reason}", table.file)
    periods = set(profiles.stamps[profiles.days[day]])
    for name, rows in groups.items():
        if missing := sorted(periods - {table.stamps[row] for row in rows}):
            yield Fault(f"gap: scenario {shown(name)} lacks {listed(missing, 3)}", table.file)
        if "weight" in table.names and np.ptp(table.values[rows, table.names.index("weight")]):
            yield Fault(f"changes within {day} for {shown(name)}", table.file, column="weight")


def _from_table(inputs: Inputs, day: date, forecast: Array) -> tuple[Array, Array]:
    table, names = inputs.series["scenarios"], inputs.series["profiles"].names
    given = table.values[list(_table_rows(table, day).values())]
    values = np.repeat(forecast[None], len(given), axis=0)
    weights = np.ones(len(given))
    for place, name in enumerate(table.names):
        if name == "weight":
            weights = given[:, 0, place]
        else:
            values[:, :, names.index(name)] = given[:, :, place]
    kept, weights = reduce_sample(_points(values), weights, inputs.settings.uncertainty.scenarios)
    return weights, values[kept]


def _points(sample: Array) -> Array:
    """Each profile counts by its own spread. In MW, a policy would change which draws are kept."""
    deviations = sample - sample[0]
    spread = np.sqrt(deviations.var(axis=0).mean(axis=0))
    return (deviations / np.where(spread > 1e-12, spread, 1.0)).reshape(len(sample), -1)


def _past_days(inputs: Inputs, day: date, most: int) -> list[date]:
    """The latest whole days of actuals strictly before this one."""
    actuals, profiles = inputs.series["actuals"], inputs.series["profiles"]
    columns = [profiles.names.index(name) for name in actuals.names]

    def is_whole(past: date) -> bool:
        rows = actuals.days[past]
        complete = actuals.stamps[rows] == profiles.stamps[profiles.days[past]]
        forecast = profiles.values[profiles.days[past], columns]
        return complete and not np.isnan(actuals.values[rows] - forecast).any()

    return list(islice((d for d in reversed(actuals.days) if d < day and is_whole(d)), most))


def _past_errors(inputs: Inputs, day: date, past_days: list[date]) -> Array:
    """Days x periods x the actuals' profiles, matched by the time of day."""
    actuals, profiles = inputs.series["actuals"], inputs.series["profiles"]
    columns = [profiles.names.index(name) for name in actuals.names]

    def clock(of: date) -> Array:
        stamps = profiles.stamps[profiles.days[of]]
        return np.array([int(stamp[11:13]) * 60.0 + int(stamp[14:16]) for stamp in stamps])

    today, errors = clock(day), []
    for past in past_days:
        error = actuals.values[actuals.days[past]] - profiles.values[profiles.days[past], columns]
        errors.append(error[np.abs(today[:, None] - clock(past)).argmin(axis=1)])
    return np.array(errors)


def _model_errors(inputs: Inputs, day: date, size: int, loads: Array) -> Array:
    """Draws x periods x profiles of a standard normal, first-order autoregressive process."""
    profiles, model = inputs.series["profiles"], inputs.settings.uncertainty
    rows = profiles.days[day]

    def noise(*key: str) -> Array:
        draws = generator(inputs.settings.simulation.seed, day, *key)
        return draws.standard_normal((size, rows.stop - rows.start))

    errors = np.stack([noise("profile", name) for name in profiles.names], axis=2)
    shared = np.where(loads, model.correlation, 0.0)
    errors = np.sqrt(1 - shared) * errors + np.sqrt(shared) * noise("all loads")[:, :, None]
    memory = model.autocorrelation ** (profiles.minutes / 60)
    for period in range(1, errors.shape[1]):
        fresh = np.sqrt(1 - memory**2) * errors[:, period]
        errors[:, period] = memory * errors[:, period - 1] + fresh
    return errors


def _usable_past(inputs: Inputs, day: date) -> list[date]:
    """The days that lend their errors to this one; none where the model stands in."""
    settings = inputs.settings.uncertainty
    if settings.source == "model" or "actuals" not in inputs.series:
        return []
    days = _past_days(inputs, day, max(settings.history_days, settings.scenarios))
    return days if settings.source == "history" or len(days) >= _fewest_days(inputs) else []


def _fewest_days(inputs: Inputs) -> int:
    settings = inputs.settings.uncertainty
    return max(settings.scenarios, min(FEWEST_PAST_DAYS, settings.history_days))


def _from_errors(inputs: Inputs, day: date, forecast: Array) -> tuple[Array, Array]:
    profiles, settings = inputs.series["profiles"], inputs.settings.uncertainty
    past_days = _usable_past(inputs, day)
    size = len(past_days) or max(settings.sample, settings.scenarios)
    load_names = inputs.followed(*LOAD_TABLES, "demand_bids")
    supply_names = inputs.followed(*UNIT_TABLES, "grid_storage") - inputs.price_profiles
    certain = inputs.followed() - load_names - supply_names
    loads = np.array([name in load_names for name in profiles.names])
    sigma = np.where(loads, settings.load_sigma, settings.renewable_sigma)
    modelled = ~np.isin(profiles.names, list(certain)) & (settings.source != "history")
    errors = _model_errors(inputs, day, size, loads) * sigma * forecast * modelled
    if past_days:
        measured = [profiles.names.index(name) for name in inputs.series["actuals"].names]
        errors[:, :, measured] = _past_errors(inputs, day, past_days)
        modelled[measured] = False

    kept, weights = reduce_sample(_points(errors), np.ones(size), settings.scenarios)
    errors = errors[kept]
    errors = np.where(modelled, _with_moments(errors, weights, sigma * forecast), errors)
    highest = np.nanmax(profiles.values[: profiles.days[day].stop], axis=0, initial=1.0)
    lowest = np.where(forecast < 0, -np.inf, 0.0)
    prices = np.isin(profiles.names, list(inputs.price_profiles))
    lowest[:, prices] = -np.inf
    return weights, np.clip(forecast + errors, lowest, np.where(loads | prices, np.inf, highest))


def _with_moments(errors: Array, weights: Array, deviation: Array) -> Array:
    """Restores the model's mean in each period, and its variance over the day.

    A few draws are biased, and reduction favours the mild ones. Either would pass for an effect
    of uncertainty that changes with the number of scenarios.
    """
    centred = errors - np.tensordot(weights, errors, axes=1)
    variance = np.tensordot(weights, centred**2, axes=1).sum(axis=0)
    return centred * np.sqrt((deviation**2).sum(axis=0) / np.where(variance > 0, variance, 1.0))
