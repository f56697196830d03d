"""Backtests on invented prices, whose markups are known."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import sim
from scripts.backtest_example import FOLDER, MARKUPS, make_profiles
from sim import InputError, load_results, load_scenario, simulate
from sim.backtesting import fitting, real_prices
from sim.backtesting.keys import Variants
from sim.backtesting.merit_order import merit_order_prices, store_tiers
from sim.backtesting.offer_stack import offer_stack
from sim.cli import main

DAYS = {"simulation.start": "2025-04-11", "simulation.days": 4}  # the last is in an even week
RANGES = dict.fromkeys(MARKUPS, (-30, 40))
FLAGS = ["backtest", "valley", "--start", "2025-04-11", "--days", "4", "--no-report"]
FITS = [word for key in MARKUPS for word in ("--fit", f"{key}=-30,40")]


def prices_of(scenario):
    return simulate(scenario).prices.groupby("time")["price"].last()


@pytest.fixture(scope="module")
def valley():
    return load_scenario("valley", DAYS)


@pytest.fixture(scope="module")
def truth(valley):
    return prices_of(valley.with_overrides(MARKUPS))


@pytest.fixture
def saved(tmp_path):
    def save(prices, name="observed.csv"):
        prices.to_csv(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, truth):
    folder = tmp_path_factory.mktemp("fitted")
    truth.to_csv(folder / "observed.csv")
    words = [*FLAGS, *FITS, "--observed", str(folder / "observed.csv")]
    assert main([*words, "--out", str(folder / "out")]) == 0
    return words, folder / "out", json.loads((folder / "out" / "backtest.json").read_text())


def test_known_markups_are_recovered(fitted):
    summary = fitted[2]
    assert summary["held_out"]["mae"] < 0.02
    assert summary["values"] == pytest.approx(MARKUPS, abs=0.1)
    assert (summary["fitted"]["periods"], summary["held_out"]["periods"]) == (72, 24)
    assert not summary["warnings"]


def test_the_policy_file_gives_the_scored_run_from_any_folder(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    again = prices_of(load_scenario(fitted[1] / "fitted.toml"))
    assert list(again) == list(load_results(fitted[1]).backtest["simulated"])


def test_the_fit_never_sees_the_held_out_prices(fitted, valley, truth, saved):
    spoiled = truth.where(truth.index < "2025-04-14", 500 - truth)
    results = sim.backtest(valley, saved(spoiled), fit=RANGES, holdout=date(2025, 4, 14))
    assert results.summary["values"] == fitted[2]["values"]
    assert results.summary["held_out"]["correlation"] == pytest.approx(-1, abs=1e-3)
    # A scenario with no files of its own is copied beside the policy file.
    expected = valley.with_overrides(fitted[2]["values"]).fingerprint
    assert load_scenario(results.folder / "fitted.toml").fingerprint == expected


def test_a_fit_that_was_stopped_goes_on_where_it_was(fitted, tmp_path, monkeypatch):
    words, calls = [*fitted[0], "--out", str(tmp_path / "out")], []

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(real_prices.RealPrices, "at", stop)
        assert main(words) == 130
    assert "no score yet" in load_results(tmp_path / "out").write_report().read_text("utf-8")
    assert main([*words, "--resume", "--holdout", "odd_weeks"]) == 2
    monkeypatch.setattr(fitting.Fitter, "_first_proposal", calls.append)
    assert main([*words, "--resume"]) == 0
    assert not calls
    assert json.loads((tmp_path / "out" / "backtest.json").read_text()) == fitted[2]


def test_the_report(fitted):
    results = load_results(fitted[1])
    page = results.write_report().read_text("utf-8")
    for text in (
        "no evidence of market power",
        "Duration curves",
        "Error by month",
        "residual load",
    ):
        assert text in page


def test_scores_and_baselines_by_hand(valley, truth, saved):
    observed = truth + np.resize([3.0, -1.0], len(truth))
    observed.iloc[[30, 31]] = np.nan
    results = sim.backtest(
        valley.with_overrides(MARKUPS), saved(observed.drop(truth.index[[0, 1]]))
    )
    observed.iloc[[0, 1]] = np.nan
    summary = results.summary
    expected = {"mae": 2, "rmse": 5**0.5, "bias": -1, "correlation": truth.corr(observed)}
    assert summary["all"] == pytest.approx(expected | {"periods": 92, "missing": 4})
    assert "4 of 96 periods have no observation" in summary["warnings"][0]
    assert summary["warnings"][0] in results.write_report().read_text("utf-8")
    assert summary["baselines"]["yesterday"]["all"]["mae"] == pytest.approx(
        observed.diff(24).abs().mean()
    )
    shapes = valley.table("profiles").set_index("time").loc[truth.index]
    load = 2400 * shapes["load"] - 900 * shapes["wind"] - 500 * shapes["solar"]
    seen = observed[:72].dropna()
    line = np.polyval(np.polyfit(load[seen.index], seen, 1), load)
    assert results.backtest["residual_load"].to_numpy() == pytest.approx(line)


@pytest.mark.parametrize(("hours", "word"), [(1, "earlier"), (-1, "later")])
def test_prices_that_are_an_hour_off(valley, truth, saved, hours, word):
    summary = sim.backtest(valley, saved(truth.shift(hours))).summary
    assert f"when shifted an hour {word}" in summary["warnings"][-1]


def test_a_key_that_the_merit_order_cannot_see(tmp_path, saved):
    times = pd.date_range("2025-01-05", periods=48, freq="h", name="time")
    tables = {
        "buses": "bus,load_mw,profile\nnorth,0,\nsouth,100,load\n",
        "lines": "line,from_bus,to_bus,reactance_pu,limit_mw\nL,north,south,0.1,60\n",
        "generators": "name,owner,bus,cost_a,cost_b,max_mw\nA,A,north,0,10,200\n"
        "B,B,south,0.2,30,200",
        "profiles": pd.Series(np.resize([0.7, 0.9, 1.2], 48), times, name="load").to_csv(),
    }
    (folder := tmp_path / "grid").mkdir()
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "scenario.toml").write_text('[market]\npricing = "lmp"\n[simulation]\ndays = 2')
    observed = pd.Series(30 + 0.4 * (np.resize([70, 90, 120], 48) - 42), times, name="price")
    ranges = {"lines.L.limit_mw": (10, 300), "generators.A.cost_c": (0, 9)}
    results = sim.backtest(folder, saved(observed), fit=ranges, bus="south")
    assert results.summary["values"]["lines.L.limit_mw"] == pytest.approx(42, abs=0.05)
    assert "no price answered a change of generators.A.cost_c" in results.summary["warnings"][0]
    assert folder.as_posix() in (results.folder / "fitted.toml").read_text()


@pytest.mark.parametrize("with_store", [False, True])
def test_the_merit_order_against_the_market(valley, with_store):
    keys = {"generators.Gas2.cost_a": 0.02, "offer_blocks.Coal2.150.price": 9}
    keys |= {"demand_bids.x.bus": "valley", "demand_bids.x.max_mw": 300, "demand_bids.x.value": 60}
    keys |= {"demand_bids.x.value_slope": 0.1, "generators.Coal1.min_mw": 100}
    keys |= {"grid_storage.Lake.remove": not with_store, "simulation.days": 2}
    scenario = valley.with_overrides(MARKUPS | keys)
    stack = offer_stack(Variants(scenario), scenario.dates, ())
    errors = np.abs(merit_order_prices(stack, store_tiers(stack)) - prices_of(scenario))
    if with_store:
        assert (
            errors.mean() < np.abs(merit_order_prices(stack, []) - prices_of(scenario)).mean() / 2
        )
    else:
        assert errors.max() < 1e-3


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"fit": {"markups.gas.lo": (0, 1)}}, "--fit, markups.gas.lo: markups has no column 'lo'"),
        ({"fit": {"markups.gas.low": (-900, 0)}}, "below market.price_floor"),
        ({"fit": {"markups.gas.low": (1, 1)}}, "LOW must be below HIGH"),
        ({"fit": {"market.pricing": (0, 1)}}, "--fit, market.pricing"),
        ({"fit": {"simulation.days": (1, 3)}}, "decides which periods"),
        ({"fit": RANGES, "holdout": "2020-01-01"}, "no observed price is left"),
        ({"holdout": "weekends"}, "--holdout must be"),
        ({"bus": "hill"}, "no bus 'hill'"),
        ({"column": "cost"}, "has no series 'cost'"),
        ({"observed_timezone": "Mars/Olympus"}, "--observed-timezone"),
    ],
)
def test_bad_input_writes_nothing(valley, truth, saved, tmp_path, keys, expected):
    with pytest.raises(InputError, match=expected):
        sim.backtest(valley, saved(truth), out=tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()


def test_a_key_that_takes_whole_numbers(valley):
    variants = Variants(valley).fitting({"outages.days": (1, 4), "policy.load_scale": (1, 2)})
    assert variants.values((0.4, 0.4)) == {"outages.days": 2, "policy.load_scale": 1.4}


def test_the_example_s_profiles_are_those_of_their_script():
    assert (FOLDER / "profiles.csv").read_text() == make_profiles().to_csv(lineterminator="\n")
