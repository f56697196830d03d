"""What is out of service on a day, and what fuel costs: dated events and forced outages."""

from datetime import date

from scenarios.policies.edits import matching
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row
from scenarios.uncertainty.draws import uniform


def branch_names(inputs: Inputs) -> list[str]:
    return [row[kind] for kind in ("line", "link") for row in inputs.tables[f"{kind}s"]]


def targets(event: Row, inputs: Inputs) -> set[str]:
    """The names of the lines, links or units that the event strikes."""
    if event["kind"] == "line_outage":
        return set(matching(event["target"], branch_names(inputs)))
    words = (row[column] for row in inputs.units for column in ("name", "fuel") if row[column])
    chosen = set(matching(event["target"], words))
    return {row["name"] for row in inputs.units if {row["name"], row["fuel"]} & chosen}


def _events(inputs: Inputs, kind: str, day: date) -> list[Row]:
    return [
        row
        for row in inputs.tables["events"]
        if row["kind"] == kind
        and row["start"]
        and row["start"] <= day <= (row["end"] or row["start"])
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
