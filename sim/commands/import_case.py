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
        "or pglib-uc, an RTS_Data folder, or an ASSUME scenario folder",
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
        help="one GENCO for each unit, bus, area or zone; a number of GENCOs of similar size; or "
        "a table with the columns name and owner (default: the source's owners, else unit)",
    )
    add("--case", metavar="NAME", help="the study case of an ASSUME folder (default: the first)")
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
    add(
        "--check",
        action="store_true",
        help="solve the source in its own tool, and print that cost beside ours",
    )
    add(
        "--check-days",
        metavar="N",
        type=int,
        choices=range(1, 8),
        help="check the first N days, up to 7 (default: all of up to 7, else the first)",
    )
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
        case=args.case,
    )
    for note in notes:
        if note.kind != "Unused":
            console.print(note.describe(_NAMES_SHOWN))
    if unused := sum(note.kind == "Unused" for note in notes):
        console.print(
            f"Attributes with no bearing on the source's own optimum: {unused}, in the notes"
        )
    for warning in scenario.warnings:
        warn(warning)
    sizes = [f"{k}: {len(scenario.table(k))}" for k in ("buses", "lines", "generators")]
    sizes += [f"GENCOs: {len(scenario.gencos)}", f"DSOs: {len(scenario.dsos)}"]
    console.print(f"\nWrote {args.out} ({', '.join(sizes)})")
    console.print(f"The notes, in full: {args.out / NOTES_FILE}")
    console.print(f"Run it with: gridgame run {shlex.quote(str(args.out))}")
    if args.check or args.check_days:
        _check(args, args.out / NOTES_FILE)


def _check(args: argparse.Namespace, notes: Path) -> None:
    from scenarios.importers.comparison import TOLERANCE, compare_costs
    from scenarios.importers.draft import Unsolved

    alone = " alone, without feeders and profiles" if args.feeder or args.profiles else ""
    console.print(f"\nChecking the least cost of {args.source.name}{alone}")
    try:
        found = compare_costs(args.source, args.cost, dict(args.set), args.check_days)
    except Unsolved as error:
        warn(f"the import was not checked: {error}")
        return
    console.print(
        f"Over {found.hours:g} h: {found.tool} {found.source_cost:,.2f}, "
        f"gridgame {found.cost:,.2f} ({found.difference:+.3%})"
    )
    if abs(found.difference) > TOLERANCE:
        shed = f" Ours sheds {found.shed_mwh:,.6g} MWh at market.price_cap."
        warn(
            f"the costs differ by more than {TOLERANCE:.1%}.{shed * (found.shed_mwh > 1e-6)} "
            f"See what was dropped, approximated or assumed in {notes}"
        )
