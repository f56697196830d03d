"""Properties that hold on any market, tried on ones with ties, steps, islands and shortages."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import awkward
from market.bilevel.stage import Stage
from market.clearing import clear
from market.records import Rules, SolverOptions
from market.settlement.accounts import settle
from tests.market.markets import awkward_market, market, three_bus, unit

RULES = [
    Rules(),
    Rules(threshold=0.7),
    Rules("uniform"),
    Rules("pay_as_bid"),
    Rules("lmp"),
    Rules("redispatch"),
    Rules(offer_cap=25),
]


def reversed_rows(day):
    dsos = [replace(dso, nodes=dso.nodes[::-1], lines=dso.lines[::-1]) for dso in day.dsos]
    tables = {name: getattr(day, name)[::-1] for name in ("buses", "lines", "units")}
    return replace(day, dsos=tuple(dsos[::-1]), **tables)


def profits(day, rules, outcome):
    return {account.agent: account.profit for account in settle(day, day, rules, outcome)}


@pytest.mark.parametrize("seed", range(21))
def test_the_books_close_and_row_order_changes_nothing(seed):
    day, rules = awkward_market(seed), RULES[seed % 7]
    clearing = clear(day, rules, SolverOptions())
    assert clearing.status in ("optimal", "within_gap")
    accounts = settle(day, day, rules, clearing.outcome)
    assert sum(account.revenue for account in accounts) == pytest.approx(0, abs=1e-6)
    paid = sum(account.revenue for account in accounts if account.role in ("genco", "dso"))
    assert paid == pytest.approx(clearing.payment)

    other = clear(reversed_rows(day), rules, SolverOptions()).outcome
    np.testing.assert_allclose(other.price[:, ::-1], clearing.outcome.price, atol=1e-9)
    expected = profits(day, rules, clearing.outcome)
    assert profits(reversed_rows(day), rules, other) == pytest.approx(expected)


@pytest.mark.parametrize("seed", [s for s in range(28) if s % 7 not in (4, 5)])
def test_neither_method_s_bound_exceeds_the_other_s_payment(seed):
    """On seed 27, HiGHS's presolve calls a payment that is 2 % too high optimal."""
    day, rules = awkward_market(seed), RULES[seed % 7]
    split = clear(day, rules, SolverOptions())
    single = clear(day, rules, SolverOptions("monolithic", presolve=True))
    assert split.outcome.relaxation == single.outcome.relaxation
    assert split.lower_bound <= single.payment + 1e-3
    assert single.lower_bound <= split.payment + 1e-3


def test_a_period_relaxed_without_proof_is_named_and_not_called_optimal(monkeypatch):
    relaxed = Stage.relaxed
    monkeypatch.setattr(Stage, "relaxed", lambda self, t, proven: relaxed(self, t, proven=False))
    monkeypatch.setattr("market.bilevel.decomposed.cannot_obey", lambda *_: None)
    monkeypatch.setattr("market.bilevel.solve._SMALL_DAY", 0)
    clearing = clear(three_bus(2), Rules("uniform"), SolverOptions())
    assert (clearing.status, clearing.payment) == ("within_gap", pytest.approx(1640))
    assert clearing.outcome.relaxed[0].startswith("no prices were found that obey the rule")
    assert "without proof that it had to be in T0" in clearing.warnings[0]


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_every_feasible_awkward_market_clears(first):
    """benchmarks/awkward.py runs 20,000. One of these seeds in 41 has a realistic size."""
    endings = {
        seed: awkward.ending(seed, 0.2, features=seed % 4 == 1) for seed in range(first, first + 20)
    }
    assert {seed: error for seed, (status, error, _) in endings.items() if status == "failed"} == {}


HARD_SEEDS = {
    "a solver breaks down, and returns another point than it reports on": 13562,
    "a commitment's tangents are too fine for the solver to feel": 393,
    "an offer to consume above the cap is tested for mitigation": 811,
}


@pytest.mark.parametrize("seed", HARD_SEEDS.values(), ids=HARD_SEEDS)
def test_a_market_with_a_rare_difficulty_clears(seed):
    assert awkward.ending(seed, 0.2, features=seed % 2 == 1)[0] not in ("failed", "infeasible")


def test_the_feasibility_check_tells_a_surplus_from_a_shortage():
    def with_must_run(mw):
        return market({"1": 50}, [unit("A", "1", 20, mw, least=mw)])

    assert [awkward.is_feasible(with_must_run(mw)) for mw in (10, 50, 51)] == [True, True, False]
