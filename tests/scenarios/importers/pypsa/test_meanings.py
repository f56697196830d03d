"""Attributes whose meaning is easy to lose. Each cost follows from the network by hand."""

import pandas as pd
import pytest
from pytest import approx

from sim.cli import main

pypsa = pytest.importorskip("pypsa")
OFF = {"committable": True, "up_time_before": 0}


def network(folder, periods=4, **cheap):
    """A load of 100 MW, and two units of that size at 10 and 100 $/MWh."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2031-03-04", periods=periods, freq="h"))
    n.add("Bus", "b")
    n.add("Load", "town", bus="b", p_set=100)
    n.add("Generator", "dear", bus="b", p_nom=100, marginal_cost=100)
    n.add("Generator", "cheap", bus="b", p_nom=100, marginal_cost=10, **cheap)
    n.export_to_netcdf(folder / "network.nc")
    return folder / "network.nc"


@pytest.mark.parametrize(
    ("cheap", "cost"),
    [
        ({"committable": True, "down_time_before": 1, "min_down_time": 3}, 22_000),
        (OFF | {"start_up_cost": [500] * 4}, 4_500),
        ({"committable": True, "p_min_pu": 0.5, "p_max_pu": [1, 0.3, 1, 1]}, 13_000),
        (OFF | {"p_min_pu": 0.5, "ramp_limit_start_up": 0.2}, 40_000),
        ({"up_time_before": 0, "ramp_limit_up": 0.1}, 4_000),
    ],
)
def test_a_units_history_and_limits_mean_what_they_do_in_pypsa(cheap, cost, imported, tmp_path):
    assert imported(network(tmp_path, **cheap)).clear()[0] == approx(cost)


def test_a_single_snapshot_keeps_its_date(imported, tmp_path):
    assert str(imported(network(tmp_path, periods=1)).scenario.dates[0]) == "2031-03-04"


def test_the_check_warns_of_a_difference_and_the_notes_name_its_cause(tmp_path, capsys):
    source, out = network(tmp_path, e_sum_max=300), tmp_path / "scenario"
    assert main(["import", str(source), "--out", str(out), "--check"]) == 0
    printed = capsys.readouterr()
    assert "PyPSA 13,000.00, gridgame 4,000.00" in printed.out
    assert "differ by more than 0.1%" in printed.err and "import-notes.txt" in printed.err
    assert "e_sum_max of generators: cheap" in (out / "import-notes.txt").read_text("utf-8")


@pytest.mark.parametrize(("first", "second", "cost"), [("AC", "DC", 6_400), ("DC", "AC", 8_200)])
def test_a_grid_has_the_carrier_of_its_first_bus(first, second, cost, imported, tmp_path):
    """The full line carries a quarter of the flow by reactance, and half of it by resistance."""
    n = pypsa.Network()
    n.add("Bus", ["z", "a"], carrier=[first, second])
    n.add("Line", ["weak", "strong"], bus0="a", bus1="z", x=[3, 1], r=1, s_nom=[10, 100])
    n.add("Load", "town", bus="z", p_set=100)
    n.add("Generator", ["dear", "cheap"], bus=["z", "a"], p_nom=100, marginal_cost=[100, 10])
    n.export_to_netcdf(tmp_path / "network.nc")
    assert imported(tmp_path / "network.nc").clear()[0] == approx(cost)
