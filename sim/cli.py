"""The command line. Exit codes: 0 done, 1 system fault, 2 bad input, 3 the market did not clear."""

import argparse
import importlib
import os
import sqlite3
from collections.abc import Sequence

from sim.commands.reporter import reporter
from sim.console import escape_what_cannot_be_shown, fail
from sim.libraries import ONE_THREAD, collect_garbage_rarely, safe_import_path, version_of
from sim.workers import WorkerError

COMMANDS = (
    "new",
    "run",
    "check",
    "deviate",
    "equilibrium",
    "sweep",
    "backtest",
    "compare",
    "report",
    "import_case",
    "ac_check",
)


class _Version(argparse.Action):
    """Looks the version up only when asked, since that takes a while."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"gridgame {version_of('gridgame')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gridgame",
        description="Agent-based simulation of day-ahead electricity markets.",
        epilog="Start with `gridgame run`. `gridgame COMMAND --help` describes each command.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version, and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        importlib.import_module(f"sim.commands.{name}").register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    for variable, value in ONE_THREAD.items():
        os.environ.setdefault(variable, value)  # only heeded before numpy loads
    if argv is None:  # the process is ours
        collect_garbage_rarely()
    escape_what_cannot_be_shown()
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if not hasattr(args, "func"):
        parser.print_help()
        return 0
    try:
        draws = argv is None and not getattr(args, "no_report", True)
        with safe_import_path(), reporter(draws) as args.write_report:
            return _execute(args)
    except KeyboardInterrupt as interrupt:
        fail("interrupted", interrupt)
        return 130


def _execute(args: argparse.Namespace) -> int:
    from market.outcome import ClearingError
    from scenarios import InputError

    try:
        return args.func(args) or 0
    except InputError as error:
        fail(str(error), error)
        return 2
    except ClearingError as error:
        fail(f"the market could not clear: {error}", error)
        return 3
    except sqlite3.OperationalError as error:
        fail(f"the results could not be stored ({error}). Is the disk full?", error)
        return 1
    except (OSError, WorkerError) as error:
        fail(str(error), error)
        return 1
