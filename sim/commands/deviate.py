"""`gridgame deviate`: can any agent gain by changing its offer alone?"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from sim.commands import options, stability
from sim.console import number, print_table
from sim.money import priced

if TYPE_CHECKING:
    from sim.stability import Analysis


def register(subparsers: Any) -> None:
    about = "search each agent's offers for a profitable lone deviation on one day"
    parser = subparsers.add_parser("deviate", help=about, description=about)
    stability.add_flags(parser)
    options.add_offers(parser, "the offers or mixtures to check")
    parser.set_defaults(func=deviate)


def deviate(args: argparse.Namespace) -> None:
    stability.analyse(args, "deviate", _print_deviations)


def _print_deviations(analysis: Analysis) -> None:
    dollars = ["profit", "gain", "noise", "regret"]
    table = analysis.tables["deviations"]
    if table["gain_bound"].notna().any():
        dollars.insert(2, "gain_bound")
    by_agent = {row["agent"]: row for row in table.to_dict("records")}
    gains = {agent: row["gain"] for agent, row in by_agent.items()}
    shown, rest = stability.worth_showing(gains, "deviations")
    rows = [
        [row["agent"]]
        + [number(row[column], 3) for column in dollars]
        + stability.lever_cells(row)
        + [row["verdict"].replace("_", " ")]
        for row in map(by_agent.__getitem__, shown)
    ]
    title = f"Best deviations on {analysis.summary['date']} ({priced('$')} a day)"
    print_table(title, ["agent", *dollars, *stability.LEVERS, "verdict"], rows)
    stability.print_sentences([*rest, *analysis.summary["verdict"]])
