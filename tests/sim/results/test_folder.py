"""Result folders: nothing is lost unasked, and stored formats stay readable."""

import errno
import json
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim import InputError, load_results
from sim.results.csv_tables import read_table, write_table
from sim.results.export import refresh_tables
from sim.results.folder import open_results
from sim.results.store import stored_scenario
from tests.running import ROOT, all_tables, files_in, gridgame, restore, run, table


@pytest.fixture
def stored(tmp_path):
    return restore("results-1", tmp_path)


def edit_description(folder, **changes):
    path = folder / "gridgame.json"
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | changes))


def test_results_are_replaced_only_when_asked(tmp_path, capsys):
    out = run("triopoly", tmp_path / "out", "--days", 2)
    (out / "notes.txt").write_text("mine")
    load_results(out).write_report()
    before = files_in(out)
    assert gridgame("run", "triopoly", "--out", out) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert gridgame("run", "triopoly", "--out", out, "--overwrite", "--set", "no.such=1") == 2
    assert files_in(out) == before
    run("triopoly", out, "--overwrite")
    assert len(table(out, "days")) == 1
    assert (out / "notes.txt").read_text() == "mine"
    assert not (out / "report.html").exists()


@pytest.mark.parametrize("flags", [[], ["--overwrite"], ["--resume"]])
@pytest.mark.parametrize("name", ["report.html", "gridgame.json"])
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name, flags):
    (tmp_path / name).write_text("{}")
    assert gridgame("run", "triopoly", "--out", tmp_path, *flags) == 2
    assert files_in(tmp_path) == {name: b"{}"}


def test_a_file_is_no_result_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    assert gridgame("run", "triopoly", "--out", tmp_path / "out", "--overwrite") == 2
    assert (tmp_path / "out").read_text() == "mine"


@pytest.mark.parametrize("flags", [[], ["--overwrite"], ["--resume"]])
def test_a_second_writer_is_refused(tmp_path, flags, capsys):
    with open_results(tmp_path, "run"):
        assert gridgame("run", "triopoly", "--out", tmp_path, *flags) == 2
    assert "another gridgame process is writing" in capsys.readouterr().err


def test_format_1_opens(stored):
    assert load_results(stored).prices.price.tolist() == pytest.approx([10, 12, 11])
    assert stored_scenario(stored).name == "three-bus-2"
    written = all_tables(stored)
    shutil.rmtree(stored / "tables")
    edit_description(stored, status="running")
    refresh_tables(stored)
    again = all_tables(stored)
    assert {name: {c: again[name][c] for c in cells} for name, cells in written.items()} == written


def test_newer_formats_are_refused(stored):
    with closing(sqlite3.connect(stored / "store.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match=r"store\.sqlite was written by a newer gridgame"):
        stored_scenario(stored)
    edit_description(stored, version=99)
    with pytest.raises(InputError, match=r"gridgame\.json was written by a newer gridgame"):
        load_results(stored)


def test_a_damaged_store_is_named(tmp_path, capsys):
    out = run("triopoly", tmp_path / "out")
    (out / "store.sqlite").write_text("not a database" * 100)
    assert gridgame("run", "triopoly", "--out", out, "--resume") == 2
    assert "store.sqlite is damaged" in capsys.readouterr().err


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.text("'=+-@\t\n\",;1.eNA é", min_size=1, max_size=5), min_size=1, max_size=5))
def test_any_name_comes_back_and_none_is_a_formula(tmp_path_factory, names):
    folder = tmp_path_factory.getbasetemp() / "names"
    write_table(folder, "t", pd.DataFrame({"agent": names, "mw": -1.5}))
    assert read_table(folder, "t").to_dict("list") == {"agent": names, "mw": [-1.5] * len(names)}
    for cell in all_tables(folder)["t"]["agent"]:
        assert cell[0] not in "=+-@\t\n" or cell[1:].replace(".", "", 1).isdigit()


def test_overwrite_without_out_replaces_only_the_same_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results, nodal = tmp_path / "results", ["run", "three-bus-2", "--set", "market.pricing=lmp"]
    assert gridgame("run", "three-bus-2") == 0
    hybrid = files_in(results / "three-bus-2")
    for flags in ([], ["--overwrite"]):
        assert gridgame(*nodal, *flags) == 0
        assert sorted(path.name for path in results.iterdir()) == ["three-bus-2", "three-bus-2-2"]
    assert gridgame(*nodal, "--days", 2, "--overwrite") == 0
    assert len(table(results / "three-bus-2-3", "days")) == 2
    assert files_in(results / "three-bus-2") == hybrid


@pytest.mark.parametrize("name", [".DS_Store", "Thumbs.db", "desktop.ini", "._notes"])
def test_a_file_managers_clutter_does_not_count(tmp_path, name):
    (tmp_path / name).write_text("kept")
    run("triopoly", tmp_path)
    assert (tmp_path / name).read_text() == "kept"


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch, capsys, code):
    def flock(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    run("triopoly", run("triopoly", tmp_path), "--overwrite")
    assert "has no file locks (no locks here)" in capsys.readouterr().err


def test_a_sweep_with_a_store_of_format_2_opens_and_resumes(tmp_path):
    folder = restore("sweep-2", tmp_path)
    words = ["sweep", "triopoly", "--vary", "policy.load_scale=1,1.1", "--equilibrium"]
    words += ["--set", "strategy.starts=1", "--set", "strategy.perturbation=0", "--workers", 1]
    assert gridgame(*words, "--out", folder, "--resume") == 0
    found = load_results(folder).equilibria
    assert set(found.kind) == {"pure"}
    assert found.mean_price_low.tolist() == pytest.approx([26] * 3 + [26.6] * 3, rel=1e-3)


def test_a_run_with_a_store_of_format_3_opens_and_resumes(tmp_path):
    folder, source = restore("run-3", tmp_path), ROOT / "tests/scenarios/fixtures/format-2"
    stored = all_tables(folder)
    del stored["days"]["welfare"], stored["days"]["consumer_surplus"]  # its bid is valued anew
    resumed = all_tables(run(source, folder, "--resume"))
    for name, columns in stored.items():
        assert {column: resumed[name][column] for column in columns} == columns
    assert stored["commitment"]["on"] == ["1", "1"]
