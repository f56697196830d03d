import pytest

from sim import Offer, find_deviations, find_equilibrium, load_scenario
from sim.stability import proofs

HOURLY = {"market.pricing": "lmp", "strategy.withhold": [0, 0], "strategy.offers": "hourly"}


def proven(scenario, **options):
    return find_deviations(scenario, prove=True, **options).tables["deviations"].set_index("agent")


def test_ames5_meets_the_profits_of_a_separate_mpec(shared_cases):
    table = proven(load_scenario(shared_cases / "ames5", HOURLY))
    known = [1795.99, 40.39, 263208.42, 1789.91, 139769.61]
    assert table.best_profit.tolist() == pytest.approx(known, rel=2e-3)
    assert (table.profit + table.gain_bound >= [profit - 0.005 for profit in known]).all()
    assert not table.proven_stable.any()


def test_a_day_with_stores_is_bracketed_to_one_per_cent(shared_cases):
    scenario = load_scenario(
        shared_cases / "ieee14-34", HOURLY | {"simulation.start": "2020-07-13"}
    )
    row = proven(scenario, agents=["GENCO2"]).loc["GENCO2"]
    assert row.best_profit == pytest.approx(1648.01, rel=2e-3)
    assert 1648.005 <= row.profit + row.gain_bound <= 1.01 * 1648.01


def test_the_triopoly_is_proven_stable_at_its_equilibrium_alone():
    scenario = load_scenario("triopoly")
    truthful = proven(scenario)
    assert truthful.gain_bound.tolist() == pytest.approx([5.625] * 3, abs=0.2)
    assert not truthful.proven_stable.any()
    analysis = find_deviations(scenario, offers=dict.fromkeys("ABC", Offer(2)), prove=True)
    assert analysis.tables["deviations"].proven_stable.all()
    assert analysis.summary["headline"].startswith("Proven stable")
    assert "more loosely" in analysis.summary["verdict"][-1]


def test_an_equilibrium_can_be_proven():
    scenario = load_scenario("triopoly", {"strategy.starts": 1, "strategy.epsilon": 0.01})
    analysis = find_equilibrium(scenario, prove=True)
    assert analysis.summary["headline"].startswith("Pure equilibrium, proven")
    assert analysis.tables["deviations"].gain_bound.max() <= 0.01


def test_without_a_proof_nothing_is_proven():
    offers = dict.fromkeys("ABC", Offer(2))
    table = find_deviations(load_scenario("triopoly"), offers=offers).tables["deviations"]
    assert table.gain_bound.isna().all()
    assert not table.proven_stable.any()


@pytest.mark.parametrize("bound", [44.0, float("inf")])
def test_a_bound_that_is_missing_or_refuted_is_blank(monkeypatch, bound):
    monkeypatch.setattr(proofs, "profit_bound", lambda *_: bound)
    table = proven(load_scenario("triopoly"), agents=["A"])
    assert table.gain_bound.isna().all()
    assert not table.proven_stable.any()


def test_an_hourly_equilibrium_of_one_period_is_the_daily_one():
    scenario = load_scenario("triopoly", {"strategy.starts": 1, "strategy.offers": "hourly"})
    solution = find_equilibrium(scenario, prove=True).summary["solution"]
    assert list(solution["profits"].values()) == pytest.approx([135] * 3, rel=3e-3)
