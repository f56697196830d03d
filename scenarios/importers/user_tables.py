"""The tables that a user adds to an import: who owns which unit, and the profiles."""

from pathlib import Path

from scenarios.faults import Fault, Findings, InputError, listed, shown, suggest
from scenarios.importers.draft import Draft
from scenarios.reading.picks import Pick
from scenarios.reading.series_files import SeriesFile
from scenarios.reading.text_rows import read_file
from scenarios.reading.typed_rows import read_rows
from scenarios.schema.columns import Column, Table, spelling
from scenarios.schema.settings import Files, Simulation
from scenarios.schema.tables import LOAD_TABLES, TABLES

_OWNERS = Table(
    "owners",
    "The GENCO of each generator.",
    ("name",),
    tuple(Column(name, "", blank="", required=True) for name in ("name", "owner")),
)


def read_owners(path: Path, files: Files, draft: Draft) -> dict[str, str]:
    findings = Findings()
    known = dict.fromkeys(unit["name"] for unit in draft.owned)
    dropped = {name for note in draft.notes if "generators" in note.text for name in note.elements}
    owners: dict[str, str] = {}
    try:
        for row in read_rows(
            read_file(path, "owners", files.encoding, findings), _OWNERS, files, findings
        ):
            name = row["name"]
            if name and name not in known and name not in dropped:
                cause = f"unknown generator {shown(name)}"
                findings.add(row.fault("name", cause, suggest(name, known)))
            elif owners.setdefault(name, row["owner"]) != row["owner"]:
                findings.add(row.fault("owner", f"{name} has two owners"))
    except InputError as error:
        findings.add(*error.faults)
    _conclude(findings, path, draft)
    return owners


def add_profiles(path: Path, load_profile: str, files: Files, draft: Draft) -> None:
    if len(draft.profiles.get("time", ())) > 1 or draft.commitment:
        hint = "Leave out --profiles, and edit the imported profiles.csv"
        raise InputError(Fault("has snapshots of its own", draft.file, hint=hint))
    draft.keys.pop("simulation.start", None)  # a single snapshot's date gives way to the profiles'
    findings, column = Findings(), spelling(load_profile)
    try:
        sheet = read_file(path, "profiles", files.encoding, findings)
        opened = SeriesFile(sheet, TABLES["profiles"], files, Simulation(), findings)
        found = opened.read([Pick(column, column)])
        findings.add(*(fault for series in found for fault in series.flaws.values()))
    except InputError as error:
        findings.add(*error.faults)
    _conclude(findings, path, draft)
    columns = {n: v for series in found for n, v in zip(series.names, series.values.T, strict=True)}
    if column not in columns:
        hint = f"Name the loads' column with --load-profile: {listed(opened.offered, 14)}"
        raise InputError(Fault(f"has no column {shown(load_profile)}", path.name, hint=hint))
    draft.profiles = {"time": [stamp.isoformat() for stamp in found[0].stamps], **columns}
    for table in (*LOAD_TABLES, "demand_bids"):
        for row in draft.tables[table]:
            row["profile"] = column
    low, high = columns[column].min(), columns[column].max()
    draft.note("Assumed", f"{column!r} multiplies every load and bid, by {low:g} to {high:g}")
    text = "profiles that nothing follows until a `profile` cell names them"
    draft.note("Assumed", text, [name for name in columns if name != column])


def _conclude(findings: Findings, path: Path, draft: Draft) -> None:
    findings.raise_faults()
    draft.file = path.name
    for warning in findings.warnings:
        draft.note("Assumed", warning)
