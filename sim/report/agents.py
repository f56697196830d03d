"""A run's settlement, and how its agents' offers moved."""

import numpy as np
import pandas as pd

from sim.console import number
from sim.money import priced, with_label
from sim.report import charts
from sim.report.canvas import BLUE, GREEN
from sim.report.page import Cell, Figure, Section, Table, Tone, table
from sim.results.stored import StoredResults

LEVERS = {
    "slope": ("Slope", "Multiple of true cost slope"),
    "markup": ("Markup", "$/MWh"),
    "withhold": ("Withholding", "Share of capacity"),
}
VERDICTS: dict[str, tuple[str, Tone]] = {
    "profitable": ("profitable", "bad"),
    "inconclusive": ("inconclusive", "caution"),
    "none_found": ("none found", "good"),
}
_ROLES = {"genco": ("GENCO", BLUE), "dso": ("DSO", GREEN)}
_CONDUCTS = {
    "truthful": "Truthful play",
    "equilibrium": "One-day equilibrium",
    "played": "Recent play",
    "joint_profit": "Most joint profit",
}
_MOST_DAYS = 100  # in a chart of offers: learners jump about too much for more
_TRUTHFUL = {"slope": 1.0, "markup": 0.0, "withhold": 0.0}


def lever_header() -> tuple[str, ...]:
    return "Slope", priced("Markup ($/MWh)"), "Withheld share"


def verdict_cell(verdict: str) -> Cell:
    text, tone = VERDICTS.get(verdict, (verdict, "neutral"))
    return Cell(text, tone=tone)


def lever_cells(offer: object) -> list[str]:
    return [number(getattr(offer, lever), 4) for lever in LEVERS]


def settlement_section(results: StoredResults) -> Section:
    accounts = results.table("settlement", "date agent role revenue cost profit")
    totals = accounts.groupby(["agent", "role"], sort=False)[["revenue", "cost", "profit"]].sum()
    traders = totals.reset_index("role").query("role in ('genco', 'dso')")
    groups = [_ROLES[role] for role in traders["role"]]
    caption = "Revenue less true cost."
    if (traders["role"] == "dso").any():
        caption += " A DSO has no retail income here, so its loss is what its supply costs."
    blocks: list[Figure | Table | None] = []
    if len(traders):
        blocks.append(
            charts.bars("Profit by agent", caption, traders["profit"], "$", groups=groups)
        )
    daily = accounts[accounts["role"] == "genco"].pivot_table("profit", "date", "agent")
    if len(daily) > 1:
        blocks.append(charts.lines("GENCOs' profit by day", "At true cost.", daily, "$"))
    rows = [(agent, *map(number, figures)) for (agent, _), *figures in totals.itertuples()]
    total = with_label(number(totals["revenue"].sum()))
    caption = f"A buyer's revenue is negative. Revenues sum to {total}."
    header = ("Account", priced("Revenue ($)"), priced("True cost ($)"), priced("Profit ($)"))
    return Section("Settlement", [*blocks, table("Accounts", header, rows, caption=caption)])


def behaviour_section(results: StoredResults) -> Section:
    offers = results.table("offers", "date agent behaviour slope markup withhold")
    checks = results.table("deviation_checks", "date agent gain slope markup withhold verdict")
    untruthful = (offers[list(_TRUTHFUL)] != pd.Series(_TRUTHFUL)).any(axis=1)
    strategic = offers[untruthful | (offers["behaviour"] != "truthful")]
    offers = offers[offers["agent"].isin(strategic["agent"])]
    blocks: list[Figure | Table | None] = []
    for lever, (name, unit) in LEVERS.items():
        by_day = offers.pivot_table(lever, "date", "agent")
        if (by_day.nunique() > 1).any():
            caption = f"Truthful is {_TRUTHFUL[lever]:g}."
            if len(by_day.columns) == 1:
                caption = f"The offers of {by_day.columns[0]}. {caption}"
            if (width := len(by_day) // _MOST_DAYS) > 1:
                means = by_day.groupby(np.arange(len(by_day)) // width).mean()
                by_day = means.set_axis(by_day.index[::width])
                caption += f" Means over {width} days."
            blocks.append(charts.lines(f"{name} by day", caption, by_day, unit))
    if len(checks):
        blocks += _checks(checks)
    last = (
        (row.agent, row.behaviour, *lever_cells(row))
        for row in offers.drop_duplicates("agent", keep="last").itertuples()
    )
    header = ("Agent", "Behaviour", *lever_header())
    caption = "Agents that are not listed offered their true costs throughout."
    blocks.append(table("Offers on the last day", header, last, "ll", caption))
    return Section("Offers", blocks)


def _checks(checks: pd.DataFrame) -> list[Figure | Table | None]:
    best = checks.sort_values("gain").drop_duplicates("date", keep="last").sort_values("date")
    epsilon = best.set_index("date")["gain"]
    caption = (
        "The largest gain that one agent was found to have from changing its offer alone, on the "
        "days checked. It falls towards zero if play nears an equilibrium, and is a lower bound."
    )
    rows = (
        (row.date, row.agent, verdict_cell(row.verdict), number(row.gain))
        for row in best.itertuples()
    )
    return [
        charts.columns("ε by day", caption, epsilon, "$", at_least=0.01) if epsilon.any() else None,
        table(
            "Deviation checks", ("Day", "Agent", "Verdict", priced("Largest gain ($)")), rows, "lll"
        ),
    ]


def assessment_section(results: StoredResults) -> Section:
    if not results.has("play_checks"):
        return Section("Distance from equilibrium", [])
    checks = results.table("play_checks", "date agent days gain relative_gain mean_price")
    marks = results.table("price_benchmarks", "mean_price genco_profit position", text="conduct")
    marks.index = marks["conduct"].map(_CONDUCTS)
    blocks: list[Figure | Table | None] = []
    if checks["date"].nunique() > 1 and checks["gain"].any():
        gains = 100 * checks.pivot_table("relative_gain", "date", "agent")
        caption = "What the best offer found would have earned beyond the agent's own recent ones."
        blocks.append(charts.lines("Gain against recent play", caption, gains, "% of profit"))
    if len(marks):
        caption = "On the last day, weighted by load."
        prices = marks["mean_price"].dropna()
        blocks.append(charts.bars("Where prices lie", caption, prices, "$/MWh"))
    rows = (
        (row.Index, number(row.mean_price), number(row.genco_profit), number(row.position))
        for row in marks.itertuples()
    )
    header = ("Conduct", priced("Price ($/MWh)"), priced("GENCOs' profit ($)"), "Position")
    caption = "Position is 0 at truthful play and 1 at the most joint profit that was found."
    last = checks.drop_duplicates("agent", keep="last").itertuples()
    gained = ((r.agent, f"{r.days:g}", number(r.gain), number(100 * r.relative_gain)) for r in last)
    blocks += [
        table("Benchmarks", header, rows, caption=caption),
        table("At the last check", ("Agent", "Days", priced("Gain ($)"), "% of profit"), gained),
    ]
    intro = "Gains are for one day and are lower bounds. They ignore how rivals would react later."
    return Section("Distance from equilibrium", blocks, intro)
