"""A result folder: its description, its one writer, and the guard against losing results."""

import json
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from scenarios import InputError, Scenario
from sim.console import warn
from sim.libraries import library_versions
from sim.results.csv_tables import write_table
from sim.results.files import PARTIAL_SUFFIX, atomic_write, write_json

__all__ = ["ResultFolder", "atomic_write", "open_results", "read_description", "write_json"]

FORMAT = "gridgame-results"
VERSION = 1
DESCRIPTION = "gridgame.json"
STORE = "store.sqlite"

_LOCK = ".gridgame.lock"
_DEFAULT_PARENT = Path("results")
_OUR_FILES = (
    STORE,
    f"{STORE}-journal",
    "report.html",
    "equilibrium.json",
    "deviate.json",
    "scenario.json",
    "tables/*.csv",
)


class ResultFolder:
    """An open, locked result folder."""

    def __init__(self, path: Path, description: dict[str, Any], resumed: bool) -> None:
        self.path = path
        self.description = description
        self.resumed = resumed

    def update(self, **entries: Any) -> None:
        self.description.update(entries)
        self.write_json(DESCRIPTION, self.description)

    def write_json(self, name: str, content: object) -> None:
        write_json(self.path / name, content)

    def write_table(self, name: str, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
        write_table(self.path, name, table)


def read_description(folder: str | Path) -> dict[str, Any]:
    path = Path(folder) / DESCRIPTION
    if not path.is_file():
        cause = f"it has no {DESCRIPTION}" if Path(folder).is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a gridgame result folder: {cause}")
    try:
        description = json.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        raise InputError(f"{path} does not describe gridgame results")
    require_version(path, description.get("version"), VERSION)
    if not {"kind", "status"} <= description.keys():
        raise InputError(f"{path} is damaged: it lacks its kind or its status")
    return description


def require_version(path: Path, found: object, known: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path} is damaged: it has no format version")
    if found > known:
        raise InputError(
            f"{path} was written by a newer gridgame (format {found}; this one reads up to "
            f"{known}). Upgrade gridgame to open it."
        )


class FolderBusyError(InputError):
    """Another process holds the folder's lock."""


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The system releases the lock when its holder dies, so it is never stale."""
    lock = FileLock(path / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise FolderBusyError(
            f"another gridgame process is writing to {path}. Wait for it, or choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def open_results(
    path: str | Path | None,
    kind: str,
    scenario: Scenario | None = None,
    *,
    task: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    overrides: Mapping[str, str] | None = None,
) -> Iterator[ResultFolder]:
    """Claim a folder. `task` holds whatever, besides the scenario, a resumed job must share."""
    if overwrite and resume:
        raise InputError("choose either overwrite or resume")
    wanted = _describe(kind, scenario, task or {}, overrides or {})
    path = _default_path(wanted, overwrite, resume) if path is None else Path(path)
    _make_folder(path)
    with sole_writer(path):
        folder = ResultFolder(path, wanted, resumed=False)
        if (path / DESCRIPTION).exists():
            found = read_description(path)
            if resume:
                _require_same_job(path, found, wanted)
                folder = ResultFolder(path, found, resumed=True)
            elif overwrite:
                write_json(path / DESCRIPTION, found | {"status": "failed", "error": "overwritten"})
                _remove_results(path)
            else:
                raise InputError(
                    f"{path} already holds results. Choose another --out, or add --overwrite to "
                    "replace them, or --resume to finish them."
                )
        folder.update(status="running", error="")
        try:
            yield folder
        except BaseException as error:
            status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            with suppress(OSError):  # a full disk must not hide the first error
                folder.update(status=status, error=str(error))
            raise
        folder.update(status="complete")


def _describe(
    kind: str, scenario: Scenario | None, task: Mapping[str, Any], overrides: Mapping[str, str]
) -> dict[str, Any]:
    description = {"format": FORMAT, "version": VERSION, "kind": kind, "status": "running"}
    description |= {"task": dict(task), "libraries": library_versions()}
    if scenario is not None:
        description |= {
            "name": scenario.name,
            "fingerprint": scenario.fingerprint,
            "overrides": dict(overrides),
            "settings": scenario.settings.model_dump(mode="json"),
            "keys": scenario.keys(),
            "gencos": scenario.gencos,
            "dsos": scenario.dsos,
            "warnings": scenario.warnings,
            "dates": [day.isoformat() for day in scenario.dates],
        }
    return json.loads(json.dumps(description))  # as it will be read back


def _default_path(wanted: Mapping[str, Any], overwrite: bool, resume: bool) -> Path:
    """The first free name or, to resume, the last folder of the same job."""
    words = [wanted.get("name", ""), "" if wanted["kind"] == "run" else wanted["kind"]]
    stem = re.sub(r"[^\w-]+", "-", " ".join(words)).strip("-")[:60] or "run"
    taken: list[Path] = []
    for number in count(1):
        path = _DEFAULT_PARENT / (stem if number == 1 else f"{stem}-{number}")
        if overwrite or not path.exists():
            break
        taken.append(path)
    if resume and taken:
        return next((old for old in reversed(taken) if _holds_job(old, wanted)), taken[-1])
    return path


def _holds_job(path: Path, wanted: Mapping[str, Any]) -> bool:
    try:
        return not _differences(read_description(path), wanted)
    except InputError:
        return False


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be a result folder: {error.strerror}") from None
    if (path / DESCRIPTION).exists():
        read_description(path)
    elif {entry.name for entry in path.iterdir()} - {_LOCK, f".{DESCRIPTION}{PARTIAL_SUFFIX}"}:
        raise InputError(
            f"{path} holds files that are not gridgame results, so it is left alone. "
            "Choose a new or empty folder."
        )


def _remove_results(path: Path) -> None:
    """Files that the user added stay, and no link is followed."""
    for name in ("tables", "state"):
        if (path / name).is_symlink():
            (path / name).unlink()
    for pattern in _OUR_FILES:
        for file in path.glob(pattern):
            file.unlink()
    if (path / "state").is_dir():
        shutil.rmtree(path / "state")


def _require_same_job(path: Path, found: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    if differences := _differences(found, wanted):
        raise InputError(
            f"cannot resume {path}: {'; '.join(differences)}. "
            "Repeat the first command, or choose another --out."
        )
    if changes := _changes(found.get("libraries", {}), wanted["libraries"]):
        warn(f"{path} was begun with other libraries, so ties may differ: {'; '.join(changes)}")


def _differences(found: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    if found["kind"] != wanted["kind"]:
        return [f"it holds the results of `{found['kind']}`, not of `{wanted['kind']}`"]
    differences = _changes(found.get("task", {}), wanted["task"])
    if found.get("fingerprint") != wanted.get("fingerprint"):
        keys = _changes(found.get("keys", {}), wanted.get("keys", {}))
        differences.append(f"the scenario has changed ({'; '.join(keys) or 'in its tables'})")
    return differences


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [
        f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]
