import json

import pytest

import sim
from agents.strategies.knowledge import LastDay
from agents.strategies.q_learning import QLearning
from sim.model import MarketModel
from tests.running import all_tables, one_bus, run, settings


def test_the_update_by_hand():
    learner = QLearning(2, 0.5, 0.8, 1.0, 1, 0.05)
    learner.state = {"offers": [[1, 0, 0], [2, 0, 0]], "values": {}, "levels": [], "days": 0}
    for chosen, price, profit in ((0, 20.0, 10.0), (1, 20.1, 30.0), (0, 40.0, 20.0)):
        learner.state["chosen"] = chosen
        learner.observe(LastDay([price], {}, {}, profit))
    start, low, high = learner.state["values"].values()
    assert start == pytest.approx([50, 50])
    assert high == pytest.approx([100, 100])
    assert low == pytest.approx([50 + 0.5 * (20 + 80 - 50), 50 + 0.5 * (30 + 40 - 50)])


def test_a_myopic_learner_finds_the_best_reply():
    keys = {"behaviour": "q_learning", "discount": 0, "memory": 0, "exploration_days": 120}
    keys = {f"agents.A.{key}": value for key, value in (keys | {"learning_rate": 1}).items()}
    offers = sim.simulate(sim.load_scenario("triopoly", keys | {"simulation.days": 700})).offers
    assert offers.query("agent == 'A'").slope.tail(20).mode().item() == 1.5


def test_a_resumed_run_is_the_same(tmp_path, monkeypatch):
    keys = {"agents.behaviour": "q_learning", "agents.actions": 2, "simulation.days": 30}
    keys |= {"strategy.assess_every": 20, "strategy.recent_days": 15, "strategy.starts": 1}
    words = settings(keys | {"strategy.search_budget": 8, "strategy.perturbation": 0})
    whole, step = run("triopoly", tmp_path / "whole", *words), MarketModel.step

    def interrupted(model):
        if model.days_played == 17:
            raise KeyboardInterrupt
        step(model)

    with monkeypatch.context() as patch, pytest.raises(AssertionError):
        patch.setattr(MarketModel, "step", interrupted)
        run("triopoly", tmp_path / "parts", *words)
    assert len(all_tables(tmp_path / "parts")["days"]["date"]) == 17
    assert all_tables(run("triopoly", tmp_path / "parts", *words, "--resume")) == all_tables(whole)


def test_a_day_that_repeats_is_recorded_as_if_it_were_cleared(tmp_path, monkeypatch):
    words = settings({"agents.behaviour": "q_learning", "agents.actions": 2, "simulation.days": 20})
    quick = run("three-bus-2", tmp_path / "quick", *words)
    assert (sim.load_results(quick).days.seconds == 0).any()
    monkeypatch.setattr(sim.Scenario, "repeats", False)
    assert all_tables(run("three-bus-2", tmp_path / "slow", *words)) == all_tables(quick)


@pytest.mark.parametrize(
    "keys",
    [
        {"outages.unit_rate": 0.1},
        {"outages.line_rate": 0.1},
        {"generators.A.outage_rate": 0.1},
        {"events": [{"name": "x", "kind": "unit_outage", "target": "A", "start": "2020-01-01"}]},
        {"generators.A.ramp_up_mw": 5},
    ],
)
def test_days_that_may_differ_do_not_repeat(keys):
    assert sim.load_scenario("triopoly").repeats
    assert not sim.load_scenario("triopoly", keys).repeats


def test_a_strategy_sees_what_a_trader_sees(tmp_path):
    class Watcher:
        def __init__(self):
            self.state, self.seen = {}, []

        def offer(self, situation):
            self.seen.append(situation)
            return sim.Offer()

        def learn(self, offer, profit):
            pass

        def observe(self, last_day):
            self.state = vars(last_day)

    case = one_bus(tmp_path / "case", [50, 150] * 12 + [60] * 24)
    wind = {"owner": "B", "bus": "1", "cost_b": 0, "max_mw": 10}
    keys = {"simulation.days": 2} | {f"generators.W.{key}": value for key, value in wind.items()}
    watcher = Watcher()
    sim.simulate(sim.load_scenario(case, keys), strategies={"A": watcher})
    first, second = watcher.seen
    assert first.last_day is None
    assert (list(second.outlook.load_mw), second.outlook.renewable_mw[0]) == ([60] * 24, 10)
    assert second.last_day.prices[:2] == second.last_day.unit_prices["A"][:2]
    assert second.last_day.prices[:2] == pytest.approx([20, 70])
    assert second.last_day.dispatch == {"A": pytest.approx([40, 100] * 12)}
    assert second.last_day.profit == pytest.approx(12 * 5000)
    assert json.loads(json.dumps(watcher.state))["dispatch"]["A"][0] == pytest.approx(50)
