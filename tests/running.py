"""Running gridgame as a user would, on scenario files written for the test."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd

from sim.cli import main

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
UNITS = "name,owner,bus,cost_a,cost_b,min_mw,max_mw,profile\n"
A_AND_B = UNITS + "A,A,1,0,20,0,100,\nB,B,1,0,70,0,100,\n"
SHORT_SEARCH = ["--set", "strategy.search_budget=24"]


def write_case(folder, toml="", **tables):
    folder.mkdir()
    (folder / "scenario.toml").write_text(f'name = "{folder.name}"\n{toml}', encoding="utf-8")
    for name, text in ({"generators": A_AND_B} | tables).items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def one_bus(folder, loads, step="h", toml="", **tables):
    """One bus whose load takes the given values, from 2025-01-01 00:00."""
    stamps = pd.date_range("2025-01-01", periods=len(loads), freq=step).strftime("%Y-%m-%d %H:%M")
    profiles = pd.DataFrame({"time": stamps, "load": loads}).to_csv(index=False)
    base = {"buses": "bus,load_mw,profile\n1,1,load\n", "profiles": profiles}
    return write_case(folder, toml, **(base | tables))


def settings(values):
    return [word for key, value in values.items() for word in ("--set", f"{key}={value}")]


def gridgame(*words):
    return main([*map(str, words), "--no-report"])


def run(scenario, out, *words):
    assert gridgame("run", scenario, "--out", out, *words) == 0
    return out


def start_python(*words, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
    options["env"] = ENVIRONMENT | options.get("env", {})
    return subprocess.Popen([sys.executable, *map(str, words)], **options)


def start_gridgame(*words, **options):
    return start_python(ROOT / "run.py", *words, "--no-report", **options)


def table(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv")


def all_tables(folder):
    """Every table's cells as written, timings aside."""
    return {
        path.stem: pd.read_csv(path, dtype=str, keep_default_na=False)
        .drop(columns=["seconds", "commitment_seconds"], errors="ignore")
        .to_dict("list")
        for path in (folder / "tables").glob("*.csv")
    }


def restore(fixture, parent):
    """A copy of a stored result folder. Its SQLite store is kept as text."""
    folder = shutil.copytree(ROOT / "tests" / "sim" / "fixtures" / fixture, parent / fixture)
    if (dump := folder / "store.sql").exists():
        with closing(sqlite3.connect(folder / "store.sqlite")) as db:
            db.executescript(dump.read_text("utf-8"))
        dump.unlink()
    return folder


def files_in(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }
