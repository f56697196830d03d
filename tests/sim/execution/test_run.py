"""`run` and `check`: the tables, and the figures in them."""

import json
import re
import sqlite3
from base64 import b64decode
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from market import trading
from sim import load_results, load_scenario
from sim.cli import main
from sim.recording.columns import COLUMNS
from sim.results.store import stored_scenario
from tests.running import (
    ROOT,
    SHORT_SEARCH,
    UNITS,
    gridgame,
    one_bus,
    run,
    settings,
    table,
    write_case,
)

FEEDER = {
    "dsos": "dso,bus,root_node,base_kv,v_min,v_max\nD,1,r,10,0.9,1.1\n",
    "feeder_nodes": "dso,node,load_mw,shift_up,shift_down\nD,r,0,0,0\nD,n,10,0.2,0.2\n",
    "feeder_lines": "dso,from_node,to_node,resistance_ohm,limit_mw\nD,r,n,0.1,40\n",
    "feeder_generators": "name,dso,node,cost_b,max_mw,emission_rate\nF,D,n,50,3,0.5\n",
    "storage": "name,dso,node,charge_mw,discharge_mw,soc_max_mwh,soc_initial_mwh\nS,D,n,4,4,9,0\n",
}
TWO_SCENARIOS = (
    "time,scenario,weight,load\n2025-01-01 00:00,low,0.75,50\n2025-01-01 00:00,high,0.25,150\n"
)


@pytest.mark.parametrize(
    ("name", "prices", "payment"),
    [
        ("three-bus-1", [5, 5, 5], 750),
        ("three-bus-2", [10, 12, 12], 1640),
        ("three-bus-3", [10, 12, 5], 1350),
    ],
)
def test_published_examples(tmp_path, name, prices, payment):
    out = run(name, tmp_path / "out")
    assert table(out, "prices").price.tolist() == approx(prices)
    assert table(out, "days").operator_payment.tolist() == approx([payment])


def test_a_feeder_worked_out_on_paper(tmp_path):
    # Prices are 20 then 70, so the DSO buys early: 2 MW shifted and 4 MW stored.
    out = run(one_bus(tmp_path / "case", [50, 150], **FEEDER), tmp_path / "out")
    assert table(out, "exchange").import_mw.tolist() == approx([16, 1])
    node = table(out, "feeder_nodes").query("node == 'n'")
    assert node.shift_mw.tolist() == approx([2, -2])
    assert node.net_load_mw.tolist() == approx([16, 1])
    assert node.voltage_pu.tolist() == approx([1 - 0.016, 1 - 0.001])
    assert node.price.tolist() == approx([20, 70])
    assert table(out, "feeder_flows").loading.tolist() == approx([0.4, 0.025])
    assert table(out, "storage").soc_mwh.tolist() == approx([4, 0], abs=1e-6)
    expected = {
        "operator_payment": 50 * 20 + 150 * 70,
        "consumer_cost": 50 * 20 + 150 * 70,
        "production_cost": 166 * 20 + 51 * 70 + 3 * 50,
        "dso_cost": 16 * 20 + 70 + 3 * 50,
        "load_mwh": 220,
        "mean_price": (60 * 20 + 160 * 70) / 220,
        "max_price": 70,
        "emissions_t": 1.5,
        "hours": 2,
    }
    assert table(out, "days").iloc[0][list(expected)].to_dict() == approx(expected)
    assert table(out, "settlement").revenue.sum() == approx(0, abs=1e-6)


def test_relaxed_periods_are_recorded_with_their_cause(tmp_path):
    out = run("three-bus-2", tmp_path / "out", "--set", "market.pricing=uniform")
    day = table(out, "days").iloc[0]
    assert (day.relaxed_periods, day.congested_hours) == (1, 1)
    assert table(out, "prices").relaxed.all()
    assert table(out, "relaxations").cause.str.len().gt(0).tolist() == [True]


def test_figures_are_expectations_over_scenarios(tmp_path):
    scenario = one_bus(tmp_path / "case", [75], scenarios=TWO_SCENARIOS)
    out = run(scenario, tmp_path / "out", "--set", "uncertainty.scenarios=2")
    assert sorted(table(out, "prices").price) == approx([20, 70])
    day = table(out, "days").iloc[0]
    assert day.operator_payment == approx(0.75 * 1000 + 0.25 * 10500)
    assert day.production_cost == approx(0.75 * 1000 + 0.25 * 5500)
    assert day.mean_price == approx(day.operator_payment / 75)
    assert table(out, "settlement").profit[0] == approx(0.25 * 5000)


def test_one_unproven_scenario_leaves_the_day_without_a_bound(tmp_path, monkeypatch):
    def unproven_at_high_load(day, rules, options, clear=trading.clear):
        clearing = clear(day, rules, options)
        if day.buses[0].load_mw[0] < 100:
            return clearing
        return replace(clearing, status="unproven", lower_bound=None, gap=None)

    monkeypatch.setattr(trading, "clear", unproven_at_high_load)
    scenario = one_bus(tmp_path / "case", [75], scenarios=TWO_SCENARIOS)
    out = run(scenario, tmp_path / "out", "--set", "uncertainty.scenarios=2")
    day = table(out, "days").iloc[0]
    assert day.status == "unproven"
    assert np.isnan(day.lower_bound) and np.isnan(day.gap)
    assert table(out, "scenarios").lower_bound.notna().sum() == 1


def test_days_before_a_failure_are_kept_and_none_after(tmp_path, capsys):
    scenario = one_bus(tmp_path / "case", [50] * 24 + [250] * 24 + [50] * 24)
    out = tmp_path / "out"
    assert (
        gridgame("run", scenario, "--days", 3, "--set", "market.shedding=false", "--out", out) == 3
    )
    assert "1 finished day kept" in capsys.readouterr().err
    assert table(out, "days").date.tolist() == ["2025-01-01"]
    assert load_results(out).description["status"] == "failed"


