"""The companion's three examples, and the reference days of the 14/34-bus system."""

import numpy as np
import pytest

from market.clearing import clear
from market.records import Rules, SolverOptions
from market.settlement.costs import production_cost
from scenarios import load_scenario
from tests.market.markets import three_bus

METHODS = ["decomposed", "monolithic"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("number", "dispatch", "nodal", "hybrid", "payment"),
    [
        (1, [0, 0, 150], [5, 5, 5], [5, 5, 5], 750),
        (2, [80, 20, 50], [10, 12, 11], [10, 12, 12], 1640),
        (3, [50, 50, 50], [10, 12, 14], [10, 12, 5], 1350),
    ],
)
def test_the_three_bus_examples(number, dispatch, nodal, hybrid, payment, method):
    clearing = clear(three_bus(number), Rules(), SolverOptions(method))
    assert clearing.outcome.dispatch[0] == pytest.approx(dispatch, abs=1e-6)
    assert clearing.outcome.lmp[0] == pytest.approx(nodal)
    assert clearing.outcome.price[0] == pytest.approx(hybrid)
    assert (clearing.payment, clearing.status) == (pytest.approx(payment), "optimal")
    assert not any(clearing.outcome.relaxed)


@pytest.mark.parametrize("method", METHODS)
def test_pay_as_bid_pays_each_unit_its_offer(method):
    clearing = clear(three_bus(2), Rules("pay_as_bid"), SolverOptions(method))
    assert clearing.payment == pytest.approx(80 * 10 + 20 * 12 + 50 * 5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("number", "payment"), [(2, 1640), (3, 1350)])
def test_uniform_prices_cannot_relieve_a_line_and_fall_back_to_u_of_1(number, payment, method):
    clearing = clear(three_bus(number), Rules("uniform"), SolverOptions(method))
    assert clearing.payment == pytest.approx(payment)
    assert clearing.outcome.relaxed[0].startswith("no prices obey the rule with 1-")


def test_redispatch_pays_the_free_price_and_then_the_offers():
    # Without limits G1 sells 100 and G3 50, at 10. Then 20 MW move from G1 (10) to G2 (12).
    clearing = clear(three_bus(2), Rules("redispatch"), SolverOptions())
    assert clearing.outcome.price[0] == pytest.approx([10, 10, 10])
    assert clearing.payment == pytest.approx(150 * 10 + 20 * (12 - 10))


def reference_day(shared_cases, day):
    return load_scenario(shared_cases / "ieee14-34").forecast(day)[0].day


@pytest.mark.parametrize(
    ("day", "least_cost", "nodal_payment", "best_known"),
    [
        ("2020-04-15", 53726.99, 52668.29, {1: 52668.29, 0.8: 52668.29, 0: 42850.11}),
        ("2020-07-13", 88193.71, 88387.56, {1: 88387.56, 0.8: 88303.07, 0: 78524.38}),
        ("2020-07-17", 101785.19, 100513.73, {1: 100428.88, 0.8: 99692.88, 0: 92277.75}),
        ("2020-07-24", 106862.54, 102315.19, {1: 101227.55}),
        ("2020-07-27", 106429.36, 103518.35, {1: np.inf, 0.8: 102536.47}),
    ],
)
def test_the_reference_days(shared_cases, day, least_cost, nodal_payment, best_known):
    market = reference_day(shared_cases, day)
    nodal = clear(market, Rules("lmp"), SolverOptions())
    assert production_cost(market, nodal.outcome) == pytest.approx(least_cost, rel=1e-6)
    assert nodal.payment == pytest.approx(nodal_payment, rel=1e-6)
    for threshold, known in best_known.items():
        hybrid = clear(market, Rules(threshold=threshold), SolverOptions())
        assert hybrid.status in ("optimal", "within_gap")
        assert hybrid.payment <= known * 1.001
        assert hybrid.lower_bound <= known + 0.005  # the figure is rounded to cents
        relaxed = [t for t, cause in enumerate(hybrid.outcome.relaxed) if cause]
        assert relaxed == ([14] if day == "2020-07-24" else [])


def test_the_time_limit_leaves_a_verified_point_with_an_honest_status(shared_cases):
    market = reference_day(shared_cases, "2020-07-17")
    hurried = clear(market, Rules(threshold=0), SolverOptions(gap=1e-6, time_limit=1e-3))
    assert hurried.status == "above_gap"
    assert hurried.lower_bound == pytest.approx(hurried.payment * (1 - hurried.gap))
    assert hurried.lower_bound <= 92277.75
