"""`gridgame backtest`: score a run against observed prices, and fit keys to a part of them."""

import argparse
from collections.abc import Mapping
from math import nan
from pathlib import Path
from typing import Any

from sim.commands import options, run
from sim.console import console, number, print_table, warn
from sim.libraries import import_pyomo_quickly
from sim.money import in_currency, priced


def _range(text: str) -> tuple[str, tuple[float, float]]:
    key, value = options.assignment(text)
    try:
        low, high = map(float, value.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected KEY=LOW,HIGH, not {text!r}") from None
    return key, (low, high)


def register(subparsers: Any) -> None:
    about = "score a run against observed prices, and fit keys to a part of them"
    parser = subparsers.add_parser("backtest", help=about, description=about)
    options.add_scenario(parser)
    add = parser.add_argument
    add(
        "--observed",
        metavar="FILE",
        type=Path,
        required=True,
        help="the prices, as published: a file, or a folder of them",
    )
    add("--column", metavar="NAME", help="the prices' column or zone; * matches any text")
    add("--observed-timezone", metavar="ZONE", help="the zone of stamps in FILE that name none")
    add("--bus", metavar="NAME", help="compare this bus's price (default: the load-weighted mean)")
    add(
        "--fit",
        metavar="KEY=LOW,HIGH",
        type=_range,
        action="append",
        default=[],
        help="fit a key or a table cell within this range; can be repeated",
    )
    add(
        "--holdout",
        metavar="DAYS",
        help="what the fit never sees: even_weeks (default), odd_weeks, none, or a date and all "
        "later days",
    )
    options.add_offers(parser, "offers to make every day")
    add("--agent", metavar="NAME", action="append", help="take only this agent's from --offers")
    options.add_output(parser)
    options.add_workers(parser)
    parser.set_defaults(func=_backtest)


def _backtest(args: argparse.Namespace) -> None:
    import_pyomo_quickly()
    from scenarios import InputError
    from sim.backtesting.job import Backtest
    from sim.backtesting.keys import Variants

    names = [name for name, _ in args.fit]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"--fit names {twice} twice")
    scenario = options.scenario_from(args)
    strategies, task = run._replayed(args, scenario)
    variants = Variants(scenario, args.scenario, options.overrides_from(args), strategies)
    with options.pool_from(args) as pool:
        job = Backtest.of(
            variants,
            args.observed,
            args.column,
            dict(args.fit),
            args.holdout,
            args.bus,
            args.observed_timezone,
            pool,
        )
        for warning in job.history.warnings:
            warn(warning)
        with options.results_from(args, "backtest", scenario, job.task | task, pool) as folder:
            summary = job.run_into(folder, pool, progress=True)
    with in_currency(scenario.rules.currency):
        _print_scores(summary, scenario.name)
    if summary["values"]:
        rows = ((key, f"{value:z,.6g}") for key, value in summary["values"].items())
        print_table("Fitted values", ("Key", "Value"), rows)
        console.print("\nOther values may fit as well. They are no evidence of market power.")
    run._print_warnings(folder.path)
    for warning in summary["warnings"][len(job.history.warnings) :]:
        warn(warning)
    options.finish(args, folder.path)
    console.print(f"Policy: {folder.path / 'fitted.toml'}")


def _print_scores(summary: Mapping[str, Any], name: str) -> None:
    models = {"This run": summary, "Yesterday's price": summary["baselines"]["yesterday"]}
    models["Line on residual load"] = summary["baselines"]["residual_load"]
    parts = {"fitted": "fitted", "held_out": "held out"}
    if not (summary["values"] and summary["held_out"]["periods"]):
        parts = {"all": "all"}
    figures = {"mae": 2, "rmse": 2, "bias": 2, "correlation": 3}
    rows = (
        (
            model,
            days,
            f"{scores[part]['periods']:,}",
            *(
                number(nan if scores[part][figure] is None else scores[part][figure], decimals)
                for figure, decimals in figures.items()
            ),
        )
        for part, days in parts.items()
        for model, scores in models.items()
    )
    title = f"{name} against {summary['observed']['column']}, in {priced('$/MWh')}"
    print_table(title, ("Model", "Days", "Periods", "MAE", "RMSE", "Bias", "Correlation"), rows)
