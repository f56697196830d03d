"""`gridgame report`: draw the report of stored results."""

import argparse
from pathlib import Path
from typing import Any

from sim.console import console


def register(subparsers: Any) -> None:
    about = "write report.html from a result folder, finished or not"
    parser = subparsers.add_parser("report", help=about, description=about)
    parser.add_argument("folder", metavar="DIR", type=Path, help="a result folder of any command")
    parser.set_defaults(func=report)


def report(args: argparse.Namespace) -> None:
    from sim.report import write_report

    console.print(f"Report: {write_report(args.folder)}")
