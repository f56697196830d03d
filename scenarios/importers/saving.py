"""Writes a draft as a scenario folder, with its notes."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from scenarios.faults import Fault, InputError, listed
from scenarios.folders import contents
from scenarios.importers.draft import Draft
from scenarios.reading.sources import SETTINGS_FILE
from scenarios.scenario import Scenario
from scenarios.schema.tables import TABLES
from scenarios.writing import columns_in_use, write_scenario

NOTES_FILE = "import-notes.txt"

_FILES_LINE = "Files written: "
_POSSIBLE_FILES = {SETTINGS_FILE, *(f"{name}.csv" for name in TABLES)}
_TO_FILL_IN = ("shift_up", "shift_down")  # no source has them


def replaceable_files(out: Path, overwrite: bool) -> set[str]:
    """What an earlier import wrote to the folder. Raises if the folder is not ours to write."""
    if not out.exists() or (out.is_dir() and not contents(out)):
        return set()
    if not (out / NOTES_FILE).is_file():
        cause = "exists and is not an earlier import, so it is left alone"
        raise InputError(Fault(cause, str(out), hint="Choose a new or empty folder"))
    if not overwrite:
        hint = "Choose another --out, or add --overwrite to replace it and any edits made to it"
        raise InputError(Fault("holds an earlier import", str(out), hint=hint))
    lines = (out / NOTES_FILE).read_text(encoding="utf-8-sig", errors="replace").splitlines()
    written = next((line for line in lines if line.startswith(_FILES_LINE)), "")
    return {NOTES_FILE, *(set(written.split()) & _POSSIBLE_FILES)}


def save(draft: Draft, settings: Mapping[str, Any], out: Path, replaceable: set[str]) -> Scenario:
    """The folder is not touched until the whole scenario has been written and read back."""
    tables = {
        name: columns_in_use(pd.DataFrame(rows), name, _TO_FILL_IN)
        for name, rows in draft.tables.items()
        if rows
    }
    series = {"profiles": draft.profiles, "actuals": draft.actuals}
    if draft.commitment:
        series["commitment"] = {"time": draft.profiles["time"], **draft.commitment}
    tables |= {name: pd.DataFrame(columns) for name, columns in series.items() if columns}
    with TemporaryDirectory() as scratch:
        staged = Path(scratch)
        try:
            scenario = write_scenario(staged, settings, tables)
        except InputError as error:
            raise InputError([_at_source(fault, tables) for fault in error.faults]) from None
        names = sorted(path.name for path in staged.iterdir())
        notes = sorted(draft.notes, key=lambda note: note.kind == "Unused")
        lines = [_FILES_LINE + " ".join(names), "", *(note.describe() for note in notes)]
        (staged / NOTES_FILE).write_text("\n".join(lines) + "\n", "utf-8", errors="replace")
        if added := [name for name in names if (out / name).exists() and name not in replaceable]:
            cause = f"holds {listed(added)}, which the earlier import did not write"
            raise InputError(Fault(cause, str(out), hint="Move it away, or choose another --out"))
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(Fault(f"cannot be a folder: {error.strerror}", str(out))) from None
        for name in replaceable:
            (out / name).unlink(missing_ok=True)
        for name in (NOTES_FILE, *names):
            shutil.copyfile(staged / name, out / name)
    return scenario


def _at_source(fault: Fault, tables: Mapping[str, pd.DataFrame]) -> Fault:
    """The user never sees the rejected tables, so a row is named by its element."""
    name = fault.file.removesuffix(".csv")
    if name not in tables or not fault.row or not 2 <= fault.row < len(tables[name]) + 2:
        return fault
    element = " ".join(
        str(tables[name].iloc[fault.row - 2].get(key, "")) for key in TABLES[name].key
    )
    return Fault(fault.cause, f"imported {name}, {element}", None, fault.column, fault.hint)
