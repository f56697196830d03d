"""Contracts, bids, batteries, carried state and real time, from files to tables and searches."""

import json

import pandas as pd
import pytest
from pytest import approx

import sim
from scenarios import InputError, load_scenario
from tests.running import UNITS, all_tables, gridgame, one_bus, run, settings, table, write_case

RULES = ("hybrid", "uniform", "pay_as_bid", "lmp", "redispatch")
STORE = (
    "name,owner,bus,charge_mw,discharge_mw,soc_max_mwh,soc_initial_mwh\nbattery,S,1,30,30,30,0\n"
)
THERMAL = (
    "name,owner,bus,cost_b,min_mw,max_mw,committable,min_up_hours,initial_hours\n"
    "A,A,1,20,0,100,,,\nB,B,1,70,30,100,TRUE,4,-10\n"
)


@pytest.mark.parametrize(
    ("keys", "slope", "price", "loss"),
    [
        ({"contracts": [{"owner": name, "mw": 15, "strike": 23} for name in "ABC"]}, 4 / 3, 24, 0),
        ({"policy.contracted_share": 0.5}, 4 / 3, 24, 0),
        (
            {
                "buses.1.load_mw": 0,
                "demand_bids": [
                    {"name": "d", "bus": "1", "max_mw": 190, "value": 38, "value_slope": 0.2}
                ],
            },
            (17**0.5 - 1) / 2,
            23.717,
            3.83,
        ),
    ],
)
def test_the_triopolys_closed_forms(keys, slope, price, loss):
    brief = {"strategy.starts": 1, "strategy.perturbation": 0}
    solution = sim.find_equilibrium(load_scenario("triopoly", keys | brief)).summary["solution"]
    assert [offers[0]["slope"] for offers in solution["strategies"].values()] == approx(
        [slope] * 3, abs=3e-3
    )
    assert solution["metrics"]["mean_price"] == approx(price, abs=5e-3)
    assert solution["deadweight_loss"] == approx(loss, abs=0.03)


def test_a_share_of_all_load_answers_prices(tmp_path):
    feeder = {"dsos": "dso,bus,root_node\nD,1,r\n", "feeder_nodes": "dso,node,load_mw\nD,r,40\n"}
    case = write_case(tmp_path / "case", buses="bus,load_mw\n1,60\n", **feeder)
    keys = {
        "policy.responsive_share": 0.5,
        "policy.responsive_price": 100,
        "agents.behaviour": "fixed",
        "agents.markup": 5,
    }
    out = run(case, tmp_path / "out", *settings(keys))
    assert list(table(out, "demand")["mw"]) == approx([22.5, 15])
    assert list(table(out, "dispatch")["mw"]) == approx([87.5, 0])
    day = table(out, "days").iloc[0]
    assert (day.production_cost, day.welfare) == approx((1750, 100 * 3000 - 12.5 * 12.5 - 1750))
    assert day.consumer_surplus + day.genco_profit + day.dso_surplus == approx(day.welfare)


def test_a_search_finds_what_a_battery_gains_by_hiding_power(tmp_path):
    units = UNITS + "A,A,1,0,20,0,100,\nB,B,1,0,70,0,100,\n"
    case = one_bus(tmp_path / "case", [50, 125], generators=units, grid_storage=STORE)
    found = sim.find_deviations(
        load_scenario(case, {"market.pricing": "lmp"}), agents=["S"], prove=True
    )
    row = found.tables["deviations"].iloc[0]
    assert (row.profit, row.verdict) == (approx(0, abs=1e-6), "profitable")
    assert 1240 < row.gain <= 1250 <= row.gain_bound + 1e-6 < 1600


def two_days(folder, late, early, **tables):
    return one_bus(
        folder, [50] * 23 + [late, early] + [50] * 23, toml="[simulation]\ndays = 2\n", **tables
    )


@pytest.mark.parametrize("pricing", RULES)
def test_with_a_look_ahead_stores_carry_energy_over_midnight(tmp_path, pricing):
    feeder = {
        "dsos": "dso,bus,root_node\nD,1,r\n",
        "storage": STORE.replace("owner,bus", "dso,node").replace("S,1", "D,r"),
    }
    case = two_days(tmp_path / "case", 50, 170, grid_storage=STORE, **feeder)
    out = run(
        case,
        tmp_path / "out",
        *settings({"simulation.lookahead_hours": 3, "market.pricing": pricing}),
    )
    for name in ("storage", "grid_storage"):
        assert list(table(out, name)["soc_mwh"][23:25]) == approx([30, 0], abs=1e-6)
    assert len(table(out, "prices")) == 48
    assert table(out, "days")["production_cost"].sum() == approx(2510 * 20 + 10 * 70)
    assert table(out, "settlement").groupby("date")["revenue"].sum().abs().max() < 1e-6


