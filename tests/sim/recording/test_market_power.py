from math import isnan

import pytest

from market.offers import Offer
from sim.recording.market_power import market_power
from sim.stability import game_of


def power_of(scenario, **offers):
    game = game_of(scenario, scenario.dates[0])
    (session,) = game.trading(offers).sessions
    return market_power(game.days[0], session.clearing.outcome, session)


def test_indices_worked_by_hand(make_market):
    scenario = make_market(["A,1,0,20,100", "B,1,0,70,100", "C,1,0,90,50"], load=160)
    power = power_of(scenario, B=Offer(markup=10))
    a, b, c = power.agents
    assert power.system["hhi"] == pytest.approx(62.5**2 + 37.5**2)
    assert power.system["capacity_hhi"] == pytest.approx(40**2 + 40**2 + 20**2)
    assert [row["min_rsi"] for row in (a, b, c)] == pytest.approx([150 / 160, 150 / 160, 200 / 160])
    assert [row["pivotal_periods"] for row in (a, b, c)] == [1, 1, 0]
    assert power.system["pivotal_hours"] == 1
    assert (a["lerner"], b["lerner"]) == pytest.approx((0, 10 / 80))
    assert isnan(c["lerner"])
    assert power.system["lerner"] == pytest.approx(60 * 10 / (160 * 80))


def test_withholding_shows_in_the_lerner_index_but_scarcity_rent_does_not(make_market):
    scenario = make_market(["A,1,0,20,100", "B,1,0,70,100"], load=150)
    assert power_of(scenario).system["lerner"] == pytest.approx(0, abs=1e-6)
    assert power_of(scenario, A=Offer(withhold=0.1)).agents[0]["lerner"] == pytest.approx(50 / 70)


def test_redispatch_is_paid_its_offer_and_leaves_no_margin_on_the_unit_that_it_lowers(make_market):
    """The market buys A's 60 MW and 30 MW from B, at 25. The line replaces 40 MW of them by C's."""
    units, line = ["A,2,0,10,60", "B,2,0,25,100", "C,1,0,70,100"], ["L,2,1,0.1,50"]
    scenario = make_market(units, lines=line, market__pricing="redispatch")
    truthful = power_of(scenario)
    assert [truthful.agents[g]["lerner"] for g in (0, 2)] == [0, 0]
    assert truthful.system["hhi"] == pytest.approx(10_000 * (50**2 + 40**2) / 90**2)
    power = power_of(scenario, C=Offer(markup=10))
    assert power.agents[2]["lerner"] == pytest.approx(10 / 80)
    assert power.system["lerner"] == pytest.approx(40 * 10 / (50 * 25 + 40 * 80))
