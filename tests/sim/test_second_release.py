"""What the second release stored still opens and resumes, and its programs still run."""

import runpy
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from sim import load_results
from tests.running import files_in, gridgame, restore, settings, table

FIXTURES = Path(__file__).parent / "fixtures"
TOWN = FIXTURES / "town"
FINISHED = ["carbon-run-3", "real-time-run-3", "sweep-3", "equilibrium-sweep-3", "equilibrium-3"]
# That release valued load on a scale of each run's own. tests/sim/test_welfare.py checks these.
CORRECTED = ["welfare", "consumer_surplus", "dso_surplus", "total_consumer_cost", "deadweight_loss"]


def without_corrected(rows):
    rows = rows[~rows["metric"].isin([*CORRECTED, "carbon_revenue"])] if "metric" in rows else rows
    return rows.drop(columns=CORRECTED, errors="ignore").reset_index(drop=True)


def test_a_program_that_uses_every_public_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(FIXTURES / "program_2.py"))
    assert names["run"].folder == tmp_path / "run"


@pytest.mark.parametrize("fixture", FINISHED)
def test_a_finished_folder_opens_whole_and_is_left_as_it_was(tmp_path, fixture):
    folder = restore(fixture, tmp_path)
    before, results = files_in(folder), load_results(folder)
    for path in (folder / "tables").glob("*.csv"):
        stored = without_corrected(pd.read_csv(path))
        opened = without_corrected(results[path.stem])
        assert len(opened) == len(stored)
        assert set(stored) <= set(opened)
        for name in stored.select_dtypes("number").dropna(axis=1, how="all"):
            assert opened[name].astype(float).tolist() == approx(stored[name].tolist(), nan_ok=True)
    assert files_in(folder) == before


@pytest.mark.parametrize("fixture", ["carbon-run-3", "equilibrium-sweep-3"])
def test_each_kind_of_folder_is_drawn(tmp_path, fixture):
    assert "town" in load_results(restore(fixture, tmp_path)).write_report().read_text("utf-8")


def test_a_killed_run_with_learners_ends_as_it_would_have(tmp_path):
    folder = restore("killed-run-3", tmp_path)
    learners = settings({"agents.behaviour": "roth_erev", "agents.actions": 4})
    assert len(load_results(folder).days) == 1
    assert gridgame("run", TOWN, *learners, "--out", folder, "--resume") == 0
    # From the second release, left to run.
    assert table(folder, "offers").slope.tolist() == [1, 3, 1, 3, 1, 1]
    assert table(folder, "days").operator_payment.tolist() == approx([283573.0769, 13534.69221])


def test_a_killed_sweep_resumes(tmp_path):
    folder = restore("killed-sweep-3", tmp_path)
    assert load_results(folder).summary.days.tolist() == [2, 1]
    flags = ["--vary", "market.price_cap=3000,1000", "--workers", 1]
    assert gridgame("sweep", TOWN, *flags, "--out", folder, "--resume") == 0
    assert table(folder, "summary").operator_payment.tolist() == approx([137938.85, 61938.85])


def test_a_killed_search_resumes(tmp_path):
    folder = restore("killed-search-3", tmp_path)
    flags = ["--agent", "A", "--workers", 1]
    assert gridgame("deviate", TOWN, *flags, "--out", folder, "--resume") == 0
    found = table(folder, "deviations").iloc[0]
    assert found.profit == approx(742.565716)
    assert found.gain == approx(235_710, rel=0.01)  # what the second release found
    truthful = table(folder, "strategic_cost").set_index("metric").truthful
    assert truthful["carbon_revenue"] == approx(40 * 203.575711)  # not saved, so cleared again
