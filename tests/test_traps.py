"""Small inputs with known answers, from scenario files to result tables.

Unless a test says otherwise: one bus, unit A (100 MW at 20 $/MWh) and unit B (100 MW at 70).
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sim import Offer, load_scenario, simulate
from tests.running import (
    UNITS,
    all_tables,
    gridgame,
    one_bus,
    run,
    settings,
    start_gridgame,
    table,
    write_case,
)

RULES = ["hybrid", "uniform", "pay_as_bid", "lmp", "redispatch"]
LINES = "line,from_bus,to_bus,reactance_pu,limit_mw,tap,resistance_pu\n"
every_rule = pytest.mark.parametrize("rule", RULES)


@pytest.fixture
def case(tmp_path):
    return tmp_path / "case"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def clear(scenario, out, rule="hybrid"):
    return run(scenario, out, "--set", f"market.pricing={rule}")


def column(out, name, values, **where):
    rows = table(out, name)
    for key, value in where.items():
        rows = rows[rows[key] == value]
    return rows[values].tolist()


def with_storage(case, loads, generators, storage):
    return one_bus(
        case,
        loads,
        generators=UNITS + generators,
        dsos="dso,bus,root_node\nD,1,root\n",
        feeder_nodes="dso,node,load_mw\nD,root,0\n",
        storage="name,dso,node,charge_mw,discharge_mw,soc_min_mwh,soc_max_mwh,soc_initial_mwh,"
        f"charge_efficiency,discharge_efficiency\nS,D,root,{storage}\n",
    )


@every_rule
def test_must_run_output_does_not_set_the_price(case, out, rule):
    units = UNITS + "A,A,1,0,20,30,100,\nB,B,1,0,70,0,100,\n"
    clear(one_bus(case, [150], generators=units), out, rule)
    assert column(out, "prices", "price") == approx([70])


@every_rule
def test_each_period_has_its_price_in_every_table(case, out, rule):
    clear(one_bus(case, [50, 150]), out, rule)
    for price in ["price", "lmp"] + ["mcp"] * (rule != "lmp"):
        assert column(out, "prices", price) == approx([20, 70])
    assert column(out, "dispatch", "mw", unit="B") == approx([0, 50], abs=1e-6)
    assert column(out, "settlement", "revenue") == approx(
        [50 * 20 + 100 * 70, 50 * 70, -11500] + [0] * (rule == "lmp"), abs=1e-4
    )
    assert column(out, "days", "operator_payment") == approx([11500])


@every_rule
def test_a_load_on_a_step_gets_the_lowest_price_that_clears(case, out, rule):
    clear(one_bus(case, [100]), out, rule)
    assert column(out, "prices", "price") == approx([20])


@every_rule
def test_quarter_hours_scale_money_and_not_the_price(case, out, rule):
    clear(one_bus(case, [150] * 3, step="15min"), out, rule)
    assert column(out, "prices", "price") == approx([70] * 3)
    day = table(out, "days").iloc[0]
    assert day.load_mwh == approx(3 * 150 / 4)
    assert day.operator_payment == approx(3 * 150 * 70 / 4)
    assert day.production_cost == approx(3 * (100 * 20 + 50 * 70) / 4)
    assert column(out, "settlement", "profit", agent="A") == approx([3 * 100 * 50 / 4])


@every_rule
def test_a_shortage_is_shed_at_the_cap_with_a_warning(case, out, rule, capsys):
    clear(one_bus(case, [250]), out, rule)
    assert column(out, "prices", "price") == approx([3000])
    assert column(out, "days", "shed_mwh") == column(out, "shed", "mw") == approx([50])
    assert "shed" in capsys.readouterr().err
    assert "shed" in column(out, "warnings", "message")[0]


@every_rule
def test_a_shortage_without_shedding_stops_the_run(case, out, rule, capsys):
    flags = settings({"market.shedding": "false", "market.pricing": rule})
    assert gridgame("run", one_bus(case, [150, 250]), "--out", out, *flags) == 3
    message = capsys.readouterr().err
    assert "2025-01-01T01:00" in message
    assert "50 MW" in message
    assert table(out, "days").empty


@every_rule
def test_must_run_output_above_the_load_stops_the_run(case, out, rule, capsys):
    scenario = one_bus(case, [90, 45], generators=UNITS + "A,A,1,0,20,80,100,\n")
    assert gridgame("run", scenario, "--out", out, "--set", f"market.pricing={rule}") == 3
    message = capsys.readouterr().err
    assert "2025-01-01T01:00" in message
    assert "35 MW" in message


@every_rule
@pytest.mark.parametrize("order", ["AB", "BA"])
def test_equal_offers_share_the_load(case, out, rule, order):
    units = UNITS + "".join(f"{name},{name},1,0,20,0,100,\n" for name in order)
    clear(one_bus(case, [100], generators=units), out, rule)
    assert column(out, "dispatch", "mw") == approx([50, 50])


@every_rule
def test_surplus_wind_is_curtailed_at_a_price_of_zero(case, out, rule):
    units = UNITS + "W,W,1,0,0,0,120,\nA,A,1,0,20,0,100,\n"
    clear(one_bus(case, [80], generators=units), out, rule)
    assert column(out, "prices", "price") == approx([0], abs=1e-6)
    assert column(out, "dispatch", "curtailed_mw") == approx([40, 0])
    assert column(out, "days", "curtailed_mwh") == approx([40])


@pytest.mark.parametrize(("tap", "flows"), [("", [50, 50]), (1.25, [400 / 9, 500 / 9])])
def test_parallel_lines_share_by_reactance_and_tap(case, out, tap, flows):
    lines = LINES + f"P,1,2,0.1,,{tap},0.01\nQ,1,2,0.1,,,0.08\n"
    clear(write_case(case, buses="bus,load_mw\n1,0\n2,100\n", lines=lines), out)
    assert column(out, "flows", "mw") == approx(flows)


def test_a_blank_limit_is_no_limit(case, out):
    lines = LINES + "P,1,2,0.1,,,\nQ,2,3,0.1,40,,\n"
    clear(write_case(case, buses="bus,load_mw\n1,0\n2,60\n3,30\n", lines=lines), out)
    assert column(out, "flows", "mw") == approx([90, 30])
    assert column(out, "flows", "loading") == approx([np.nan, 0.75], nan_ok=True)


@every_rule
def test_storage_rests_at_a_flat_price(case, out, rule):
    clear(with_storage(case, [50] * 4, "A,A,1,0,20,0,100,\n", "10,10,0,40,15,1,1"), out, rule)
    storage = table(out, "storage")
    assert storage.soc_mwh.tolist() == approx([15] * 4)
    assert storage[["charge_mw", "discharge_mw"]].to_numpy() == approx(0, abs=1e-6)


@every_rule
def test_lossy_storage_that_burns_energy_is_flagged(case, out, rule):
    clear(with_storage(case, [50] * 2, "A,A,1,0,-50,0,100,\n", "10,10,0,40,40,0.9,0.9"), out, rule)
    assert column(out, "prices", "price") == approx([-50, -50])
    storage = table(out, "storage")
    both = (storage.charge_mw > 1e-6) & (storage.discharge_mw > 1e-6)
    assert both.any()  # wasting energy pays at a negative price
    assert storage.simultaneous.tolist() == both.tolist()
    assert "charge" in " ".join(column(out, "warnings", "message"))


@pytest.mark.parametrize(("day", "periods"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_days_on_which_the_clocks_change(case, out, day, periods):
    stamps = pd.date_range(day, periods=periods + 24, freq="h", tz="Europe/Berlin")
    profiles = "time,load\n" + "".join(f"{stamp.isoformat()},50\n" for stamp in stamps)
    run(one_bus(case, [], profiles=profiles), out, "--days", 2)
    assert column(out, "days", "periods") == [periods, 24]
    assert column(out, "days", "operator_payment") == approx([periods * 1000, 24 * 1000])
    assert table(out, "prices").time.nunique() == periods + 24


def test_offers_x_y_x_clear_as_in_fresh_processes(tmp_path):
    class Script:
        def __init__(self):
            self.state = {"markups": [0, 3, 0]}

        def offer(self, situation):
            return Offer(markup=self.state["markups"].pop(0))

        def learn(self, offer, profit):
            pass

    scenario = load_scenario("three-bus-2", {"simulation.days": 3})
    agent = scenario.gencos[0]
    fresh = {}
    for markup in (0, 3):
        flags = settings({f"agents.{agent}.behaviour": "fixed", f"agents.{agent}.markup": markup})
        fresh[markup] = start_gridgame(
            "run", "three-bus-2", *flags, "--out", tmp_path / str(markup)
        )
    reused = simulate(scenario, strategies={agent: Script()}, out=tmp_path / "reused").folder
    assert [process.communicate()[1] for process in fresh.values()] == ["", ""]
    for name, values in [("prices", "price"), ("dispatch", "mw"), ("settlement", "profit")]:
        x, y = (column(tmp_path / str(markup), name, values) for markup in fresh)
        assert x != y
        assert column(reused, name, values) == x + y + x


def test_one_seed_gives_the_same_tables_in_any_process_with_any_workers(case, tmp_path):
    scenario = one_bus(case, [60 + 3 * (hour % 37) for hour in range(4 * 24)])
    flags = ["--days", 4, *settings({"uncertainty.scenarios": 2, "outages.unit_rate": 0.2})]
    other = start_gridgame("run", scenario, *flags, "--workers", 2, "--out", tmp_path / "two")
    one = run(scenario, tmp_path / "one", *flags)
    reseeded = run(scenario, tmp_path / "reseeded", *flags, "--set", "simulation.seed=9")
    errors = other.communicate()[1]
    assert other.returncode == 0, errors
    assert all_tables(tmp_path / "two") == all_tables(one) != all_tables(reseeded)


@pytest.mark.parametrize("scenario", ["triopoly", "three-bus-1"])
def test_no_deviation_has_a_negative_gain(scenario, out):
    flags = settings({"strategy.markup": "[0,0]", "strategy.withhold": "[0,0]"})
    assert gridgame("deviate", scenario, *flags, "--out", out) == 0
    deviations = table(out, "deviations")
    assert len(deviations) == len(load_scenario(scenario).agents)
    assert (deviations.gain >= 0).all()
