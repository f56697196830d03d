"""What the first release stored still opens and resumes, and its programs still run."""

import json
import runpy
from pathlib import Path

import pytest
from pytest import approx

from sim import compare_results, load_results
from sim.results.store import stored_scenario
from tests.running import gridgame, restore, settings, table

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_program_that_uses_every_public_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(FIXTURES / "program_1.py"))
    assert names["run"].folder == tmp_path / "run"


@pytest.mark.parametrize("fixture", sorted(path.name for path in FIXTURES.glob("*-1")))
def test_every_stored_folder_opens_and_is_drawn(tmp_path, fixture):
    results = load_results(restore(fixture, tmp_path))
    assert results.description["version"] == 1
    assert all(len(results[name].columns) for name in results.table_names)
    assert results.description["name"] in results.write_report().read_text("utf-8")


def test_a_killed_run_with_learners_ends_as_it_would_have(tmp_path):
    folder = restore("killed-run-1", tmp_path)
    learners = settings({"agents.behaviour": "roth_erev", "agents.actions": 4})
    assert len(load_results(folder).days) == 2
    assert gridgame("run", "triopoly", "--days", 5, *learners, "--out", folder, "--resume") == 0
    # From the first release, left to run.
    assert table(folder, "offers").slope.tolist() == [
        10,
        7,
        4,
        7,
        10,
        7,
        1,
        4,
        1,
        4,
        1,
        10,
        7,
        10,
        4,
    ]
    payments = [3443.47826087, 3900, 2160, 2400, 3443.47826087]
    assert table(folder, "days").operator_payment.tolist() == approx(payments)


def test_a_killed_sweep_resumes_and_compares_with_a_finished_one(tmp_path):
    folder = restore("killed-sweep-1", tmp_path)
    flags = ["--days", 2, "--vary", "market.pricing=hybrid,lmp", "--workers", 1]
    assert gridgame("sweep", "three-bus-2", *flags, "--out", folder, "--resume") == 0
    assert table(folder, "summary").operator_payment.tolist() == approx([3280, 3180])
    differences = compare_results([restore("sweep-1", tmp_path)]).differences
    assert differences.query("metric == 'operator_payment'").difference.item() == approx(-50)


def test_a_killed_search_resumes_from_its_checkpoint(tmp_path):
    folder = restore("killed-search-1", tmp_path)
    saved = (folder / "state" / "clearings.jsonl").read_text().splitlines()[1:]
    flags = ["--agent", "A", "--set", "strategy.search_budget=18"]
    assert gridgame("deviate", "triopoly", *flags, "--out", folder, "--resume") == 0
    assert table(folder, "deviations").gain.item() == approx(5.625, abs=0.01)
    lines = (folder / "state" / "clearings.jsonl").read_text().splitlines()[1:]
    requests = [
        json.dumps([json.loads(line)[key] for key in ("offers", "solve")]) for line in lines
    ]
    assert lines[: len(saved)] == saved
    assert len(set(requests)) == len(requests)  # nothing that it had was cleared again


def test_a_bundled_scenario_keeps_the_rule_that_it_was_begun_with(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()
    folder = restore("killed-run-1", tmp_path).rename(tmp_path / "results" / "triopoly")
    command = [
        "run",
        "triopoly",
        "--days",
        5,
        "--resume",
        *settings({"agents.behaviour": "roth_erev", "agents.actions": 4}),
    ]
    assert gridgame(*command, "--set", "market.relaxation=nodal") == 2
    assert "market.relaxation" in capsys.readouterr().err
    assert gridgame(*command) == 0
    assert stored_scenario(folder).rules.relaxation == "every_bus"
    days = table(folder, "days")
    assert days.total_consumer_cost.tolist() == days.consumer_cost.tolist()
