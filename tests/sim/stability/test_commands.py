import json
from pathlib import Path

import pytest

from agents.search.plans import ask
from agents.search.requests import Failure, Request, trial_of
from market import trading
from market.offers import HourlyOffer, Offer
from scenarios import InputError, load_scenario
from sim import load_results
from sim.cli import main
from sim.search import evaluator, journal
from sim.stability import game_of
from sim.workers import Pool

QUICK = ["--set", "strategy.search_budget=18", "--set", "strategy.max_rounds=3", "--no-report"]
QUICK += ["--set", "strategy.starts=2"]


def results_in(folder):
    files = [*(folder / "tables").iterdir(), *folder.glob("[de]*.json")]
    return {file.name: file.read_text() for file in files}


def test_deviate_writes_its_table_verdict_and_report(tmp_path, capsys):
    assert main(["deviate", "triopoly", "--agent", "B", "--out", str(tmp_path)]) == 0
    table = load_results(tmp_path).deviations
    promised = ["agent", "profit", "best_profit", "gain", "slope", "markup", "withhold"]
    assert list(table.columns[:7]) == promised
    assert table.set_index("agent").gain.to_dict() == {"B": pytest.approx(5.625)}
    headline = json.loads((tmp_path / "deviate.json").read_text())["headline"]
    assert capsys.readouterr().out.startswith(headline)
    assert headline in (tmp_path / "report.html").read_text()


def test_an_unknown_agent_is_bad_input_and_leaves_no_folder(tmp_path, capsys):
    assert main(["deviate", "triopoly", "--agent", "Z", "--out", str(tmp_path / "out")]) == 2
    assert "unknown agent" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_workers_and_interruptions_change_nothing(tmp_path, monkeypatch):
    def run(name, *flags):
        return main(["equilibrium", "triopoly", *QUICK, "--out", str(tmp_path / name), *flags])

    real_clear, clearings, stop_at = trading.clear, [], None

    def counted_clear(*given):
        if len(clearings) == stop_at:
            raise KeyboardInterrupt
        clearings.append(given)
        return real_clear(*given)

    monkeypatch.setattr(trading, "clear", counted_clear)
    assert run("whole") == 0
    whole, needed = results_in(tmp_path / "whole"), len(clearings)
    assert {"status", "epsilon", "rounds", "agents"} <= json.loads(whole["equilibrium.json"]).keys()

    clearings.clear()
    stop_at = needed // 2
    assert run("resumed") == 130
    with (tmp_path / "resumed/state/clearings.jsonl").open("a") as file:
        file.write('{"offers": [["A", [1.')  # as a kill in the middle of a write leaves it
    stop_at = None
    assert run("resumed", "--resume", "--set", "strategy.damping=0.5") == 2
    assert run("resumed", "--resume") == 0
    assert len(clearings) == needed
    assert results_in(tmp_path / "resumed") == whole

    assert run("parallel", "--workers", "2") == 0
    assert results_in(tmp_path / "parallel") == whole


def test_a_cluster_gives_the_same_deviations(tmp_path):
    distributed = pytest.importorskip("distributed")
    command = ["deviate", "triopoly", *QUICK, "--agent", "A", "--out"]
    assert main([*command, str(tmp_path / "serial")]) == 0
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, processes=False, **local) as cluster:
        flags = ["--scheduler", cluster.scheduler_address]
        assert main([*command, str(tmp_path / "cluster"), *flags]) == 0
    assert results_in(tmp_path / "cluster") == results_in(tmp_path / "serial")


def test_the_first_checkpoint_format_opens(tmp_path):
    path = tmp_path / "clearings.jsonl"
    path.write_bytes((Path(__file__).parent / "checkpoint-v1.jsonl").read_bytes())
    saved = journal.load(path)
    assert saved[Request.of({"A": Offer(slope=1.5)})].profits["A"] == 50.625
    assert saved[Request.of({"A": Offer(withhold=1)}, "tight")] == Failure("50 MW short")


def test_the_third_checkpoint_format_opens(tmp_path):
    path = tmp_path / "clearings.jsonl"
    path.write_bytes((Path(__file__).parent / "checkpoint-v3.jsonl").read_bytes())
    saved = journal.load(path)
    usual = saved[Request.of({})]
    assert usual.commitment == "e0"
    assert saved[Request.of({}, "tight", "e0")].profits == pytest.approx(usual.profits)


def test_the_fourth_checkpoint_format_opens(tmp_path):
    path = tmp_path / "clearings.jsonl"
    path.write_bytes((Path(__file__).parent / "checkpoint-v4.jsonl").read_bytes())
    saved = journal.load(path)[Request.of({"A": Offer(slope=1.5)}, "quick")]
    scenario = load_scenario("triopoly")
    trial = trial_of(game_of(scenario, scenario.dates[0]), "A", [saved], [1.0])
    assert (trial.profit, *trial.mwh, *trial.price) == pytest.approx((50.625, 22.5, 23.375))


def test_the_second_checkpoint_format_opens(tmp_path):
    path = tmp_path / "clearings.jsonl"
    path.write_bytes((Path(__file__).parent / "checkpoint-v2.jsonl").read_bytes())
    request = Request.of({"A": HourlyOffer.of({"A": [[1.5, 0, 0]]})}, "quick")
    assert journal.load(path)[request].period_profits["A"] == pytest.approx([50.625])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"version": 99}\n', "newer gridgame"),
        ('{"version": 1}\n{"offers": [], "solve": "usual", "answer": {"profits": 3}}\n', "line 2"),
        ("\x00\n", "line 1"),
    ],
)
def test_a_newer_or_damaged_checkpoint_is_refused_and_kept(tmp_path, content, message):
    path = tmp_path / "clearings.jsonl"
    path.write_text(content)
    with pytest.raises(InputError, match=message):
        journal.load(path)
    assert path.read_text() == content


@pytest.mark.parametrize(("is_local", "handed_over"), [(True, 1), (False, 3)])
def test_a_lone_quick_clearing_stays_here_unless_workers_may_have_other_libraries(
    is_local, handed_over, monkeypatch
):
    class Counting(Pool):
        is_serial, tasks = False, 0

        def share(self, value):
            return value

        def submit(self, *task):
            self.tasks += 1
            return super().submit(*task)

    monkeypatch.setattr(evaluator, "perf_counter", lambda: 0.0)
    pool, scenario = Counting(), load_scenario("triopoly")
    pool.is_local = is_local
    search = evaluator.Evaluator(game_of(scenario, scenario.dates[0], None), 1.0, pool)
    answers = [search.run(ask({"A": Offer(slope)})) for slope in (1.0, 1.5, 2.0)]
    assert [answer.profits["A"] for answer in answers[:2]] == pytest.approx([45, 50.625])
    assert pool.tasks == handed_over
