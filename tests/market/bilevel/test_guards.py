"""Guards of the bound that no ordinary day needs, each put to work."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from market.bilevel import bound, decomposed, descent
from market.bilevel.feeder_screen import screen_feeders, slater_bounds
from market.bilevel.rule import Rule
from market.bilevel.stage import Stage
from market.bilevel.store_reach import willing_reach
from market.clearing import clear
from market.least_cost.solve import least_cost
from market.records import FeederLine, Rules, SolverOptions, Storage
from market.solvers.effort import Effort, Result
from market.solvers.program import UNBOUNDED, without_huge
from tests.market.markets import feeder, market, random_market, three_bus, unit


def stage_of(day):
    return Stage.strict(Rule(least_cost(day, Rules())))


def with_storage():
    dso = feeder("1", {"r": [5, 5]}, storage=[Storage("S", "r", 4, 4, 0, 8, 4)])
    return market({"1": [30, 80]}, [unit("G", "1", 10, 200, a=0.1, periods=2)], dsos=[dso])


def test_a_plan_that_the_stores_cannot_follow_is_not_used(monkeypatch):
    stage, penalised = stage_of(with_storage()), descent.penalised

    def discharging_all_day(model, *args, **options):
        solution = penalised(model, *args, **options)
        solution.duals[model.store_rows("stationary")] = -4.0
        return solution

    monkeypatch.setattr(descent, "penalised", discharging_all_day)
    plan = bound.best_multipliers(stage.model, stage.rule.least).plan
    assert plan[:, -1] == pytest.approx([-4, 4])


def test_a_period_s_bound_above_a_feasible_value_is_no_bound(monkeypatch):
    stage = stage_of(with_storage())
    point = stage.rule.least
    own = bound.Multipliers(point.mw, point.store_price)
    claims = iter(own.values(stage.rule.problem, point) + np.array([5, -50]))
    monkeypatch.setattr(bound, "solve_mixed", lambda *_: Result(next(claims)))
    solved = bound.solve_cells(
        stage.model.periods, own, point, Effort(np.inf, 0.01, False), feasible=True
    )
    assert np.isfinite(solved.bounds).tolist() == [False, True]


def test_a_day_s_bound_above_its_payment_is_no_proof(monkeypatch):
    def boastful(*args, **options):
        answer = decomposed.search(*args, **options)
        return replace(answer, bound=answer.bound + 1)

    monkeypatch.setattr("market.bilevel.solve.search", boastful)
    clearing = clear(three_bus(2), Rules(), SolverOptions())
    assert (clearing.status, clearing.lower_bound, clearing.gap) == ("unproven", None, None)


def test_a_large_bound_is_never_made_stricter():
    lower, upper = without_huge(*np.array([[UNBOUNDED, -UNBOUNDED], [UNBOUNDED, -UNBOUNDED]]))
    assert (lower.tolist(), upper.tolist()) == ([UNBOUNDED, -np.inf], [np.inf, -UNBOUNDED])


def test_limits_that_bind_in_both_directions_keep_room_for_their_multipliers():
    """The import limit raises the price until the far unit fills its line the other way."""
    units = [unit("near", "r", 90, 30, owner="D"), unit("far", "e", 40, 30, owner="D")]
    dso = feeder("1", {"r": 20, "e": 0}, [FeederLine("r", "e", 0, 5)], units, limit_mw=10)
    least = least_cost(market({"1": 10}, [unit("G", "1", 20, 200)], dsos=[dso]), Rules())
    problem, price = least.problem, np.full((1, 1), 20.0)
    assert sorted(least.point.feeder_price[0])[-2:] == pytest.approx([50, 70])
    box = problem.resources.lower, problem.resources.upper
    assert (
        screen_feeders(problem, np.arange(1), box, (price, price)) >= least.point.feeder_price
    ).all()


def test_the_slater_bound_is_true_and_can_be_met_closely():
    dso = feeder("1", {"r": 12}, units=[unit("DG", "r", 50, 40, owner="D")], limit_mw=11.9)
    least = least_cost(market({"1": 10}, [unit("G", "1", 20, 200)], dsos=[dso]), Rules())
    price, true = np.full((1, 1), 20.0), least.point.feeder_price
    found = slater_bounds(least.problem, (price, price), true > 0)[true > 0].item()
    assert true.max() == pytest.approx(30)
    assert 30 <= found < 31


@pytest.mark.parametrize("seed", range(20))
def test_the_stores_best_answers_lie_within_their_narrowed_reach(seed):
    problem, rng = (
        least_cost(random_market(seed, periods=6, dso=True), Rules()).problem,
        np.random.default_rng(seed),
    )
    res, stores = problem.resources, problem.day_limits
    cheap = rng.choice([-10.0, 20, 25, 30, 60], (6, 1)) + 0 * res.a
    dear = cheap + rng.choice([0.0, 3, 10], (6, 1))
    low, high = willing_reach(problem, (res.lower, res.upper), (cheap, dear))
    assert (high - low < res.upper - res.lower - 0.1).any()
    rows, limits = stores.matrix.dense(), np.append(stores.upper, -stores.lower)
    finite, box = np.isfinite(limits), np.column_stack([res.lower.ravel(), res.upper.ravel()])
    for _ in range(10):
        price = cheap + rng.choice([0, 0.5, 1], (6, 1)) * (dear - cheap)
        mw = linprog(-price.ravel(), np.vstack([rows, -rows])[finite], limits[finite], bounds=box).x
        assert np.maximum(low.ravel() - mw, mw - high.ravel()).max() < 1e-6
