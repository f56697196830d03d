"""`gridgame deviate`: can any agent gain by changing its offer alone?"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from sim.commands import stability
from sim.console import print_table
from sim.money import priced

if TYPE_CHECKING:
    from sim.stability import Analysis


def register(subparsers: Any) -> None:
    about = "search each agent's offers for a profitable lone deviation on one day"
    parser = subparsers.add_parser("deviate", help=about, description=about)
    stability.add_flags(parser)
    parser.set_defaults(func=deviate)


def deviate(args: argparse.Namespace) -> None:
    from sim.stability import find_deviations

    stability.analyse(args, "deviate", find_deviations, _print_deviations)


def _print_deviations(analysis: Analysis) -> None:
    dollars = ["profit", "gain", "noise", "regret"]
    levers = ["slope", "markup", "withhold"]
    rows = [
        [row["agent"]]
        + [f"{row[column]:z,.3f}" for column in dollars]
        + [f"{row[lever]:.5g}" for lever in levers]
        + [row["verdict"].replace("_", " ")]
        for row in analysis.tables["deviations"].to_dict("records")
    ]
    title = f"Best deviations on {analysis.summary['date']} ({priced('$')} a day)"
    print_table(title, ["agent", *dollars, *levers, "verdict"], rows)
