"""The report of a run: what was cleared, and how far it can be trusted."""

from collections.abc import Iterator, Mapping
from math import ceil, isnan, nan

import pandas as pd

from sim.compare.measures import MEASURES, OPTIONAL
from sim.console import number
from sim.money import priced
from sim.recording.fleet_notes import with_whole_seconds
from sim.recording.metrics import FIRST_TOTALS, summarise
from sim.report import about, charts
from sim.report.agents import assessment_section, behaviour_section, settlement_section
from sim.report.fleet import fleet_notes, fleet_section
from sim.report.halves import drawn
from sim.report.interventions import intervention_section
from sim.report.market import dispatch_section, feeder_section, network_section, price_section
from sim.report.network_map import network_map
from sim.report.page import Cell, Figure, Page, Section, Table, Tone, counted, table
from sim.report.timeline import Timeline
from sim.report.trade import real_time_section, trade_section, welfare_section
from sim.results.stored import StoredResults

# What each status proves, and what it leaves open.
_STATUSES: dict[str, tuple[Tone, str, str]] = {
    "optimal": (
        "good",
        "No outcome that obeys the rule as applied pays more than 0.0001 % less.",
        "Other outcomes may pay the same, with other prices or profits.",
    ),
    "within_gap": (
        "good",
        "The payment is within the target gap of the least possible.",
        "A slightly cheaper outcome may exist, and single prices or profits may differ more in it.",
    ),
    "above_gap": (
        "caution",
        "The payment is within the day's own gap of the least possible.",
        "The target gap was missed: a cheaper outcome may exist, down to the lower bound.",
    ),
    "unproven": (
        "caution",
        "The outcome is feasible, so the least payment is at most this one.",
        "No lower bound is known: a much cheaper outcome may exist.",
    ),
}
_VERIFIED = (
    "Every stored day passed a verification that is independent of the solver's model: balances, "
    "limits, the pricing rule, and each follower's best response to the posted prices. That does "
    "not show that the offers are an equilibrium: the deviate command examines that."
)
_CARDS = ("consumer_cost", "operator_payment", "production_cost", "mean_price", "congested_hours")
_LEAST_COST_RULES = ("lmp", "elmp", "redispatch", "zonal")
_NEGLIGIBLE_MWH = 1e-6


def run_page(results: StoredResults) -> Page:
    if about.why_unfinished(results) and not results.has("days"):
        return about.empty_page(results, "This run has not written its tables yet.")
    days = results.table("days", f"date status {' '.join(FIRST_TOTALS)}")
    if days.empty:
        return about.empty_page(results, "No day of this run is finished.")
    days = with_whole_seconds(days)
    totals, timeline = summarise(days), Timeline(results, days)
    description = results.description
    planned = len(description["dates"])
    warnings = results.table("warnings", "date scenario message")
    cautions = [*_cautions(days, totals, timeline, warnings), *about.input_warnings(results)]
    if len(days) < planned:
        headline = f"This run is unfinished: the figures cover {len(days)} of its {planned} days."
    else:
        headline = f"{counted(len(days), 'day')} cleared and verified."
    searched = description["settings"]["market"]["pricing"] not in _LEAST_COST_RULES
    minutes = 60 * totals["hours"] / totals["periods"]
    subtitle = (
        about.rule_of(description),
        about.span(days["date"].min(), days["date"].max()),
        f"{counted(totals['periods'], 'period')} of {minutes:.0f} minutes",
        *about.scenarios_of(description),
    )
    return Page(
        "market run",
        about.title_of(results),
        " · ".join(subtitle),
        headline,
        "bad" if len(days) < planned else "caution" if cautions else "good",
        [
            *about.why_unfinished(results),
            *_verdict(days, totals, timeline, searched),
            *fleet_notes(timeline),
        ],
        cautions,
        [about.card(name, totals[name]) for name in _CARDS],
        drawn(
            [
                lambda: Section("Map", [network_map(timeline, days)]),
                lambda: price_section(timeline),
                lambda: dispatch_section(timeline),
                lambda: network_section(timeline),
                lambda: intervention_section(timeline),
                lambda: feeder_section(timeline),
                lambda: trade_section(timeline),
                lambda: fleet_section(timeline, days),
                lambda: real_time_section(timeline),
                lambda: settlement_section(results),
                lambda: welfare_section(totals),
                lambda: behaviour_section(results),
                lambda: assessment_section(results),
                lambda: _exceptions_section(results, timeline, warnings),
                lambda: _quality_section(results, days),
                lambda: Section("Totals", [_totals_table(totals)]),
                lambda: about.about_section(results),
            ]
        ),
    )


