"""Where a closed form replaces the solvers, it gives what they give."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from market.bilevel import solve as bilevel
from market.clearing import clear
from market.least_cost import solve as least_cost
from market.outcome import ClearingError
from market.records import CostStep, Line, Rules, SolverOptions
from tests.market.markets import battery, bid, market, unit

OFFERS = [-600, -5, 10, 10, 20, 20, 30, 100, 120]  # the floor is -500 and the cap 100
RULES = ["lmp", "redispatch", "uniform", "hybrid", "pay_as_bid"]


def round_market(seed):
    """Round numbers, so that offers tie, loads end on steps, and lines are just full."""
    rng, periods = np.random.default_rng(seed), 1 + seed % 3
    buses, plain = "123"[: rng.integers(1, 4)], rng.random() < 0.4
    units = [
        unit(
            f"G{g}",
            buses[g % len(buses)],
            float(rng.choice(OFFERS, p=[0.02, 0.08, *[0.16] * 5, 0.05, 0.05])),
            rng.choice([0, 20, 40, 40], periods),
            periods=periods,
            a=0.0 if plain else float(rng.choice([0, 0, 0.25])),
            steps=() if plain or rng.random() < 0.6 else (CostStep(10.0, 10.0),),
        )
        for g in range(len(buses) if plain else rng.integers(1, 6))
    ]
    if not plain and rng.random() < 0.3:
        units[0] = replace(units[0], min_mw=units[0].max_mw / 4)
    if not plain and rng.random() < 0.3:
        units.append(bid("bid", "1", 20, 30, float(rng.choice([0, 1])), periods))
    ratings = rng.choice([np.inf, np.inf, 20, 60], 2)
    lines = [Line(f"L{b}", "1", b, 0.1, mw) for b, mw in zip(buses[1:], ratings, strict=False)]
    loads = {b: rng.choice([10, 15, 20, 40] if b == "1" else [0, 0, 5], periods) for b in buses}
    return market(loads, units, lines)


def outcome_of(day, rules):
    try:
        found = clear(day, rules, SolverOptions())
    except ClearingError as error:
        return str(error), []
    outcome = found.outcome
    figures = outcome.price, outcome.mcp, outcome.lmp, outcome.dispatch, outcome.shed
    return (found.status, outcome.relaxed), np.hstack(figures).ravel().tolist()


def without(monkeypatch, module, name):
    """Switches a closed form off, and returns a list that grows whenever it would have served."""
    served, shortcut = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda given: served.extend([1] * bool(shortcut(given))))
    return served


@pytest.mark.parametrize("pricing", RULES)
def test_closed_forms_agree_with_the_solvers(pricing, monkeypatch):
    seeds = range(18)
    days, rules = [round_market(seed) for seed in seeds], Rules(pricing, price_cap=100.0)
    quick = [outcome_of(day, rules) for day in days]
    merit_orders = without(monkeypatch, least_cost, "by_merit_order")
    evident = without(monkeypatch, bilevel, "evident_point")
    for seed, day, (verdict, figures) in zip(seeds, days, quick, strict=True):
        expected = outcome_of(day, rules)
        assert verdict == expected[0], seed
        assert figures == approx(expected[1], abs=1e-6, nan_ok=True), seed
    assert len(merit_orders) > len(days) / 2
    assert len(evident) > len(days) / 4 or pricing in ("lmp", "redispatch")


def test_holding_the_offers_far_from_the_margin_changes_nothing(monkeypatch):
    store = battery("1", 10, 15, start=5, charge_efficiency=0.8)
    days = [round_market(seed) for seed in range(2, 90, 3)]
    days = [replace(day, storage=(store,)) for day in days]
    rules = Rules("lmp", price_cap=100.0)
    quick = [outcome_of(day, rules) for day in days]
    narrowed = without(monkeypatch, least_cost, "near_the_margin")
    for day, (verdict, figures) in zip(days, quick, strict=True):
        expected = outcome_of(day, rules)
        assert verdict == expected[0]
        assert figures == approx(expected[1], abs=1e-6, nan_ok=True)
    assert len(narrowed) > len(days) / 2
