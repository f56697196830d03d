"""The SQLite store of a run or sweep. A day is in it whole, or not at all."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios import InputError, Scenario
from sim.recording.columns import COLUMNS, FLAGS, Row, Tables
from sim.results.folder import ResultFolder, read_description, require_version
from sim.results.ownership import STORE, STORE_FILES

VERSION = 4
ANALYSIS = "analysis"  # the entry that follows a sweep run's days

CHUNK_ROWS = 10_000
_MOST_PARAMETERS = 500  # in a statement; old builds of SQLite allow 999
_BUSY_SECONDS = 60
# What an added column holds in rows that were stored without it. Any other is blank there.
_DERIVED = {
    ("days", "total_consumer_cost"): "CASE WHEN shed_mwh = 0 THEN consumer_cost + dso_cost END",
    **{
        ("days", column): "0.0"
        for column in ("responsive_mwh", "contract_payment", "uplift", "reserve_payment")
    },
    ("days", "stored_value"): "0.0",
    ("days", "mitigated_mwh"): "0.0",
    **{("grid_storage", column): "0.0" for column in ("inflow_mw", "spill_mw", "loss_mw")},
}


@dataclass(frozen=True)
class Entry:
    """What one day, or one analysis, adds to the store."""

    key: str  # an ISO date, or ANALYSIS
    tables: Tables
    state: dict[str, Any] | None = None  # what the model needs to go on from here


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def commit(self, run: int, *entries: Entry) -> None:
        """Of entries that come together, only the last one's state is needed to go on."""
        with self._db:
            for entry in entries:
                state = json.dumps(entry.state if entry is entries[-1] else None)
                entry_id = self._db.execute(
                    "INSERT INTO entries (run, key, state) VALUES (?, ?, ?)",
                    (run, entry.key, state),
                ).lastrowid
                for name, rows in entry.tables.items():
                    self._insert(name, entry_id, list(rows))

    def _insert(self, name: str, entry_id: int | None, rows: list[Row]) -> None:
        """Many rows to a statement take a third less time than one."""
        columns = COLUMNS[name]
        start = f"INSERT INTO {name} (entry, {_quoted(columns)}) VALUES "
        marks, size = f"({entry_id}{', ?' * len(columns)})", _MOST_PARAMETERS // len(columns)
        whole = len(rows) - len(rows) % size
        if whole:
            groups = (list(chain(*rows[at : at + size])) for at in range(0, whole, size))
            self._db.executemany(start + ", ".join([marks] * size), groups)
        self._db.executemany(start + marks, rows[whole:])

    def finished(self, run: int) -> set[str]:
        return {key for (key,) in self._db.execute("SELECT key FROM entries WHERE run = ?", (run,))}

    def last_state(self, run: int) -> dict[str, Any] | None:
        row = self._db.execute(
            "SELECT state FROM entries WHERE run = ? AND key != ? ORDER BY key DESC LIMIT 1",
            (run, ANALYSIS),
        ).fetchone()
        return json.loads(row[0]) if row else None

    def record_failure(self, run: int, error: str) -> None:
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO failures VALUES (?, ?)", (run, error))

    def failures(self) -> dict[int, str]:
        return dict(self._db.execute("SELECT run, error FROM failures"))

    def forget_failures(self) -> None:
        with self._db:
            self._db.execute("DELETE FROM failures")

    def about(self, key: str) -> str:
        return self._db.execute("SELECT value FROM about WHERE key = ?", (key,)).fetchone()[0]

    def chunks(self, name: str, run: int | None = None) -> Iterator[pd.DataFrame]:
        """One run's table or, with a `run` column, all runs'; in order of run and day."""
        columns = ("run", *COLUMNS[name]) if run is None else COLUMNS[name]
        stored = _stored_columns(self._db, name)
        if not stored:  # a table that the release which wrote the store did not have
            yield pd.DataFrame(columns=columns)
            return
        sources = {"run": "e.run"} | {column: f't."{column}"' for column in stored}
        selected = ", ".join(sources.get(c) or _DERIVED.get((name, c), "NULL") for c in columns)
        cursor = self._db.execute(
            f"SELECT {selected} FROM entries e CROSS JOIN {name} t ON t.entry = e.id "
            f"{'' if run is None else 'WHERE e.run = :run'} ORDER BY e.run, e.key, t.rowid",
            {"run": run},
        )
        while True:
            rows = cursor.fetchmany(CHUNK_ROWS)
            yield as_frame(rows, columns)
            if len(rows) < CHUNK_ROWS:
                return

    def table(self, name: str, run: int) -> pd.DataFrame:
        first, *rest = self.chunks(name, run)
        return pd.concat([first, *(chunk for chunk in rest if len(chunk))], ignore_index=True)


