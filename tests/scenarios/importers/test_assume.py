"""ASSUME's scenario folders. The small one here is invented."""

from math import inf

import numpy as np
import pytest

from market.clearing import clear
from scenarios import InputError
from scenarios.importers import import_case

CONFIG = """
one_price:
  start_date: 2021-03-01 00:00
  end_date: 2021-03-02 00:00
  time_step: 1h
  markets_config:
    Reserve: {product_type: capacity_pos, market_mechanism: pay_as_bid}
    Spot: &spot
      product_type: energy
      maximum_bid_price: 1000
      minimum_bid_price: -100
      price_unit: CHF/MWh
      market_mechanism: pay_as_clear
grid:
  start_date: 2021-03-01 12:00
  end_date: 2021-03-09
  time_step: 30min
  storage_units: null
  markets_config:
    Spot:
      <<: *spot
      market_mechanism: nodal_clearing
      param_dict: {network_path: ., zones_identifier: region}
redispatched:
  start_date: 2021-03-01
  end_date: 2021-03-02
  time_step: h
  fuel_prices_df: flat_prices.csv
  markets_config:
    Spot: *spot
    After: {market_mechanism: redispatch, param_dict: {network_path: .}}
"""


def series(header, *columns):
    """Two days of half hours. Each column repeats."""
    stamps = [f"2021-03-0{1 + n // 48} {n % 48 // 2:02}:{n % 2 * 30:02}:00" for n in range(96)]
    rows = zip(stamps, *(np.resize(column, 96).astype(str) for column in columns), strict=True)
    return "\n".join([f"datetime,{header}", *map(",".join, rows)]) + "\n"


FILES = {
    "config.yaml": CONFIG,
    "powerplant_units.csv": """\
name,bidding_Spot,fuel_type,emission_factor,max_power,min_power,efficiency,additional_cost,node,\
unit_operator,ramp_up,hot_start_cost,warm_start_cost,cold_start_cost,downtime_hot_start,\
downtime_warm_start,min_down_time,heat_extraction
Hill Wind,naive,renewable,0,80,0,1,0,hill,Breeze,,0,0,0,,,0,no
Old Coal,clever,hard coal,0.3,100,40,0.4,2,hill,Black,30,10,20,30,4,24,6,yes
Gas,naive,natural gas,0.2,200,0,0.5,3,town,Blue,0,0,0,0,,,0,no
Spare,-,natural gas,0.2,200,0,0.5,3,town,Blue,0,0,0,0,,,0,no
""",
    "storage_units.csv": """\
name,bidding_Spot,max_power_charge,max_power_discharge,efficiency_charge,min_soc,max_soc,capacity,\
additional_cost_charge,additional_cost_discharge,node,unit_operator
Pump,naive,-10,12,0.8,0.1,0.9,100,40,1,hill,Blue
""",
    "demand_units.csv": "name,bidding_Spot,node,price\ncity,naive,town,\nmill,naive,town,20\n",
    "demand_df.csv": series("city,mill", [190, 210], [5]),
    "availability_df.csv": series("Hill Wind", [0.5, 0.5, 0.25, 0.25]),
    "fuel_prices_df.csv": "datetime,hard coal,natural gas,co2\n"
    "2021-03-01,8,20,10\n2021-03-02,8,30,50\n",
    "flat_prices.csv": "fuel,hard coal,natural gas,co2\nprice,8,25,10\n",
    "exchange_units.csv": "name,bidding_Spot,price_import,price_export,node,unit_operator\n"
    "border,naive,1,900,town,Trader\n",
    "exchanges_df.csv": series("border_import,border_export", [10], [30, 30, 0, 0]),
    "buses.csv": "name,v_nom,region\nhill,100,north\ntown,100,south\n",
    "lines.csv": "name,bus0,bus1,s_nom,s_max_pu,x\nvalley,hill,town,100,0.7,20\n",
}


