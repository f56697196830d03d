"""gridgame import: write a scenario folder from another tool's files."""

import argparse
import re
import shlex
from math import isfinite
from pathlib import Path
from typing import Any

from sim.commands.options import assignment
from sim.console import console, warn

_NAMES_SHOWN = 6


def register(subparsers: Any) -> None:
    about = "write an editable scenario folder from another tool's files"
    parser = subparsers.add_parser("import", help=about, description=about)
    add = parser.add_argument
    add(
        "source",
        metavar="FILE",
        type=Path,
        help="MATPOWER's .m or .mat, PyPSA's .nc or CSV folder, the .json of pandapower "
        "or pglib-uc, or an RTS_Data folder",
    )
    add("--out", metavar="DIR", type=Path, required=True, help="the scenario folder to write")
    add(
        "--feeder",
        metavar="FILE.m@BUS",
        type=_feeder,
        action="append",
        default=[],
        help="attach a radial MATPOWER or pandapower case at this bus as DSO1, DSO2, ...; "
        "can be repeated",
    )
    add(
        "--owners",
        metavar="RULE",
        default="unit",
        help="one GENCO for each unit (default), bus, area or zone; a number of GENCOs of "
        "similar size; or a table with the columns name and owner",
    )
    add("--cost", metavar="PRICE", type=_price, help="$/MWh for generators of a case with no costs")
    add("--profiles", metavar="FILE", type=Path, help="a table of times and multipliers")
    add("--load-profile", metavar="COLUMN", help="the profile that loads follow (default: load)")
    add(
        "--set",
        metavar="KEY=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="put a key in scenario.toml, such as market.pricing=lmp; can be repeated",
    )
    add("--overwrite", action="store_true", help="replace the files of an earlier import in DIR")
    parser.set_defaults(func=_import)


def _feeder(text: str) -> tuple[Path, str]:
    parts = re.fullmatch(r"(.+?\.(?:m|mat|json))@(.+)", text, re.IGNORECASE)
    if not parts:
        raise argparse.ArgumentTypeError(f"expected FILE.m@BUS, as in case33bw.m@9, not {text!r}")
    return Path(parts[1]).expanduser(), parts[2].strip()


def _price(text: str) -> float:
    try:
        if isfinite(price := float(text)):
            return price
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a price in $/MWh, not {text!r}")


def _import(args: argparse.Namespace) -> None:
    from scenarios.importers import NOTES_FILE, import_case

    scenario, notes = import_case(
        args.source,
        args.out,
        feeders=args.feeder,
        owners=args.owners,
        flat_cost=args.cost,
        profiles=args.profiles,
        load_profile=args.load_profile,
        keys=dict(args.set),
        overwrite=args.overwrite,
    )
    for note in notes:
        console.print(note.describe(_NAMES_SHOWN))
    for warning in scenario.warnings:
        warn(warning)
    sizes = [f"{k}: {len(scenario.table(k))}" for k in ("buses", "lines", "generators")]
    sizes += [f"GENCOs: {len(scenario.gencos)}", f"DSOs: {len(scenario.dsos)}"]
    console.print(f"\nWrote {args.out} ({', '.join(sizes)})")
    console.print(f"The notes, in full: {args.out / NOTES_FILE}")
    console.print(f"Run it with: gridgame run {shlex.quote(str(args.out))}")
