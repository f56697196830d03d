import json

import numpy as np
import pytest

from sim import find_equilibrium, load_scenario


def equal_firms(count):
    return [f"F{number},1,0.05,20,100" for number in range(count)]


def levers(summary, lever="slope"):
    return [figures[lever] for figures in summary["agents"].values()]


def test_triopoly_reaches_slope_2_and_contracts_by_a_half():
    overrides = {
        "strategy.play": "simultaneous",
        "strategy.starts": 1,
        "strategy.search_budget": 42,
    }
    analysis = find_equilibrium(load_scenario("triopoly", overrides))
    summary = analysis.summary
    assert summary["status"] == "converged"
    assert summary["epsilon"] <= summary["tolerance"] < 1e-4
    assert levers(summary) == pytest.approx([2] * 3, rel=2e-3)
    assert levers(summary, "profit") == pytest.approx([135] * 3, rel=3e-3)
    assert summary["strategic"]["mean_price"] == pytest.approx(26, rel=1e-3)
    assert summary["truthful"]["mean_price"] == pytest.approx(23)
    assert summary["market_power"]["lerner"] == pytest.approx(3 / 26, rel=1e-2)
    assert summary["perturbation"]["returned"] is True
    assert summary["contraction"] == pytest.approx(0.5, abs=0.02)
    path = analysis.tables["path"].query("start == '1' and agent == 'A'")
    assert path.slope.head(4).tolist() == pytest.approx([1, 1.5, 1.75, 1.875], rel=1e-3)
    json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize(("count", "damping"), [(4, 0.1), (6, 0)])
def test_other_numbers_of_firms_meet_the_closed_form(make_market, count, damping):
    scenario = make_market(equal_firms(count), strategy__slope=[1, 10], strategy__damping=damping)
    analysis = find_equilibrium(scenario)
    assert analysis.summary["status"] == "converged"
    assert levers(analysis.summary) == pytest.approx([(count - 1) / (count - 2)] * count, rel=3e-3)
    first_move = analysis.tables["path"].set_index("round").slope[1].iloc[0]
    assert first_move == pytest.approx(1 + (1 - damping) / (count - 1), rel=1e-3)


def test_two_firms_are_reported_at_the_edge_of_the_range(make_market):
    settings = {"strategy__perturbation": 0.1, "strategy__starts": 2}
    scenario = make_market(equal_firms(2), strategy__slope=[1, 10], **settings)
    summary = find_equilibrium(scenario).summary
    assert summary["status"] == "converged"
    assert levers(summary) == [10, 10]
    assert levers(summary, "at_edge") == ["slope", "slope"]
    assert any("edge of their range" in sentence for sentence in summary["details"])
    assert summary["starts_agree"] is True
    assert summary["contraction"] is None


def test_unequal_firms_meet_the_affine_supply_function_equilibrium(make_market):
    cost_a = np.array([0.03, 0.05, 0.08])
    # A firm that sells β·(price − b) does best with 1/β = 2a + 1/(the sum of its rivals' β).
    beta = 1 / (2 * cost_a)
    for _ in range(200):
        beta = 1 / (2 * cost_a + 1 / (beta.sum() - beta))
    firms = [f"F{number},1,{a},20,100" for number, a in enumerate(cost_a)]
    summary = find_equilibrium(make_market(firms, strategy__slope=[1, 10])).summary
    assert summary["status"] == "converged"
    assert levers(summary) == pytest.approx(1 / (2 * cost_a * beta), rel=3e-3)
    assert summary["strategic"]["mean_price"] == pytest.approx(20 + 90 / beta.sum(), rel=1e-3)


@pytest.mark.parametrize("play", ["sequential", "simultaneous"])
def test_a_game_with_no_pure_equilibrium_is_a_cycle(make_market, play):
    # Bertrand-Edgeworth: each undercuts the other, until serving the rest at the top pays more.
    scenario = make_market(
        ["A,1,0,20,100", "B,2,0,20,100"],
        load=150,
        lines=["L,1,2,0.1,500"],
        market__pricing="pay_as_bid",
        strategy__markup=[0, 10],
        strategy__play=play,
        strategy__mixing_budget=0,
    )
    summary = find_equilibrium(scenario).summary
    assert summary["status"] == "cycle"
    assert summary["epsilon"] > 10
    markups = [offer["markup"] for lap in summary["cycle"]["offers"] for offer in lap.values()]
    assert max(markups) == 10
    assert min(markups) == pytest.approx(5, abs=0.7)
    assert len(summary["cycle"]["offers"]) == summary["cycle"]["length"] > 1
    assert summary["solution"]["kind"] == "none"
    assert set(summary["solution"]["metrics"].values()) == {None}
    assert summary["headline"].startswith("No equilibrium found")


def test_starts_that_end_at_different_equilibria_are_told_apart(make_market):
    # At one price, either firm may be the one that asks the most while the other sells out.
    units = ["A,1,0,20,100", "B,1,0,20,100"]
    settings = {"strategy__markup": [0, 10], "strategy__starts": 5, "strategy__search_budget": 18}
    analysis = find_equilibrium(make_market(units, 150, **settings))
    assert analysis.summary["status"] == "converged"
    assert sorted(levers(analysis.summary, "profit")) == pytest.approx([500, 1000])
    assert analysis.summary["starts_agree"] is False
    assert not analysis.tables["starts"].same_profits.all()


@pytest.mark.parametrize("limit", [{"strategy__max_rounds": 1}, {"strategy__budget": 3}])
def test_play_that_is_cut_short_is_not_called_converged(make_market, limit):
    summary = find_equilibrium(
        make_market(equal_firms(3), strategy__slope=[1, 10], **limit)
    ).summary
    assert (summary["status"], summary["rounds"]) == ("budget", 1)
    assert summary["epsilon"] == max(levers(summary, "gain")) > 0.1


def test_moves_that_clear_alone_but_not_together_do_not_stop_play(make_market):
    units = ["A,1,0,20,100", "B,1,0,20,100", "PEAK,1,0,90,10"]
    settings = {"strategy__withhold": [0, 0.3], "strategy__play": "simultaneous"}
    scenario = make_market(units, 188, market__shedding=False, **settings)
    summary = find_equilibrium(scenario.with_overrides({"strategy.search_budget": 24})).summary
    assert summary["status"] == "converged"
    assert summary["strategic"]["mean_price"] == pytest.approx(90)


def test_agents_with_no_lever_are_at_rest(make_market):
    summary = find_equilibrium(make_market(equal_firms(2), strategy__starts=3)).summary
    assert (summary["status"], summary["epsilon"]) == ("converged", 0)
