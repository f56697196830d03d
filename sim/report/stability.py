"""The report of a deviation search, or of the search for an equilibrium."""

from collections.abc import Iterator, Mapping
from math import isnan, nan
from typing import Any

import pandas as pd

from sim.compare.display import signed
from sim.compare.measures import measure_of
from sim.console import number
from sim.money import priced
from sim.report import about, charts
from sim.report.agents import LEVERS, VERDICTS, lever_cells, lever_header, verdict_cell
from sim.report.canvas import GREEN, GREY, ORANGE, RED
from sim.report.halves import drawn
from sim.report.page import Card, Cell, Figure, Page, Section, Table, Tone, counted, table
from sim.report.play import play_section
from sim.report.solution import price_chart, solution_cards, solution_section
from sim.results.folder import SEARCH_VERSION
from sim.results.stored import StoredResults

_TONES: dict[str, Tone] = {
    "none_found": "good",
    "converged": "good",
    "unstable": "bad",
    "cycle": "bad",
}
_COLOURS = {"bad": RED, "caution": ORANGE, "good": GREEN}
_AGENTS_DRAWN = 10
_EFFECTS_ACROSS = 6
_DEVIATIONS = """agent profit best_profit gain slope markup withhold verdict noise open_gap
    tight_gain regret forces_relaxation forces_shortage candidates failed"""


def stability_page(results: StoredResults) -> Page:
    if about.why_unfinished(results):
        return about.empty_page(results, "This search is unfinished, so it has no verdict.")
    summary = results.summary(f"{results.kind}.json", SEARCH_VERSION)
    deviations = results.table("deviations", _DEVIATIONS, text="at_edge")
    deviations = deviations.sort_values("gain", ascending=False, kind="stable")
    played = results.kind == "equilibrium"
    subtitle = (
        about.rule_of(results.description),
        summary["date"],
        *about.scenarios_of(results.description),
    )
    if solution := summary.get("solution"):  # the first release has none
        tone: Tone = "bad" if solution["kind"] == "none" else "good"
        cards, sections = solution_cards(summary), _solution_sections(results, summary)
    else:
        tone, cards = _TONES.get(summary["status"], "caution"), _cards(summary)
        sections = drawn(
            [
                lambda: _gain_section(deviations, played),
                *[lambda: play_section(results, summary)] * played,
                lambda: _lever_section(results, deviations),
                lambda: _effects_section(results, deviations),
                lambda: _power_section(results, summary),
            ]
        )
    return Page(
        "equilibrium search" if played else "deviation search",
        about.title_of(results),
        " · ".join(subtitle),
        summary["headline"],
        tone,
        summary["verdict"],
        about.input_warnings(results),
        list(cards),
        [*sections, about.about_section(results, _ranges_table(summary))],
    )


def _solution_sections(results: StoredResults, summary: Mapping[str, Any]) -> list[Section]:
    """Where play did not converge, its last round is no outcome, and is not described as one."""

    def costs() -> Section:
        blocks = [price_chart(results), _cost_of_play_table(results, "solution_cost")]
        return Section("What it costs", blocks)

    drawers = [lambda: solution_section(results, summary)]
    if summary["solution"]["kind"] != "none":
        drawers.append(costs)
    if summary["status"] == "converged" and summary["solution"]["metrics"] == summary["strategic"]:
        drawers.append(lambda: _power_section(results, summary, with_costs=False))
    return drawn([*drawers, lambda: play_section(results, summary)])


def _cards(summary: Mapping[str, Any]) -> Iterator[Card]:
    yield Card("Largest gain found, ε", about.dollars(round(summary["epsilon"], 6)), "for the day")
    for metric in ("mean_price", "consumer_cost"):
        truthful, examined = summary["truthful"][metric], summary["strategic"][metric]
        detail = "" if truthful == examined else f"truthful: {about.card(metric, truthful).value}"
        yield about.card(metric, examined, detail)
    failed = summary["failed_candidates"]
    detail = f"{failed:,} did not clear" if failed else ""
    yield Card("Offers tried", f"{summary['candidates']:,}", detail)


