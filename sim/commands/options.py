"""The flags that several commands share, and what they turn into."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from datetime import date
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sim.console import console, warn
from sim.workers import Pool, open_pool

if TYPE_CHECKING:
    from agents.search.mixtures import Mixtures
    from scenarios import Scenario
    from sim.results.folder import ResultFolder

DEFAULT_SCENARIO = "ieee14-34"


def positive_integer(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key.strip(), value.strip()


def add_scenario(
    parser: argparse.ArgumentParser, default: str | None = None, days: bool = True
) -> None:
    about = "a scenario folder, policy file or workbook, or a bundled scenario's name"
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        nargs="?" if default else None,
        default=default,
        help=f"{about} (default: {default})" if default else about,
    )
    parser.add_argument("--start", metavar="DATE", help="the first day, as YYYY-MM-DD")
    if days:
        parser.add_argument("--days", metavar="N", type=positive_integer, help="how many days")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="override a key or a table cell, such as market.pricing=lmp; can be repeated",
    )


def add_output(parser: argparse.ArgumentParser, resume: bool = True) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="the result folder (default: a new one in results/)"
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--overwrite",
        action="store_true",
        help="replace the results in DIR, or else those of the same job in results/",
    )
    if resume:
        existing.add_argument("--resume", action="store_true", help="go on where DIR stopped")
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")


def add_workers(parser: argparse.ArgumentParser, default: int | None = 1) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        metavar="N",
        type=positive_integer,
        default=default,
        help=f"local worker processes (default: {default or 'one for each core'})",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers")


def add_offers(parser: argparse.ArgumentParser, purpose: str) -> None:
    about = f"{purpose}: a table of offers, or the results of a search"
    parser.add_argument("--offers", metavar="FILE", type=Path, help=about)


def offers_from(
    args: argparse.Namespace, scenario: Scenario, days: Iterable[date], agents: Iterable[str] = ()
) -> Mixtures:
    """The offers of `agents`, or of all in the file. They are checked before any work is done."""
    from scenarios import InputError
    from sim.search.study import known_agents
    from sim.stability.offer_files import checked, read_offers

    given = read_offers(args.offers, scenario)
    names = known_agents(scenario, agents or given)
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{args.offers} has no offer of {', '.join(missing)}")
    for day in days:
        market = scenario.forecast(day)[0].day
        given = {name: checked(name, given[name], market) for name in names}
    return given


def digest(mixtures: Mixtures) -> str:
    """Tells one job's offers from another's."""
    return sha256(repr(mixtures).encode()).hexdigest()[:16]


def overrides_from(args: argparse.Namespace) -> dict[str, object]:
    flags = {"simulation.start": args.start, "simulation.days": getattr(args, "days", None)}
    return dict(args.set) | {key: value for key, value in flags.items() if value is not None}


def scenario_from(args: argparse.Namespace) -> Scenario:
    from scenarios import load_scenario

    scenario = load_scenario(args.scenario, overrides_from(args))
    for warning in scenario.warnings:
        warn(warning)
    return scenario


def pool_from(args: argparse.Namespace) -> AbstractContextManager[Pool]:
    return open_pool(args.workers, args.scheduler)


def results_from(
    args: argparse.Namespace,
    kind: str,
    scenario: Scenario | None = None,
    task: Mapping[str, Any] | None = None,
    pool: Pool | None = None,
) -> AbstractContextManager[ResultFolder]:
    from sim.results.folder import open_results

    return open_results(
        args.out,
        kind,
        scenario,
        task=task,
        overwrite=args.overwrite,
        resume=getattr(args, "resume", False),
        overrides=dict(getattr(args, "set", ())),
        pool=pool,
    )


def finish(args: argparse.Namespace, folder: Path) -> None:
    """Say where the results are, and draw the report unless it was declined."""
    console.print(f"\nTables: {folder / 'tables'}")
    if not args.no_report:
        console.print(f"Report: {args.write_report(folder)}")