def test_a_unit_stays_on_over_midnight_also_after_an_interruption(tmp_path, monkeypatch):
    from sim.model import MarketModel

    case, step = two_days(tmp_path / "case", 150, 50, generators=THERMAL), MarketModel.step
    whole = run(case, tmp_path / "whole", "--workers", 2)
    assert list(table(whole, "commitment").query("on == 1").index) == [23, 24, 25, 26]
    assert list(table(whole, "days")["uplift"]) == approx([0, 4500])
    assert list(table(whole, "unit_days")["starts"]) == [1, 0]

    def interrupted(model):
        if model.days_played:
            raise KeyboardInterrupt
        step(model)

    with monkeypatch.context() as patch:
        patch.setattr(MarketModel, "step", interrupted)
        assert gridgame("run", case, "--out", tmp_path / "cut") == 130
    resumed = run(case, tmp_path / "cut", "--resume")
    assert all_tables(resumed) == all_tables(whole)


def test_a_search_starts_from_the_state_that_a_run_reaches(tmp_path):
    case = two_days(tmp_path / "case", 150, 50, generators=THERMAL)
    words = [
        "--start",
        "2025-01-02",
        "--agent",
        "A",
        "--prove",
        "--workers",
        1,
        "--set",
        "strategy.search_budget=6",
    ]
    assert gridgame("deviate", case, *words, "--out", tmp_path / "out") == 0
    summary = json.loads((tmp_path / "out" / "deviate.json").read_text())
    assert summary["truthful"]["consumer_cost"] == approx(1200 * 20 + 4500)
    said = " ".join(summary["verdict"])
    assert "a run from 2025-01-01" in said
    assert "no upper bound for A: the market has a commitment" in said
    row = table(tmp_path / "out", "deviations").iloc[0]
    assert row.gain == approx(1110 * 10) and pd.isna(row.gain_bound)


def test_the_gain_shown_is_that_with_a_new_commitment(tmp_path):
    """With B held off, A could withhold its way to the cap. Committed again, B starts."""
    keys = {"strategy.markup": [0, 0], "strategy.withhold": [0.2, 0.3]}
    scenario = load_scenario(one_bus(tmp_path / "case", [90], generators=THERMAL), keys)
    found = sim.find_deviations(scenario, agents=["A"])
    assert found.tables["candidates"]["profit"].max() < 10_000  # with B held off, over 100,000
    assert (found.tables["deviations"]["gain"][0], found.summary["status"]) == (0, "none_found")


def test_a_given_commitment_is_used_and_other_columns_are_named(tmp_path, capsys):
    given = "time,b,A\n2025-01-01 00:00,1,1\n2025-01-01 01:00,,7\n"
    case = one_bus(tmp_path / "case", [50] * 6, generators=THERMAL, commitment=given)
    assert list(table(run(case, tmp_path / "out"), "commitment")["on"]) == [1, 1, 1, 1, 0, 0]
    assert "no committable unit: a" in capsys.readouterr().err


@pytest.mark.parametrize("pricing", RULES)
def test_real_time_settles_the_differences(tmp_path, pricing):
    case = one_bus(
        tmp_path / "case",
        [80, 80],
        actuals="time,load\n2025-01-01 00:00,120\n2025-01-01 01:00,70\n",
    )
    scenario = load_scenario(case, {"market.real_time": True, "market.pricing": pricing})

    class Listening:
        def __init__(self):
            self.state = {}

        def offer(self, situation):
            assert situation.game.actual is None
            return sim.Offer()

        def learn(self, offer, profit):
            self.state["profit"] = profit

    strategy = Listening()
    results = sim.simulate(scenario, strategies={"A": strategy})
    books = results.settlement.set_index("agent")
    assert list(results.real_time_prices["price"]) == approx([70, 20])
    assert (books.profit["A"], strategy.state["profit"], books.revenue["B"]) == approx(
        (1000, 1000, 1400)
    )
    assert (books.revenue["(loads)"], books.revenue.sum()) == approx((-3200 - 2800 + 200, 0))
    assert (results.days.production_cost[0], results.days.real_time_cost[0]) == approx((3200, 4800))