def test_deviations_are_checked_every_k_days_and_on_the_last(tmp_path):
    out = run(
        "triopoly", tmp_path / "out", "--days", 3, "--set", "strategy.check_every=2", *SHORT_SEARCH
    )
    checks = table(out, "deviation_checks")
    assert checks.date.unique().tolist() == ["2020-01-02", "2020-01-03"]
    assert checks.gain.tolist() == approx([5.625] * 6, rel=1e-3)


def test_fixed_offers_are_recorded_and_profit_is_at_true_cost(tmp_path):
    flags = settings({"agents.behaviour": "fixed", "agents.slope": 2})
    out = run("triopoly", tmp_path / "out", *flags)
    assert table(out, "offers").slope.tolist() == [2, 2, 2]
    assert table(out, "settlement").profit[:3].tolist() == approx([135] * 3)


def test_the_store_holds_the_resolved_scenario_and_the_libraries(tmp_path):
    out = run("triopoly", tmp_path / "out", "--set", "policy.load_scale=0.5")
    wanted = load_scenario("triopoly", {"policy.load_scale": 0.5})
    assert stored_scenario(out).fingerprint == wanted.fingerprint
    with closing(sqlite3.connect(out / "store.sqlite")) as db:
        about = dict(db.execute("SELECT key, value FROM about"))
    assert json.loads(about["libraries"])["numpy"] == np.__version__


def test_odd_names_stay_text(tmp_path, capsys):
    units = UNITS + "NA,=1+1,007,0,20,0,100,\n1e3,[/bold]'; DROP TABLE days;--,007,0,70,0,100,\n"
    scenario = write_case(tmp_path / "case", buses="bus,load_mw\n007,150\n", generators=units)
    out = run(scenario, tmp_path / "out")
    assert "[/bold]" in capsys.readouterr().out
    assert ",'=1+1," in (out / "tables" / "dispatch.csv").read_text()
    results = load_results(out)
    assert results.prices.bus.tolist() == ["007"]
    assert results.dispatch.unit.tolist() == ["NA", "1e3"]
    assert results.dispatch.owner[0] == "=1+1"


def test_run_needs_no_arguments_and_can_be_repeated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("ieee14-34", "ieee14-34-2"):
        assert gridgame("run", "--days", 1, "--set", "market.pricing=lmp") == 0
        assert len(table(tmp_path / "results" / folder, "prices")) == 24 * 14


def test_check(tmp_path, capsys):
    assert main(["check", "ieee14-34"]) == 0
    assert "valid" in capsys.readouterr().out
    scenario = one_bus(tmp_path / "case", [50], generators=UNITS + "A,A,nowhere,-1,20,0,100,\n")
    assert main(["check", str(scenario)]) == 2
    message = capsys.readouterr().err
    assert "nowhere" in message
    assert "cost_a" in message


@pytest.mark.parametrize(
    "flags",
    [["--days", "0"], ["--set", "nokey"], ["--set", "market.prcing=lmp"], ["--start", "soon"]],
)
def test_bad_flags_leave_nothing_behind(tmp_path, flags):
    assert gridgame("run", "triopoly", *flags, "--out", tmp_path / "out") == 2
    assert not (tmp_path / "out").exists()


def test_every_column_is_documented():
    manual = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("results.md", "sweeps.md", "year.md")
    )
    names = {*COLUMNS, *(column for columns in COLUMNS.values() for column in columns)}
    assert {name for name in names if f"`{name}`" not in manual} == set()


@pytest.mark.parametrize("rule", ["hybrid", "lmp"])
def test_idle_islands_do_not_spoil_the_price_figures(tmp_path, rule):
    units = UNITS + "A,A,1,0,20,0,100,\nB,B,2,0,70,0,100,\nC,C,idle,0,5,0,100,\n"
    buses = "bus,load_mw\n1,30\n2,10\nidle,0\ndead,0\n"
    case = write_case(tmp_path / "case", buses=buses, generators=units)
    day = table(run(case, tmp_path / "out", "--set", f"market.pricing={rule}"), "days").iloc[0]
    assert day[["mean_price", "max_price", "price_spread"]].tolist() == approx([32.5, 70, 50])
    assert table(tmp_path / "out", "prices")["price"][2] == 5
    search = ["--agent", "C", *SHORT_SEARCH, "--out", tmp_path / "deviate"]
    assert gridgame("deviate", case, *search) == 0
    assert "32.5" in (tmp_path / "deviate" / "deviate.json").read_text()


@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        ["deviate", *SHORT_SEARCH],
        ["sweep", "--vary", "market.pricing=lmp,hybrid", "--workers", "1"],
    ],
)
def test_money_is_shown_in_the_scenario_s_currency(tmp_path, capsys, command):
    units = "name,owner,bus,cost_b (Rp/MWh),max_mw\nA,A$,1,Rp 320000,100\nB,B,1,1120000 Rp,100\n"
    toml = '[market]\ncurrency = "Rp"\nprice_cap = 48e6\n[strategy]\nmarkup = [0, 160000]\n'
    case = one_bus(tmp_path / "case", [50, 150], toml=toml, generators=units)
    assert main([command[0], str(case), *command[1:], "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    charts = [b64decode(image).decode() for image in re.findall(r"base64,([^\"]+)", page)]
    for text in (capsys.readouterr().out, page + "".join(charts)):
        assert "Rp" in text
        assert "$" not in text.replace("A$", "")
        assert "A$" in text
