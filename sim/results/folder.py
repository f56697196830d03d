"""A result folder: its description, and the guard against losing results."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios import InputError, Scenario
from scenarios.folders import contents
from sim.console import warn
from sim.libraries import merged_versions
from sim.results.csv_tables import write_table
from sim.results.files import write_json
from sim.results.lock import sole_writer
from sim.results.ownership import OwnFiles, standard_files
from sim.workers import Pool

FORMAT = "gridgame-results"
VERSION = 1
SEARCH_VERSION = 1  # of deviate.json and equilibrium.json
DESCRIPTION = "gridgame.json"

_DEFAULT_PARENT = Path("results")


class ResultFolder:
    """A result folder that is open for writing."""

    def __init__(
        self, path: Path, description: dict[str, Any], scenario: Scenario | None = None
    ) -> None:
        self._scenario = scenario
        self.path = path
        self.description = description
        self.failure = ""  # why a job that ends without an exception is still not complete

    @property
    def scenario(self) -> Scenario:
        """The one to go on with: a job that an earlier release began keeps its rules."""
        assert self._scenario is not None
        return self._scenario

    def update(self, **entries: Any) -> None:
        self.description.update(entries)
        write_json(self.path / DESCRIPTION, self.description)

    def claim(self, *names: str) -> Path:
        """Record files that are about to be written. Returns the path of the first."""
        OwnFiles(self.path, self.description).claim(*names)
        return self.path / names[0]

    def write_json(self, name: str, content: object) -> None:
        write_json(self.claim(name), content)

    def write_table(self, name: str, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
        self.claim(f"tables/{name}.csv")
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
    pool: Pool | None = None,
) -> Iterator[ResultFolder]:
    """Claim a folder. `task` holds whatever, besides the scenario, a resumed job must share."""
    if overwrite and resume:
        raise InputError("choose either overwrite or resume")
    pool = pool or Pool()
    scenarios = [scenario, scenario.as_first_released()] if scenario and resume else [scenario]
    jobs = [
        _describe(kind, s, task or {}, overrides or {}) | {"libraries": pool.libraries()}
        for s in scenarios
    ]
    path = _default_path(jobs, overwrite, resume) if path is None else Path(path)
    _make_folder(path)
    with sole_writer(path):
        which = next((n for n, job in enumerate(jobs) if _holds_job(path, job)), 0)
        folder = ResultFolder(
            path, _take_over(path, jobs[which], overwrite, resume), scenarios[which]
        )

        def mark(status: str, error: str) -> None:
            libraries = merged_versions(folder.description.get("libraries", {}), pool.libraries())
            folder.update(status=status, error=error, libraries=libraries)

        mark("running", "")
        try:
            yield folder
        except BaseException as error:
            status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            with suppress(OSError):  # a full disk must not hide the first error
                mark(status, str(error))
            raise
        mark("failed" if folder.failure else "complete", folder.failure)


def _take_over(path: Path, wanted: dict[str, Any], overwrite: bool, resume: bool) -> dict[str, Any]:
    """Make room for the wanted job, or find it begun. Returns the description to go on with."""
    found = read_description(path) if (path / DESCRIPTION).exists() else None
    if found and resume:
        _require_same_job(path, found, wanted)
        return found
    if found and not overwrite:
        raise InputError(
            f"{path} already holds results. Choose another --out, or add --overwrite to "
            "replace them, or --resume to finish them."
        )
    own = OwnFiles(path, found)
    own.require_free(standard_files(wanted))
    if found:
        write_json(path / DESCRIPTION, found | {"status": "failed", "error": "overwritten"})
    own.remove_all()
    return wanted


def _describe(
    kind: str, scenario: Scenario | None, task: Mapping[str, Any], overrides: Mapping[str, str]
) -> dict[str, Any]:
    description = {"format": FORMAT, "version": VERSION, "kind": kind, "status": "running"}
    description |= {"task": dict(task)}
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


def _default_path(jobs: Sequence[Mapping[str, Any]], overwrite: bool, resume: bool) -> Path:
    """The first free name or, to overwrite or resume, the last folder of the same job."""
    wanted = jobs[0]
    words = [wanted.get("name", ""), "" if wanted["kind"] == "run" else wanted["kind"]]
    stem = re.sub(r"[^\w-]+", "-", " ".join(words)).strip("-")[:60] or "run"
    numbered = re.compile(rf"{re.escape(stem)}(?:-(\d+))?")
    matches = (numbered.fullmatch(path.name) for path in _DEFAULT_PARENT.glob(f"{stem}*"))
    names = [m[0] for m in sorted(filter(None, matches), key=lambda m: -int(m[1] or 1))]
    if overwrite or resume:
        taken = [_DEFAULT_PARENT / name for name in names]
        if same := next((path for path in taken for job in jobs if _holds_job(path, job)), None):
            return same
        if resume and taken:
            return taken[0]  # to be refused, with the reason
    free = (_DEFAULT_PARENT / (stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return next(path for path in free if not path.exists())


def _holds_job(path: Path, wanted: Mapping[str, Any]) -> bool:
    try:
        found = read_description(path)
    except InputError:
        return False
    return found.get("name") == wanted.get("name") and not _differences(found, wanted)


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be a result folder: {error.strerror}") from None
    if (path / DESCRIPTION).exists():
        read_description(path)
    elif any(not name.startswith((".gridgame.", "..gridgame.")) for name in contents(path)):
        raise InputError(
            f"{path} holds files that are not gridgame results, so it is left alone. "
            "Choose a new or empty folder."
        )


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
