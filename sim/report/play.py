"""How iterated best response went, round by round."""

from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import pandas as pd

from sim.console import number
from sim.money import priced
from sim.report import charts
from sim.report.agents import LEVERS, lever_cells, lever_header
from sim.report.page import Figure, Section, Table, table
from sim.results.stored import StoredResults

_ENDINGS = {
    "converged": "converged",
    "settled": "at rest, not confirmed",
    "cycle": "cycle",
    "budget": "out of budget",
}


def play_section(results: StoredResults, summary: Mapping[str, Any]) -> Section:
    path = results.table("path", "round agent slope markup withhold profit", text="start")
    reported = path[path["start"] == str(summary["start"])]
    blocks = [
        _epsilon_chart(results, summary),
        *_path_charts(reported),
        _push_chart(summary),
        _last_offers_table(summary),
        _cycle_table(summary),
        _starts_table(results),
    ]
    intro = (
        f"Play is {summary['play']}, with damping {summary['damping']:g}. Offers and profits are "
        f"those of start {summary['start']}; round 0 holds its first offers."
    )
    return Section("The path of play", blocks, intro)


def _by_round(title: str, caption: str, values: pd.DataFrame, unit: str, **more: Any) -> Figure:
    return charts.lines(title, caption, values, unit, x_label="Round", whole_x=True, **more)


def _epsilon_chart(results: StoredResults, summary: Mapping[str, Any]) -> Figure | None:
    rounds = results.table("rounds", "round epsilon", text="start")
    if rounds.empty:
        return None
    epsilon = rounds.pivot_table("epsilon", "round", "start", sort=False).sort_index()
    epsilon.columns = [f"Start {s}" if s.isdecimal() else "After the push" for s in epsilon.columns]
    caption = "The largest gain that an agent found in each round."
    return _by_round(
        "ε by round", caption, epsilon, "$", limits={"Tolerance": [summary["tolerance"]]}
    )


def _path_charts(path: pd.DataFrame) -> Iterator[Figure]:
    for lever, (name, unit) in LEVERS.items():
        offers = path.pivot_table(lever, "round", "agent")
        if (offers.nunique() > 1).any():
            yield _by_round(f"{name} by round", "Equal offers hide one another.", offers, unit)
    profits = path.pivot_table("profit", "round", "agent")
    if len(profits) > 1:
        yield _by_round("Profit by round", "Against round 0.", profits - profits.iloc[0], "$")


def _push_chart(summary: Mapping[str, Any]) -> Figure | None:
    if not summary["perturbation"]:
        return None
    distance = pd.DataFrame({"Distance": summary["perturbation"]["distances"]})
    caption = "How far the offers are from the reported point, after they are pushed off it."
    return _by_round("The push test", caption, 100 * distance, "% of the range")


def _last_offers_table(summary: Mapping[str, Any]) -> Table | None:
    rows = (
        (
            agent,
            *lever_cells(SimpleNamespace(**last)),
            *(number(last["profit"]), number(last["gain"])),
            last["at_edge"].replace(" ", ", "),
        )
        for agent, last in summary["agents"].items()
    )
    header = (
        "Agent",
        *lever_header(),
        priced("Profit ($)"),
        priced("Gain left ($)"),
        "At the range's edge",
    )
    converged = summary["status"] == "converged"
    title = "Where play converged" if converged else "The last offers, which are no equilibrium"
    return table(title, header, rows, "lrrrrrl")


def _cycle_table(summary: Mapping[str, Any]) -> Table | None:
    if not (cycle := summary["cycle"]):
        return None
    rows = (
        (str(cycle["first_round"] + position), agent, *lever_cells(SimpleNamespace(**offer)))
        for position, offers in enumerate(cycle["offers"])
        for agent, offer in offers.items()
    )
    caption = "After the last of these rounds, play is back at the first."
    return table("The cycle", ("Round", "Agent", *lever_header()), rows, "ll", caption)


def _starts_table(results: StoredResults) -> Table | None:
    starts = results.table(
        "starts", "status rounds epsilon distance same_offers same_profits", text="start"
    )
    rows = (
        (
            row.start,
            _ENDINGS.get(row.status, row.status),
            *(str(row.rounds), number(row.epsilon, 4), number(100 * row.distance, 1)),
            *("yes" if same else "no" for same in (row.same_offers, row.same_profits)),
        )
        for row in starts.itertuples()
    )
    header = (
        "Start",
        "Ending",
        "Rounds",
        priced("ε ($)"),
        "Distance (%)",
        "Same offers",
        "Same profits",
    )
    caption = "Where each start ended, against the reported point. Distance is a share of a range."
    return table("Starts", header, rows, "ll", caption)
