"""What is out of service on a day, and what fuel costs: dated events and forced outages."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from datetime import date
from math import log
from weakref import WeakKeyDictionary

import numpy as np

from scenarios.faults import Fault
from scenarios.policies.edits import matching
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row
from scenarios.uncertainty.draws import uniform


def branch_names(inputs: Inputs) -> list[str]:
    return [row[kind] for kind in ("line", "link") for row in inputs.tables[f"{kind}s"]]


def _span(event: Row) -> tuple[int, int]:
    return event["start"].toordinal(), (event["end"] or event["start"]).toordinal()


class _Calendar:
    """Finds a day's events, and an event's targets, without going through all the others."""

    def __init__(self, inputs: Inputs) -> None:
        self.targets: dict[tuple[bool, str], set[str]] = {}
        # By kind, and by a length that none of the group's events reaches; in order of start.
        self._groups: dict[tuple[str, int], list[Row]] = defaultdict(list)
        for row in sorted((row for row in inputs.tables["events"] if row["start"]), key=_span):
            first, last = _span(row)
            self._groups[row["kind"], 2 ** (last - first).bit_length()].append(row)

    def on(self, kind: str, day: date) -> list[Row]:
        today, found = day.toordinal(), []
        for (own, length), rows in self._groups.items():
            if own == kind:
                first = bisect_left(rows, today - length, key=lambda row: _span(row)[0])
                last = bisect_right(rows, today, key=lambda row: _span(row)[0])
                found += [row for row in rows[first:last] if _span(row)[1] >= today]
        return found


_CALENDARS: WeakKeyDictionary[Inputs, _Calendar] = WeakKeyDictionary()


def _calendar(inputs: Inputs) -> _Calendar:
    if inputs not in _CALENDARS:
        _CALENDARS[inputs] = _Calendar(inputs)
    return _CALENDARS[inputs]


def targets(event: Row, inputs: Inputs) -> set[str]:
    """The names of the lines, links or units that the event strikes."""
    known, key = _calendar(inputs).targets, (event["kind"] == "line_outage", event["target"])
    if key in known:
        return known[key]
    if event["kind"] == "line_outage":
        known[key] = set(matching(event["target"], branch_names(inputs)))
    else:
        words = (row[column] for row in inputs.units for column in ("name", "fuel") if row[column])
        chosen = set(matching(event["target"], words))
        known[key] = {row["name"] for row in inputs.units if {row["name"], row["fuel"]} & chosen}
    return known[key]


def _events(inputs: Inputs, kind: str, day: date) -> list[Row]:
    return _calendar(inputs).on(kind, day) if inputs.tables["events"] else []


def extreme_fuel_factors(inputs: Inputs) -> list[dict[str, float]]:
    """`fuel_factors` on some days, among which each unit has its lowest and its highest."""
    by_target = defaultdict(list)
    for row in inputs.tables["events"]:
        if row["kind"] == "fuel_price" and row["start"] and row["factor"] is not None:
            by_target[row["target"]].append(row)
    patterns = defaultdict(list)
    for target, rows in by_target.items():
        for name in targets(rows[0], inputs):
            patterns[name].append(target)
    days = set()
    for own in set(map(tuple, patterns.values())):
        events = [row for target in own for row in by_target[target]]
        sizes = np.array([log(max(row["factor"], 1e-300)) for row in events])
        firsts, lasts = np.array(list(map(_span, events))).T
        changes, places = np.unique(np.append(firsts, lasts + 1), return_inverse=True)
        levels = np.cumsum(np.bincount(places, np.append(sizes, -sizes)))
        days |= {int(changes[levels.argmin()]), int(changes[levels.argmax()])}
    return [fuel_factors(inputs, date.fromordinal(day)) for day in days]


def idle_events(inputs: Inputs) -> list[Fault]:
    """Those that no run of this scenario could meet, or without profiles, this run."""
    profiles = inputs.series.get("profiles")
    days, what = (tuple(profiles.days), "the profiles") if profiles else (inputs.dates, "the run")
    return [
        row.fault("start", f"the event is outside {what}, {days[0]} to {days[-1]}")
        for row in inputs.tables["events"]
        if row["start"] > days[-1] or (row["end"] or row["start"]) < days[0]
    ]


def fuel_factors(inputs: Inputs, day: date) -> dict[str, float]:
    """By unit. Shocks that overlap multiply."""
    factors: dict[str, float] = {}
    shocks = [row for row in _events(inputs, "fuel_price", day) if row["factor"] is not None]
    for event in sorted(shocks, key=lambda row: row["factor"]):
        for name in targets(event, inputs):
            factors[name] = factors.get(name, 1.0) * event["factor"]
    return factors


def units_out(inputs: Inputs, day: date) -> set[str]:
    rates = {row["name"]: row["outage_rate"] for row in inputs.units}
    return _out(inputs, "unit_outage", rates, inputs.settings.outages.unit_rate, day)


def lines_out(inputs: Inputs, day: date) -> set[str]:
    rates = {row["line"]: row["outage_rate"] for row in inputs.tables["lines"]}
    return _out(inputs, "line_outage", rates, inputs.settings.outages.line_rate, day)


def _out(
    inputs: Inputs, kind: str, rates: dict[str, float | None], usual_rate: float, day: date
) -> set[str]:
    out = {name for event in _events(inputs, kind, day) for name in targets(event, inputs)}
    seed, length = inputs.settings.simulation.seed, inputs.settings.outages.days
    starts = range(day.toordinal() - length + 1, day.toordinal() + 1)
    for name, own_rate in rates.items():
        rate = usual_rate if own_rate is None else own_rate
        # An element is in service if no outage began on any of the last `length` days.
        chance = 1 - (1 - rate) ** (1 / length)
        if chance and any(uniform(seed, kind, name, start) < chance for start in starts):
            out.add(name)
    return out
