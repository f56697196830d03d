import os
import socket
import time
from contextlib import ExitStack
from importlib.metadata import version

import pytest

from sim import load_results
from sim.results.store import Store
from sim.workers import ClusterLostError, open_pool
from tests.running import ROOT, SHORT_SEARCH, all_tables, gridgame, one_bus, start_python

KILL_THE_SCHEDULER = """
import os, sys
from sim.cli import main
from sim.results.store import Store

def commit(store, run, entry, real=Store.commit, seen=[]):
    real(store, run, entry)
    seen.append(entry)
    if len(seen) == 3:
        os.kill(int(sys.argv[1]), 9)

Store.commit = commit
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback. Yields its address and the three processes."""
    # The workers find this before the installed solver's own record.
    (record := tmp_path / "site" / "piqp-0.0.1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Name: piqp\nVersion: 0.0.1\n")
    older = {"PYTHONPATH": os.pathsep.join([str(record.parent), str(ROOT)])}
    distributed = pytest.importorskip("distributed")
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared = ["--scheduler-file", tmp_path / "scheduler.json", *loopback]
    worker = ["worker", "--no-nanny", "--nthreads", 1]
    with ExitStack() as stack:
        processes = []
        for number, words in enumerate([["scheduler", "--port", 0], worker, worker]):
            (home := tmp_path / f"machine-{number}").mkdir()
            processes.append(
                start_python("-m", "dask", *words, *shared, cwd=home, stderr=None, env=older)
            )
            stack.callback(processes[-1].wait)
            stack.callback(processes[-1].kill)
        while not (tmp_path / "scheduler.json").exists():
            assert processes[0].poll() is None
            time.sleep(0.1)
        with distributed.Client(scheduler_file=tmp_path / "scheduler.json") as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes


def test_a_cluster_that_loses_a_worker_gives_the_serial_tables(tmp_path, cluster, monkeypatch):
    address, (_, victim, survivor) = cluster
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
    monkeypatch.setattr("sim.workers.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert gridgame("run", "triopoly", "--scheduler", address, "--out", tmp_path / "out") == 2
    assert f"no Dask scheduler answers at {address}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_lost_scheduler_is_one_message_and_the_sweep_resumes(tmp_path, cluster):
    address, (scheduler, *_) = cluster
    command = ["sweep", "triopoly", "--days", 20, "--replications", 3, "--no-report", "--out"]
    lost = [*command, tmp_path / "lost"]
    process = start_python("-c", KILL_THE_SCHEDULER, scheduler.pid, *lost, "--scheduler", address)
    with process:
        try:
            versions, error, advice = process.communicate(timeout=120)[1].splitlines()
        finally:
            process.kill()  # one that hangs would also fail whichever test collects it
    assert process.returncode == 1
    assert error == f"Error: the connection to the Dask scheduler at {address} was lost"
    assert "--resume" in advice
    stopped = load_results(tmp_path / "lost").description
    assert stopped["status"] == "failed"
    # The workers' versions are the ones recorded.
    assert f"piqp 0.0.1 (here {version('piqp')})" in versions
    assert stopped["libraries"]["piqp"] == "0.0.1"
    assert gridgame(*lost, "--workers", 1, "--resume") == 0
    assert gridgame(*command, tmp_path / "whole", "--workers", 1) == 0
    assert all_tables(tmp_path / "lost") == all_tables(tmp_path / "whole")


@pytest.fixture
def cluster_in_this_process():
    distributed = pytest.importorskip("distributed")
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        yield cluster


def test_a_connection_that_breaks_while_a_result_is_fetched_is_a_lost_cluster(
    cluster_in_this_process,
):
    with open_pool(scheduler=cluster_in_this_process.scheduler_address) as pool:
        cluster_in_this_process.scheduler.handlers["gather"] = lambda comm, keys: comm.abort()
        with pytest.raises(ClusterLostError):
            pool.submit(int).result(timeout=60)


def test_a_task_that_follows_the_loss_of_the_scheduler_does_not_wait_for_it(
    cluster_in_this_process, monkeypatch
):
    cluster = cluster_in_this_process
    monkeypatch.setattr("sim.workers.cluster._CONNECT_SECONDS", 600)

    async def vanish():
        cluster.scheduler.handlers["register-client"] = lambda comm, **_: comm.abort()
        for stream in cluster.scheduler.client_comms.values():
            stream.comm.abort()

    with open_pool(scheduler=cluster.scheduler_address) as pool:
        cluster.sync(vanish)
        for _ in range(2):  # Dask cancels the first at most, and holds back the second
            with pytest.raises(ClusterLostError):
                pool.submit(int).result(timeout=60)
