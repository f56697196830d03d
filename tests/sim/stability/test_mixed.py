import json
from itertools import product

import numpy as np
import pytest

import sim
from agents.equilibrium.double_oracle import Mixing
from agents.search.plans import Meter
from benchmarks.recall_markets import market
from sim import Offer, find_deviations, find_equilibrium, load_results, load_scenario
from sim.cli import main
from sim.stability import game_of

CAPACITY = ["A,1,0,20,100", "B,1,0,20,100"]


@pytest.fixture(scope="module")
def duopoly(tmp_path_factory):
    folder = tmp_path_factory.mktemp("duopoly")
    flags = ["--set", "strategy.starts=1", "--set", "strategy.search_budget=42"]
    assert main(["equilibrium", "duopoly", *flags, "--out", str(folder)]) == 0
    return folder, json.loads((folder / "equilibrium.json").read_text())


def mixture(solution, agent):
    offers = solution["strategies"][agent]
    return (np.array([offer[key] for offer in offers]) for key in ("markup", "probability"))


def test_the_duopoly_meets_the_closed_form(duopoly):
    summary = duopoly[1]
    solution = summary["solution"]
    assert (summary["status"], solution["kind"]) == ("cycle", "mixed")
    assert list(solution["profits"].values()) == pytest.approx([500, 500], rel=0.03)
    assert solution["metrics"]["consumer_cost"] == pytest.approx(150 * 20 + 1000, rel=0.01)
    assert solution["spread"]["profits"]["West"]["std"] > 50
    assert len(summary["verdict"]) <= 2
    for agent in ("West", "East"):
        markups, chances = mixture(solution, agent)
        for m in np.linspace(5, 10, 41):
            assert chances[markups <= m].sum() == pytest.approx(2 * (1 - 5 / m), abs=0.1)


def test_a_dense_search_with_no_market_code_confirms_its_epsilon(duopoly):
    solution = duopoly[1]["solution"]
    tried = np.linspace(0, 10, 200_001)[:, None]
    for agent, rival in ("West", "East"), ("East", "West"):
        markups, chances = mixture(solution, rival)
        profits = (tried * (75 + 25 * np.sign(markups - tried))) @ chances
        gain = profits.max() - solution["profits"][agent]
        assert gain == pytest.approx(solution["gains"][agent], abs=0.5)
        assert gain / 500 <= solution["relative_epsilon"] + 0.001 < 0.05


def test_the_report_shows_the_mixture_and_no_snapshot(duopoly):
    page = (duopoly[0] / "report.html").read_text()
    assert "Mixtures: markup" in page
    assert "Standard deviation" in page
    assert "Who can gain" not in page
    played = load_results(duopoly[0]).solution_profits.query("probability > 0")
    assert played.profit.tolist() == pytest.approx([500] * len(played), rel=0.01)


def test_a_dense_search_confirms_the_epsilon_of_a_day_on_a_grid():
    settings = {"market.pricing": "lmp", "strategy.withhold": [0, 0], "strategy.starts": 1}
    scenario = load_scenario("ames5", settings)
    solution = find_equilibrium(scenario).summary["solution"]
    assert solution["relative_epsilon"] <= 0.003
    game = game_of(scenario, scenario.dates[0])
    least = 0.01 * solution["metrics"]["operator_payment"]
    for agent in solution["gains"]:
        rivals = {a: own for a, own in solution["strategies"].items() if a != agent}

        def profit(offer, agent=agent, rivals=rivals):
            total = 0
            for drawn in product(*rivals.values()):
                offers = {
                    a: Offer(o["slope"], o["markup"]) for a, o in zip(rivals, drawn, strict=True)
                }
                chance = np.prod([o["probability"] for o in drawn])
                total += chance * game.payoff({**offers, agent: offer}).profits[agent]
            return total

        grid = product(np.linspace(1, 3, 5), np.linspace(0, 10, 11))
        gain = max(profit(Offer(*levers)) for levers in grid) - solution["profits"][agent]
        stake = max(solution["profits"][agent], least)
        assert gain / stake <= solution["relative_epsilon"] + 0.001


def test_deviate_checks_a_mixture(make_market):
    scenario = make_market(
        ["A,1,0,20,100", "B,2,0,20,100"],
        load=150,
        lines=["L,1,2,0.1,500"],
        market__pricing="pay_as_bid",
        strategy__markup=[0, 10],
    )
    offers = {"A": Offer(markup=10), "B": {Offer(markup=6): 0.25, Offer(markup=8): 0.75}}
    analysis = find_deviations(scenario, offers=offers, agents=["A"])
    (row,) = analysis.tables["deviations"].itertuples()
    assert (row.profit, row.best_profit) == pytest.approx((500, 8 * 87.5), rel=1e-3)
    assert len(analysis.summary["strategies"]["B"]) == 2


def test_different_equilibria_give_a_range_that_a_sweep_respects(make_market):
    # Whichever firm asks the most sets the price, and A may ask more than B.
    settings = {"strategy__markup": [0, 10], "strategy__A__markup": [0, 12]}
    scenario = make_market(
        CAPACITY, 150, strategy__starts=6, strategy__search_budget=18, **settings
    )
    summary = find_equilibrium(scenario).summary
    assert summary["solution"]["range"]["consumer_cost"] == pytest.approx([150 * 30, 150 * 32])
    assert "from $4,500 to $4,800" in summary["verdict"][1]

    vary = {"policy.load_scale": [1, 1.01, 1.2]}
    comparison = sim.compare_results([sim.sweep(scenario, vary, analysis="equilibrium")])
    flags = comparison.differences.query("metric == 'strategic_consumer_cost'")["flags"]
    assert ["within_range" in text for text in flags] == [True, False]
    assert "several equilibria" in " ".join(comparison.notes.message)


def test_mixtures_are_checked_when_a_refutation_has_used_up_the_budget(tmp_path, monkeypatch):
    def is_refuted(mixing, label):
        monkeypatch.setattr(Meter, "spent", np.inf)
        yield []
        return True

    monkeypatch.setattr(Mixing, "is_refuted", is_refuted)
    keys = {"starts": 1, "search_budget": 18, "relative_epsilon": 0.01}
    scenario = market("quadratic", 5, tmp_path).scenario
    scenario = scenario.with_overrides({f"strategy.{key}": value for key, value in keys.items()})
    summary = find_equilibrium(scenario).summary
    assert Meter.spent == np.inf
    assert (summary["status"], summary["solution"]["kind"]) == ("cycle", "mixed")
    assert summary["solution"]["relative_epsilon"] < 0.01


def test_a_sweep_quotes_no_outcome_where_there_is_no_equilibrium():
    scenario = load_scenario("duopoly", {"strategy.starts": 1, "strategy.search_budget": 18})
    results = sim.sweep(scenario, {"strategy.mixing_budget": [0, 1500]}, analysis="equilibrium")
    rows = results.equilibria.query("agent == 'West'")
    assert rows.kind.tolist() == ["none", "mixed"]
    assert rows.profit.tolist() == pytest.approx([np.nan, 500], rel=0.03, nan_ok=True)
    metrics = sim.compare_results([results]).metrics.query("metric == 'strategic_consumer_cost'")
    assert metrics["mean"].tolist() == pytest.approx([4000], rel=0.01)
