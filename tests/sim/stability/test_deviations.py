import json
from dataclasses import replace

import numpy as np
import pytest

from market import trading
from market.offers import Offer
from market.outcome import ClearingError
from scenarios import InputError
from sim import find_deviations, load_scenario, simulate

LEVERS = ("slope", "markup", "withhold")


def by_agent(analysis):
    return analysis.tables["deviations"].set_index("agent")


def words(analysis):
    return " ".join([analysis.summary["headline"], *analysis.summary["verdict"]])


@pytest.fixture(scope="module")
def triopoly():
    return find_deviations(load_scenario("triopoly"))


def test_triopoly_meets_the_closed_form(triopoly):
    table = by_agent(triopoly)
    assert table.profit.tolist() == pytest.approx([45] * 3)
    assert table.gain.tolist() == pytest.approx([5.625] * 3, rel=1e-5)
    assert table.slope.tolist() == pytest.approx([1.5] * 3, rel=1e-3)
    assert set(table.verdict) == {"profitable"}
    assert table.regret.max() < 1e-4
    assert triopoly.summary["status"] == "unstable"
    json.dumps(triopoly.summary, allow_nan=False)


def test_it_shows_what_the_deviation_does_to_others(triopoly):
    effects = triopoly.tables["effects"].query("agent == 'A'").set_index(["metric", "of"])
    # A sells 22.5 MW and each rival 33.75 MW, at 23.375 $/MWh.
    assert effects.deviated["mean_price", ""] == pytest.approx(23.375, rel=1e-4)
    assert effects.change["consumer_cost", ""] == pytest.approx(0.375 * 90, rel=2e-3)
    assert effects.deviated["profit", "B"] == pytest.approx(0.05 * 33.75**2, rel=1e-3)
    curve = triopoly.tables["curves"].query("agent == 'A'")
    assert (curve.value.min(), curve.value.max()) == (1, 10)
    expected = 405 * (2 * curve.value - 1) / (1 + 2 * curve.value) ** 2
    assert curve.profit.tolist() == pytest.approx(expected.tolist(), rel=1e-5)


def test_at_the_equilibrium_it_claims_only_that_nothing_was_found():
    scenario = load_scenario("triopoly", {"agents.behaviour": "fixed", "agents.slope": 2})
    analysis = find_deviations(scenario, agents=["B"])
    assert analysis.summary["headline"] == "No profitable deviation found in these ranges."
    assert by_agent(analysis).loc["B", ["gain", "slope"]].tolist() == [0, 2]
    cost = analysis.tables["strategic_cost"].set_index("metric")
    assert cost.change["consumer_cost"] == pytest.approx((26 - 23) * 90)


@pytest.mark.parametrize("pricing", ["hybrid", "lmp", "redispatch"])
def test_each_deviation_replays_in_a_run(pricing):
    scenario = load_scenario(
        "three-bus-2", {"market.pricing": pricing, "strategy.search_budget": 12}
    )
    table = by_agent(find_deviations(scenario))
    assert table.gain.min() >= 0 < table.gain.max()
    for agent, row in table.iterrows():
        fixed = {f"agents.{agent}.{lever}": f"{row[lever]:.6f}" for lever in LEVERS}
        replay = simulate(scenario.with_overrides(fixed | {f"agents.{agent}.behaviour": "fixed"}))
        profit = replay.settlement.set_index("agent").profit[agent]
        assert profit == pytest.approx(row.best_profit, abs=1e-6)


def test_a_dso_hides_its_flexibility_and_the_gain_replays(make_market):
    files = {
        "buses.csv": ["bus,load_mw,profile", "1,100,demand"],
        "profiles.csv": ["time,demand", "2020-01-01T00:00,0.2", "2020-01-01T01:00,1"],
        "dsos.csv": ["dso,bus,root_node", "D,1,r"],
        "feeder_nodes.csv": ["dso,node,load_mw", "D,r,0"],
        "storage.csv": [
            "name,dso,node,charge_mw,discharge_mw,soc_max_mwh,soc_initial_mwh",
            "S,D,r,40,40,100,0",
        ],
    }
    settings = {"market__pricing": "lmp", "strategy__withhold": [0, 1]}
    scenario = make_market(["G,1,0.5,0,200"], files=files, **settings)
    row = by_agent(find_deviations(scenario, agents=["D"])).loc["D"]
    # Moving x MW earns x · (80 − 2x): most at 20 MW, half of its power.
    assert (row.profit, row.best_profit, row.withhold) == pytest.approx((0, 800, 0.5), abs=1e-2)
    fixed = {"agents.D.behaviour": "fixed", "agents.D.withhold": row.withhold}
    replay = simulate(scenario.with_overrides(fixed)).settlement.set_index("agent")
    assert replay.profit["D"] == pytest.approx(row.best_profit, abs=1e-6)


def test_gains_are_expectations_over_scenarios(make_market):
    files = {
        "buses.csv": ["bus,load_mw,profile", "1,90,demand"],
        "profiles.csv": ["time,demand", "2020-01-01T00:00,1", "2020-01-01T01:00,1"],
        "scenarios.csv": ["time,scenario,weight,demand"]
        + [f"2020-01-01T0{h}:00,{row}" for row in ("low,0.75,1", "high,0.25,2") for h in (0, 1)],
    }
    firms = [f"{name},1,0.05,20,100" for name in "ABC"]
    scenario = make_market(firms, files=files, strategy__slope=[1, 3], uncertainty__scenarios=2)
    row = by_agent(find_deviations(scenario, agents=["A"])).loc["A"]
    assert row.gain == pytest.approx(2 * 5.625 * (0.75 + 0.25 * 2**2), rel=1e-5)


