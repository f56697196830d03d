"""Zones, redispatch and mitigation in whole runs and searches."""

import pytest
from pytest import approx

import sim
from tests.running import all_tables, restore

NODAL = {"market.redispatch_at": "nodal"}


def figures(scenario):
    results = sim.simulate(scenario)
    day = results.days.iloc[0]
    return *sorted(set(results.prices.price.round(6))), day.redispatch_mwh, day.redispatch_cost


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, (50, 10_000, 195_000)),
        ({"market.redispatch_at": "cost"}, (50, 10_000, 195_000)),
        (NODAL, (50, 10_000, 300_000)),
        ({"market.pricing": "zonal", "market.transfer_share": 0.9}, (27, 63, 0, 0)),
    ],
)
def test_the_reference_table_of_inc_dec(shared_cases, keys, expected):
    assert figures(sim.load_scenario(shared_cases / "inc-dec", keys)) == approx(expected, abs=1e-4)


@pytest.mark.parametrize(("at", "gain"), [("nodal", 100 * (40 - 20)), ("cost", 0)])
def test_a_search_finds_the_inc_dec_game_where_redispatch_is_a_market(at, gain):
    """Oil costs 70. It sells 100 MW at a price of 40, and buys them back at the north's 20."""
    scenario = sim.load_scenario("north-south", {"market.redispatch_at": at})
    row = sim.find_deviations(scenario, agents=["Oil"]).tables["deviations"].iloc[0]
    assert row.gain == approx(gain, abs=1) and (row.markup < -20 or not gain)


def test_under_mitigation_the_best_offer_is_just_under_the_threshold():
    keys = {"market.pricing": "lmp", "strategy.markup": [0, 14], "market.conduct_threshold": 6}
    found = []
    for rule in ("none", "conduct_impact"):
        scenario = sim.load_scenario("north-south", keys | {"market.mitigation": rule})
        row = sim.find_deviations(scenario, agents=["Gas3"]).tables["deviations"].iloc[0]
        found += [row.markup, row.gain / 100]
    assert found == approx([14, 14, 6, 6], abs=0.02) and found[2] <= 6


def test_the_map_shows_zones_and_redispatch():
    """A city of 80 MW lies behind a line of 50 MW, inside the southern zone."""
    keys = {"market.pricing": "zonal", "lines.corridor.limit_mw": 1000, "buses.city.zone": "south"}
    line = {"from_bus": "south", "to_bus": "city", "reactance_pu": 0.1, "limit_mw": 50}
    keys = {"buses": [{"bus": "city", "load_mw": 80}]} | keys
    keys |= {f"lines.spur.{column}": value for column, value in line.items()}
    results = sim.simulate(sim.load_scenario("north-south", keys | {"generators.gas4.bus": "city"}))
    page = results.write_report().read_text("utf-8")
    assert page.count("<ellipse") == 6 and "Bus city, zone south: 50.00 $/MWh" in page
    assert "Redispatch at bus city: 30.00 MW" in page
    assert "Redispatch at bus south: -30.00 MW" in page
    assert {"Zonal prices", "Redispatch"} <= set(results.figure_names)
    assert results.plot("Network map").legends


def test_the_fourth_store_format_opens_whole(tmp_path):
    folder = restore("run-4", tmp_path)
    stored, results = all_tables(folder), sim.load_results(folder)
    assert {"zones", "transfers", "strategies"} <= stored.keys()
    for name, columns in stored.items():
        assert len(results[name]) == len(next(iter(columns.values())))
        assert columns.keys() <= set(results[name].columns)
    assert results.days.solution_kind[0] == "pure" and results.write_report().exists()
