from dataclasses import replace

import pytest
from pytest import approx

from market import trading
from market.offers import with_offers
from market.outcome import VerificationError
from market.settlement.accounts import settle
from sim import load_scenario
from sim.model import MarketModel


def test_the_operator_sees_only_offers_and_ledgers_hold_true_costs(monkeypatch):
    seen = []

    def watched(day, rules, options, clear=trading.clear):
        seen.append((day, clear(day, rules, options)))
        return seen[-1][1]

    monkeypatch.setattr(trading, "clear", watched)
    offers = {"agents.behaviour": "fixed", "agents.markup": 4, "agents.withhold": 0.1}
    scenario = load_scenario("ieee14-34", offers | {"market.pricing": "lmp"})
    model = MarketModel(scenario)
    model.step()

    ((offered, clearing),) = seen
    true_day = scenario.forecast(scenario.dates[0])[0].day
    assert [u.cost_b for u in offered.units] == [u.cost_b + 4 for u in true_day.units]
    assert repr(offered) == repr(with_offers(true_day, model.yesterday))
    accounts = {a.agent: a for a in settle(true_day, offered, scenario.rules, clearing.outcome)}
    assert {agent.role for agent in model.participants} == {"genco", "dso"}
    for agent in model.participants:
        account = accounts[agent.name]
        assert (agent.ledger.revenue, agent.ledger.cost) == approx((account.revenue, account.cost))


def test_an_agent_refuses_a_schedule_that_it_regrets(monkeypatch):
    def overpriced(day, rules, options, clear=trading.clear):
        clearing = clear(day, rules, options)
        outcome = replace(clearing.outcome, price=clearing.outcome.price + 5)
        return replace(clearing, outcome=outcome)

    monkeypatch.setattr(trading, "clear", overpriced)
    model = MarketModel(load_scenario("triopoly"))
    with pytest.raises(VerificationError, match="could earn"):
        model.step()
    assert all(agent.ledger.total_profit == 0 for agent in model.participants)
