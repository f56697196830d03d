"""Seeded random networks, solved by PyPSA and, once imported, by us."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

pypsa = pytest.importorskip("pypsa")


def grid(rng, periods):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-05-01 20:00", periods=periods, freq="h"))
    n.add("Bus", list("abcd"))
    for ends in ("ab", "bc", "ca"):
        n.add(
            "Line", ends, bus0=ends[0], bus1=ends[1], x=rng.uniform(1, 3), s_nom=rng.uniform(25, 60)
        )
    for bus in "abcd":
        n.add("Load", bus, bus=bus, p_set=rng.uniform(10, 60, periods))
        n.add("Generator", f"dear {bus}", bus=bus, p_nom=150, marginal_cost=rng.uniform(60, 90))
    return n


def solved(network, imported, tmp_path):
    network.export_to_netcdf(tmp_path / "network.nc")
    case = imported(tmp_path / "network.nc")
    with pypsa.option_context("general.allow_network_requests", False):
        options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0}
        assert network.optimize(solver_options=options)[1] == "optimal"
    return case.clear()


@pytest.mark.parametrize("seed", (0, 3))
def test_links_storage_and_bids(seed, imported, tmp_path):
    rng = np.random.default_rng(seed)
    n, between = grid(rng, 6), rng.uniform
    n.add("Generator", "cheap", bus="a", p_nom=200, marginal_cost=10, marginal_cost_quadratic=0.1)
    n.add("Generator", "run", bus="b", p_nom=20, p_min_pu=between(0, 1, 6), marginal_cost=95)
    both = {"p_min_pu": -between(0.2, 1, 6), "p_max_pu": between(0.5, 1, 6), "p_nom": 30}
    n.add(
        "Link", "dc", bus0="c", bus1="d", efficiency=[1, 0.9][seed % 2], marginal_cost=seed, **both
    )
    n.add("Link", "one way", bus0="a", bus1="c", p_nom=between(5, 20), efficiency=0.95)
    buys = {"sign": -1, "marginal_cost": -between(50, 100), "marginal_cost_quadratic": 0.4}
    n.add("Generator", "bid", bus="b", p_nom=40, p_max_pu=between(0.3, 1, 6), **buys)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95, "marginal_cost": seed}
    n.add("StorageUnit", "s", bus="a", p_nom=15, max_hours=2, state_of_charge_initial=9, **losses)
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=25, e_initial=5, e_cyclic=seed == 3)
    n.add("Link", "in", bus0="a", bus1="cells", p_nom=8, efficiency=0.9)
    n.add("Link", "out", bus0="cells", bus1="a", p_nom=9, efficiency=0.8)
    cost, outcome = solved(n, imported, tmp_path)
    assert cost == approx(n.objective, rel=1e-6)
    assert outcome.price == approx(n.buses_t.marginal_price[list("abcd")].to_numpy(), abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_committable_units_and_ramps(seed, imported, tmp_path):
    rng = np.random.default_rng(seed)
    n, between = grid(rng, 8), rng.uniform
    n.add(
        "Generator",
        "slow",
        bus="a",
        p_nom=60,
        marginal_cost=15,
        ramp_limit_up=0.1,
        ramp_limit_down=0.2,
    )
    for g, bus in enumerate("abcd"):
        on = rng.random() < 0.5
        n.add(
            "Generator",
            f"unit {g}",
            bus=bus,
            committable=True,
            p_nom=between(40, 70),
            p_min_pu=0.15 if on and bus == "d" else between(0.15, 0.5),
            marginal_cost=between(20, 65),
            start_up_cost=between(0, 600),
            shut_down_cost=between(0, 100),
            stand_by_cost=between(0, 200),
            min_up_time=rng.integers(1, 4),
            min_down_time=rng.integers(1, 4),
            up_time_before=int(on) * rng.integers(1, 4),
            down_time_before=int(not on) * rng.integers(1, 4),
            **{f"ramp_limit_{way}": between(0.2, 0.6) for way in ("up", "down")},
            **{f"ramp_limit_{way}": between(0.5, 1) for way in ("start_up", "shut_down")},
        )
    n.add("Link", "dc", bus0="c", bus1="d", p_nom=20, p_min_pu=-1)
    assert solved(n, imported, tmp_path)[0] == approx(n.objective, rel=1e-6)


def written(folder, **tables):
    folder.mkdir()
    for name, text in tables.items():
        (folder / f"{name.replace('__', '-')}.csv").write_text(text)
    return folder


def test_a_folder_by_hand_or_of_an_old_version(imported, tmp_path):
    tables = {"buses": "name\nb\n", "generators": "name,bus,p_nom,marginal_cost\ng,b,90,7\n"}
    tables["loads"] = "name,bus,p_set\nl,b,30\n"
    assert imported(written(tmp_path / "hand", **tables)).clear()[0] == approx(210)
    tables["snapshots"] = "name,weightings\n2017-03-02 05:00:00,1\n2017-03-02 06:00:00,1\n"
    tables["loads__p_set"] = "name,l\n2017-03-02 05:00:00,10\n2017-03-02 06:00:00,20\n"
    case = imported(written(tmp_path / "old", **tables))
    assert (case.day.periods, case.clear()[0]) == (
        ("2017-03-02T05:00", "2017-03-02T06:00"),
        approx(210),
    )


def test_a_line_of_no_size_carries_nothing_and_a_store_starts_within_its_limits(imported, tmp_path):
    n = grid(np.random.default_rng(0), 2)
    n.add("Line", "unbuilt", bus0="c", bus1="d", x=1)
    n.add("Store", "tank", bus="a", e_nom=10, e_min_pu=0.3)
    n.export_to_netcdf(tmp_path / "network.nc")
    case = imported(tmp_path / "network.nc")
    assert case.clear()[1].flow[:, -1] == approx([0, 0], abs=1e-9)
    assert case.day.storage[0].soc_initial_mwh == 3 and "nearer of those: tank" in case.notes
