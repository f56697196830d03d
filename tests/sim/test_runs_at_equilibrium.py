"""Runs in which agents play each day's equilibrium, against closed forms and enumeration."""

import re
from itertools import product

import pandas as pd
import pytest
from pytest import approx

import sim
from market.offers import HourlyOffer
from scenarios import load_scenario
from sim.results.store import Store
from tests.running import UNITS, all_tables, gridgame, one_bus, run, settings, table

EQUALS = UNITS + "".join(f"{name},{name},1,0.05,20,0,100,\n" for name in "ABC")
SLOPES = {
    "agents.behaviour": "equilibrium",
    "market.pricing": "uniform",
    "strategy.slope": [1, 4],
    "strategy.markup": [0, 0],
    "strategy.withhold": [0, 0],
    "strategy.search_budget": 16,
    "strategy.epsilon": 0.001,
}
# A few offers each, with an ε of under 5 %.
COARSE = {"agents.behaviour": "equilibrium", "strategy.relative_epsilon": 0.2}
COARSE |= {"strategy.search_budget": 12, "strategy.budget": 30}
UNFINISHED = COARSE | {"strategy.mixing_budget": 0, "strategy.relative_epsilon": 0.002}
A_ALONE = SLOPES | {"agents.behaviour": "truthful", "agents.A.behaviour": "equilibrium"}


def equals(folder, loads, **tables):
    """Three equal firms, with one period a day."""
    toml = f"[simulation]\ndays = {len(loads)}\n"
    return one_bus(folder / "case", loads, "D", toml, generators=EQUALS, **tables)


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("equals")
    case = equals(folder, [60, 90, 150])
    return case, run(case, folder / "out", *settings(SLOPES))


@pytest.fixture(scope="module")
def duopolies(tmp_path_factory):
    """The same market under two seeds, so that only the draws differ."""
    scenarios = (
        load_scenario("duopoly", COARSE | {"simulation.days": 60, "simulation.seed": seed})
        for seed in (1, 2)
    )
    return [sim.simulate(scenario) for scenario in scenarios]


def test_each_day_is_the_supply_function_equilibrium(three_days):
    """Three equal firms offer twice their slope, so the price is 20 + load / 15."""
    _, out = three_days
    days, load = table(out, "days"), pd.Series([60, 90, 150])
    assert list(days.solution_kind) == ["pure"] * 3
    assert days.relative_epsilon.max() < 1e-4
    assert list(table(out, "offers").slope) == approx([2] * 9, abs=0.02)
    assert list(days.truthful_consumer_cost) == approx(list(load * (20 + load / 30)))
    assert list(days.consumer_cost) == approx(list(load * (20 + load / 15)), rel=2e-3)
    assert list(days.expected_consumer_cost) == approx(list(days.consumer_cost))
    profits = table(out, "equilibrium_profits").query("agent == 'A'")
    assert list(profits.truthful_profit) == approx(list(load**2 / 180))
    assert list(profits.expected_profit) == approx(list(load**2 / 60), rel=0.01)
    assert not table(out, "margins").draw_deviation.any()


def test_a_day_replays_alone(three_days, tmp_path):
    case, out = three_days
    alone = run(case, tmp_path / "out", *settings(SLOPES), "--start", "2025-01-03", "--days", 1)
    whole = all_tables(out)
    for name, columns in all_tables(alone).items():
        for column, cells in columns.items():
            assert cells == whole[name][column][len(whole[name][column]) - len(cells) :]
    assert len(table(alone, "strategies")) == 3


def test_the_report_shows_the_days_that_matter(three_days):
    results = sim.load_results(three_days[1])
    page = results.write_report().read_text("utf-8")
    assert "Half of what strategy adds falls on 1 day of the 3." in page
    assert "Calendar of what strategy adds" in page
    assert re.search(r"Days with no equilibrium <small>[^<]*</small></td><td[^>]*>0<", page)


@pytest.mark.parametrize(("rivals", "best"), [(1, 1.5), (2, 2), (3, 2.5)])
def test_one_agent_answers_what_the_others_offer(tmp_path, rivals, best):
    """Against two rivals with slope s, the best slope is 1 + s / 2."""
    keys = A_ALONE | {"agents.behaviour": "fixed", "agents.slope": rivals}
    results = sim.simulate(load_scenario(equals(tmp_path, [90, 90]), keys | {"simulation.days": 1}))
    assert list(results.offers.slope) == approx([best, rivals, rivals], abs=0.02)
    assert list(results.strategies.agent) == ["A"]
    assert results.days.truthful_consumer_cost[0] == approx(90 * 23)


