"""`gridgame equilibrium`: which offers does nobody want to leave?"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from sim.commands import stability
from sim.console import console, number, print_table
from sim.money import priced

if TYPE_CHECKING:
    from sim.stability import Analysis

_OFFERS_SHOWN = 5


def register(subparsers: Any) -> None:
    about = "find an equilibrium of one day's offers, pure or mixed"
    parser = subparsers.add_parser("equilibrium", help=about, description=about)
    stability.add_flags(parser)
    parser.set_defaults(func=equilibrium)


def equilibrium(args: argparse.Namespace) -> None:
    stability.analyse(args, "equilibrium", _print_offers)


def _print_offers(analysis: Analysis) -> None:
    summary, solution = analysis.summary, analysis.summary["solution"]
    for sentence in summary["verdict"]:
        console.print(sentence)
    rows = []
    shown, others = stability.worth_showing(solution["gains"], "solution_deviations")
    for agent in shown:
        gain = solution["gains"][agent]
        offers = sorted(solution["strategies"][agent], key=lambda offer: -offer["probability"])
        lines = [[*stability.lever_cells(o), f"{o['probability']:.3f}"] for o in offers]
        if len(lines) > _OFFERS_SHOWN + 1:
            rest = sum(offer["probability"] for offer in offers[_OFFERS_SHOWN:])
            lines[_OFFERS_SHOWN:] = [[f"{len(lines) - _OFFERS_SHOWN} more", "", "", f"{rest:.3f}"]]
        rows.append([agent, *lines[0], number(solution["profits"][agent], 3), number(gain, 3)])
        rows += [["", *line, "", ""] for line in lines[1:]]
    title = "The closest offers, no equilibrium," if solution["kind"] == "none" else "Offers"
    header = ["agent", *stability.LEVERS, "probability", "profit", "gain"]
    print_table(f"{title} on {summary['date']} ({priced('$')} a day)", header, rows)
    stability.print_sentences([*others, *summary["details"]])
