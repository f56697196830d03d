import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import sim
from tests.running import one_bus


def triopoly(**keys):
    return sim.load_scenario("triopoly", {"simulation.days": 4} | keys)


@pytest.mark.parametrize("offers", ["daily", "hourly"])
def test_pettingzoo_accepts_it(offers):
    scenario = triopoly(**{"outages.unit_rate": 0.2})
    parallel_api_test(sim.parallel_env(scenario, offers=offers), num_cycles=6)
    parallel_seed_test(lambda: sim.parallel_env(scenario, offers=offers), num_cycles=6)


@pytest.mark.filterwarnings("ignore:.*WARN")
def test_gymnasium_accepts_the_view_of_one_agent():
    env = sim.gym_env(triopoly(**{"agents.behaviour": "roth_erev"}), "A")
    check_env(env, skip_render_check=True)
    prices = {env.reset(seed=seed) and env.step(np.zeros(3))[0][2] for seed in range(4)}
    assert len(prices) > 1


def test_rewards_are_the_profits_of_the_closed_form():
    env = sim.parallel_env(triopoly())
    assert list(env.reset()[0]["A"]) == [90, 0, 0, 0]
    for day in range(4):
        seen, rewards, ended, cut, _ = env.step(dict.fromkeys("ABC", np.array([1 / 9, 0, 0])))
        assert rewards == pytest.approx(dict.fromkeys("ABC", 135))
        assert seen["A"] == pytest.approx([90, 0, 26, 30])
        assert (ended["A"], cut["A"]) == (False, day == 3)
    with pytest.raises(RuntimeError, match="reset"):
        env.step({})


def test_an_hourly_action_moves_its_own_hour(tmp_path):
    env = sim.gym_env(one_bus(tmp_path / "case", [50, 60]), "A", offers="hourly")
    env.reset()
    seen, reward, *_ = env.step(np.array([[[0, 0, 0], [0, 0.5, 0]]]))
    assert (list(seen[4:6]), reward) == (pytest.approx([20, 25]), pytest.approx(300))


def test_the_default_system_with_its_dso():
    env = sim.parallel_env("ieee14-34", offers="hourly")
    env.reset()
    seen, rewards, *_ = env.step({a: np.zeros(env.action_space(a).shape) for a in env.agents})
    day = sim.simulate(sim.load_scenario("ieee14-34", {"simulation.days": 1})).settlement
    assert rewards == pytest.approx(dict(zip(day.agent[:6], day.profit, strict=False)))
    assert all(seen[agent] in env.observation_space(agent) for agent in seen)


def test_bad_arguments_and_actions_are_named():
    for keys, expected in (({"offers": "weekly"}, "'daily' or"), ({"agents": []}, "no agent")):
        with pytest.raises(sim.InputError, match=expected):
            sim.parallel_env("triopoly", **keys)
    env = sim.gym_env("triopoly", "A")
    env.reset()
    for action in ([0, 0], [0, np.nan, 0]):
        with pytest.raises(sim.InputError, match="must be finite, of the shape"):
            env.step(action)
