"""No offer that is really cleared may earn more than the bound."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.awkward import awkward_market
from market.best_reply.bound import profit_bound, why_no_bound
from market.clearing import clear
from market.offers import HourlyOffer, Offer, with_offers
from market.outcome import ClearingError
from market.records import Contract, Rules, SolverOptions
from market.solvers.clauses import ClauseSolver
from market.solvers.matrix import Matrix
from market.solvers.program import Program
from market.solvers.tangents import NO_SQUARES
from tests.market.markets import bid, market, period_profits, random_market, unit, with_traders
from tests.market.reservoirs import reservoir, with_reservoir

LOWEST, HIGHEST = (0.8, -1.0, 0.0), (3.0, 10.0, 0.3)


def densely(day, rules, agent, count, rng):
    """Corners and random hourly offers, then each period's best of them all together."""
    units = [unit.name for unit in day.units if unit.owner == agent]
    shares = rng.uniform(-0.3, 1.3, (count, len(units), len(day.periods), 3)).clip(0, 1)
    shares[0], shares[1] = 0, 1
    tried, profits = [], []

    def attempt(levers):
        offer = HourlyOffer.of(dict(zip(units, levers, strict=True)))
        offered = with_offers(day, {agent: offer})
        try:
            outcome = clear(offered, rules, SolverOptions(time_limit=0.1, prove=False)).outcome
        except ClearingError:
            return
        tried.append((offer, levers))
        profits.append(period_profits(day, offered, rules, outcome)[agent])

    for levers in LOWEST + shares * np.subtract(HIGHEST, LOWEST):
        attempt(levers)
    if not tried:
        return None
    winners = enumerate(np.argmax(profits, axis=0))
    attempt(np.stack([tried[n][1][:, t] for t, n in winners], axis=1))
    totals = np.sum(profits, axis=1)
    return tried[totals.argmax()][0], totals.max()


def bracket(day, rules, seed, count):
    """The best profit found and the bound, which is pushed as low as it will go."""
    agent = day.gencos[seed % len(day.gencos)]
    if not (best := densely(day, rules, agent, count, np.random.default_rng(seed))):
        return None
    levers, tolerance = (Offer(*LOWEST), Offer(*HIGHEST)), 1e-4 * (abs(best[1]) + 1e-3)
    return best[1], profit_bound(day, rules, agent, levers, (best[0], -np.inf), tolerance)


@pytest.mark.parametrize("seed", range(12))
def test_under_lmp_the_bound_holds(seed):
    found, bound = bracket(random_market(seed), Rules("lmp"), seed, 100)
    assert found - 1e-6 * abs(found) - 1e-6 <= bound < np.inf


@pytest.mark.parametrize("first", range(1, 41, 10))
def test_under_every_rule_the_bound_holds_in_awkward_markets(first):
    brackets = [bracket(*awkward_market(seed), seed, 12) for seed in range(first, first + 8)]
    brackets = [pair for pair in brackets if pair]
    assert len(brackets) > 5
    for found, bound in brackets:
        assert found - 1e-6 * abs(found) - 1e-6 <= bound


@pytest.mark.parametrize("seed", range(15))
def test_the_bound_holds_with_bids_stores_links_and_contracts(seed):
    kinds = ("bids stores links", "bids stores", "links", "outages bids")[seed % 4]
    day = with_traders(random_market(seed, periods=2), seed, kinds)
    agent = day.gencos[seed % len(day.gencos)]
    stores = tuple(replace(s, owner=(agent, s.owner)[seed % 3 % 2]) for s in day.storage)
    hedge = Contract(agent, np.array([9.0, 14.0]), np.array([20.0, 30.0]), ("", "2")[seed % 2])
    day = replace(day, storage=stores, contracts=(hedge,))
    found, bound = bracket(
        day, Rules(("lmp", "lmp", "hybrid", "redispatch", "lmp")[seed % 5]), seed, 25
    )
    assert found - 1e-6 * abs(found) - 1e-6 <= bound < np.inf


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_with_a_reservoir(seed):
    day = with_reservoir(random_market(seed, periods=2), seed)
    owner = day.gencos[seed % 3] if seed % 4 else "H"
    day = replace(day, storage=(replace(day.storage[0], owner=owner),))
    rules = Rules(("lmp", "hybrid", "redispatch")[seed % 3])
    found, bound = bracket(day, rules, seed % 3, 15)
    assert found - 1e-6 * abs(found) - 1e-6 <= bound < np.inf


def test_no_bound_is_given_where_withholding_would_excuse_a_standing_loss():
    store = reservoir("1", 10, 20, 20, pump=2.0, standing_loss=0.1, owner="A")
    day = replace(market({"1": 50}, [unit("A", "1", 10, 100)]), storage=(store,))
    levers = Offer(), Offer(withhold=0.5)
    assert "standing loss of lake" in why_no_bound(day, "A", levers[1])
    assert profit_bound(day, Rules("lmp"), "A", levers, (Offer(), -np.inf), 0.01) == np.inf


def test_with_a_contract_and_a_bid_the_bound_is_the_closed_form():
    """A monopolist with 20 MW sold at 30 faces the price 50 − q/2, at a cost of 10."""
    day = market({"1": 0}, [unit("A", "1", 10, 100), bid("bid", "1", 100, 50, 0.5)])
    day = replace(day, contracts=(Contract("A", np.array([20.0]), np.array([30.0])),))
    levers = Offer(), Offer(markup=40)
    bound = profit_bound(day, Rules("lmp"), "A", levers, (Offer(), -np.inf), 0.01)
    assert bound == pytest.approx(50 * 15 + 20 * 5, abs=0.02)


@pytest.mark.parametrize("cost", [(-5e-8, 0), (0, -5e-8)])
def test_a_tiny_gain_over_a_huge_range_counts_in_a_bound(cost):
    zero, total = np.zeros(2), np.array([1e7])
    program = Program(zero, zero, zero, zero + np.inf, Matrix.of(np.ones((1, 2))), total, total)
    solver = ClauseSolver(program, NO_SQUARES, np.zeros((0, 2), int), np.zeros((0, 3), int))
    assert solver.solve(np.array(cost), 0.0, 10).bound == pytest.approx(-0.5)