def test_it_answers_a_learners_offer_of_the_same_day():
    keys = A_ALONE | {"agents.B.behaviour": "roth_erev", "simulation.days": 4}
    slopes = sim.simulate(load_scenario("triopoly", keys)).offers.pivot(
        index="date", columns="agent", values="slope"
    )
    assert slopes.B.nunique() > 2
    assert list(slopes.A) == approx(list(1 + 1 / (1 + 1 / slopes.B)), abs=0.03)


def test_it_answers_hourly_offers(tmp_path):
    """Only the first hour has load, and in it the rivals offer three times their slope."""

    class Hourly:
        def offer(self, situation):
            return HourlyOffer.of({situation.agent: [[3, 0, 0], [1, 0, 0]]})

        def learn(self, offer, profit):
            pass

    scenario = load_scenario(one_bus(tmp_path / "case", [90, 0], generators=EQUALS), SLOPES)
    results = sim.simulate(scenario, strategies={"B": Hourly(), "C": Hourly()})
    assert list(results.strategies.slope) == approx([2.5], abs=0.02)


def test_agents_do_not_know_how_the_day_turns_out(tmp_path):
    case = equals(tmp_path, [90, 90], actuals="time,load\n2025-01-01,200\n2025-01-02,200\n")
    scenario = load_scenario(case, A_ALONE | {"market.real_time": True, "simulation.days": 1})
    with_hindsight = sim.find_deviations(scenario, agents=["A"]).tables["deviations"].slope[0]
    results = sim.simulate(scenario)
    assert results.offers.slope[0] == approx(1.5, abs=0.02)
    assert with_hindsight != approx(1.5, abs=0.1)
    truthful = sim.simulate(scenario.with_overrides({"agents.A.behaviour": "truthful"})).days
    day = results.days.iloc[0]
    assert day.expected_consumer_cost == approx(day.consumer_cost)
    assert day.truthful_consumer_cost == approx(truthful.consumer_cost[0])


def test_mixed_days_store_the_expectation_and_draw_from_it(duopolies):
    results = duopolies[0]
    first = results.strategies.query("date == '2020-01-01'")
    east, west = (own[["markup", "probability"]].to_numpy() for _, own in first.groupby("agent"))
    # Under pay-as-bid the cheaper firm sells 100 MW, and the other 50.
    costs = [
        (3000 + 100 * min(a, b) + 50 * max(a, b), p * q) for (a, p), (b, q) in product(east, west)
    ]
    mean = sum(cost * chance for cost, chance in costs)
    deviation = sum((cost - mean) ** 2 * chance for cost, chance in costs) ** 0.5
    days = results.days
    assert set(days.solution_kind) == {"mixed"}
    assert list(days.expected_consumer_cost) == approx([mean] * 60)
    margins = results.margins.query("metric == 'consumer_cost'")
    assert list(margins.draw_deviation) == approx([deviation] * 60)
    assert days.consumer_cost.mean() == approx(mean, abs=3 * deviation / 60**0.5)
    assert days.consumer_cost.std() == approx(deviation, rel=0.3)
    drawn = results.strategies.query("drawn").sort_values(["date", "agent"])
    assert list(drawn.markup) == list(results.offers.sort_values(["date", "agent"]).markup)


def test_a_difference_that_only_the_draws_make_is_flagged(duopolies):
    comparison = sim.compare_results(duopolies)
    found = comparison.differences.set_index("metric")
    assert abs(found.difference["consumer_cost"]) > 1
    assert "within_draws" in found["flags"]["consumer_cost"]
    deviations = [r.margins.query("metric == 'consumer_cost'").draw_deviation for r in duopolies]
    margin = 1.96 * sum((own**2).sum() ** 0.5 for own in deviations)
    assert found.draw_margin[["consumer_cost", "expected_consumer_cost"]].tolist() == approx(
        [margin, 0]
    )