def test_a_forced_shortage_and_a_range_edge_are_named(make_market):
    units = ["A,1,0,20,100", "B,1,0,70,100"]
    analysis = find_deviations(make_market(units, 190, strategy__withhold=[0, 0.3]), agents=["A"])
    row = by_agent(analysis).loc["A"]
    assert row.forces_shortage
    assert row.best_profit == pytest.approx(90 * (3000 - 20), rel=1e-3)
    assert "forces a shortage" in words(analysis)

    analysis = find_deviations(make_market(units, 190, strategy__markup=[0, 10]), agents=["B"])
    row = by_agent(analysis).loc["B"]
    assert (row.at_edge, row.forces_shortage) == ("markup", False)
    assert "edge of its range" in words(analysis)


def test_a_forced_relaxation_is_named(make_market):
    # Once A asks more than B, B's line congests, which no single price can handle.
    units = ["A,1,0,20,200", "B,2,0,21,200"]
    scenario = make_market(units, 100, ["L,1,2,0.1,10"], strategy__markup=[0, 10])
    analysis = find_deviations(scenario, agents=["A"])
    row = by_agent(analysis).loc["A"]
    assert row.forces_relaxation
    assert row.gain == pytest.approx(90 * 10, rel=1e-5)
    assert "relaxed in 1 more period" in words(analysis)


def test_an_offer_that_does_not_clear_is_reported_and_is_not_a_zero(make_market):
    units = ["A,1,0,20,100", "B,1,0,70,100"]
    scenario = make_market(units, 190, strategy__withhold=[0, 0.3], market__shedding=False)
    analysis = find_deviations(scenario, agents=["A"])
    tried = analysis.tables["candidates"]
    failed = tried[tried.error != ""]
    assert failed.withhold.min() > 0.1 >= tried[tried.error == ""].withhold.max()
    assert failed.profit.isna().all()
    assert by_agent(analysis).failed["A"] == len(failed) == analysis.summary["failed_candidates"]
    assert f"did not clear for {len(failed)} of A's" in words(analysis)


def test_unchanged_offers_that_do_not_clear_stop_the_search(make_market):
    with pytest.raises(ClearingError):
        find_deviations(make_market(["A,1,0,20,100"], 190, market__shedding=False))


def test_unknown_agents_are_refused():
    with pytest.raises(InputError, match="unknown agent"):
        find_deviations(load_scenario("triopoly"), offers={"Z": Offer()})


def deviate_with_a_faulty_solver(monkeypatch, fault):
    real_clear = trading.clear
    monkeypatch.setattr(trading, "clear", lambda *given: fault(real_clear(*given), *given))
    scenario = load_scenario("triopoly", {"strategy.search_budget": 12})
    return find_deviations(scenario, agents=["A"])


def test_a_gain_that_a_tighter_gap_takes_away_gives_way_to_one_that_lasts(monkeypatch):
    def overpay(clearing, day, rules, options):
        if options.gap < 1e-3 or max(unit.cost_a for unit in day.units) < 0.5:
            return clearing
        outcome = clearing.outcome
        outcome = replace(outcome, price=outcome.price + 20, mcp=outcome.mcp + 20)
        payment = clearing.payment + 20 * 90
        return replace(clearing, outcome=outcome, payment=payment, lower_bound=payment)

    analysis = deviate_with_a_faulty_solver(monkeypatch, overpay)
    row = by_agent(analysis).loc["A"]
    assert row.slope < 5  # the offers that seemed best were passed over
    assert row.gain == pytest.approx(row.tight_gain) == pytest.approx(row.best_profit - row.profit)
    assert 0 < row.gain <= 5.625 < analysis.tables["candidates"].profit.max() - row.profit


@pytest.mark.parametrize("recheck", [lambda o: o.gap < 1e-3, lambda o: o.reverse])
def test_the_gain_shown_is_the_one_that_survives_each_recheck(monkeypatch, recheck):
    def overpay(clearing, day, rules, options):
        if recheck(options) or max(unit.cost_a for unit in day.units) == 0.05:
            return clearing
        outcome = clearing.outcome
        return replace(
            clearing, outcome=replace(outcome, price=outcome.price + 9, mcp=outcome.mcp + 9)
        )

    row = by_agent(deviate_with_a_faulty_solver(monkeypatch, overpay)).loc["A"]
    assert row.gain <= 5.625 < 100 < row.first_gain
    assert row.verdict == "inconclusive"


def test_a_gain_without_a_proven_gap_is_inconclusive(monkeypatch):
    analysis = deviate_with_a_faulty_solver(monkeypatch, lambda c, *_: replace(c, lower_bound=None))
    assert analysis.summary["status"] == "inconclusive"


def test_a_gain_below_the_open_gap_is_inconclusive(monkeypatch):
    def loose(clearing, *_):
        return replace(clearing, lower_bound=clearing.payment - 4)

    analysis = deviate_with_a_faulty_solver(monkeypatch, loose)
    assert by_agent(analysis).open_gap["A"] == pytest.approx(8)
    assert analysis.summary["status"] == "inconclusive"


def test_a_failed_recheck_is_said(monkeypatch):
    def time_out(clearing, day, rules, options):
        if options.gap < 1e-3:
            raise ClearingError("no point in time")
        return clearing

    analysis = deviate_with_a_faulty_solver(monkeypatch, time_out)
    assert np.isnan(by_agent(analysis).tight_gain["A"])
    assert "could not be checked at a tighter gap" in words(analysis)
    assert analysis.summary["status"] == "inconclusive"
