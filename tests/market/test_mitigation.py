"""The test of conduct and impact, in markets whose answers are plain."""

from dataclasses import replace
from math import inf
from typing import get_args

import numpy as np
import pytest
from pytest import approx

from market.offers import Offer, with_offers
from market.outcome import VerificationError
from market.records import CostStep, Line, Pricing, Rules, SolverOptions, Thermal, UsualOffer
from market.trading import trade
from market.verification.mitigation import check_mitigation
from tests.market.markets import awkward_market, feeder, market, series, unit, with_traders


def mitigating(pricing="lmp", **more):
    return Rules(pricing, mitigation="conduct_impact", **more)


def sessions(days, offers, rules=None, actual=None):
    *asked, real = (day and with_offers(day, offers) for day in (*days, actual))
    weights, costs = [1 / len(days)] * len(days), [*days, actual][: len(days) + bool(actual)]
    options = SolverOptions(time_limit=1)
    return trade(asked, weights, rules or mitigating(), options, real, costs=costs).sessions


def prices(session):
    return session.clearing.outcome.price[:, 0]


def stack(loads=(50, 150), **more):
    count = len(loads)
    units = [unit("A", "1", 20, 100, periods=count), unit("B", "1", 40, 100, periods=count, **more)]
    return market({"1": list(loads)}, units)


@pytest.mark.parametrize("pricing", get_args(Pricing))
def test_an_offer_is_replaced_only_in_the_periods_in_which_it_raises_a_price(pricing):
    (session,) = sessions([stack()], {"B": Offer(markup=30)}, mitigating(pricing))
    assert prices(session) == approx([20, 40])
    assert session.mitigation.replaced.tolist() == [[False, False], [False, True]]
    assert session.offered.units[1].cost_b == approx([70, 40])
    assert (session.mitigated_mwh, session.revenue["B"]) == approx((50, 2000))


@pytest.mark.parametrize(
    ("markup", "impact", "price"), [(10, 5, 50), (10.01, 5, 40), (30, 30, 70), (30, 29.99, 40)]
)
def test_each_threshold_must_be_exceeded(markup, impact, price):
    rules = mitigating(impact_threshold=impact)
    assert prices(sessions([stack()], {"B": Offer(markup=markup)}, rules)[0])[1] == approx(price)


def test_all_that_fail_on_conduct_are_replaced_together():
    (session,) = sessions([stack()], {"A": Offer(markup=12), "B": Offer(markup=30)})
    assert session.mitigation.replaced.all()
    assert session.mitigation.price_fall == approx([12, 30])


def test_withheld_capacity_is_not_mitigated():
    (session,) = sessions([stack()], {"B": Offer(markup=30, withhold=0.6)})
    assert (prices(session)[1], session.mitigated_mwh) == approx((3000, 0))


@pytest.mark.parametrize(("withhold", "price"), [(0, 46), (0.25, 52)])
def test_a_slope_is_judged_at_the_most_that_is_offered(withhold, price):
    # Doubling the slope adds 12 at 100 MW, but 9 at 75 MW, and 6 at the 50 MW that are sold.
    (session,) = sessions([stack(a=0.06)], {"B": Offer(slope=2, withhold=withhold)})
    assert prices(session)[1] == approx(price)


def test_an_offer_counts_as_the_offer_cap_leaves_it():
    (session,) = sessions([stack()], {"B": Offer(markup=30)}, mitigating(offer_cap=48))
    assert (prices(session)[1], session.mitigated_mwh) == approx((48, 0))


def test_a_usual_offer_with_a_cheap_minimum_gives_way_to_true_costs_in_some_periods():
    usual = UsualOffer(markup=30, at_minimum=-25, freed_minimum_mw=20)
    day = stack((110, 190, 10), usual=usual, steps=(CostStep(60, 3),))
    (session,) = sessions([day], {})
    assert session.mitigation.replaced[:, 1].tolist() == [False, True, False]
    assert prices(session) == approx([20, 43, 15])
    assert session.offered.units[1].marginal_cost(np.full(3, 10.0)) == approx([15, 40, 15])


