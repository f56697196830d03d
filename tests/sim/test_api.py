import gc
import re
import weakref

import pytest
from pytest import approx

import sim
from sim import InputError, Offer, load_scenario, simulate
from sim.model import MarketModel
from tests.running import ROOT


class Climber:
    def __init__(self):
        self.state = {"slope": 1}

    def offer(self, situation):
        return Offer(slope=self.state["slope"])

    def learn(self, offer, profit):
        self.state["slope"] += 0.5


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in sim.__all__:
        assert callable(getattr(sim, name))
        assert f"`{name}" in manual


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", manual, flags=re.DOTALL):
        exec(example, names)
    assert names["study"].summary.operator_payment.tolist() == approx([1640, 1290])


def test_results_without_a_folder_clean_up_after_themselves():
    results = simulate("triopoly")
    assert results.prices.price.tolist() == approx([23])
    with pytest.raises(AttributeError, match=r"there are: .*days"):
        results.prizes  # noqa: B018
    folder = results.folder
    del results
    gc.collect()
    assert not folder.exists()


def test_a_plugged_in_strategy_plays_and_learns():
    scenario = load_scenario("triopoly", {"simulation.days": 2})
    agent = scenario.gencos[0]
    results = simulate(scenario, strategies={agent: Climber()})
    assert results.offers.query("agent == @agent").behaviour.tolist() == ["Climber"] * 2
    assert results.settlement.query("agent == @agent").profit.tolist() == approx([45, 50.625])


def test_faulty_strategies_are_named():
    agent = load_scenario("triopoly").gencos[0]
    with pytest.raises(InputError, match="no agent is named"):
        simulate("triopoly", strategies={"nobody": Climber()})
    with pytest.raises(InputError, match="must be an object"):
        simulate("triopoly", strategies={agent: Climber})
    for state, cause in [({"slope": float("nan")}, "finite"), ({"slope": 1, "seen": {1}}, "JSON")]:
        climber = Climber()
        climber.state = state
        with pytest.raises(ValueError, match=cause):
            simulate("triopoly", strategies={agent: climber})


def test_the_model_keeps_neither_old_days_nor_itself_alive():
    model = MarketModel(
        load_scenario("triopoly", {"simulation.days": 2, "outages.unit_rate": 1e-9})
    )
    model.step()
    first_day = [weakref.ref(model.entry), weakref.ref(model.datacollector)]
    model.step()
    gc.collect()
    assert not model.running
    assert [ref() for ref in first_day] == [None, None]
    alive = weakref.ref(model)
    model.close()
    del model
    gc.collect()
    assert alive() is None
