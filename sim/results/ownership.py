"""Which files in a result folder gridgame wrote. It replaces and deletes no others."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from scenarios import InputError
from sim.results.files import atomic_write

RECORD = ".gridgame.files"
REPORT = "report.html"
STORE = "store.sqlite"
STORE_FILES = (STORE, f"{STORE}-journal")
CHECKPOINT = "state/clearings.jsonl"

_DAYS = "days scenarios settlement offers warnings deviation_checks relaxations shed"
_PERIODS = "prices dispatch exchange flows feeder_nodes feeder_flows storage"
_SEARCH = "deviations candidates curves effects deviation_prices market_power strategic_cost"
_FIRST_TABLES = {
    "run": f"{_DAYS} {_PERIODS}",
    "sweep": f"{_DAYS} summary",
    "deviate": _SEARCH,
    "equilibrium": f"{_SEARCH} path rounds starts",
    "compare": "policies settings metrics differences notes",
    "ac-check": "ac_summary ac_periods ac_voltages ac_violations",
}
FIRST_RUN_TABLES = frozenset(_FIRST_TABLES["run"].split())
_REPORT_MARK = " · gridgame</title>".encode()


def standard_files(description: Mapping[str, Any]) -> set[str]:
    """What every release writes for this job. Folders of the first have no record, and hold
    exactly these, so a file that is added later does not belong here."""
    kind, task = description["kind"], description.get("task", {})
    tables = _FIRST_TABLES.get(kind, "").split()
    if kind == "sweep":
        tables += _PERIODS.split() if task.get("period_tables") else []
        names = {"deviate": "deviations", "equilibrium": "equilibria"}
        tables += [table for name, table in names.items() if name in task.get("analysis", ())]
    files = {f"tables/{name}.csv" for name in tables}
    if kind in ("run", "sweep"):
        return files | set(STORE_FILES)
    return files | ({f"{kind}.json", CHECKPOINT} if kind in ("deviate", "equilibrium") else set())


class OwnFiles:
    """A name is recorded before its file is written, so a kill leaves none unrecorded."""

    def __init__(self, folder: Path, description: Mapping[str, Any] | None) -> None:
        """`description` is that of the job in the folder, if there is one."""
        self._folder = folder
        self._description = description

    def names(self) -> set[str]:
        record = self._folder / RECORD
        if record.is_file():
            return set(record.read_text("utf-8", errors="replace").split())
        if self._description is None:
            return set()
        report = self._folder / REPORT
        drawn = report.is_file() and _REPORT_MARK in report.read_bytes()
        return standard_files(self._description) | ({REPORT} if drawn else set())

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse to write over a file of the user's, or through a link."""
        own = self.names()
        for name in sorted(names):
            if not self._is_inside(name):
                raise InputError(
                    f"{(self._folder / name).parent} is a link, and gridgame writes only inside "
                    "its folder. Move it away, or choose another --out."
                )
            if name not in own and (self._folder / name).exists():
                raise InputError(
                    f"{self._folder / name} was not written by gridgame, so it is left alone. "
                    "Move it away, or choose another --out."
                )

    def claim(self, *names: str) -> None:
        self.require_free(names)
        if not (own := self.names()).issuperset(names):
            self._record(own.union(names))

    def remove_all(self) -> None:
        for name in filter(self._is_inside, self.names()):
            path = self._folder / name
            if not path.is_dir():
                path.unlink(missing_ok=True)
            if path.parent != self._folder:
                with suppress(OSError):  # it holds other files
                    path.parent.rmdir()
        self._record(set())

    def _record(self, names: set[str]) -> None:
        with atomic_write(self._folder / RECORD) as file:
            file.writelines(f"{name}\n" for name in sorted(names))

    def _is_inside(self, name: str) -> bool:
        """The record may have been edited, and a subfolder may be a link to elsewhere."""
        parent = self._folder.resolve().joinpath(*PurePosixPath(name).parts[:-1])
        direct = (self._folder / name).parent.resolve() == parent
        return direct and parent.is_relative_to(self._folder.resolve())
