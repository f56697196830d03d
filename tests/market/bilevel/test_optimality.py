"""Payments and lower bounds on random tiny markets, against enumeration and the single MILP."""

from dataclasses import replace
from itertools import product

import pytest

from market.clearing import clear
from market.records import Rules, SolverOptions
from tests.market.enumeration import optimum
from tests.market.markets import random_market

RULES = [Rules(), Rules(threshold=0.7), Rules("uniform"), Rules("pay_as_bid")]
CENT_FRACTION = 2e-3  # $: the enumeration's own tolerances add up to about this


def relaxed_count(clearing):
    return sum(map(bool, clearing.outcome.relaxed))


def check_against_enumeration(day, rules):
    least = clear(day, Rules("lmp"), SolverOptions()).outcome
    relaxed, payment = optimum(day, rules, least)
    for method, presolve in product(("decomposed", "monolithic"), (True, False)):
        clearing = clear(day, rules, SolverOptions(method, gap=1e-7, presolve=presolve))
        assert relaxed_count(clearing) == relaxed
        assert clearing.payment == pytest.approx(payment, abs=CENT_FRACTION)
        assert clearing.lower_bound <= payment + CENT_FRACTION
    rough = clear(day, rules, SolverOptions(gap=0.05))
    assert rough.lower_bound <= payment + CENT_FRACTION
    assert rough.payment >= payment - CENT_FRACTION


@pytest.mark.parametrize("seed", range(24))
def test_one_period(seed):
    check_against_enumeration(random_market(seed, dso=seed % 3 > 0), RULES[seed % 4])


@pytest.mark.parametrize("seed", (0, 1, 2, 3, 4, 6))
def test_two_periods_tied_by_storage_or_shifting(seed):
    check_against_enumeration(random_market(seed, periods=2, dso=True), RULES[seed % 4])


def short_of_power(day):
    """With loads that the units, or the lines, cannot always serve."""
    buses = (replace(bus, load_mw=bus.load_mw * 3.9) for bus in day.buses)
    return replace(day, buses=tuple(buses))


@pytest.mark.parametrize(
    ("seed", "periods"), [*((s, 1) for s in range(14)), (1, 2), (2, 2), (4, 2)]
)
def test_shortages(seed, periods):
    day = short_of_power(random_market(seed, periods, dso=seed % 3 > 0))
    check_against_enumeration(
        day, replace(RULES[seed % 4], relaxation=("nodal", "every_bus")[seed % 2])
    )


def test_several_of_those_markets_are_short():
    days = [short_of_power(random_market(seed, dso=seed % 3 > 0)) for seed in range(14)]
    assert sum(clear(d, Rules("lmp"), SolverOptions()).outcome.shed.any() for d in days) >= 4


@pytest.mark.parametrize("seed", (19, 80, 118, 173, 175, 189, 279))
def test_the_nodal_relaxation(seed):
    """Of the first 320 random markets, only these need it."""
    day, rules = random_market(seed, dso=seed % 2), replace(RULES[seed % 3], relaxation="nodal")
    assert max(clear(day, rules, SolverOptions(prove=False)).outcome.relaxation) == 2
    check_against_enumeration(day, rules)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_from_periods_never_exceeds_a_point_of_the_single_milp(seed, monkeypatch):
    day, rules = random_market(seed, periods=5, dso=True), RULES[seed % 4]
    single = clear(day, rules, SolverOptions("monolithic", gap=1e-6))
    # As on a real day, which is too large for the single MILP to finish the search.
    monkeypatch.setattr("market.bilevel.solve._SMALL_DAY", 0)
    for presolve in (True, False):
        split = clear(day, rules, SolverOptions(presolve=presolve))
        assert relaxed_count(split) == relaxed_count(single)
        assert split.lower_bound <= single.payment + CENT_FRACTION
        assert single.lower_bound <= split.payment + CENT_FRACTION