def test_a_feeder_s_generator_is_tested_too():
    own = unit("DG", "r", 30, 100, owner="D")
    day = market({"1": 150}, [unit("A", "1", 20, 100)], dsos=[feeder("1", {"r": 0}, units=[own])])
    (session,) = sessions([day], {"D": Offer(markup=30)})
    assert (*prices(session), session.mitigated_mwh) == approx((30, 50))


def test_a_local_monopolist_in_redispatch_is_mitigated_although_no_zonal_price_moves():
    units = [unit("A", "n", 10, 200), unit("B", "s", 50, 200)]
    day = market({"n": 0, "s": 100}, units, [Line("ns", "n", "s", 0.1, 60)])
    (session,) = sessions([day], {"B": Offer(markup=500)}, mitigating("redispatch"))
    assert (*prices(session), session.revenue["B"]) == approx((10, 40 * 50))


@pytest.mark.parametrize("commitment", ["integer", "linear", "none"])
def test_a_unit_that_its_markup_keeps_off_is_committed_again(commitment):
    block = {"least": 40, "on": series(np.nan, 1), "thermal": Thermal(((0, 10),))}
    units = [unit("A", "1", 10, 40, **block), unit("B", "1", 20, 70), unit("C", "1", 60, inf)]
    rules = mitigating(commitment=commitment)
    (session,) = sessions([market({"1": 100}, units)], {"A": Offer(markup=100)}, rules)
    assert (*prices(session), session.mitigated_mwh) == approx((20, 40))


def test_each_scenario_is_judged_alone_and_real_time_keeps_what_was_replaced():
    days, actual = [stack((50, 150, 50)), stack((50, 50, 50))], stack((150, 50, 50))
    high, low = sessions(days, {"B": Offer(markup=30)}, actual=actual)
    tests = high.mitigation, low.mitigation, low.real_time_mitigation
    assert [test.replaced[:, 1].tolist() for test in tests] == [[0, 1, 0], [0, 0, 0], [1, 1, 0]]
    assert low.real_time.outcome.price[:, 0] == approx([40, 20, 20])


@pytest.mark.parametrize("seed", [0, 2, 4, 6])
def test_with_no_tolerance_for_markups_prices_are_at_most_truthful(seed):
    day = with_traders(awkward_market(seed), seed, "bids links outages")
    day = replace(day, dsos=())
    offers = {name: Offer(2, 20) for name in day.gencos}
    rules = mitigating(conduct_threshold=0, impact_threshold=0)
    (session,), (truthful,) = sessions([day], offers, rules), sessions([day], {}, Rules("lmp"))
    when = session.mitigation.replaced.any(axis=1)
    assert when.any()
    assert session.clearing.outcome.price[when] == approx(truthful.clearing.outcome.price[when])


def test_forged_tests_are_refused():
    day, rules = stack(), mitigating()
    asked = with_offers(day, {"B": Offer(markup=30)})
    (session,) = sessions([day], {"B": Offer(markup=30)})
    test, cleared = session.mitigation, session.asked
    check_mitigation(asked, day, cleared, rules, test)
    smaller = replace(cleared.units[1], max_mw=series(90, 2))
    for final, own, forged, message in (
        (asked, rules, test, "the mitigated offer of B"),
        (day, rules, test, "the mitigated offer of B"),
        (replace(cleared, units=(day.units[0], smaller)), rules, test, "the mitigated offer of B"),
        (cleared, replace(rules, conduct_threshold=31), test, "the reason to replace"),
        (cleared, replace(rules, impact_threshold=31), test, "the reason to replace"),
        (asked, rules, replace(test, replaced=test.replaced & False), "the reason to keep"),
    ):
        with pytest.raises(VerificationError, match=message):
            check_mitigation(asked, day, final, own, forged)