def test_policies_stand_side_by_side(tmp_path, capsys):
    """With markups up to 10, a load of L costs 20 L + 20 (L − 100) at equilibrium."""
    words = ["--vary", "policy.load_scale=1,1.002,1.2", "--workers", 1, "--out", tmp_path / "out"]
    assert gridgame("sweep", "duopoly", *settings(COARSE), *words) == 0
    assert "Truthful offers" in capsys.readouterr().out
    table = sim.compare_results([tmp_path / "out"]).side_by_side
    tiny, large = table.query("metric == 'consumer_cost'").itertuples()
    assert (tiny.truthful_difference, large.truthful_difference) == approx((6, 600))
    assert large.equilibrium_difference == approx(1200, abs=large.epsilon_margin)
    assert "within_epsilon" in tiny.equilibrium_flags
    assert (tiny.truthful_flags, large.truthful_flags, large.equilibrium_flags) == ("", "", "")


def test_a_ranking_that_strategy_reverses_is_named(tmp_path):
    """A little less load saves money, but not if the firms are also free to raise their slopes."""
    keys = SLOPES | {"strategy.slope": [1, 1], "strategy.markup": [0, 0]}
    free = SLOPES | {"policy.load_scale": 0.99}
    runs = [sim.simulate(load_scenario("triopoly", own)) for own in (keys, free)]
    out = tmp_path / "out"
    assert gridgame("compare", *(r.folder for r in runs), "--out", out) == 0
    assert table(out, "side_by_side").set_index("metric").reversed["consumer_cost"]
    page = sim.load_results(out).write_report().read_text("utf-8")
    assert "pay less than in the baseline with truthful offers, and more at equilibrium" in page


def test_a_day_with_no_equilibrium_is_flagged_in_every_total(tmp_path, capsys):
    out = run("duopoly", tmp_path / "run", *settings(UNFINISHED), "--days", 2)
    printed = capsys.readouterr()
    assert printed.out.count("includes 2 days with no equilibrium") == 4
    assert "No equilibrium was found on 2 days" in printed.err
    days = table(out, "days")
    assert (list(days.solution_kind), days.no_equilibrium_days.sum()) == (["none"] * 2, 2)
    assert days.relative_epsilon.min() > 0.05
    assert days.consumer_cost.notna().all()
    assert table(out, "warnings").message.str.contains("no equilibrium was found").sum() == 2
    page = sim.load_results(out).write_report().read_text("utf-8")
    assert page.count("includes 2 days with no equilibrium") == 10  # verdict, 5 cards, 4 sections

    scenario = load_scenario("duopoly", UNFINISHED)
    study = sim.sweep(scenario, {"market.pricing": ["pay_as_bid", "lmp"]})
    assert list(study.summary.no_equilibrium_days) == [1, 0]
    assert list(study.summary.solution_kind) == ["none", "pure"]
    comparison = sim.compare_results([study])
    flags = comparison.differences.set_index("metric")["flags"]
    unflagged = flags[~flags.str.contains("no_equilibrium")]
    assert set(unflagged.index) == {"truthful_consumer_cost", "no_equilibrium_days"}
    assert list(comparison.policies["flags"]) == ["no_equilibrium", ""]
    own = comparison.metrics.query("metric == 'consumer_cost'")
    assert list(own["flags"]) == ["no_equilibrium", ""]
    assert comparison.side_by_side.equilibrium_flags.str.contains("no_equilibrium").all()
    assert not comparison.side_by_side.truthful_flags.str.contains("no_equilibrium").any()


def test_carried_state_resumes_to_the_same_tables(tmp_path, monkeypatch):
    lake = "name,owner,bus,charge_mw,discharge_mw,soc_max_mwh,soc_initial_mwh,end_value\n"
    lake += "lake,C,1,0,30,100,40,1\n"
    case = equals(tmp_path, [90, 90, 90], grid_storage=lake)
    words = [*settings(A_ALONE | {"agents.B.behaviour": "roth_erev"})]
    whole = run(case, tmp_path / "whole", *words)
    truthful = table(whole, "truthful_days")
    assert list(truthful.carried) == [False, True, True]
    assert truthful.consumer_cost.is_monotonic_increasing and truthful.consumer_cost.is_unique

    def commit_one(store, number, first, *others, commit=Store.commit):
        commit(store, number, first)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Store, "commit", commit_one)
        assert gridgame("run", case, "--out", tmp_path / "cut", *words) == 130
    assert len(table(tmp_path / "cut", "days")) == 1
    assert all_tables(run(case, tmp_path / "cut", *words, "--resume")) == all_tables(whole)


def test_workers_give_the_same_tables(three_days, tmp_path):
    case, out = three_days
    parallel = run(case, tmp_path / "out", *settings(SLOPES), "--workers", 2)
    assert all_tables(parallel) == all_tables(out)
