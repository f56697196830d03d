import numpy as np
import pytest

import sim

KEYS = {"strategy.starts": 1, "strategy.perturbation": 0, "simulation.days": 4}


def profit(own, rivals):
    """Of one of the three firms, in closed form."""
    price = 90 / sum(10 / slope for slope in (own, *rivals))
    mw = 10 * price / own
    return price * mw - 0.05 * mw**2


class Alternating:
    def __init__(self):
        self.state = {"slope": 4.0}

    def offer(self, situation):
        self.state["slope"] = 5.0 - self.state["slope"]
        return sim.Offer(self.state["slope"])

    def learn(self, offer, profit):
        pass


@pytest.fixture(scope="module")
def results():
    scenario = sim.load_scenario("triopoly", KEYS | {"strategy.assess_every": 3})
    return sim.simulate(scenario, strategies={"B": Alternating()})


def test_the_gain_is_against_the_recent_mixture(results):
    checks = results.play_checks.query("agent == 'A'")
    assert list(checks.days) == [3, 4]
    for row, played in zip(checks.itertuples(), ([1, 4, 1], [1, 4, 1, 4]), strict=True):
        earned = np.mean([profit(np.linspace(1, 10, 9001), (b, 1)) for b in played], axis=0)
        assert row.profit == pytest.approx(earned[0])
        assert row.gain == pytest.approx(earned.max() - earned[0], rel=5e-3)
        assert row.relative_gain == pytest.approx(row.gain / row.profit)


def test_prices_lie_between_the_closed_forms(results):
    marks = results.price_benchmarks.set_index("conduct")
    assert list(marks.mean_price) == pytest.approx([23, 26, 23.5, 50], rel=2e-3)
    assert marks.genco_profit["joint_profit"] == pytest.approx(2565)
    assert marks.position["played"] == pytest.approx(0.5 / 27)
    assert {"Gain against recent play", "Where prices lie"} <= set(results.figure_names)


def test_nobody_gains_at_the_equilibrium():
    keys = {"agents.behaviour": "fixed", "agents.slope": 2, "strategy.assess_every": 9}
    checks = sim.simulate(sim.load_scenario("triopoly", KEYS | keys), workers=2).play_checks
    assert (list(checks.gain), list(checks.days)) == ([0] * 3, [4] * 3)
