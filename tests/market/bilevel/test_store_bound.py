"""The bound that follows one grid store's own interest."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

from market.bilevel import decomposed, store_path
from market.bilevel.store_path import cheapest_path
from market.clearing import clear
from market.records import Rules, SolverOptions
from tests.market.markets import random_market, with_traders
from tests.market.reservoirs import with_reservoir

RULES = [Rules(), Rules(threshold=0.7), Rules("uniform"), Rules("pay_as_bid")]
PERIODS, ENERGY = 4, 2


def seeded_choices(seed):
    """By period: two prices, and the operator's cost if the store buys or sells 1 MWh at each."""
    rng = np.random.default_rng(seed)
    return rng.uniform(1, 50, (PERIODS, 2)), rng.uniform(0, 100, (PERIODS, 2, 3))


def by_dynamic_program(prices, costs):
    def steps(price, cost):
        yield price, np.inf, -1, -1, cost[0]
        yield price, price, 0, 0, cost[1]
        yield -np.inf, price, 1, 1, cost[2]

    by_period = [
        np.array([step for pair in zip(*own, strict=True) for step in steps(*pair)])
        for own in zip(prices, costs, strict=True)
    ]
    return cheapest_path(by_period, np.full(PERIODS, -ENERGY), np.zeros(PERIODS), np.inf).cost


def by_enumeration(prices, costs):
    sales = np.array(list(product((-1, 0, 1), repeat=PERIODS)))
    levels = -sales.cumsum(axis=1)
    sales, t = sales[((levels >= 0) & (levels <= ENERGY)).all(axis=1)], np.arange(PERIODS)
    return min(
        costs[t, picks, sales[(sales @ prices[t, picks]).argmax()] + 1].sum()
        for picks in product((0, 1), repeat=PERIODS)
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_path_is_the_cheapest_that_the_store_would_choose(seed, monkeypatch):
    choices = seeded_choices(seed)
    least = by_enumeration(*choices)
    assert by_dynamic_program(*choices) == approx(least)
    monkeypatch.setattr(store_path, "_MOST_LABELS", 3)
    assert by_dynamic_program(*choices) <= least + 1e-9


def with_a_store(seed):
    day = random_market(seed, PERIODS)
    return with_reservoir(day, seed) if seed % 2 else with_traders(day, seed, "stores")


@pytest.mark.parametrize(("seed", "closes"), [(27, True), (51, True), (3, False), (72, False)])
def test_the_bound_never_exceeds_the_single_milps_optimum(seed, closes, monkeypatch):
    day, rules, bounds = with_a_store(seed), RULES[seed // 2 % 4], []
    optimum = clear(day, rules, SolverOptions("monolithic", gap=1e-6)).payment

    def noted(*words, follow=decomposed.with_store_followed):
        progress, bound = follow(*words)
        bounds.append(bound)
        return progress, bound

    monkeypatch.setattr(decomposed, "with_store_followed", noted)
    monkeypatch.setattr("market.bilevel.solve._SMALL_DAY", 0)
    found = clear(day, rules, SolverOptions(gap=1e-4))
    assert -np.inf < bounds[0] <= optimum + 2e-3
    assert (found.status == "within_gap") == closes