@pytest.fixture
def imported(tmp_path):
    """`edit` is a file, a text in it and its replacement."""

    def run(case=None, edit=None):
        source = tmp_path / "source"
        source.mkdir(exist_ok=True)
        for name, text in FILES.items():
            if edit and name == edit[0]:
                assert edit[1] in text
                text = text.replace(*edit[1:], 1)
            (source / name).write_text(text)
        scenario, notes = import_case(source, tmp_path / "out", case=case, overwrite=True)
        return scenario, "\n".join(note.describe() for note in notes)

    return run


def prices(scenario, day="2021-03-01"):
    return clear(
        scenario.forecast(day)[0].day, scenario.rules, scenario.solver_options
    ).outcome.price


def test_the_first_case_clears_on_its_merit_order(imported):
    scenario, _ = imported()
    assert scenario.gencos == ("Black", "Blue", "Breeze", "Trader")
    assert (scenario.rules.price_cap, scenario.rules.currency) == (1000, "CHF")
    assert (len(scenario.dates), scenario.carries_state, scenario.warnings) == (1, False, ())
    assert prices(scenario) == pytest.approx(3 + (20 + 0.2 * 10) / 0.5)
    assert prices(scenario, "2021-03-02") == pytest.approx(3 + (30 + 0.2 * 50) / 0.5)


def test_series_become_means_over_the_time_step(imported, first_day):
    day = first_day(imported()[0])
    units = {unit.name: unit for unit in day.units}
    assert day.buses[0].load_mw == pytest.approx(200)
    assert list(units["Hill Wind"].max_mw[:2]) == [40, 20]
    assert (units["border_import"].max_mw[0], units["border_import"].cost_b) == (10, 1)
    assert (list(units["border_export"].min_mw[:2]), units["border_export"].cost_b) == (
        [-30, 0],
        900,
    )
    assert (units["mill"].is_bid, units["mill"].cost_b) == (True, 20)


def test_a_store_keeps_its_limits_and_the_cost_of_a_cycle(imported, first_day):
    (pump,) = first_day(imported()[0]).storage
    assert (pump.charge_mw, pump.discharge_mw, pump.owner, pump.cost) == (10, 12, "Blue", 51)
    assert (pump.soc_min_mwh, pump.soc_initial_mwh, pump.soc_max_mwh) == (10, 50, 90)


def test_a_plants_limits_wait_for_a_commitment(imported, first_day):
    scenario = imported("grid")[0].with_overrides({"market.commitment": "integer"})
    _, coal, gas = first_day(scenario).units[:3]
    assert coal.thermal.startup_costs == ((0, 1000), (4.5, 2000), (24.5, 3000))
    assert (coal.min_mw[0], coal.thermal.min_down_hours) == (40, 6)
    assert (coal.thermal.ramp_up_mw, coal.thermal.ramp_down_mw, gas.thermal) == (60, inf, None)


def test_a_case_with_a_network_has_its_grid_and_zones(imported, first_day):
    scenario, notes = imported("grid")
    day = first_day(scenario)
    assert list(scenario.table("buses").zone) == ["north", "south"]
    assert (day.lines[0].reactance_pu, day.lines[0].limit_mw) == pytest.approx((0.2, 70))
    assert (day.hours, day.storage, len(scenario.dates)) == (0.5, (), 2)
    assert prices(scenario)[0] == pytest.approx([2 + (8 + 3) / 0.4, 47])
    assert "as the whole days 2021-03-01 to 2021-03-02" in notes


def test_one_price_with_redispatch_keeps_that_rule(imported):
    scenario, _ = imported("redispatched")
    assert scenario.rules.pricing == "redispatch"
    assert prices(scenario) == pytest.approx(3 + (25 + 2) / 0.5)


def test_plants_of_one_fuel_may_emit_differently(imported, first_day):
    edit = ("powerplant_units.csv", "Spare,-,natural gas,0.2", "Spare,naive,natural gas,0.1")
    units = first_day(imported(edit=edit)[0]).units
    assert [unit.emission_rate for unit in units[2:4]] == pytest.approx([0.4, 0.2])


