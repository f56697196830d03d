"""However a run or sweep is stopped, resuming gives the tables of an uninterrupted one."""

import signal
import sys

import pytest

from sim import load_results
from sim.results.store import Store
from tests.running import all_tables, gridgame, one_bus, run, settings, start_python, table

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

LEARNERS = settings({"agents.behaviour": "roth_erev", "outages.unit_rate": 0.2})
RUN = ["run", "triopoly", "--days", 8, *LEARNERS]
SWEEP = ["sweep", "triopoly", "--days", 4, *LEARNERS, "--vary", "policy.load_scale=1,0.8"]

# Sends the signal from inside the fourth day's transaction, when some of its rows are written.
STOP_MIDWAY = """
import os, signal, sys
from sim.cli import main
from sim.execution import runner
from sim.results.store import Store

def rows_then_signal(rows):
    yield from rows
    os.kill(0, int(sys.argv[1])) if int(sys.argv[1]) == signal.SIGINT else signal.raise_signal(9)

def commit(store, run, entry, real=Store.commit, seen=[]):
    seen.append(entry)
    if len(seen) == 4:
        entry.tables["days"] = rows_then_signal(entry.tables["days"])
    real(store, run, entry)

signal.signal(signal.SIGINT, signal.default_int_handler)
Store.commit = commit
runner._COMMIT_SECONDS = 0
sys.exit(main(sys.argv[2:]))
"""

# No file may grow once three days are stored.
FILL_THE_DISK = """
import os, resource, sys
from sim.cli import main
from sim.execution import runner
from sim.results.store import Store

def commit(store, run, entry, real=Store.commit):
    real(store, run, entry)
    if len(store.finished(run)) == 3:
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

Store.commit = commit
runner._COMMIT_SECONDS = 0
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    tables = {}
    for command in (RUN, SWEEP):
        out = tmp_path_factory.mktemp(command[0])
        assert gridgame(*command, "--workers", 1, "--out", out) == 0
        tables[command[0]] = all_tables(out)
        assert table(out, "offers").slope.nunique() > 3
    return tables


@posix_only
@pytest.mark.parametrize(
    ("script", "command", "exit_code"),
    [
        pytest.param([STOP_MIDWAY, 9], RUN, -9, id="run-killed"),
        pytest.param([FILL_THE_DISK], RUN, 1, id="run-full-disk"),
        pytest.param([STOP_MIDWAY, 9], [*SWEEP, "--workers", 2], -9, id="sweep-killed"),
        pytest.param([STOP_MIDWAY, 2], [*SWEEP, "--workers", 2], 130, id="sweep-ctrl-c"),
    ],
)
def test_resuming(tmp_path, uninterrupted, script, command, exit_code):
    # In a session of its own, so that Ctrl-C reaches its workers and not this process.
    process = start_python("-c", *script, *command, "--out", tmp_path, start_new_session=True)
    errors = process.communicate(timeout=120)[1]  # workers hold the pipe, so they have ended too
    assert process.returncode == exit_code, errors
    assert exit_code < 0 or ("--resume" in errors and "Traceback" not in errors)
    stopped = load_results(tmp_path)
    assert len(stopped.days) == 3
    assert len(stopped.offers) == 3 * 3
    assert gridgame(*command, "--workers", 1, "--out", tmp_path, "--resume") == 0
    assert all_tables(tmp_path) == uninterrupted[command[0]]


def test_best_responses_resume_after_ctrl_c_in_the_default_folder(tmp_path, monkeypatch):
    def commit_then_interrupt(store, run, entry, commit=Store.commit):
        commit(store, run, entry)
        signal.default_int_handler(signal.SIGINT, None)

    monkeypatch.chdir(tmp_path)
    command = ["run", "triopoly", "--days", 2, "--set", "agents.behaviour=best_response"]
    assert gridgame(*command) == 0
    with monkeypatch.context() as patch:
        patch.setattr(Store, "commit", commit_then_interrupt)
        assert gridgame(*command) == 130
    whole, stopped = tmp_path / "results" / "triopoly", tmp_path / "results" / "triopoly-2"
    first_day = table(stopped, "days")
    assert gridgame(*command, "--resume") == 0
    assert all_tables(stopped) == all_tables(whole)
    assert table(stopped, "days").seconds[0] == first_day.seconds.item()  # it was not solved again


def test_a_changed_job_is_refused_with_the_reason(tmp_path, capsys):
    scenario, out = one_bus(tmp_path / "case", [50]), tmp_path / "out"
    before = all_tables(run(scenario, out))

    def refusal(*words):
        assert gridgame(*words, "--out", out, "--resume") == 2
        return capsys.readouterr().err

    changed_key = refusal("run", scenario, "--set", "market.pricing=lmp")
    assert "market.pricing was hybrid and is now lmp" in changed_key
    assert "not of `sweep`" in refusal("sweep", scenario, "--replications", 2)
    (scenario / "buses.csv").write_text("bus,load_mw,profile\n1,2,load\n")
    assert "in its tables" in refusal("run", scenario)
    assert all_tables(out) == before