def _verdict(
    days: pd.DataFrame, totals: Mapping[str, float], timeline: Timeline, searched: bool
) -> Iterator[str]:
    if not searched:
        yield "This rule follows the least-cost dispatch: no search lowers the operator's payment."
    elif not isnan(totals["gap"]):
        yield (
            f"The operator's payment is proven to be within {_percent(totals['gap'])} % of the "
            "least possible"
            + (f" ({_percent(days['gap'].max())} % on the worst day)." if len(days) > 1 else ".")
        )
    if "commitment_cost" in days and len(committed := days.dropna(subset="commitment_bound")):
        cost, bound = committed["commitment_cost"], committed["commitment_bound"]
        gap = _percent(((cost - bound) / cost.abs().clip(lower=1e-9)).max())
        yield f"That holds for the commitment, whose own gap is at most {gap} %."
    if not totals["relaxed_periods"] and totals["shed_mwh"] <= _NEGLIGIBLE_MWH:
        yield "The pricing rule held in every period, and all load was served."
    if timeline.uncertain:
        yield "Money, energy and counts are expectations over each day's weighted scenarios."


def _percent(share: float) -> str:
    """Rounded up, since it states a bound."""
    return f"{max(ceil(share * 1e6), 1) / 1e4:.4f}"


def _cautions(
    days: pd.DataFrame, totals: Mapping[str, float], timeline: Timeline, warnings: pd.DataFrame
) -> Iterator[str]:
    expected = " in expectation" * timeline.uncertain
    if affected := int((days["shed_mwh"] > _NEGLIGIBLE_MWH).sum()):
        yield (
            f"Load was shed on {counted(affected, 'day')}: {totals['shed_mwh']:,.6g} MWh{expected}."
            " Prices and payments then reflect the price cap."
        )
    if affected := int((days["relaxed_periods"] > 0).sum()):
        periods = counted(round(totals["relaxed_periods"], 3), "period")
        yield (
            f"The pricing rule was relaxed in {periods}{expected}, on {counted(affected, 'day')}. "
            "Prices there do not follow the rule named."
        )
    if affected := int((days["status"] == "above_gap").sum()):
        yield f"{counted(affected, 'day')} ended above the target gap: cheaper outcomes may exist."
    if affected := int(days["lower_bound"].isna().sum()):
        yield f"No lower bound was proven for {counted(affected, 'day')}, so the gap is unknown."
    if len(warnings):
        yield f"The clearing gave {counted(len(warnings), 'warning')}, listed under Exceptions."


def _exceptions_section(
    results: StoredResults, timeline: Timeline, warnings: pd.DataFrame
) -> Section:
    relaxed = results.table("relaxations", "time scenario cause")
    causes = relaxed.groupby(["time", "cause"], sort=False)["scenario"].agg(_listed)
    messages = warnings.groupby(["date", "message"], sort=False)["scenario"].agg(_listed)
    return Section(
        "Exceptions",
        [
            _by_scenario("Relaxed periods", ("Period", "Cause"), causes, timeline),
            _shed_table(results, timeline),
            _by_scenario("Warnings", ("Day", "Warning"), messages, timeline),
        ],
    )


def _listed(scenarios: pd.Series) -> str:
    return ", ".join(map(str, scenarios.unique()))


def _by_scenario(
    title: str, header: tuple[str, str], scenarios: pd.Series, timeline: Timeline
) -> Table | None:
    rows = (
        (when.replace("T", " "), what, *[numbers] * timeline.uncertain)
        for (when, what), numbers in scenarios.items()
    )
    return table(title, (*header, *["Scenarios"] * timeline.uncertain), rows, "lwl")


