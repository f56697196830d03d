"""With many firms, the terminal names those that matter and counts the rest."""

import re

import pytest

from tests.running import UNITS, gridgame, one_bus, run, settings


@pytest.fixture
def twenty(tmp_path):
    """F0 is the cheapest. At a load of 1,950 MW all run, and the price is 39."""
    units = "".join(f"F{n},F{n},1,0,{20 + n},0,100,\n" for n in range(20))
    toml = '[market]\npricing = "lmp"\n'
    return one_bus(tmp_path / "case", [1950], toml=toml, generators=UNITS + units)


def named(text):
    return {int(number) for number in re.findall(r"\bF(\d+)", text)}


def test_a_settlement_sums_the_smaller_firms(twenty, tmp_path, capsys):
    run(twenty, tmp_path / "out")
    said = capsys.readouterr().out
    assert named(said) == set(range(12))
    assert re.search(r"\(8 more firms\) +29,250.00 +26,450.00 +2,800.00", said)
    assert "(loads)" in said


def test_a_comparison_shows_the_firms_that_a_policy_moves(twenty, tmp_path, capsys):
    vary = ["--vary", "generators.F17.cost_b=37,30", "--workers", 1]
    assert gridgame("sweep", twenty, *vary, "--out", tmp_path / "out") == 0
    said = capsys.readouterr().out
    assert "Profit: F17" in said and said.count("Profit: F") == 12
    assert "8 more agents" in said


def test_a_run_at_equilibrium_shows_who_gains_most(twenty, tmp_path, capsys):
    keys = {"agents.F19.behaviour": "equilibrium", "strategy.search_budget": 4}
    run(twenty, tmp_path / "out", *settings(keys | {"strategy.withhold": [0, 0]}))
    by_agent = capsys.readouterr().out.partition("Profit by agent")[2]
    assert "The other 8 agents" in by_agent
    assert len(named(by_agent.partition("The other")[0])) == 12