def _gain_section(deviations: pd.DataFrame, played: bool) -> Section:
    looks = [VERDICTS.get(verdict, (verdict, "neutral")) for verdict in deviations["verdict"]]
    groups = [(text.capitalize(), _COLOURS.get(tone, GREY)) for text, tone in looks]
    by_agent = deviations.set_index("agent")
    caption = "The most that each was found to gain by changing its offer alone."
    gains = charts.bars("Gain by agent", caption, by_agent["gain"], "$", groups=groups)
    caption = "At true cost, with nobody deviating."
    profits = charts.bars("Profit by agent", caption, by_agent["profit"], "$")
    best = (
        (
            row.agent,
            verdict_cell(row.verdict),
            *map(_money, (row.gain, row.profit, row.best_profit)),
            *lever_cells(row),
            _remarks(row),
        )
        for row in deviations.itertuples()
    )
    money = (priced("Gain ($)"), priced("Profit ($)"), priced("Deviating ($)"))
    header = ("Agent", "Verdict", *money, *lever_header(), "Remarks")
    where = " They are searched from where play ended." if played else ""
    return Section(
        "Who can gain",
        [
            gains if deviations["gain"].any() else None,
            profits,
            table("Best deviations", header, best, "llrrrrrrw"),
            _certainty_table(deviations),
        ],
        "Each offer is cleared by the real market, with the other agents' offers unchanged, and "
        f"profit is counted at true cost.{where}",
    )


def _money(value: float) -> str:
    return number(value, 3)  # gains are often small


def _remarks(row: Any) -> str:
    bound = getattr(row, "gain_bound", nan)
    remarks = {
        f"at the edge of its range ({row.at_edge.replace(' ', ', ')})": row.at_edge,
        "forces a relaxed period": row.forces_relaxation,
        "forces a shortage": row.forces_shortage,
        "hourly: see tables/best_offers.csv": isnan(row.slope),
        f"no gain above {_money(bound)} is possible": not isnan(bound),
    }
    return "; ".join(remark for remark, holds in remarks.items() if holds)


def _certainty_table(deviations: pd.DataFrame) -> Table | None:
    rows = (
        (
            row.agent,
            *map(_money, (row.gain, row.tight_gain, row.noise, row.open_gap)),
            f"{row.regret:.2g}",
            f"{row.candidates:,}",
            f"{row.failed:,}",
        )
        for row in deviations.itertuples()
    )
    header = (
        *(
            "Agent",
            priced("Gain ($)"),
            priced("At a tighter gap ($)"),
            priced("Noise ($)"),
            priced("Solver's gap ($)"),
        ),
        *(priced("Price-taking regret ($)"), "Offers tried", "Did not clear"),
    )
    caption = (
        "Noise is how far profit moves when the same offers are cleared again. Price-taking "
        "regret answers another question: what the agent could gain at the posted prices. It "
        "checks the clearing, and should be near zero."
    )
    return table("How sure each gain is", header, rows, caption=caption)


def _lever_section(results: StoredResults, deviations: pd.DataFrame) -> Section:
    curves = results.table("curves", "agent value profit", text="lever")
    figures = []
    for row in deviations.head(_AGENTS_DRAWN).itertuples():
        own = curves[curves["agent"] == row.agent]
        changes = {
            LEVERS[lever][0]: points.set_index("value")["profit"] - row.profit
            for lever, points in own.groupby("lever", sort=False)
            if lever in LEVERS
        }
        if changes:
            best = {"Best gain, moving all levers": [row.gain] * (row.gain > 0)}
            figures.append(
                charts.panels(row.agent, "", changes, priced("Change in profit ($)"), best)
            )
    intro = (
        f"One lever moves and the others stay. Markup is in {priced('$/MWh')}, and withholding is "
        f"a share of "
        "capacity. A lever that cannot matter is left out, and a break marks an offer that did not "
        "clear."
    )
    if len(deviations) > _AGENTS_DRAWN:
        intro += f" These are the {_AGENTS_DRAWN} agents that gain most."
    return Section("Profit against each lever", figures, intro)


def _measure_cells(metric: str, of: str) -> tuple[str, int]:
    measure = measure_of(f"{metric}:{of}" if of else metric)
    return measure.title, measure.decimals