def _shed_table(results: StoredResults, timeline: Timeline) -> Table | None:
    parts = [
        rows.assign(mwh=rows["mw"] * rows["expected_hours"])
        .groupby(["date", "dso", "bus"], sort=False)
        .agg(mwh=("mwh", "sum"), mw=("mw", "max"))
        for rows in timeline.chunks("shed", "dso bus mw")
    ]
    if not parts:
        return None
    shed = pd.concat(parts).groupby(level=[0, 1, 2], sort=False).agg({"mwh": "sum", "mw": "max"})
    rows = (
        (date, f"node {bus} of {dso}" if dso else f"bus {bus}", number(mwh, 3), number(mw, 3))
        for (date, dso, bus), mwh, mw in shed.itertuples()
    )
    energy = "Expected energy (MWh)" if timeline.uncertain else "Energy (MWh)"
    return table("Shed load", ("Day", "Where", energy, "Peak (MW)"), rows, "ll")


def _quality_section(results: StoredResults, days: pd.DataFrame) -> Section:
    counts = days["status"].value_counts()
    meanings = (
        (_status(status, counted(counts.get(status, 0), "day")), Cell(proven, left_open))
        for status, (_, proven, left_open) in _STATUSES.items()
    )
    rows = (
        (
            day.date,
            _status(day.status),
            *map(number, (day.operator_payment, day.lower_bound)),
            number(100 * day.gap, 4),
            f"{day.max_regret:.2g}",
            f"{day.relaxed_periods:.4g}",
            *map(number, (day.shed_mwh, day.seconds)),
        )
        for day in days.itertuples()
    )
    header = (
        *(
            "Day",
            "Status",
            priced("Payment ($)"),
            priced("Lower bound ($)"),
            "Gap (%)",
            priced("Regret ($)"),
        ),
        *("Relaxed periods", "Shed (MWh)", "Seconds"),
    )
    settings = results.description["settings"]
    caption = "The bound holds for the day's offers, with its relaxed periods as they are."
    if settings["market"]["pricing"] in _LEAST_COST_RULES:
        caption = "Under this rule, optimal means the least-cost dispatch, not the least payment."
    blocks = [
        *_quality_charts(days, settings["solver"]["gap"]),
        table("Each day", header, rows, "ll"),
        table(
            "What a status proves",
            ("Status", "What is proven, and what is not"),
            meanings,
            "lw",
            caption,
        ),
    ]
    return Section("Solution quality", blocks, _VERIFIED)


def _status(status: str, detail: str = "") -> Cell:
    return Cell(status, detail, tone=_STATUSES[status][0] if status in _STATUSES else "bad")


def _quality_charts(days: pd.DataFrame, target: float) -> Iterator[Figure]:
    if len(days) == 1:
        return
    days = days.set_index("date")
    if (days["gap"] > 1e-8).any():
        yield charts.columns(
            "Gap by day",
            "How far the payment may lie above the least possible.",
            100 * days["gap"],
            "%",
            at_least=max(100 * target, 1e-4),
            limits={"Target": [100 * target]},
        )
    if (days["max_regret"] > 1e-4).any():
        yield charts.columns(
            "Price-taking regret by day",
            "The most that a follower could gain by changing its schedule at the posted prices.",
            days["max_regret"],
            "$",
            at_least=0.01,
        )
    if (relaxed := days["relaxed_periods"]).any():
        caption = "Periods in which the pricing rule had to be relaxed to clear."
        yield charts.columns("Relaxed periods by day", caption, relaxed, "Periods", at_least=4)
    if (days["shed_mwh"] > _NEGLIGIBLE_MWH).any():
        caption = "Demand that could not be served."
        yield charts.columns("Shed load by day", caption, days["shed_mwh"], "MWh", at_least=0)


def _totals_table(totals: Mapping[str, float]) -> Table | None:
    rows = (
        (Cell(measure.title, measure.meaning), number(totals[name], measure.decimals))
        for name, measure in MEASURES.items()
        if not isnan(totals.get(name, nan)) and (name not in OPTIONAL or abs(totals[name]) > 1e-6)
    )
    return table("Over the whole run", ("Figure", "Value"), rows, "w")
