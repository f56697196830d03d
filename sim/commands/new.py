"""`gridgame new`: a scenario to edit."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from sim.commands import options
from sim.console import console


def register(subparsers: Any) -> None:
    about = "write an editable, commented copy of a scenario"
    parser = subparsers.add_parser("new", help=about, description=about)
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new or empty folder")
    parser.add_argument(
        "--from",
        dest="source",
        metavar="NAME",
        default=options.DEFAULT_SCENARIO,
        help=f"a bundled scenario, or one of yours (default: {options.DEFAULT_SCENARIO})",
    )
    parser.add_argument(
        "--format",
        choices=("csv", "xlsx"),
        default="csv",
        help="a CSV file for each table (the default), or one workbook",
    )
    parser.set_defaults(func=new)


def new(args: argparse.Namespace) -> None:
    from scenarios.starter import write_starter

    files = write_starter(args.folder, args.source, workbook=args.format == "xlsx")
    console.print(f"Wrote {', '.join(files)} to {args.folder}.")
    console.print(f"Edit them, then: gridgame run {shlex.quote(str(args.folder))}")
