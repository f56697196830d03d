"""Learners in the Mesa model, against triopoly's closed form."""

import json
import re
from math import exp
from pathlib import Path

import numpy as np
import pytest

from agents.strategies import Ranges, Situation, make_strategy
from agents.strategies.roth_erev import RothErev
from market.offers import Offer
from sim import load_scenario, simulate
from sim.stability import game_of


def profit_against_truthful_rivals(slope):
    return 405 * (2 * slope - 1) / (1 + 2 * slope) ** 2


def situation(seed=0, yesterday=None, scenario=None):
    scenario = scenario or load_scenario("triopoly")
    game = game_of(scenario, scenario.dates[0])
    ranges = Ranges(slope=(1, 10))
    return Situation("A", ranges, game, yesterday or {}, np.random.default_rng(seed))


def default_learner():
    scenario = load_scenario("triopoly", {"agents.behaviour": "roth_erev"})
    return make_strategy(scenario.agent_settings("A"))


def test_roth_erev_follows_the_published_update():
    learner = RothErev(3, 0.1, 0.2, initial_propensity=10, temperature=4, profit_scale=1)
    offer = learner.offer(situation())
    learner.learn(offer, 50)
    # Chosen: 0.9 · 10 + 0.8 · 50. The others: 0.9 · 10 + 10 · 0.2 / 2.
    expected = [49 if slope == offer.slope else 10 for slope in (1, 5.5, 10)]
    assert learner.state["propensities"] == pytest.approx(expected)
    total = sum(exp(q / 4) for q in expected)
    assert learner.probabilities() == pytest.approx([exp(q / 4) / total for q in expected])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_lone_roth_erev_learner_beats_random_play_and_settles_near_the_best_slope(seed):
    overrides = {"agents.A.behaviour": "roth_erev", "simulation.days": 80, "simulation.seed": seed}
    results = simulate(load_scenario("triopoly", overrides))
    slopes = results.offers.query("agent == 'A'").slope.to_numpy()
    profits = results.settlement.query("agent == 'A'").profit.to_numpy()
    assert profits == pytest.approx(profit_against_truthful_rivals(slopes), rel=1e-5)
    random_play = profit_against_truthful_rivals(np.linspace(1, 10, 19)).mean()
    assert profits[-20:].mean() > 1.5 * random_play
    assert slopes[-20:].mean() == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize(("scale", "shift"), [(1e4, 0), (1, -20_000)])
def test_roth_erev_learns_whatever_the_size_and_sign_of_profits(scale, shift):
    learner, today = default_learner(), situation()
    for _ in range(150):
        offer = learner.offer(today)
        learner.learn(offer, profit_against_truthful_rivals(offer.slope) * scale + shift)
    assert offer.slope == 1.5


def test_roth_erev_goes_on_exactly_from_its_saved_state():
    def play(restart_on):
        learner, offers = default_learner(), []
        for day in range(30):
            if day == restart_on:
                saved, learner = json.dumps(learner.state), default_learner()
                learner.state = json.loads(saved)
            offers.append(learner.offer(situation(day, scenario=scenario)))
            learner.learn(offers[-1], profit_against_truthful_rivals(offers[-1].slope))
        return offers

    scenario = load_scenario("triopoly")
    assert play(restart_on=12) == play(restart_on=None)


def test_three_best_responders_reach_the_equilibrium_and_the_checks_show_it():
    overrides = {
        "agents.behaviour": "best_response",
        "simulation.days": 12,
        "strategy.check_every": 6,
    }
    results = simulate(load_scenario("triopoly", overrides))
    assert results.offers.slope.head(3).tolist() == [1, 1, 1]
    assert results.offers.slope.tail(3).tolist() == pytest.approx([2, 2, 2], rel=0.01)
    early, late = results.deviation_checks.groupby("date").gain.max()
    assert late < early
    assert late < 0.01


@pytest.mark.parametrize(("inertia", "slope"), [(0, 1 + 4 / 2), (1, 7)])
def test_best_response_answers_yesterday_unless_inertia_holds_it(inertia, slope):
    overrides = {"agents.behaviour": "best_response", "agents.inertia": inertia}
    strategy = make_strategy(load_scenario("triopoly", overrides).agent_settings("A"))
    yesterday = {"A": Offer(7), "B": Offer(4), "C": Offer(4)}
    assert strategy.offer(situation(yesterday=yesterday)).slope == pytest.approx(slope, rel=1e-3)


def test_the_documented_strategy_and_environment_run():
    page = (Path(__file__).parents[3] / "docs" / "learning.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)
    names = {}
    exec("\n".join(examples), names)
    assert set(names["rewards"]) == {"A", "B", "C"}
    slopes = names["results"].offers.query("agent == 'A'").slope
    assert slopes.tail(8).mean() == pytest.approx(1.5, abs=0.1)