def test_what_is_dropped_is_listed(imported):
    notes = imported()[1]
    for expected in (
        "--case picks another: grid, redispatched",
        "bidding strategies, so that offers are at true cost: naive, clever",
        "units that do not bid in Spot: Spare",
        "columns: heat_extraction",
        "other markets: Reserve",
        "files that were not read: buses.csv, flat_prices.csv, lines.csv",
    ):
        assert expected in notes


def test_a_missing_carbon_price_is_noted(imported):
    assert "with no price for co2" in imported(edit=("fuel_prices_df.csv", "co2", "eua"))[1]


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("case", "edit", "expected"),
    [
        ("gird", None, "Did you mean 'grid'"),
        (None, ("config.yaml", "1h", "!!python/name:os.getcwd"), "row 5: is not plain YAML"),
        (None, ("config.yaml", "grid:", BOMB + "grid:"), "once its aliases are filled"),
        (None, ("config.yaml", "1h", "&loop [*loop]"), "refers to itself"),
        (None, ("config.yaml", "1h", "2 days"), "one_price.time_step: must be 15min"),
        (None, ("config.yaml", "2021-03-01 00:00", "soon"), "start_date: must be a date"),
        (None, ("config.yaml", "2021-03-02 00:00", "2020-01-01"), "is not after the start"),
        (None, ("config.yaml", "type: energy", "type: heat"), "has no market for energy"),
        (None, ("config.yaml", "price: 1000", "price: high"), "must be a number"),
        (None, ("config.yaml", "1h", "1h\n  demand_df: null"), "needs its demand"),
        ("grid", ("config.yaml", "2021-03-01 12:00", "2021-03-05"), "has no whole day"),
        ("redispatched", ("config.yaml", "flat_", "../flat_"), "is outside the folder"),
        ("redispatched", ("config.yaml", "flat_", "no_"), "there is no file 'no_prices.csv'"),
        ("grid", ("lines.csv", "hill,town", "hill,twon"), "row 2, column bus1: unknown bus"),
        (None, ("powerplant_units.csv", ",0.4,", ",40,"), "row 3, column efficiency"),
        (None, ("powerplant_units.csv", "Spare", "Gas"), "'Gas' is also in row 4"),
        (None, ("storage_units.csv", "0.9,100", "0.9,"), "column capacity: is blank"),
        (None, ("storage_units.csv", "0.9,100", "90,100"), "is not a share of the capacity"),
        (None, ("demand_df.csv", "00:30:00,210", "00:30:00,"), "no value at 2021-03-01 00:00"),
        (None, ("demand_df.csv", "00:30:00,210", "00:30:00,many"), "row 3, column city"),
        (None, ("demand_df.csv", "00:30:00,210", "00:30:00,-999"), "values of both signs"),
        (None, ("demand_df.csv", "01 00:30", "01 00:00"), "repeated stamp"),
        (None, ("demand_df.csv", "2021-03-01 00:30:00", "Total"), "row 3, column"),
        (None, ("demand_df.csv", "city,mill", "a,b"), "has no series for a demand unit"),
    ],
)
def test_a_fault_is_named_and_nothing_is_written(imported, tmp_path, case, edit, expected):
    with pytest.raises(InputError) as caught:
        imported(case, edit)
    assert expected in str(caught.value)
    assert not (tmp_path / "out").exists()


def test_the_published_two_zones_have_their_grid(shared_cases, tmp_path):
    scenario, _ = import_case(shared_cases / "assume-two-zones", tmp_path / "out")
    counts = [scenario.count(table) for table in ("buses", "lines", "generators")]
    assert (counts, len(scenario.dates)) == ([3, 3, 50], 3)
    north, _, south = prices(scenario, "2019-01-01")[0]
    assert north < south
