"""`gridgame equilibrium`: where do best responses lead?"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from sim.commands import stability
from sim.console import print_table
from sim.money import priced

if TYPE_CHECKING:
    from sim.stability import Analysis

LEVERS = ["slope", "markup", "withhold"]


def register(subparsers: Any) -> None:
    about = "iterate best responses on one day, to an equilibrium or a cycle"
    parser = subparsers.add_parser("equilibrium", help=about, description=about)
    stability.add_flags(parser)
    parser.set_defaults(func=equilibrium)


def equilibrium(args: argparse.Namespace) -> None:
    from sim.stability import find_equilibrium

    stability.analyse(args, "equilibrium", find_equilibrium, _print_offers)


def _print_offers(analysis: Analysis) -> None:
    summary = analysis.summary
    rows = [
        [agent, *_levers(figures), f"{figures['profit']:z,.3f}", f"{figures['gain']:z,.3f}"]
        for agent, figures in summary["agents"].items()
    ]
    title = f"Offers after round {summary['rounds']}, on {summary['date']} ({priced('$')} a day)"
    print_table(title, ["agent", *LEVERS, "profit", "gain"], rows)
    if cycle := summary["cycle"]:
        lap = [
            [number, agent, *_levers(offers[agent])]
            for number, offers in enumerate(cycle["offers"], start=cycle["first_round"])
            for agent in summary["agents"]
        ]
        print_table("The cycle", ["round", "agent", *LEVERS], lap)


def _levers(offer: dict[str, float]) -> list[str]:
    return [f"{offer[lever]:.5g}" for lever in LEVERS]
