"""Fuel and carbon prices over time, usual offers and availability, from tables to records."""

from dataclasses import replace

import numpy as np
import pytest

from market.offers import HourlyOffer, Offer, with_offers
from scenarios import load_scenario

PROFILES = """time,load,Gas Price,co2,half
2020-01-01T00:00,1,20,10,1
2020-01-01T01:00,1,30,50,0.5
"""
GAS = {
    "generators": "name,owner,bus,cost_b,max_mw,fuel,efficiency\nA,North,1,3,200,gas,0.5\n",
    "fuels": "fuel,price,profile,emission_rate\ngas,,Gas Price,0.2\n",
    "profiles": PROFILES,
}
CARBON = {"policy.carbon_price": 1, "policy.carbon_profile": "CO2"}
COAL = """name,owner,bus,cost_b,min_mw,max_mw,fuel,committable,cost_c,startup_cost
dear,North,1,30,40,100,coal,1,7,50
cheap,South,1,20,100,300,coal,1,7,50
peak,South,2,70,0,100,gas,0,0,0
"""
STORES = """name,owner,bus,charge_mw,discharge_mw,soc_max_mwh,soc_initial_mwh,charge_efficiency,cost
lossy,North,1,10,10,20,0,0.7,1
tight,North,1,10,30,20,0,0.9,1
"""
MARKUPS = "name,units,low,high,at_minimum,stores\n"
SHOCK = "kind,target,start,factor\nfuel_price,gas,2020-01-01,2\n"


def test_costs_follow_fuel_and_carbon_prices(folder, first_day):
    day = first_day(load_scenario(folder(**GAS), CARBON))
    assert day.units[0].cost_b == pytest.approx([3 + (20 + 2) / 0.5, 3 + (30 + 10) / 0.5])
    assert day.units[0].emission_rate == pytest.approx(0.4)
    assert list(day.carbon_price) == [10, 50]


def test_a_shock_multiplies_the_price_of_the_fuel_alone(folder, first_day):
    shocked = first_day(load_scenario(folder(**GAS, events=SHOCK), CARBON))
    dearer = first_day(load_scenario(folder(**GAS), CARBON | {"fuels.gas.price": 2}))
    assert shocked.units[0].cost_b == pytest.approx([87, 143])
    assert dearer.units[0].cost_b == pytest.approx([87, 143])


def test_a_cost_profile_gives_an_hourly_cost(folder, first_day):
    changes = {"generators.B.cost_b": -2, "generators.B.cost_profile": "co2"}
    day = first_day(load_scenario(folder(profiles=PROFILES), changes))
    assert list(day.units[1].cost_b) == [-20, -100]


def test_prices_have_no_forecast_error(folder):
    changes = {"generators.A.cost_profile": "half", "buses.2.profile": "load"}
    scenario = load_scenario(folder(**GAS), CARBON | changes | {"uncertainty.scenarios": 3})
    days = [forecast.day for forecast in scenario.forecast("2020-01-01")]
    assert len({day.buses[1].load_mw[0] for day in days}) == 3
    assert all(day.units[0].cost_b == pytest.approx([47, 81.5]) for day in days)


def test_a_unit_that_burns_fuel_is_no_renewable(folder, first_day):
    changes = {"generators.A.cost_b": 0, "generators.A.profile": "half"}
    day = first_day(load_scenario(folder(**GAS), changes | {"policy.renewable_scale": 2}))
    assert list(day.units[0].max_mw) == [200, 100]
    assert not day.units[0].is_free


def test_markups_run_over_the_capacity_in_order_of_cost(folder, first_day):
    day = first_day(load_scenario(folder(generators=COAL, markups=MARKUPS + "c,coal,0,8,,\n")))
    assert [unit.cost_b for unit in day.units] == [30, 20, 70]
    assert [unit.cost_b for unit in with_offers(day, {}).units] == [37, 23, 70]


def test_a_lever_adds_to_the_usual_offer_once(folder, first_day):
    day = first_day(load_scenario(folder(generators=COAL, markups=MARKUPS + "c,,4,,,\n")))
    hourly = HourlyOffer.of({"cheap": [[1, 2, 0]]})
    offered = with_offers(day, {"North": Offer(markup=1), "South": hourly})
    assert np.hstack([u.cost_b for u in with_offers(offered, {}).units]).tolist() == [35, 26, 74]
    assert [u.cost_b for u in with_offers(day, {}, but_for="North").units] == [30, 24, 74]


@pytest.mark.parametrize("commitment", ["integer", "none"])
def test_the_minimum_is_offered_at_its_own_markup(folder, first_day, commitment):
    path = folder(generators=COAL, markups=MARKUPS + "c,dear,5,,-40,\n")
    day = first_day(load_scenario(path, {"market.commitment": commitment}))
    unit = with_offers(day, {}).units[0]
    no_load = 7 if commitment == "integer" else 0
    running = replace(unit, on=None)
    assert running.hourly_cost(np.array([90.0])) == no_load + 40 * -10 + 50 * 35


def test_without_commitment_a_unit_is_free_of_its_limits(folder, first_day):
    day = first_day(load_scenario(folder(generators=COAL), {"market.commitment": "none"}))
    unit = day.units[0]
    assert (unit.min_mw[0], unit.max_mw[0], unit.cost_c, unit.thermal) == (0, 100, 0, None)
    assert not day.commits


