"""Days on which a plausible clearing is wrong, with answers worked out on paper."""

from dataclasses import replace
from math import inf
from typing import get_args

import numpy as np
import pytest
from pytest import approx

from benchmarks.awkward import awkward_market
from market.clearing import clear
from market.offers import Offer, with_offers
from market.outcome import Relaxation
from market.records import CostStep, FeederLine, Line, Pricing, Rules, SolverOptions, Storage
from market.settlement.accounts import settle
from market.settlement.costs import production_cost
from scenarios import load_scenario
from tests.market.markets import feeder, market, triangle, unit, welfare_of

every_rule = pytest.mark.parametrize("pricing", get_args(Pricing))
OPEN = triangle((inf, inf, inf))


def cleared(day, *rules, **more):
    return clear(day, Rules(*rules, **more), SolverOptions())


def revenues(day, clearing, *rules):
    return {a.agent: a.revenue for a in settle(day, day, Rules(*rules), clearing.outcome)}


def test_large_figures_prove_no_relaxation():
    def day(scale):
        units = [
            unit(f"G{g}", str(g), b * scale, most, a=a * scale)
            for g, b, most, a in ((1, 10, 2000, 0.001), (2, 14, 2000, 0.001), (3, 2, 800, 0.0075))
        ]
        return market({"1": 0, "2": 0, "3": 1800}, units, triangle((200, inf, inf)))

    large = cleared(day(16_000), price_floor=0, price_cap=960_000)
    assert (large.status, large.outcome.relaxed) == ("optimal", ("",))
    assert large.payment == approx(378_880_000) == 16_000 * cleared(day(1)).payment


@every_rule
def test_tiny_costs_beside_the_cap(pricing):
    store = Storage("S", "r", 400, 400, 0, 2000, 0, 0.9, 0.9)
    wind = unit("W", "1", 0.02, [2500, 200, 2500], periods=3)
    day = market({"1": [800] * 3}, [wind], dsos=[feeder("1", {"r": [0] * 3}, storage=[store])])
    outcome = cleared(day, pricing).outcome
    assert outcome.shed.ravel() == approx([0, 600 - 400 * 0.81, 0])
    assert outcome.price.ravel() == approx([0.02, 3000, 0.02])
    assert production_cost(day, outcome) == approx(0.02 * (1200 + 200 + 800))


@every_rule
def test_a_nodal_price_above_the_cap_beside_lossy_storage(pricing):
    dso = feeder("3", {"r": [4, 0]}, storage=[Storage("S", "r", 3, 3, 0, 6, 0, 0.9, 0.9)])
    lines = triangle((inf, 10, inf), (0.05, 0.1, 0.3))
    day = market(
        {"1": 0, "2": [70, 160], "3": 0}, [unit("G", "1", 10, [55, 200], periods=2)], lines, [dso]
    )
    clearing = cleared(day, pricing)
    assert clearing.outcome.lmp[1, 2] > 3000
    assert clearing.outcome.shed == approx(cleared(day, "lmp").outcome.shed)
    if Relaxation.PRICE_LIMITS in clearing.outcome.relaxation:
        assert clearing.status == "unproven"
        assert any("beyond them" in warning for warning in clearing.warnings)


@pytest.mark.parametrize("pricing", ["hybrid", "uniform", "pay_as_bid"])
def test_an_offer_above_the_cap_that_relieves_a_line_is_paid_as_offered(pricing):
    """Each MW from bus 2 lets two more reach the load."""
    units = [unit("A", "1", 10, 200), unit("B", "2", 4000, 5)]
    clearing = cleared(market({"1": 0, "2": 0, "3": 100}, units, triangle((10, inf, inf))), pricing)
    assert clearing.outcome.dispatch[0] == approx([35, 5])
    assert clearing.outcome.price[0] == approx([10, 4000, 3000])
    assert (clearing.status, clearing.outcome.relaxation) == (
        "unproven",
        (Relaxation.PRICE_LIMITS,),
    )


@every_rule
@pytest.mark.parametrize("energy", [12, inf])
def test_lossy_storage_with_blank_power_at_a_negative_price(pricing, energy):
    dso = feeder(
        "1",
        {"r": [4, 4]},
        storage=[Storage("S", "r", inf, inf, 0, energy, 6, 0.9, 0.9)],
        limit_mw=25,
    )
    clearing = cleared(
        market({"1": [40, 40]}, [unit("W", "1", -15, 200, periods=2)], dsos=[dso]), pricing
    )
    assert clearing.outcome.feeders[0].import_mw.sum() > 8 + 1
    assert any("burning energy" in warning for warning in clearing.warnings)


@every_rule
def test_a_bid_above_the_cap_counts_as_one_at_the_cap(pricing):
    units = [unit("G", "1", 25, 70), unit("smelter", "1", 6000, 0, least=-90)]
    outcome = cleared(market({"1": 10}, units), pricing).outcome
    assert (*outcome.dispatch[0], outcome.shed.item(), outcome.price.item()) == approx(
        (70, -60, 0, 3000)
    )


def behind_a_weak_line():
    lines, dso = [Line("L", "1", "2", 0.1, 25)], feeder("2", {"r": 40})
    return market({"1": 12, "2": 0}, [unit("G", "1", 20, 200)], lines, [dso])


def test_a_dso_pays_nothing_for_what_redispatch_sheds():
    day = behind_a_weak_line()
    found = revenues(day, cleared(day, "redispatch"), "redispatch")
    assert found == approx({"G": 37 * 20, "D": -25 * 20, "(loads)": -12 * 20})


