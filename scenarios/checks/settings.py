"""What must hold between the keys, and between keys and tables."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import islice
from math import inf

import numpy as np

from scenarios.checks.tables import nonnegative_profiles, shifts
from scenarios.days.costs import is_renewable
from scenarios.days.periods import Periods
from scenarios.faults import FAULTS_PER_FILE, Fault, Findings, listed, shown, suggest
from scenarios.policies.events import idle_events
from scenarios.reading.inputs import Inputs
from scenarios.schema import limits
from scenarios.schema.agent_settings import LEVERS
from scenarios.uncertainty.sampling import source_faults, source_notes


def check_settings(inputs: Inputs, findings: Findings) -> None:
    findings.add(*_price_range(inputs), *_unzoned_buses(inputs), *_profile_values(inputs))
    if not inputs.faulty & {"generators", "grid_storage", "dsos"}:
        findings.add(*_mergers(inputs), *_agent_names(inputs))
    if not inputs.faulty & {"simulation.start", "simulation.days", "profiles"}:
        findings.add(*_dates(inputs))
    if findings.faults:
        return
    for day in inputs.dates if inputs.settings.uncertainty.scenarios > 1 else ():
        if faults := list(source_faults(inputs, day)):
            findings.add(*faults)
            return
    for doubt in (*_idle_keys(inputs), *_idle_rules(inputs), *_short_days(inputs)):
        findings.warn(doubt)
    for doubt in source_notes(inputs):
        findings.warn(doubt)


def _price_range(inputs: Inputs) -> Iterator[Fault]:
    market = inputs.settings.market
    for name, cap in (("price_cap", market.price_cap), ("offer_cap", market.offer_cap)):
        if cap is not None and cap <= market.price_floor:
            cause = f"{cap:g} must be above market.price_floor, {market.price_floor:g}"
            yield inputs.fault(f"market.{name}", cause)


def _unzoned_buses(inputs: Inputs) -> Iterator[Fault]:
    buses = inputs.tables["buses"]
    if inputs.settings.market.pricing == "zonal" and any(row["zone"] for row in buses):
        for row in islice((row for row in buses if not row["zone"]), FAULTS_PER_FILE):
            cause = f"bus {shown(row['bus'])} has no zone, but other buses have"
            yield row.fault("zone", cause, 'Under market.pricing = "zonal" every bus needs one')


def _idle_rules(inputs: Inputs) -> Iterator[Fault]:
    market = inputs.settings.market
    is_zonal, mitigates = market.pricing == "zonal", market.mitigation != "none"
    if is_zonal and len({row["zone"] for row in inputs.tables["buses"]}) < 2:
        cause = 'buses.csv has one zone, so "zonal" is the same as "redispatch"'
        yield inputs.fault("market.pricing", cause, "Name two or more in its column zone")
    needs = {
        "transfer_share": ('market.pricing = "zonal"', is_zonal),
        "redispatch_at": ("redispatch", is_zonal or market.pricing == "redispatch"),
        "conduct_threshold": ("market.mitigation", mitigates),
        "impact_threshold": ("market.mitigation", mitigates),
    }
    for name, (what, present) in needs.items():
        if not present and getattr(market, name) != type(market).model_fields[name].default:
            yield inputs.fault(f"market.{name}", f"has no effect without {what}")


def _mergers(inputs: Inputs) -> Iterator[Fault]:
    owners = sorted({row["owner"] for row in inputs.owned})
    mergers = inputs.settings.policy.mergers
    for name, count in Counter(name for group in mergers for name in group).items():
        if name not in owners:
            yield inputs.fault(
                "policy.merge", f"unknown GENCO {shown(name)}", suggest(name, owners)
            )
        elif count > 1:
            yield inputs.fault("policy.merge", f"{shown(name)} is named twice", "Write A+B+C")
    if any(len(group) < 2 for group in mergers):
        yield inputs.fault("policy.merge", "a merger needs two or more GENCOs", "Write A+B")


def _agent_names(inputs: Inputs) -> Iterator[Fault]:
    agents = inputs.gencos + inputs.dsos
    for name, sections in inputs.settings.by_agent.items():
        if name not in agents and name not in inputs.settings.policy.new_owners:
            section, keys = next(iter(sections.items()))
            key = f"{section}.{name}.{next(iter(keys))}"
            yield inputs.fault(key, f"unknown agent {shown(name)}", suggest(name, agents))


def missing_days(inputs: Inputs, days: tuple[date, ...]) -> str:
    """Why these days cannot be run, if they cannot."""
    profiles = inputs.series.get("profiles")
    missing = [day for day in days if profiles and day not in profiles.days]
    if not profiles or not missing:
        return ""
    first, last = min(profiles.days), max(profiles.days)
    where = "in a gap of" if first < missing[0] < last else "outside"
    verb = "is" if len(missing) == 1 else "are"
    return f"{listed(missing, 3)} {verb} {where} {profiles.file}, which runs from {first} to {last}"


def _dates(inputs: Inputs) -> Iterator[Fault]:
    if cause := missing_days(inputs, inputs.dates):
        start_is_wrong = missing_days(inputs, inputs.dates[:1])
        yield inputs.fault("simulation.start" if start_is_wrong else "simulation.days", cause)
    else:
        yield from islice(missing_values(inputs, inputs.dates), FAULTS_PER_FILE + 1)


def missing_values(inputs: Inputs, days: tuple[date, ...]) -> Iterator[Fault]:
    """What is wrong with the profiles in use, on these days and in their look-ahead."""
    profiles = inputs.series.get("profiles")
    if profiles is None or not profiles.has_gaps:
        return
    followed = inputs.followed()
    in_use = np.array([name in followed for name in profiles.names])
    for day in days:
        first = profiles.days[day].start
        rows = slice(first, first + len(Periods(inputs, day).stamps))
        faults: dict[Fault, None] = {}
        for row, place in np.argwhere(np.isnan(profiles.values[rows]) & in_use):
            stamp, name = profiles.stamps[first + row], profiles.names[place]
            keys = ((stamp, name), (stamp, ""), (stamp[:10], name), (stamp[:10], ""))
            fault = next((profiles.flaws[key] for key in keys if key in profiles.flaws), None)
            fault = fault or Fault(f"gap: there is no value at {stamp}", profiles.file, None, name)
            if not fault.hint and not any(key in profiles.flaws for key in keys[2:]):
                fault = replace(fault, hint="files.fill_gaps interpolates short gaps")
            faults[fault] = None
        yield from faults


def _profile_values(inputs: Inputs) -> Iterator[Fault]:
    nonnegative = nonnegative_profiles(inputs)
    sizes: dict[str, float] = {}
    for table, column in (
        ("demand_bids", "max_mw"),
        ("contracts", "mw"),
        ("reserves", "requirement_mw"),
    ):
        for row in inputs.tables[table]:
            sizes[row["profile"]] = max(sizes.get(row["profile"], 0.0), abs(row[column]))
    for row in inputs.loads:
        size = abs(row["load_mw"]) * inputs.settings.policy.load_scale
        sizes[row["profile"]] = max(sizes.get(row["profile"], 0.0), size)
    for row in (row for row in inputs.units if row["max_mw"] < inf):
        sizes[row["profile"]] = max(sizes.get(row["profile"], 0.0), abs(row["max_mw"]))
    for table, series in inputs.series.items():
        for name, values in zip(series.names, series.values.T, strict=True):
            if table == "commitment":
                break
            # Meters do show a wind farm's own consumption, and errors are clipped later.
            if name in nonnegative and table != "actuals" and (values < 0).any():
                at = int(np.argmax(values < 0))
                cause = f"{values[at]:g} at {series.stamps[at]} is negative"
                hint = "The profile of a capacity, an inflow or a shifting load must not be"
                yield Fault(cause, series.file, None, name, hint)
            if (huge := np.abs(values) * sizes.get(name, 0.0) > limits.MW).any():
                at = int(np.argmax(huge))
                cause = f"{values[at]:g} at {series.stamps[at]} gives more than {limits.MW:g} MW"
                yield Fault(cause, series.file, None, name, "Profiles are multipliers, not MW")


def _idle_keys(inputs: Inputs) -> Iterator[Fault]:
    """Keys that were set and change nothing would let a user publish a baseline as a policy."""
    settings, policy = inputs.settings, inputs.settings.policy
    truthful = {"slope": 1.0, "markup": 0.0, "withhold": 0.0}
    usual = settings.for_agent("")
    idle = []
    for name in inputs.gencos + inputs.dsos:
        agent = settings.for_agent(name) if name in settings.by_agent else usual
        if agent.behaviour == "truthful" and any(getattr(agent, v) != truthful[v] for v in LEVERS):
            idle.append(name)
    if idle:
        cause = f"slope, markup and withhold have no effect on truthful agents: {listed(idle)}"
        yield Fault(cause, hint='Set their behaviour to "fixed"')
    if gone := [name for name in settings.by_agent if name not in inputs.gencos + inputs.dsos]:
        yield inputs.fault("policy.merge", f"the keys of {listed(gone)} no longer apply")
    needs = {
        "renewable_scale": ("a renewable unit", any(map(is_renewable, inputs.units))),
        "storage_scale": ("storage", inputs.tables["storage"] or inputs.tables["grid_storage"]),
        "responsive_price": ("policy.responsive_share", policy.responsive_share),
        "responsive_share": ("a load_mw", any(row["load_mw"] for row in inputs.loads)),
        "shifting_scale": ("a shifting load", any(map(shifts, inputs.tables["feeder_nodes"]))),
        "line_rating_scale": (
            "a line limit",
            any(r["limit_mw"] < inf for r in inputs.tables["lines"]),
        ),
        "dso_flexibility": ("a DSO", inputs.dsos),
        "dso_generators": ("a feeder generator", inputs.tables["feeder_generators"]),
    }
    for name, (what, present) in needs.items():
        if not present and getattr(policy, name) != type(policy).model_fields[name].default:
            yield inputs.fault(f"policy.{name}", f"has no effect without {what}")
    yield from idle_events(inputs)


def _short_days(inputs: Inputs) -> Iterator[Fault]:
    profiles = inputs.series.get("profiles")
    if profiles is None:
        return
    short = []
    for day in inputs.dates:
        stamps = profiles.stamps[profiles.days[day]]
        ends_at = int(stamps[-1][11:13]) * 60 + int(stamps[-1][14:16]) + profiles.minutes
        if (stamps[0][11:16] != "00:00" or ends_at < 1440) and len(
            stamps
        ) * profiles.minutes < 1440:
            short.append(f"{day} ({stamps[0][11:16]} to {stamps[-1][11:16]})")
    if short:
        yield Fault(f"covers only part of {listed(short, 3)}", profiles.file)