def test_stores_ask_for_a_spread(folder, first_day):
    day = first_day(load_scenario(folder(grid_storage=STORES, markups=MARKUPS + "s,,0,8,,*\n")))
    assert [store.cost for store in day.storage] == [1, 1]
    assert [store.cost for store in with_offers(day, {}).storage] == [8, 4]
    assert all(unit.usual is None for unit in day.units)


def test_availability_multiplies_both_limits(folder, first_day):
    table = "name,units,share,profile\nall,,0.8,\ncoal,coal,,half\n"
    day = first_day(load_scenario(folder(generators=COAL, profiles=PROFILES, availability=table)))
    assert np.array([unit.max_mw for unit in day.units]).tolist() == [
        [80, 40],
        [240, 120],
        [80, 80],
    ]
    assert list(day.units[0].min_mw) == [32, 16]


def test_availability_follows_the_seasons(folder):
    changes = {"availability.a.units": "A", "availability.a.july_share": 0.5}
    scenario = load_scenario(folder(), changes)
    days = ("2020-01-15", "2020-04-15", "2020-07-15", "2020-10-15", "2021-01-14")
    found = [scenario.forecast(day)[0].day.units[0].max_mw[0] for day in days]
    assert found == pytest.approx([100, 75, 50, 75, 100], abs=0.01)
    assert not scenario.repeats


def test_a_reservoir_has_its_inflow_and_ends_free(folder, first_day):
    cells = {"inflow_mw": 4, "inflow_profile": "half", "end_value": 0, "standing_loss": 0.1}
    changes = {f"grid_storage.lossy.{column}": value for column, value in cells.items()}
    scenario = load_scenario(folder(grid_storage=STORES, profiles=PROFILES), changes)
    reservoir, battery = first_day(scenario).storage
    assert (list(reservoir.inflow_mw), reservoir.standing_loss) == ([4, 2], 0.1)
    assert (reservoir.ends_free, battery.ends_free, battery.inflow_mw) == (True, False, None)
    assert scenario.carries_state


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"generators.A.fuel": "gaz"}, "needs a row for 'gaz' in fuels.csv"),
        ({"generators.A.fuel": ""}, "the efficiency needs a fuel"),
        ({"generators.A.efficiency": 45}, "generators.A.efficiency"),
        ({"fuels.gas.profile": ""}, "is blank, and there is no profile"),
        ({"fuels.gas.profile": "oil"}, "unknown profile 'oil'"),
        ({"policy.carbon_profile": "ets"}, "unknown profile 'ets'"),
        ({"fuels.gas.price": -10}, "A can offer -597"),
        ({"markups.m.units": "gas", "markups.m.low": -600}, "markups.m.low"),
        ({"markups.m.units": "coal"}, "no generator or fuel matches 'coal'"),
        ({"markups.m.low": 1}, "To add the row, also give units"),
        ({"markups.m.stores": "pump"}, "no grid store matches 'pump'"),
        ({"markups.m.stores": "*", "markups.m.units": "A"}, "but not both"),
        ({"markups.m.stores": "*", "markups.m.at_minimum": 1}, "a store has no minimum"),
        ({"markups.m.units": "gas", "markups.n.units": "A"}, "'A' is also in the group 'm'"),
        ({"markups.m.units": "A", "markups.m.high": 1, "generators.A.max_mw": ""}, "unlimited"),
        ({"availability.m.units": "coal"}, "no generator or fuel matches 'coal'"),
        ({"availability.m.units": "A", "generators.A.max_mw": ""}, "nothing to multiply"),
        ({"grid_storage.lossy.inflow_profile": "half"}, "nothing to multiply"),
        (
            {"availability.m.units": "A", "availability.m.profile": "half", "profiles.*.half": -1},
            "is negative",
        ),
    ],
)
def test_faults_are_named(folder, message, changes, expected):
    assert expected in message(folder(**GAS, grid_storage=STORES), changes)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"fuels.oil.price": 5}, "no unit burns 'oil'"),
        ({"generators.A.efficiency": ""}, "no effect on units without an efficiency: A"),
        ({"generators.A.emission_rate": 0.4}, "adds to the own emission_rate of A"),
        ({"generators.A.cost_b": 0, "generators.A.cost_profile": "co2"}, "where cost_b is 0"),
        ({"policy.carbon_profile": "co2"}, "which it multiplies, is 0"),
        ({"policy.carbon_price": 5, "fuels.gas.emission_rate": 0}, "without an emission_rate"),
        ({"markups.m.units": "A", "markups.m.at_minimum": -5}, "no unit of the group has a min_mw"),
        ({"markups.m.units": "A", "markups.m.at_minimum": 5}, "offers cannot fall with output"),
        ({"generators.A.must_run": True}, 'no effect while market.commitment is "none": A'),
    ],
)
def test_what_has_no_effect_is_warned_of(folder, changes, expected):
    freed = {"generators.A.committable": True, "market.commitment": "none"}
    assert expected not in "\n".join(load_scenario(folder(**GAS), freed).warnings)
    assert expected in "\n".join(load_scenario(folder(**GAS), freed | changes).warnings)
