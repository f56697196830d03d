"""Grid storage with an inflow, a standing loss or an end value: closed forms, enumeration and
forged outcomes."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from market.clearing import clear
from market.outcome import VerificationError
from market.records import Rules, SolverOptions
from market.settlement.accounts import settle
from market.settlement.costs import production_cost, stored_value
from market.verification import verify
from tests.market import enumeration
from tests.market.markets import awkward_market, market, random_market, unit, welfare_of
from tests.market.reservoirs import reservoir, with_reservoir

RULES = ("hybrid", "uniform", "pay_as_bid", "lmp", "redispatch")


def valley(*, power=30, energy=40, start=10, hours=1.0, **more):
    """The price is 20 in the first period, and 70 in the second."""
    units = [unit("A", "1", 20, 100, periods=2), unit("C", "1", 70, 100, periods=2)]
    store = reservoir("1", power, energy, start, periods=2, **more)
    return replace(market({"1": [50, 150]}, units, hours=hours), storage=(store,))


def cleared(day, pricing="lmp"):
    return clear(day, Rules(pricing), SolverOptions(time_limit=1)).outcome


def owners_profit(day, pricing):
    accounts = settle(day, day, Rules(pricing), cleared(day, pricing))
    return next(account.profit for account in accounts if account.agent == "H")


@pytest.mark.parametrize("pricing", RULES)
@pytest.mark.parametrize(
    ("day", "profit"),
    [
        (valley(inflow=[25, 0]), 25 * 70),
        (valley(inflow=[100, 0]), 30 * 20 + 30 * 70),
        (valley(start=0, pump=30, standing_loss=0.1), 27 * 70 - 30 * 20),
        (valley(start=0, pump=30, standing_loss=0.19, hours=0.5), (27 * 70 - 30 * 20) / 2),
        (valley(start=40, end_value=50), 30 * (70 - 50)),
        (valley(pump=30, end_value=80), 30 * (80 - 20)),
        (valley(inflow=5, end_value=80), 10 * 80),
        (valley(standing_loss=0.5, end_value=400), -7.5 * 400),
    ],
)
def test_the_owners_profit_is_the_closed_form(day, profit, pricing):
    assert owners_profit(day, pricing) == approx(profit)


@pytest.mark.parametrize("pricing", RULES)
def test_a_store_spills_only_when_it_is_full(pricing):
    outcome = cleared(valley(inflow=[40, 100], ends_free=True), pricing)
    assert outcome.spill[:, 0] == approx([0, 50], abs=1e-6)
    assert outcome.soc[:, 0] == approx([20, 40])


def test_water_that_is_marginal_sets_the_price_at_its_end_value():
    outcome = cleared(valley(power=80, energy=500, start=400, end_value=45))
    assert (*outcome.price[:, 0], *outcome.worth[:, 0]) == approx((20, 45, 45, 45))


def test_a_store_that_cannot_replace_its_standing_loss_ends_as_full_as_it_can():
    outcome = cleared(valley(pump=1, standing_loss=0.5))
    assert outcome.soc[:, 0] == approx([6, 4])


@pytest.mark.parametrize(
    ("truth", "forged", "message"),
    [
        (valley(inflow=5), valley(inflow=6), "the energy balance of lake"),
        (valley(pump=30, standing_loss=0.1), valley(pump=30), "the energy balance of lake"),
        (valley(end_value=80), valley(end_value=50), "H has a regret of 100"),
        (valley(end_value=50), valley(end_value=80), "H has a regret"),
    ],
)
def test_the_outcome_of_another_store_is_refused(truth, forged, message):
    with pytest.raises(VerificationError, match=message):
        verify(truth, Rules("lmp"), cleared(forged))


@pytest.mark.parametrize(
    ("spilled", "message"), [(2.0, "H has a regret of 160"), (6.0, "the spill of lake")]
)
def test_water_that_is_thrown_away_is_refused(spilled, message):
    day = valley(inflow=5, end_value=80)
    honest, lost = cleared(day), np.array([[0.0], [spilled]])
    with pytest.raises(VerificationError, match=message):
        verify(day, Rules("lmp"), replace(honest, spill=lost, soc=honest.soc - lost))


@pytest.mark.parametrize("seed", range(8))
def test_the_hybrid_optimum_is_that_of_enumeration(seed):
    day = with_reservoir(random_market(seed), seed)
    found = clear(day, Rules(), SolverOptions())
    relaxed, least = enumeration.optimum(day, Rules(), cleared(day))
    assert (sum(map(bool, found.outcome.relaxed)), found.status) == (relaxed, "optimal")
    assert found.payment == approx(least, abs=2e-3)


@pytest.mark.parametrize("seed", range(10))
def test_welfare_counts_the_energy_that_is_left(seed):
    day, rules = with_reservoir(awkward_market(seed), seed), Rules(RULES[seed % 5])
    outcome = cleared(day, rules.pricing)
    assert sum(a.revenue for a in settle(day, day, rules, outcome)) == approx(0, abs=1e-6)
    shed = outcome.shed.sum() + sum(feeder.shed.sum() for feeder in outcome.feeders)
    served = 3000 * (day.demand().sum() - shed) * day.hours
    expected = served - production_cost(day, outcome) + stored_value(day, outcome)
    assert welfare_of(day, rules, outcome)["welfare"] == approx(expected)
