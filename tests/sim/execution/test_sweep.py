import socket
import time
from contextlib import ExitStack

import pytest
from pytest import approx

from sim import load_results, workers
from sim.results.store import Store
from tests.running import (
    SHORT_SEARCH,
    all_tables,
    gridgame,
    one_bus,
    run,
    settings,
    start_python,
    table,
)


def sweep(scenario, out, *words):
    return gridgame("sweep", scenario, "--out", out, "--workers", 1, *words)


def test_the_grid_has_a_row_for_each_run(tmp_path):
    scenario, out = one_bus(tmp_path / "case", [50] * 48), tmp_path / "out"
    vary = ["--vary", "policy.load_scale=1,3", "--vary", "generators.B.cost_b=70,-10"]
    assert sweep(scenario, out, "--days", 2, *vary) == 0
    summary = table(out, "summary")
    assert summary["policy.load_scale"].tolist() == [1, 1, 3, 3]
    assert summary["generators.B.cost_b"].tolist() == [70, -10, 70, -10]
    assert (summary.operator_payment / 48).tolist() == approx([1000, -500, 10500, 3000])
    assert (summary.production_cost / 48).tolist() == approx([1000, -500, 5500, 0], abs=1e-6)
    assert (summary["profit:A"] / 48).tolist() == approx([0, 0, 5000, 0], abs=1e-6)
    assert summary.mean_price.tolist() == approx([20, -10, 70, 20])


def test_policies_share_their_draws_and_a_run_can_be_replayed(tmp_path):
    flags = ["--days", 2, "--set", "uncertainty.scenarios=2"]
    scenario, out = one_bus(tmp_path / "case", [90] * 48), tmp_path / "out"
    vary = ["--vary", "market.pricing=hybrid,lmp", "--replications", 2, "--period-tables"]
    assert sweep(scenario, out, *flags, *vary) == 0
    prices = table(out, "prices")
    loads = prices.groupby("run").load_mw.agg(list)
    assert loads[1] == loads[3] != loads[2] == loads[4]
    seed = table(out, "summary").seed[1]
    alone = run(scenario, tmp_path / "alone", *flags, "--set", f"simulation.seed={seed}")
    assert table(alone, "prices").load_mw.tolist() == loads[2]


def test_a_failing_run_does_not_sink_the_rest(tmp_path, capsys):
    scenario, out = one_bus(tmp_path / "case", [50] * 24 + [90] * 24 + [50] * 24), tmp_path / "out"
    flags = ["--days", 3, "--set", "market.shedding=false", "--vary", "policy.load_scale=1,3,2"]
    assert sweep(scenario, out, *flags) == 3
    assert "policy.load_scale=3: run 2 (seed 0) failed" in capsys.readouterr().err
    summary = table(out, "summary")
    assert summary.status.tolist() == ["optimal", "failed", "optimal"]
    assert summary.operator_payment.isna().tolist() == [False, True, False]
    assert summary.days.tolist() == [3, 1, 3]
    assert "70 MW" in summary.error[1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--vary", "market.pricing=lmp,nodal"], "nodal"),
        (["--vary", "market.pricing=lmp,lmp"], "same value twice"),
        (["--vary", "market.threshold=1", "market.threshold=0"], "twice"),
        (["--replications", 10**9], "runs"),
        ([], "--vary"),
    ],
)
def test_bad_plans_are_refused_before_any_work(tmp_path, capsys, flags, cause):
    assert sweep("triopoly", tmp_path / "out", *flags) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_each_policy_can_have_its_deviation_gains(tmp_path):
    assert (
        sweep(
            "triopoly",
            tmp_path,
            *SHORT_SEARCH,
            "--vary",
            "strategy.slope=[1,10],[1,1]",
            "--deviate",
        )
        == 0
    )
    assert table(tmp_path, "summary").max_gain.tolist() == approx([5.625, 0], abs=1e-3)
    assert len(table(tmp_path, "deviations")) == 6


def test_each_policy_can_have_its_equilibrium(tmp_path):
    brief = settings({"strategy.starts": 1, "strategy.perturbation": 0}) + SHORT_SEARCH
    assert sweep("triopoly", tmp_path, *brief, "--vary", "market.pricing=lmp", "--equilibrium") == 0
    assert table(tmp_path, "summary").equilibrium_status.tolist() == ["converged"]
    assert table(tmp_path, "equilibria").slope.tolist() == approx([2] * 3, rel=0.02)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback. Yields its address and the workers' processes."""
    distributed = pytest.importorskip("distributed")
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared = ["--scheduler-file", tmp_path / "scheduler.json", *loopback]
    worker = ["worker", "--no-nanny", "--nthreads", 1]
    with ExitStack() as stack:
        processes = []
        for number, words in enumerate([["scheduler", "--port", 0], worker, worker]):
            (home := tmp_path / f"machine-{number}").mkdir()
            processes.append(start_python("-m", "dask", *words, *shared, cwd=home, stderr=None))
            stack.callback(processes[-1].wait)
            stack.callback(processes[-1].kill)
        while not (tmp_path / "scheduler.json").exists():
            assert processes[0].poll() is None
            time.sleep(0.1)
        with distributed.Client(scheduler_file=tmp_path / "scheduler.json") as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes[1:]


def test_a_cluster_that_loses_a_worker_gives_the_serial_tables(tmp_path, cluster, monkeypatch):
    address, (victim, survivor) = cluster
    commits = []

    def commit_and_kill(store, run, entry, commit=Store.commit):
        commit(store, run, entry)
        commits.append(entry)
        if len(commits) == 10:
            victim.kill()

    # A relative path, which means nothing where the workers run.
    monkeypatch.chdir(tmp_path)
    one_bus(tmp_path / "case", [60 + 3 * (hour % 37) for hour in range(4 * 24)])
    command = ["sweep", "case", "--days", 4, "--replications", 2, "--period-tables"]
    command += ["--vary", "agents.behaviour=truthful,roth_erev", "market.pricing=hybrid,lmp"]
    with monkeypatch.context() as patch:
        patch.setattr(Store, "commit", commit_and_kill)
        assert gridgame(*command, "--scheduler", address, "--out", "cluster") == 0
    assert victim.wait(timeout=10) != 0
    assert survivor.poll() is None
    assert gridgame(*command, "--workers", 1, "--out", "serial") == 0
    assert all_tables(tmp_path / "cluster") == all_tables(tmp_path / "serial")
    assert len(load_results("cluster").days) == 32

    for out, where in {"far": ["--scheduler", address], "near": []}.items():
        assert gridgame("deviate", "triopoly", *SHORT_SEARCH, *where, "--out", out) == 0
    assert all_tables(tmp_path / "far") == all_tables(tmp_path / "near")


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert gridgame("run", "triopoly", "--scheduler", address, "--out", tmp_path / "out") == 2
    assert f"no Dask scheduler answers at {address}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
