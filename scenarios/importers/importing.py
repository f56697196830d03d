"""One import from start to end: grid, feeders, owners, profiles, and the folder."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from scenarios.faults import Fault, Findings, InputError, shown, suggest
from scenarios.importers.assume.scenario import add_assume, is_assume_folder
from scenarios.importers.draft import Draft, Note, SourceSolver
from scenarios.importers.json_files import read_json
from scenarios.importers.matpower.case import read_case
from scenarios.importers.matpower.feeder import add_feeder
from scenarios.importers.matpower.grid import add_grid
from scenarios.importers.matpower.optimum import optimal_cost
from scenarios.importers.owners import assign_owners
from scenarios.importers.pandapower.network import pandapower_case
from scenarios.importers.pandapower.tables import is_pandapower
from scenarios.importers.pglib_uc import add_pglib_uc
from scenarios.importers.price_range import cover_offers
from scenarios.importers.pypsa.files import is_pypsa_folder
from scenarios.importers.pypsa.network import add_network
from scenarios.importers.rts.system import add_rts, rts_folder
from scenarios.importers.saving import replaceable_files, save
from scenarios.importers.user_tables import add_profiles
from scenarios.reading.dotted_keys import build_settings, read_changes
from scenarios.scenario import Scenario
from scenarios.schema import limits
from scenarios.schema.settings import Files
from scenarios.schema.tables import UNIT_TABLES

SMALLEST_REACTANCE_PU = 1e-7

_EXPORT = "Export it with n.export_to_netcdf('network.nc')"
_OTHER_FORMATS = dict.fromkeys(
    (".h5", ".hdf5", ".pkl", ".pickle", ".p"),
    f"Opening it could run code. {_EXPORT}, or pp.to_json",
)


def import_case(
    source: Path,
    out: Path,
    *,
    feeders: Sequence[tuple[Path, str]] = (),
    owners: str | None = None,
    flat_cost: float | None = None,
    profiles: Path | None = None,
    load_profile: str | None = None,
    keys: Mapping[str, object] | None = None,
    overwrite: bool = False,
    case: str | None = None,
) -> tuple[Scenario, list[Note]]:
    """`feeders` pairs radial cases with grid buses. `keys` are dotted, and go in scenario.toml.
    `case` is a study case of an ASSUME folder."""
    for path in (source, profiles, *(path for path, _ in feeders)):
        if path and not (path.is_file() or (path is source and path.is_dir())):
            raise InputError(Fault("there is no such file", str(path)))
    if load_profile and not profiles:
        raise InputError("--load-profile names a column of --profiles, which is not given")
    replaceable = replaceable_files(out, overwrite)
    files = file_settings(source, keys or {})
    draft = read_grid(source, flat_cost, files, case)
    grid_file = draft.file
    assign_owners(owners, files, draft)
    buses = dict.fromkeys(row["bus"] for row in draft.tables["buses"])
    for number, (path, bus) in enumerate(feeders, start=1):
        if bus not in buses:
            cause = f"has no bus {shown(bus)} in service for the feeder {path.name}"
            raise InputError(Fault(cause, grid_file, hint=suggest(bus, buses)))
        if path.suffix.lower() == ".json":
            feeder = pandapower_case(path, read_json(path, draft), draft, flat_cost, is_feeder=True)
        else:
            feeder = read_case(path, draft)
        add_feeder(feeder, f"DSO{number}", bus, draft, flat_cost)
        _bring_into_range(draft)
    if profiles:
        draft.file = grid_file
        add_profiles(profiles, load_profile or "load", files, draft)
    return save(
        draft, settings_of(source, draft.keys | dict(keys or {})), out, replaceable
    ), draft.notes


def file_settings(source: Path, keys: Mapping[str, object]) -> Files:
    """How to read the user's own tables."""
    findings, changes = Findings(), read_changes(settings_of(source, keys), "--set")
    files = build_settings([c for c in changes if c.section == "files"], findings)[0].files
    findings.raise_faults()
    return files


def read_grid(
    source: Path, flat_cost: float | None, files: Files, case: str | None = None
) -> Draft:
    draft = Draft()
    if source.is_dir() and is_assume_folder(source):
        add_assume(source, case, files, draft)
    elif case is not None:
        raise InputError(Fault("is no ASSUME folder, so it has no --case", str(source)))
    else:
        _add_source(source, draft, flat_cost)
    if not draft.tables["generators"]:
        raise InputError(Fault("has no generator in service, so there is no market", draft.file))
    _bring_into_range(draft)
    return draft


def settings_of(source: Path, keys: Mapping[str, object]) -> dict[str, Any]:
    name = source.resolve().stem[: limits.NAME_LENGTH]
    settings: dict[str, Any] = {"name": name, "description": f"Imported from {source.name}"}
    settings["market"] = {"relaxation": "nodal"}
    for key, value in keys.items():
        section, _, rest = key.partition(".")
        if rest and isinstance(settings.setdefault(section, {}), dict):
            settings[section][rest] = value
        else:
            settings[key] = value
    return settings


def _add_source(source: Path, draft: Draft, flat_cost: float | None) -> None:
    suffix = source.suffix.lower()
    if source.is_dir() and (found := rts_folder(source)):
        add_rts(found, draft)
    elif source.is_dir() and not is_pypsa_folder(source):
        cause = "is a folder, but neither one of PyPSA's or ASSUME's nor RTS-GMLC's RTS_Data"
        raise InputError(Fault(cause, str(source), hint="A scenario folder runs with no import"))
    elif source.is_dir() or suffix == ".nc":
        add_network(source, draft)
    elif suffix in (".m", ".mat"):
        case = read_case(source, draft)
        add_grid(case, draft, flat_cost)
        draft.solver = SourceSolver("PYPOWER", partial(optimal_cost, case))
    elif suffix == ".json" and is_pandapower(document := read_json(source, draft)):
        add_grid(pandapower_case(source, document, draft, flat_cost, False), draft, flat_cost)
        cover_offers(draft)
    elif suffix == ".json":
        add_pglib_uc(document, draft)
    else:
        cause = (
            "is not a MATPOWER .m or .mat file, PyPSA's .nc file, or a .json file of "
            "pglib-uc or pandapower"
        )
        raise InputError(Fault(cause, source.name, hint=_OTHER_FORMATS.get(suffix, "")))


def _bring_into_range(draft: Draft) -> None:
    """Other tools write "no limit" as a huge number, and a switch as a line with no reactance."""
    limited = dict.fromkeys(("lines", "links", "feeder_lines", "dsos"), "limit_mw")
    for table, column in (limited | dict.fromkeys(UNIT_TABLES, "max_mw")).items():
        for row in draft.tables[table]:
            if limits.MW < row.get(column, 0.0) < inf and not row.get("profile"):
                row[column] = inf
                draft.note("Approximated", f"limits above {limits.MW:g} MW in {table}, as none")
    for line in draft.tables["lines"]:
        if abs(line["reactance_pu"]) < SMALLEST_REACTANCE_PU:
            line["reactance_pu"] = SMALLEST_REACTANCE_PU
            text = f"reactances of about zero, as {SMALLEST_REACTANCE_PU:g} pu"
            draft.note("Approximated", text, [line["line"]])
