"""An equilibrium: who plays what, why nobody leaves it, and what it costs."""

from collections.abc import Iterator, Mapping
from math import nan
from typing import Any

import pandas as pd

from sim.console import number
from sim.money import priced
from sim.report import about, charts
from sim.report.agents import LEVERS, lever_cells, lever_header
from sim.report.page import Card, Figure, Section, Table, table
from sim.results.stored import StoredResults
from sim.stability.verdicts import at_most

_AGENTS_DRAWN = 10


def solution_cards(summary: Mapping[str, Any]) -> Iterator[Card]:
    solution = summary["solution"]
    gain = at_most(round(max(solution["gains"].values()), 6))
    share = f"{number(100 * solution['relative_epsilon'])} %"
    yield Card("Largest gain found, ε", share, f"of profit; at most {gain}")
    for metric in ("mean_price", "consumer_cost") if solution["kind"] != "none" else ():
        truthful = about.card(metric, summary["truthful"][metric]).value
        yield about.card(metric, solution["metrics"][metric], f"truthful: {truthful}")
    yield Card("Offers tried", f"{summary['candidates']:,}")


def solution_section(results: StoredResults, summary: Mapping[str, Any]) -> Section:
    solution = summary["solution"]
    tried = results.table("solution_profits", "agent slope markup withhold profit probability")
    played = tried[tried["probability"] > 0].sort_values(["agent", *LEVERS])
    offers = (
        (row.agent, *lever_cells(row), number(row.probability, 3), number(row.profit))
        for row in played.itertuples()
    )
    header = ("Agent", *lever_header(), "Probability", priced("Expected profit ($)"))
    caption = "Hourly offers have no single value here: they are in tables/solution.csv."
    blocks = [
        *_mixture_charts(played),
        *_profit_charts(tried, solution["profits"]),
        table("Offers played", header, offers, caption=caption * bool(played["slope"].hasnans)),
        _gains_table(results),
        _starts_table(results),
    ]
    title = "The closest offers found" if solution["kind"] == "none" else "The equilibrium"
    return Section(title, blocks, " ".join(summary["details"]))


def price_chart(results: StoredResults) -> Figure | None:
    prices = results.table("solution_prices", "truthful strategic low high", text="period")
    if len(prices) < 2:
        return None
    prices = prices.set_index("period")
    band = ("Lowest to highest draw", prices["low"], prices["high"])
    return charts.lines(
        "Price",
        "Weighted by load, and expected over the agents' draws.",
        prices[["strategic", "truthful"]].set_axis(["At equilibrium", "Truthful"], axis=1),
        "$/MWh",
        band=band if (prices["high"] > prices["low"]).any() else None,
    )


def _mixture_charts(played: pd.DataFrame) -> Iterator[Figure]:
    for lever, (name, unit) in LEVERS.items():
        mixing = {
            str(agent): own.set_index(lever)["probability"]
            for agent, own in played.groupby("agent")
            if own[lever].nunique() > 1 and not own[lever].hasnans
        }
        if mixing:
            caption = "Each step is an offer that is played, and its height is its probability."
            yield charts.steps(f"Mixtures: {name.lower()}", caption, mixing, priced(unit))


def _profit_charts(tried: pd.DataFrame, profits: Mapping[str, float]) -> Iterator[Figure]:
    caption = "Profit against the others' strategies. A point above the line is a gain left."
    for agent, own in list(tried.dropna().groupby("agent", sort=False))[:_AGENTS_DRAWN]:
        names = {lever: name for lever, (name, _) in LEVERS.items() if own[lever].nunique() > 1}
        if names:
            points = own[[*names, "profit", "probability"]].rename(columns=names)
            yield charts.dots(str(agent), caption, points, "$", profits[str(agent)])


def _gains_table(results: StoredResults) -> Table | None:
    gains = results.table("solution_deviations", "agent profit gain gain_bound candidates")
    rows = (
        (row.agent, *(number(v, 3) for v in (row.profit, row.gain, row.gain_bound)))
        for row in gains.itertuples()
    )
    header = ("Agent", *map(priced, ("Profit ($)", "Gain found ($)", "Upper bound ($)")))
    caption = "A fresh full search against the others' strategies. --prove adds the upper bounds."
    return table("What is left to gain", header, rows, caption=caption)


def _starts_table(results: StoredResults) -> Table | None:
    starts = results.table(
        "solution_starts", "relative_epsilon consumer_cost", text="start kind like"
    )
    rows = (
        (
            row.start,
            f"as start {row.like}" if row.like else row.kind,
            *(
                number(nan if row.like else v)
                for v in (100 * row.relative_epsilon, row.consumer_cost)
            ),
        )
        for row in starts.itertuples()
    )
    header = ("Start", "Equilibrium", "ε (%)", priced("Consumers' cost ($)"))
    return table("Where each start led", header, rows, "ll") if len(starts) > 1 else None
