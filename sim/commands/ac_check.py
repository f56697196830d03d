"""gridgame ac-check: run an AC power flow on a finished run's feeder schedules."""

import argparse
from math import isnan
from pathlib import Path
from typing import Any

from sim.console import console, print_table, progress_bar, warn

_SUMMARY = {
    "periods": ("Periods", "d"),
    "unsolved_periods": ("No AC solution", "d"),
    "violated_periods": ("Over a limit", "d"),
    "voltage_error_pu": ("Voltage error, pu", ".5f"),
    "min_voltage_pu": ("Lowest, pu", ".5f"),
    "max_voltage_pu": ("Highest, pu", ".5f"),
    "losses_mwh": ("Losses, MWh", ".4f"),
}


def register(subparsers: Any) -> None:
    about = "check a run's feeder schedules with an AC power flow"
    parser = subparsers.add_parser("ac-check", help=about, description=about)
    parser.add_argument("run", metavar="DIR", type=Path, help="the result folder of a run")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="the check's folder (default: new, in results/)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier check")
    parser.set_defaults(func=_check)


def _check(args: argparse.Namespace) -> None:
    from scenarios import InputError
    from sim.ac.check import check_run
    from sim.results.folder import open_results, read_description

    if args.out and args.out.resolve() == args.run.resolve():
        raise InputError("--out is the run's own folder. Choose another for the check.")
    with progress_bar("Power flows", total=None) as advance:
        check = check_run(args.run, advance)
    task = read_description(args.run).get("task")  # plugged-in strategies make it another run
    with open_results(
        args.out, "ac-check", check.scenario, task=task, overwrite=args.overwrite
    ) as folder:
        folder.update(warnings=list(check.warnings))
        for name, table in check.tables.items():
            folder.write_table(name, table)
    for warning in check.warnings:
        warn(warning)
    rows = [
        [row["dso"]]
        + ["unknown" if isnan(row[k]) else format(row[k], f) for k, (_, f) in _SUMMARY.items()]
        for row in check.tables["ac_summary"].to_dict("records")
    ]
    header = ["DSO", *(title for title, _ in _SUMMARY.values())]
    print_table("AC power flow against the linear feeder", header, rows)
    kinds = check.tables["ac_violations"].kind.value_counts()
    found = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    console.print(f"\nViolations: {found or 'none'}\nTables: {folder.path / 'tables'}")
