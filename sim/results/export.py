"""From the store to tables/*.csv, a chunk at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from market.outcome import ClearingError
from sim.recording.columns import DAY_TABLES, PERIOD_TABLES
from sim.recording.metrics import TOTALS, summarise, worst_status
from sim.results.common_scale import CommonScale
from sim.results.csv_tables import write_table
from sim.results.drafts import Drafts
from sim.results.folder import ResultFolder, read_description
from sim.results.lock import FolderBusyError, sole_writer
from sim.results.store import ANALYSIS, Store, read_store

ONLY_RUN = 1  # the number under which `run` stores its days
ANALYSIS_TABLE = {"deviate": "deviations", "equilibrium": "equilibria"}


@contextmanager
def exporting(folder: ResultFolder, store: Store, drafts: Drafts | None = None) -> Iterator[None]:
    """Export the finished days after the block, also when it fails or is interrupted."""
    try:
        yield
    except BaseException as error:
        with suppress(Exception):  # on a full disk this fails too; the first error is the news
            error.add_note(_what_is_kept(folder, store, error))
            export_tables(folder, store)
        raise
    export_tables(folder, store, drafts)


def refresh_tables(folder: str | Path) -> None:
    """Bring the tables of a run or sweep that was killed up to date with its store."""
    path, description = Path(folder), read_description(folder)
    if description["kind"] in ("run", "sweep") and description["status"] != "complete":
        with suppress(FolderBusyError), sole_writer(path), read_store(path) as store:
            export_tables(ResultFolder(path, description), store)


def export_tables(folder: ResultFolder, store: Store, drafts: Drafts | None = None) -> None:
    description = folder.description
    scale = CommonScale(folder.path, description, lambda name: pd.concat(store.chunks(name)))
    if description["kind"] == "run":
        folder.claim(*(f"tables/{name}.csv" for name in DAY_TABLES | PERIOD_TABLES))
        for name in DAY_TABLES | PERIOD_TABLES:
            stored = (scale.of(name, chunk) for chunk in store.chunks(name, ONLY_RUN))
            write_table(
                folder.path, name, drafts.chunks(name) if drafts and name in drafts else stored
            )
        return
    task = description["task"]
    names = [*DAY_TABLES, *(PERIOD_TABLES if task["period_tables"] else ())]
    for name in names + [ANALYSIS_TABLE[analysis] for analysis in task["analysis"]]:
        folder.write_table(name, (scale.of(name, chunk) for chunk in store.chunks(name)))
    folder.write_table("summary", _summary(description, store, scale))


def _what_is_kept(folder: ResultFolder, store: Store, error: BaseException) -> str:
    runs = range(1, len(folder.description.get("runs", [ONLY_RUN])) + 1)
    days = sum(len(store.finished(run) - {ANALYSIS}) for run in runs)
    kept = f"{days} finished day{'' if days == 1 else 's'} kept in {folder.path}."
    if isinstance(error, ClearingError | ValueError):  # the same input would fail the same way
        return kept
    return f"{kept} The same command with --resume goes on from there."


def _summary(description: Mapping[str, Any], store: Store, scale: CommonScale) -> pd.DataFrame:
    failures, task = store.failures(), description["task"]
    rows = []
    for run in description.get("runs", ()):
        number = run["run"]
        days = store.table("days", number)
        row = {key: run[key] for key in ("run", "policy", "replication", "seed")} | run["values"]
        row |= {"status": "unfinished", "error": failures.get(number, ""), "days": len(days)}
        row |= dict.fromkeys(TOTALS)  # part of a run has no total worth comparing
        if number in failures:
            row["status"] = "failed"
        elif len(store.finished(number)) == run["days"] + bool(task["analysis"]):
            row["status"] = worst_status(days["status"])
            row |= summarise(scale.of("days", days.assign(run=number)))
            row |= _play_summary(days) | _analysis_summary(store, number) | _profits(store, number)
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["run", "policy", "status"])


def _profits(store: Store, run: int) -> dict[str, float]:
    accounts = store.table("settlement", run)
    profits = accounts[accounts["role"].isin(["genco", "dso"])].groupby("agent")["profit"].sum()
    return {f"profit:{agent}": profit for agent, profit in profits.items()}


def _play_summary(days: pd.DataFrame) -> dict[str, Any]:
    """The worst day of a run at equilibrium."""
    kinds = [kind for kind in ("none", "mixed", "pure") if (days["solution_kind"] == kind).any()]
    if not kinds:
        return {}
    return {"solution_kind": kinds[0], "relative_epsilon": days["relative_epsilon"].max()}


def _analysis_summary(store: Store, run: int) -> dict[str, Any]:
    summary = {}
    if len(deviations := store.table("deviations", run)):
        summary["max_gain"] = deviations["gain"].max()
    if len(equilibria := store.table("equilibria", run)):
        first = equilibria.iloc[0]
        summary |= {"equilibrium_status": first["status"], "epsilon": first["epsilon"]}
        summary |= {"solution_kind": first["kind"], "relative_epsilon": first["relative_epsilon"]}
    return summary