def test_the_bundled_fleet_runs_with_everything_and_is_drawn():
    keys = {
        "market.real_time": True,
        "simulation.days": 1,
        "market.pricing": "hybrid",
        "solver.time_limit": 1,
        "solver.commitment_gap": 0.03,
        "simulation.lookahead_hours": 0,
    }
    keys |= {
        "policy.responsive_share": 0.1,
        "policy.contracted_share": 0.5,
        "lines.*.contingency": 1,
    }
    results = sim.simulate(load_scenario("thermal4", keys))
    assert results.settlement.groupby("date")["revenue"].sum().abs().max() < 1e-4
    assert (results.days.commitment_bound >= 0.97 * results.days.commitment_cost).all()
    page = results.write_report().read_text("utf-8")
    for title in (
        "Who is on",
        "Responsive demand",
        "Grid storage",
        "Links",
        "Contracts",
        "Real-time price",
        "Committable units",
    ):
        assert title in page


def test_the_report_names_the_ramp_behind_a_price(tmp_path):
    units = (
        "name,owner,bus,cost_b,max_mw,ramp_up_mw,initial_mw\nA,A,1,20,100,10,50\nB,B,1,70,100,,\n"
    )
    results = sim.simulate(one_bus(tmp_path / "case", [50, 100], generators=units))
    assert list(results.prices.price) == approx([-30, 70])
    assert "ramp up into the next period, worth 50" in results.write_report().read_text("utf-8")


LINK = "link,from_bus,to_bus,limit_mw,reverse_limit_mw,efficiency,reverse_efficiency,cost\n"
PLANT = (
    "name,owner,bus,cost_b,max_mw,committable,initial_mw,initial_hours,"
    "startup_cost,cold_startup_cost,cold_after_hours\n"
)
RESERVE = "name,direction,requirement_mw,penalty,zone,units\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("links", LINK + "L,1,1,5,,,,", "row 2, column to_bus: both ends"),
        ("links", LINK + "L,1,3,5,,,,", "unknown bus '3'"),
        ("links", LINK + "L,1,2,5,-6,,,", "forces more flow"),
        ("links", LINK + "L,1,2,5,,1,1.1,", "would make energy"),
        ("links", LINK + "L,1,2,5,,,,-1", "would earn money"),
        ("contracts", "owner,mw,strike\nZ,1,2", "unknown GENCO or DSO 'Z'"),
        (
            "demand_bids",
            "name,bus,max_mw,value\nA,1,5,9",
            "duplicate: 'A' is also in generators.csv",
        ),
        ("demand_bids", "name,bus,max_mw,value\nd,1,-5,9", "column max_mw: -5 is negative"),
        ("grid_storage", STORE.replace("30,0", "30,31"), "soc_initial_mwh .31. is above"),
        ("grid_storage", STORE.replace(",S,", ",(loads),"), "is reserved"),
        ("generators", PLANT + "G,G,1,9,50,maybe,,,,,", "neither true nor false"),
        ("generators", PLANT + "G,G,1,9,,1,,,,,", "needs a capacity"),
        ("generators", PLANT + "G,G,1,9,50,1,5,-2,,,", "initial_hours says it is off"),
        ("generators", PLANT + "G,G,1,9,50,1,,0,,,", "neither on nor off"),
        ("generators", PLANT + "G,G,1,9,50,1,,,8,7,3", "7 is below the 8 of a hotter start"),
        ("generators", PLANT + "G,G,1,9,50,1,,,8,9,", "cold_after_hours: is blank"),
        ("reserves", RESERVE + "r,sideways,5,9,,", "'sideways' is unknown"),
        ("reserves", RESERVE + "r,up,5,9,east,", "no bus is in zone 'east'"),
        ("reserves", RESERVE + "r,up,5,9,,A+Q", "no generator or fuel matches 'Q'"),
        ("commitment", "time,B\n2025-01-01 00:00,2", "2 at 2025-01-01T00:00 is neither 0 nor 1"),
    ],
)
def test_bad_input_is_named(tmp_path, name, text, message):
    tables = {
        "buses": "bus,load_mw,profile\n1,1,load\n2,0,\n",
        "generators": THERMAL,
        name: text + "\n",
    }
    with pytest.raises(InputError, match=f"{name}.csv.*{message}"):
        load_scenario(one_bus(tmp_path / "case", [5, 5], **tables))


def test_real_time_needs_actuals():
    with pytest.raises(InputError, match=r"needs actuals\.csv"):
        load_scenario("triopoly", {"market.real_time": True})
