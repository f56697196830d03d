"""A run's commitment, reserves, uplift and security."""

from collections.abc import Iterator

import pandas as pd

from sim.console import number
from sim.money import priced
from sim.recording.fleet_notes import NOTES
from sim.report import charts
from sim.report.market import over_time
from sim.report.page import Figure, Section, Table, counted, table
from sim.report.timeline import Timeline
from sim.results.stored import StoredResults

_WHOLE = 1e-6  # a share this near to 0 or 1


def fleet_notes(timeline: Timeline) -> Iterator[str]:
    """What a reader must know before any figure."""
    market = timeline.results.description["settings"]["market"]
    rule = market.get("commitment", "integer")
    if rule in NOTES:
        yield NOTES[rule]
    if rule == "linear":
        yield _partly_on(timeline)
    elif rule == "integer" and market["pricing"] == "elmp":
        yield (
            "Units are wholly on or off, but the prices are those of a linear commitment, so they "
            "include start-up and no-load costs. Regret is measured at the dispatch's own nodal "
            "prices, and lost opportunity at the posted ones."
        )


def _partly_on(timeline: Timeline) -> str:
    running, partly, units = 0.0, 0.0, set[str]()
    for rows in timeline.chunks("commitment", "unit on"):
        rows = rows[rows["on"] > _WHOLE]
        shares = rows[rows["on"] < 1 - _WHOLE]
        running += rows["expected_hours"].sum()
        partly += shares["expected_hours"].sum()
        units.update(shares["unit"])
    if not units:
        return "In this run no unit was partly on."
    return (
        f"In this run {counted(len(units), 'unit')} ran partly on, in {partly:,.6g} of the "
        f"{running:,.6g} hours for which committable units ran."
    )


def fleet_section(timeline: Timeline, days: pd.DataFrame) -> Section:
    blocks: list[Figure | Table | None] = []
    if states := timeline.profile("commitment", "on", "unit"):
        on = states.mean[states.mean.mean().sort_values(ascending=False, kind="stable").index]
        caption = "The share of each day." if timeline.daily else "Dark is on."
        caption += " A paler shade is partly on." * _is_linear(timeline.results)
        caption += " Only some units are named." * (on.shape[1] > charts.MAX_BARS)
        blocks.append(charts.heatmap("Who is on", caption, on, "On", "Blues", vmin=0, vmax=1))
    if (prices := timeline.profile("reserves", "price", "reserve")) and prices.high.max().max() > 0:
        blocks.append(
            over_time(timeline, "Reserve prices", "For a MW held an hour.", prices.mean, "$/MWh")
        )
    if held := timeline.profile("reserves", "mw", "reserve"):
        blocks.append(over_time(timeline, "Reserves held", "By product.", held.mean, "MW"))
    results = timeline.results
    blocks += [_gaps(days), _units(results), _causes(timeline), _outages(timeline)]
    return Section("Commitment, reserves and security", blocks)


def _is_linear(results: StoredResults) -> bool:
    return bool(results.description["settings"]["market"].get("commitment") == "linear")


def _gaps(days: pd.DataFrame) -> Table | None:
    if "commitment_cost" not in days:
        return None
    days = days.dropna(subset="commitment_cost")
    gaps = (
        100 * (days["commitment_cost"] - days["commitment_bound"]) / days["commitment_cost"].abs()
    )
    rows = (
        (
            d.date,
            *map(number, (d.commitment_cost, d.commitment_bound)),
            number(gap, 3),
            number(d.uplift),
        )
        for d, gap in zip(days.itertuples(), gaps, strict=True)
    )
    header = ("Day", priced("Cost ($)"), priced("Lower bound ($)"), "Gap (%)", priced("Uplift ($)"))
    caption = "At the offers, with the look-ahead. A day's status and gap hold for this commitment."
    return table("Each day's commitment", header, rows, caption=caption)


def _units(results: StoredResults) -> Table | None:
    if not results.has("unit_days"):
        return None
    figures = ["starts", "on_hours", "uplift", "lost_opportunity"]
    rows = results.table("unit_days", f"date scenario unit owner {' '.join(figures)}")
    if rows.empty:
        return None
    rows = rows.merge(
        results.table("scenarios", "date scenario weight")[["date", "scenario", "weight"]]
    )
    weighted = rows[figures].mul(rows["weight"], axis=0).groupby([rows["unit"], rows["owner"]])
    totals = weighted.agg(lambda values: values.sum(skipna=False)).sort_values(
        "uplift", ascending=False
    )
    cells = (
        (*names, number(starts, 2 * _is_linear(results)), number(hours, 1), *map(number, money))
        for names, starts, hours, *money in totals.itertuples()
    )
    header = (
        "Unit",
        "Owner",
        "Starts",
        "On (h)",
        priced("Uplift ($)"),
        priced("Lost opportunity ($)"),
    )
    caption = "Lost opportunity is what it could have gained by committing itself, before uplift."
    return table("Committable units", header, cells, "ll", caption)


def _causes(timeline: Timeline) -> Table | None:
    rows = (
        (row.time.replace("T", " "), row.bus, number(row.price), row.cause)
        for chunk in timeline.chunks("price_causes", "bus price cause")
        for row in chunk.itertuples()
    )
    header = ("Period", "Bus", priced("Price ($/MWh)"), "What binds")
    return table("Prices outside all offers", header, rows, "llrw")


def _outages(timeline: Timeline) -> Table | None:
    chunks = timeline.chunks("outage_flows", "line outage")
    parts = [rows.groupby(["line", "outage"])["expected_hours"].sum() for rows in chunks]
    if not parts:
        return None
    hours = pd.concat(parts).groupby(level=[0, 1]).sum().sort_values(ascending=False)
    rows = ((line, lost, number(time)) for (line, lost), time in hours.items())
    return table("Lines that bind after an outage", ("Line", "Outage of", "Hours"), rows, "ll")