def _effects_section(results: StoredResults, deviations: pd.DataFrame) -> Section:
    effects = results.table("effects", "agent unchanged deviated change", text="metric of")
    prices = results.table("deviation_prices", "agent unchanged deviated", text="period")
    gainers = [agent for agent in deviations["agent"] if agent in set(effects["agent"])]
    if not gainers:
        return Section("What the deviations do", [])
    bills = effects[effects["metric"] == "consumer_cost"].set_index("agent")["change"]
    caption = "If this agent alone plays its best deviation."
    blocks: list[Figure | Table | None] = [
        charts.bars("Change in consumers' cost", caption, bills.reindex(gainers), "$"),
        _price_chart(prices, gainers),
    ]
    for first in range(0, len(gainers), _EFFECTS_ACROSS):
        blocks.append(_effects_table(effects, gainers[first : first + _EFFECTS_ACROSS], first > 0))
    return Section("What the deviations do", blocks)


def _price_chart(prices: pd.DataFrame, gainers: list[str]) -> Figure | None:
    periods = prices["period"].unique()
    if len(periods) < 2:
        return None
    changes = prices.assign(change=prices["deviated"] - prices["unchanged"])
    by_period = changes.pivot_table("change", "period", "agent").reindex(periods, columns=gainers)
    caption = "Weighted by load. Each line is one agent's best deviation."
    return charts.lines("Change in price", caption, by_period, "$/MWh")


def _effects_table(effects: pd.DataFrame, agents: list[str], further: bool) -> Table | None:
    rows = []
    for (metric, of), group in effects.groupby(["metric", "of"], sort=False):
        title, decimals = _measure_cells(metric, of)
        change = group.set_index("agent")["change"].round(decimals)
        cells = [signed(change.get(agent, nan), decimals) for agent in agents]
        rows.append((title, number(group["unchanged"].iloc[0], decimals), *cells))
    header = ("Figure", "Unchanged", *(f"{agent} deviates" for agent in agents))
    title = "Changes from the unchanged outcome" + ", continued" * further
    return table(title, header, rows, folded=True if further else None)


def _power_section(
    results: StoredResults, summary: Mapping[str, Any], with_costs: bool = True
) -> Section:
    power = results.table(
        "market_power", "agent output_share capacity_share min_rsi pivotal_hours lerner"
    )
    rows = (
        (
            row.agent,
            *(number(100 * share, 1) for share in (row.output_share, row.capacity_share)),
            *(number(row.min_rsi, 3), number(row.pivotal_hours), number(row.lerner, 4)),
        )
        for row in power.itertuples()
    )
    header = ("Agent", "Output (%)", "Capacity (%)", "Lowest RSI", "Pivotal (h)", "Lerner index")
    caption = (
        "The residual supply index (RSI) is the rivals' capacity over demand. Below 1 the agent is "
        "pivotal. These indices ignore line limits."
    )
    system = {k: nan if v is None else v for k, v in summary["market_power"].items()}
    pivotal = round(system["pivotal_hours"], 2)
    intro = (
        f"The HHI is {number(system['hhi'], 0)} by output and {number(system['capacity_hhi'], 0)} "
        "by capacity, where 10,000 is a monopoly. "
        f"The Lerner index is {number(system['lerner'], 4)}, "
        + (
            f"and an agent is pivotal for {counted(pivotal, 'hour')}."
            if pivotal
            else "and no agent is pivotal."
        )
    )
    blocks = [table("By agent", header, rows, caption=caption)]
    if with_costs:
        blocks.append(_cost_of_play_table(results, "strategic_cost"))
    return Section("Market power", blocks, intro)


def _cost_of_play_table(results: StoredResults, name: str) -> Table | None:
    costs = results.table(name, "truthful strategic change", text="metric of")
    if not costs["change"].any():
        return None
    spread = ["std", "low", "high"] if "std" in costs and costs["std"].any() else []
    rows: list[tuple[Cell | str, ...]] = []
    for row in costs.itertuples():
        title, decimals = _measure_cells(row.metric, row.of)
        levels = (number(value, decimals) for value in (row.truthful, row.strategic))
        change = Cell(signed(round(row.change, decimals), decimals))
        rows.append((title, *levels, change, *(number(getattr(row, c), decimals) for c in spread)))
    header = ["Figure", "Truthful", "Strategic", "Change"]
    header += ["Standard deviation", "Lowest draw", "Highest draw"][: len(spread)]
    return table("Strategic against truthful play", header, rows)


def _ranges_table(summary: Mapping[str, Any]) -> Table | None:
    rows = (
        (agent, *("{:g} to {:g}".format(*ranges[lever]) for lever in LEVERS))
        for agent, ranges in summary["ranges"].items()
    )
    return table("Ranges searched", ("Agent", *lever_header()), rows)
