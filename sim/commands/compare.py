"""`gridgame compare`: runs or sweeps side by side."""

import argparse
from pathlib import Path
from typing import Any

from sim.commands import options


def register(subparsers: Any) -> None:
    about = "compare runs, or the policies of sweeps, with a baseline"
    parser = subparsers.add_parser("compare", help=about, description=about)
    parser.add_argument(
        "folders", metavar="DIR", nargs="+", type=Path, help="results of `run` or `sweep`"
    )
    parser.add_argument(
        "--baseline", metavar="NAME", default=0, help="a folder or a policy (default: the first)"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="also write tables and a report")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in --out")
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")
    parser.set_defaults(func=compare_folders)


def compare_folders(args: argparse.Namespace) -> None:
    from scenarios import InputError
    from sim.compare import compare, print_comparison
    from sim.results.folder import read_description

    if args.out and args.out.resolve() in {folder.resolve() for folder in args.folders}:
        raise InputError(f"{args.out} is being compared, so it cannot be --out as well")
    if len(args.folders) == 1 and read_description(args.folders[0])["kind"] == "run":
        raise InputError("one run has nothing to be compared with: name two or more, or a sweep")
    comparison = compare(args.folders, args.baseline)
    print_comparison(comparison)
    if args.out:
        task = {"folders": [folder.resolve().name for folder in args.folders]}
        with options.results_from(args, "compare", task=task) as folder:
            folder.update(keys={"market.currency": comparison.currency})
            for name, table in comparison.tables.items():
                folder.write_table(name, table)
        options.finish(args, folder.path)
