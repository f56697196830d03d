"""Many small PyPSA networks as the parts of one.

PyPSA takes seconds to build a model and a good part of one to read a network, almost whatever their
size. So it reads and models a whole batch at once, and the importer is handed one part at a time.
"""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.differential.pypsa_blocks import operating_costs
from benchmarks.differential.verdicts import Imported, imported
from scenarios.importers.pypsa.files import load, offline_pypsa

# By element: its `kind`, and PyPSA's attributes. An array changes over time.
Network = dict[str, dict[str, Any]]


class Clock(NamedTuple):
    start: str
    hours: float  # of a snapshot
    snapshots: int


@cache
def _empty_network() -> Any:
    with offline_pypsa() as pypsa:
        return pypsa.Network()


@cache
def declared(kind: str) -> pd.DataFrame:
    """PyPSA's table of the attributes that a user can set."""
    table = _empty_network().components[kind].defaults
    return table[table.status.str.startswith("Input")]


@dataclass(frozen=True)
class Batch:
    networks: Sequence[Network]
    clock: Clock

    def optima(self) -> list[float | None]:
        with offline_pypsa() as pypsa:
            costs = operating_costs(self._whole(pypsa))
        return [costs[f"{number}/"] for number in range(len(self.networks))]

    def imports(self) -> list[Imported]:
        found, part = [], None
        with offline_pypsa() as pypsa, TemporaryDirectory() as folder:
            whole, path = self._whole(pypsa), Path(folder) / "network.nc"
            path.touch()
            for number in range(len(self.networks)):
                if part is None or len(part.sub_networks):  # an import has solved it
                    part = pypsa.Network()
                    part.set_snapshots(whole.snapshots)
                    part.snapshot_weightings = whole.snapshot_weightings
                _copy_part(whole, f"{number}/", part)
                with patch("scenarios.importers.pypsa.network.load", return_value=part):
                    found.append(imported(path))
        return found

    def _whole(self, pypsa: Any) -> Any:
        rows = dict(self._rows())
        with TemporaryDirectory() as folder:
            write_folder(Path(folder), rows, self.clock)
            return load(pypsa, Path(folder))

    def _rows(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """A network's names begin with its number. Lines of no size tie its first bus to the one
        before, since PyPSA spends its time on each island."""
        before = ""
        for number, network in enumerate(self.networks):
            own = {name: f"{number}/{name}" for name in network}
            carriers = {name for name, row in network.items() if row["kind"] == "carriers"}
            for name, row in network.items():
                buses = {key: own[value] for key, value in row.items() if key.startswith("bus")}
                uses = [key for key in row if key.startswith("carrier") and row[key] in carriers]
                yield own[name], row | buses | {key: own[row[key]] for key in uses}
            first = next(own[name] for name, row in network.items() if row["kind"] == "buses")
            if before:
                yield f"tie {number}", {"kind": "lines", "bus0": before, "bus1": first, "x": 1}
            before = first


def _copy_part(whole: Any, prefix: str, part: Any) -> None:
    def bare(value: Any) -> Any:
        return value.removeprefix(prefix) if isinstance(value, str) else value

    for source in whole.components.values():
        if source.list_name.endswith("_types") or source.static.empty:
            continue
        target = part.components[source.list_name]
        static = source.static[source.static.index.str.startswith(prefix)].rename(index=bare)
        named = [column for column in static if column.startswith(("bus", "carrier"))]
        target.static = static.assign(**{c: list(map(bare, static[c])) for c in named})
        for attribute, frame in source.dynamic.items():
            if not frame.empty:
                own = frame.loc[:, frame.columns.str.startswith(prefix)]
                target.dynamic[attribute] = own.rename(columns=bare)


def write_folder(folder: Path, network: Network, clock: Clock) -> Path:
    """In PyPSA's CSV format."""
    folder.mkdir(exist_ok=True)
    step = pd.Timedelta(hours=clock.hours)
    times = pd.date_range(f"2031-03-04 {clock.start}", periods=clock.snapshots, freq=step)
    header = ["snapshot", "objective", "stores", "generators"]
    _write_csv(folder / "snapshots.csv", header, [[time, *[clock.hours] * 3] for time in times])
    for kind in {row["kind"] for row in network.values()}:
        rows = {name: dict(row) for name, row in network.items() if row["kind"] == kind}
        columns = list(dict.fromkeys(c for row in rows.values() for c in row if c != "kind"))
        for column in columns:
            series = {n: row.pop(column) for n, row in rows.items() if np.ndim(row.get(column, 0))}
            if series:
                cells = zip(times, *series.values(), strict=True)
                _write_csv(folder / f"{kind}-{column}.csv", ["snapshot", *series], cells)
        defaults = declared(kind)["default"].dropna().to_dict()
        static = [[n, *((defaults | row).get(c, "") for c in columns)] for n, row in rows.items()]
        _write_csv(folder / f"{kind}.csv", ["name", *columns], static)
    return folder


def _write_csv(path: Path, header: list[str], rows: Iterable[Any]) -> None:
    with path.open("w", newline="") as stream:
        csv.writer(stream).writerows([header, *rows])