def as_frame(rows: list[Row], columns: tuple[str, ...]) -> pd.DataFrame:
    table = pd.DataFrame.from_records(rows, columns=columns)
    flags = dict.fromkeys(FLAGS.intersection(columns), bool)
    return table.astype(flags) if flags else table


@contextmanager
def write_store(folder: ResultFolder) -> Iterator[Store]:
    scenario = folder.scenario
    path = folder.claim(*STORE_FILES)
    with _connect(path) as db:
        if _is_blank(db):
            _create(db, scenario, folder.description["libraries"])
        require_version(path, _version(db), VERSION)
        store = Store(db)
        if store.about("fingerprint") != scenario.fingerprint:
            raise InputError(f"{path} holds the days of another scenario")
        _upgrade(db)
        yield store


@contextmanager
def read_store(folder: Path) -> Iterator[Store]:
    path = folder / STORE
    if not path.is_file():
        raise InputError(f"{path} is missing")
    with _connect(path) as db:
        if _is_blank(db):
            raise InputError(f"{folder} holds no finished day yet")
        require_version(path, _version(db), VERSION)
        yield Store(db)


def stored_scenario(folder: str | Path) -> Scenario:
    """The resolved scenario of a run, or the base scenario of a sweep."""
    read_description(folder)
    with read_store(Path(folder)) as store:
        return Scenario.from_json(store.about("scenario"))


@contextmanager
def _connect(path: Path) -> Iterator[sqlite3.Connection]:
    # Readers open it for writing too, since only that rolls back the journal of a killed writer.
    with closing(sqlite3.connect(path, timeout=_BUSY_SECONDS)) as db:
        try:
            db.execute("PRAGMA trusted_schema = OFF")
            yield db
        except sqlite3.DatabaseError as error:
            damage = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR)
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in damage:
                raise InputError(f"{path} is damaged: {error}") from None
            raise


def _is_blank(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0


def _version(db: sqlite3.Connection) -> int:
    return db.execute("PRAGMA user_version").fetchone()[0]


def _create(db: sqlite3.Connection, scenario: Scenario, libraries: dict[str, str]) -> None:
    about = {
        "scenario": scenario.to_json(),
        "fingerprint": scenario.fingerprint,
        "libraries": json.dumps(libraries),
    }
    with db:
        db.execute("BEGIN")  # sqlite3 opens no transaction of its own for CREATE
        db.execute(f"PRAGMA user_version = {VERSION}")
        db.execute("CREATE TABLE about (key TEXT PRIMARY KEY, value TEXT)")
        db.executemany("INSERT INTO about VALUES (?, ?)", about.items())
        db.execute("CREATE TABLE failures (run INTEGER PRIMARY KEY, error TEXT)")
        db.execute(
            "CREATE TABLE entries "
            "(id INTEGER PRIMARY KEY, run INTEGER, key TEXT, state TEXT, UNIQUE (run, key))"
        )


def _upgrade(db: sqlite3.Connection) -> None:
    """Add the tables and columns that the store lacks. Earlier welfare is restated on export."""
    with db:
        db.execute("BEGIN")
        for name, columns in COLUMNS.items():
            if not (stored := _stored_columns(db, name)):
                # Columns without a type keep each value as it came, so bus "007" stays text.
                db.execute(f"CREATE TABLE {name} (entry INTEGER, {_quoted(columns)})")
                db.execute(f"CREATE INDEX {name}_by_entry ON {name} (entry)")
            for column in columns if stored else ():
                if column not in stored:
                    db.execute(f'ALTER TABLE {name} ADD COLUMN "{column}"')
                    db.execute(
                        f'UPDATE {name} SET "{column}" = {_DERIVED.get((name, column), "NULL")}'
                    )
        db.execute(f"PRAGMA user_version = {VERSION}")


def _stored_columns(db: sqlite3.Connection, name: str) -> set[str]:
    return {row[1] for row in db.execute(f"PRAGMA table_info({name})")} & set(COLUMNS[name])


def _quoted(columns: tuple[str, ...]) -> str:
    return ", ".join(f'"{column}"' for column in columns)