def test_scarcity_rent_that_pays_the_loads_is_named_and_all_consumers_are_counted():
    day = behind_a_weak_line()
    clearing = cleared(day)
    found = revenues(day, clearing)
    assert found["(loads)"] == approx(25 * 3000 - 37 * 20)
    assert any("total_consumer_cost" in warning for warning in clearing.warnings)
    assert welfare_of(day, Rules(), clearing.outcome)["total_consumer_cost"] == approx(
        37 * 20 + 15 * 3000
    )


@pytest.mark.parametrize("method", ["decomposed", "monolithic"])
def test_an_idle_cost_step_sets_no_price(method):
    cheap, dso = unit("W", "2", 10, 200), feeder("1", {"r": 40})
    stepped = [unit("P", "3", 5, 0.4, steps=(CostStep(0.2, 1995),))]
    apart = [unit("P1", "3", 5, 0.2), unit("P2", "3", 2000, 0.2)]
    for units in (stepped, apart):
        day = market({"1": 10, "2": 0, "3": 0}, [cheap, *units], OPEN, [dso])
        outcome = clear(day, Rules("pay_as_bid"), SolverOptions(method)).outcome
        assert outcome.mcp[0] == approx([10] * 3)


@every_rule
def test_a_node_that_sheds_and_those_beyond_it_have_the_cap(pricing):
    lines = [FeederLine("r", "e", 0, 7), FeederLine("e", "far", 0)]
    day = market(
        {"1": 10}, [unit("G", "1", 20, 200)], dsos=[feeder("1", {"r": 0, "e": 10, "far": 0}, lines)]
    )
    assert cleared(day, pricing).outcome.feeders[0].price[0] == approx([20, 3000, 3000])


def test_pay_as_bid_where_a_dso_s_unit_is_marginal():
    dso = feeder("1", {"r": 0}, units=[unit("DG", "r", 60, 20, owner="D")])
    day = market(
        {"1": 90.5, "2": 0, "3": 0}, [unit("W", "2", 0, 50), unit("G", "3", 25, 40)], OPEN, [dso]
    )
    clearing = cleared(day, "pay_as_bid")
    assert (clearing.payment, clearing.outcome.relaxed) == (approx(40 * 25 + 0.5 * 60), ("",))


@pytest.mark.parametrize("method", ["decomposed", "monolithic"])
@pytest.mark.parametrize(("relaxation", "wind"), [("every_bus", 0), ("nodal", 40 * 23)])
def test_how_far_a_relaxed_period_s_prices_fall(relaxation, wind, method):
    lines = [Line("a", "1", "2", 0.1), Line("b", "2", "3", 0.1, 79), Line("c", "3", "4", 0.1)]
    units = [unit("A", "1", 20, 200), unit("W", "4", 0, 40), unit("B", "3", 23, 200)]
    day = market({"1": 0, "2": 0, "3": 30, "4": 90}, units, lines)
    clearing = clear(day, Rules(relaxation=relaxation), SolverOptions(method))
    assert revenues(day, clearing)["W"] == approx(wind, abs=1e-6)
    assert (clearing.payment, clearing.status) == (approx(79 * 20 + 23 + wind), "optimal")
    assert any("market.relaxation" in w for w in clearing.warnings) == (relaxation == "every_bus")


def test_a_shortage_needs_no_relaxation_and_has_a_tight_bound():
    day = load_scenario("ieee14-34").forecast("2025-07-16")[0].day
    buses = tuple(replace(bus, load_mw=1.3 * bus.load_mw) for bus in day.buses)
    clearing = cleared(replace(day, buses=buses))
    assert not any(clearing.outcome.relaxed)
    assert clearing.lower_bound <= clearing.payment <= 3_248_993 < clearing.payment * 1.0001
    assert clearing.gap < 0.01


@pytest.mark.parametrize("seed", [40, 46, 137])
def test_a_period_that_the_stores_will_not_relieve_is_proven_to_need_relaxing(shared_cases, seed):
    day, rng = (
        load_scenario(shared_cases / "ieee14-34").forecast("2020-07-17")[0].day,
        np.random.default_rng(seed),
    )
    offers = {a: Offer(*rng.uniform([1, 0, 0], [3, 10, 0.3])) for a in [*day.gencos, "DSO"]}
    clearing = cleared(with_offers(day, offers))
    assert any("while the other periods obey it" in cause for cause in clearing.outcome.relaxed)
    assert not any("were found" in cause for cause in clearing.outcome.relaxed)
    assert clearing.status == "within_gap"


def test_a_day_says_when_outcomes_within_its_gap_differ(shared_cases):
    scenario = load_scenario(shared_cases / "ieee14-34")
    warned = [
        any(
            "outcomes within the proven gap differ" in w
            for w in cleared(scenario.forecast(date)[0].day).warnings
        )
        for date in ("2020-07-24", "2020-04-15")
    ]
    assert warned == [True, False]


def test_a_clearing_without_a_bound_finds_the_same_point_beside_huge_prices():
    day, rules = awkward_market(204)
    rules = replace(rules, pricing="hybrid")
    quick, proven = (clear(day, rules, SolverOptions(prove=prove)) for prove in (False, True))
    assert quick.payment == approx(proven.payment, rel=1e-5)


def test_load_is_shed_behind_a_line_in_a_period_that_is_not_short():
    """An offer above the cap sets the second price unless load is shed behind the line."""
    units = [unit("G", "1", 10, 100, periods=2), unit("dear", "2", 4000, 50, periods=2)]
    day = market({"1": [120, 10], "2": [0, 30]}, units, lines=[Line("1-2", "1", "2", 0.1, 20)])
    outcome = cleared(day, "lmp").outcome
    assert outcome.shed == approx(np.array([[20, 0], [0, 10]]))
    assert outcome.price.max() == approx(3000)
