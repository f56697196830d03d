"""`gridgame sweep`: run a grid of policies."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sim.commands import options
from sim.console import fail, warn
from sim.libraries import import_pyomo_quickly

if TYPE_CHECKING:
    from sim.execution.sweeps import SweepPlan

_FAILURES_SHOWN = 10
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[\]]*\])")


def register(subparsers: Any) -> None:
    about = "run every combination of some keys' values, and compare them"
    parser = subparsers.add_parser("sweep", help=about, description=about)
    options.add_scenario(parser)
    parser.add_argument(
        "--vary",
        metavar="KEY=V1,V2",
        type=options.assignment,
        action="extend",
        nargs="+",
        default=[],
        help="values to try, the baseline first; several keys make a grid",
    )
    parser.add_argument(
        "--replications",
        metavar="N",
        type=options.positive_integer,
        default=1,
        help="runs of each policy, with seeds counting up from simulation.seed (default: 1)",
    )
    analysis = parser.add_mutually_exclusive_group()
    for name, sought in (("deviate", "deviation gains"), ("equilibrium", "equilibrium")):
        analysis.add_argument(
            f"--{name}",
            dest="analysis",
            action="store_const",
            const=name,
            help=f"also search for each run's {sought}, on its first day",
        )
    parser.add_argument(
        "--period-tables", action="store_true", help="keep every run's prices, dispatch and flows"
    )
    options.add_output(parser)
    options.add_workers(parser, default=None)
    parser.set_defaults(func=sweep)


def sweep(args: argparse.Namespace) -> int:
    with options.pool_from(args) as pool:
        pool.warm_up("sim.model")
        import_pyomo_quickly()
        from market.outcome import ClearingError
        from sim.execution.sweeps import sweep_into

        plan = _plan(args)
        with options.results_from(args, "sweep", plan.scenario, plan.task, pool) as folder:
            failures = sweep_into(folder, plan, pool)
    _print_summary(folder.path)
    options.finish(args, folder.path)
    if not failures:
        return 0
    return 3 if all(isinstance(error, ClearingError) for _, error in failures) else 1


def _plan(args: argparse.Namespace) -> "SweepPlan":
    from sim.execution.sweeps import SweepPlan

    vary = _varied(args)
    scenario = options.scenario_from(args)
    plan = SweepPlan(scenario, vary, args.replications, args.analysis, args.period_tables)
    seen = set(scenario.warnings)
    for policy in plan.policies:
        for warning in policy.scenario.warnings:
            if warning not in seen:
                seen.add(warning)
                warn(f"with {policy.label}: {warning}")
    return plan


def _varied(args: argparse.Namespace) -> dict[str, list[str]]:
    from scenarios import InputError

    vary: dict[str, list[str]] = {}
    for key, values in args.vary:
        if key in vary:
            raise InputError(f"--vary names {key} twice: list its values once, with commas")
        vary[key] = [value.strip() for value in _COMMA_OUTSIDE_BRACKETS.split(values)]
    if not vary and args.replications == 1:
        raise InputError("a sweep needs --vary KEY=V1,V2 or --replications N")
    return vary


def _print_summary(folder: Path) -> None:
    from sim.compare import compare, print_comparison
    from sim.results.csv_tables import read_table, table_path

    summary = read_table(folder, "summary")
    failed = summary[summary["status"] == "failed"]
    if len(failed) < len(summary):
        print_comparison(compare([folder]))  # it names the failed runs too
    else:
        for run in failed.head(_FAILURES_SHOWN).itertuples():
            warn(f"{run.policy}: run {run.run} (seed {run.seed}) failed: {run.error}")
    if len(warnings := read_table(folder, "warnings")):
        warn(f"{warnings['run'].nunique()} of the runs warn: see {table_path(folder, 'warnings')}")
    if len(failed):
        fail(f"{len(failed)} of {len(summary)} runs failed. --resume tries them again.")
