"""gridgame as a process: its working directory, its streams, its threads and its memory."""

import gc
import subprocess
import sys
import weakref

import pytest

from sim import libraries, simulate
from tests.running import ROOT, UNITS, one_bus, start_python

SWEEP_FROM_PYTHON = """
import mesa, sim
sim.sweep(".", {"policy.load_scale": [1, 2]}, workers=2)
"""

COUNT_THREADS = """
import os, highspy, sim
asked, run = set(), highspy.Highs.run
highspy.Highs.run = lambda self: asked.add(self.getOptionValue("threads")[1]) or run(self)
sim.simulate(sim.load_scenario("three-bus-2", {"solver.method": "monolithic"}))
assert asked == {1}, asked
"""

AFTER_THE_CALLERS_THREADS = """
import highspy, sim
own = highspy.Highs()
own.setOptionValue("threads", 3)
own.minimize(own.addVariable(1, 2))
assert sim.simulate("three-bus-2").days.operator_payment.round().item() == 1640
"""

WHAT_A_COMMAND_LOADS = """
import sys
from sim.cli import main
main([*sys.argv[1:], "no-such-scenario", "--workers", "1"])
assert "pyomo.core" in sys.modules and "scipy.stats" not in sys.modules
"""


def finishes(*words, **options):
    process = start_python(*words, **options)
    errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in errors) == (0, False), errors


@pytest.mark.parametrize("caller", ["command", "script"])
def test_nothing_in_the_working_directory_is_imported(tmp_path, caller):
    case = one_bus(tmp_path / "case", [50])
    for module in ("loky", "multiprocessing", "numpy", "sim", "signal"):
        (case / f"{module}.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "study.py").write_text(SWEEP_FROM_PYTHON)
    command = [ROOT / "run.py", "sweep", ".", "--replications", 2, "--workers", 2, "--no-report"]
    finishes(*(command if caller == "command" else [tmp_path / "study.py"]), cwd=case)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("command", ["deviate", "sweep"])
def test_a_command_does_not_wait_for_the_statistics_that_pyomo_would_load(tmp_path, command):
    finishes("-c", WHAT_A_COMMAND_LOADS, command, cwd=tmp_path)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_log_whose_code_page_lacks_a_name(tmp_path, encoding):
    case = one_bus(tmp_path / "case", [50], generators=UNITS + "A,Győr 电力,1,0,20,0,100,\n")
    with (tmp_path / "log").open("wb") as log:
        words = ROOT / "run.py", "run", case, "--out", tmp_path / "out"
        finishes(*words, stdout=log, env={"PYTHONIOENCODING": encoding})
    assert b"Gy\\u0151r" in (tmp_path / "log").read_bytes()
    assert "Győr 电力" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
def test_a_reader_that_stops_reading_costs_no_report(tmp_path):
    words = ROOT / "run.py", "run", "triopoly", "--out", tmp_path
    with start_python(*words, stdout=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    "script", [COUNT_THREADS, AFTER_THE_CALLERS_THREADS], ids=["own", "shared"]
)
def test_highs_gets_one_thread_unless_the_caller_has_started_more(script):
    finishes("-c", script)


@pytest.mark.parametrize(("seconds", "freed"), [(0, True), (float("inf"), False)])
def test_a_long_run_frees_cycles_between_days(monkeypatch, seconds, freed):
    class Cycle:
        def __init__(self):
            self.itself = self

    monkeypatch.setattr(libraries, "_SECONDS_BETWEEN_COLLECTIONS", seconds)
    gc.disable()
    try:
        cycle = weakref.ref(Cycle())
        simulate("three-bus-2")
        assert (cycle() is None) == freed
    finally:
        gc.enable()
