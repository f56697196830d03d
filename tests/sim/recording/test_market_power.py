from math import isnan

import pytest

from market.offers import Offer
from sim.recording.market_power import market_power
from sim.stability import game_of


def power_of(scenario, **offers):
    game = game_of(scenario, scenario.dates[0])
    return market_power(game.days[0], game.clearings(offers)[0].outcome)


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
