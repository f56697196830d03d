"""Small forgeries that must fail, and awkward but true outcomes that must pass."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.awkward import awkward_market
from market.clearing import clear
from market.records import FeederNode, Rules, SolverOptions
from market.settlement.accounts import settle
from market.verification import topology
from market.verification.audit import Audit
from market.verification.physics import check_physics
from market.verification.regret import regret_tolerance, regrets
from tests.market.markets import market, period_profits, series, three_bus, triangle, unit
from tests.market.verification.test_verification import DAY, DSO, cleared, rejected


@pytest.fixture(autouse=True)
def fresh_maps():
    topology.grid_map.cache_clear()
    topology.feeder_map.cache_clear()


def with_feeder(outcome, **changes):
    return replace(outcome, feeders=(replace(outcome.feeders[0], **changes),))


@pytest.mark.parametrize("seed", [*range(300, 324), *range(325, 360)])  # 324 is infeasible
def test_a_true_outcome_passes_and_its_periods_add_up(seed):
    day, rules = awkward_market(seed)
    if len(day.periods) > 6:
        rules = replace(rules, pricing="lmp")
    outcome = clear(day, rules, SolverOptions(time_limit=1)).outcome
    accounts = {account.agent: account for account in settle(day, day, rules, outcome)}
    for agent, profits in period_profits(day, day, rules, outcome).items():
        assert profits.shape == (len(day.periods),)
        assert profits.sum() == pytest.approx(accounts[agent].profit, rel=1e-9, abs=1e-5)


def test_an_overloaded_line_in_either_dispatch():
    narrow = replace(DAY, lines=tuple(triangle((19, 100, 100))))
    assert rejected(narrow, Rules("lmp"), cleared(DAY, Rules("lmp")), "the limit of line 1-2")
    true = cleared(narrow, Rules())
    forged = replace(cleared(DAY, Rules()), least_cost=true.least_cost, lmp=true.lmp)
    assert rejected(narrow, Rules(), forged, "the limit of line 1-2")


def test_shifts_that_cancel_only_across_nodes():
    nodes = (FeederNode("root", series(2, 2), 0.2, 0.2), DSO.nodes[1])
    day = replace(DAY, dsos=(replace(DSO, nodes=nodes),))
    outcome = cleared(day, Rules("lmp"))
    forged = with_feeder(outcome, shift=np.array([[0.1, -0.1], [0.0, 0.0]]))
    assert rejected(day, Rules("lmp"), forged, "the day's sum of D's shifts")


def test_a_small_load_cannot_be_shed_beyond_itself_or_after_it_has_moved():
    nodes = (FeederNode("root", series(0.5, 2), 0.4, 0.4), DSO.nodes[1])
    day = replace(DAY, dsos=(replace(DSO, nodes=nodes),))
    outcome, shift = cleared(day, Rules("lmp")), np.array([[0.2, 0], [-0.2, 0]])
    for shed in ([[0.6, 0], [0, 0]], [[0, 0], [0.4, 0]]):
        forged = with_feeder(outcome, shift=shift, shed=np.array(shed))
        assert rejected(day, Rules("lmp"), forged, "D's shed load at node root")


def test_a_blank_price_at_a_bus_that_trades():
    day, rules = market({"1": 50}, [unit("A", "1", 0, 100)]), Rules("lmp")
    outcome, blank = cleared(day, rules), np.full((1, 1), np.nan)
    assert rejected(day, rules, replace(outcome, price=blank, lmp=blank), "the price of bus 1")
    assert rejected(day, rules, replace(outcome, lmp=blank), "the least-cost price of bus 1")


def test_a_feeder_price_that_is_off_by_a_twentieth_of_a_cent():
    outcome = cleared(DAY, Rules("lmp"))
    value = outcome.feeders[0].value + np.array([5e-4, 0])
    forged = with_feeder(outcome, value=value, price=value)
    assert rejected(DAY, Rules("lmp"), forged, "the price at D's node root")


def test_pay_as_bid_gives_no_discount_to_a_bus_with_no_follower():
    units = [unit("A", "1", 10, 200), unit("B", "2", 20, 200)]
    day, rules = (
        market({"1": 0, "2": 0, "3": 50}, units, triangle((99, 99, 99))),
        Rules("pay_as_bid"),
    )
    outcome = cleared(day, rules)
    outcome.price[0, 2] -= 1
    assert rejected(day, rules, outcome, "the discount at ineligible bus 3")


def test_a_threshold_just_above_one_is_uniform_pricing():
    day, rules = three_bus(2), Rules(threshold=1.5)
    assert cleared(day, rules).relaxed[0]
    assert rejected(day, rules, cleared(day, Rules()), "the discount at ineligible bus")


def test_a_dso_s_price_limits_the_mcp_of_a_relaxed_period():
    dso = replace(DSO, nodes=(FeederNode("root", series(5, 1)),), lines=(), units=(), storage=())
    day = market({"1": 0, "2": 0, "3": 45}, [unit("A", "1", 10, 50)], triangle((99, 99, 99)), [dso])
    outcome = cleared(day, Rules("pay_as_bid"))
    dear = replace(outcome, mcp=outcome.mcp + 1, price=outcome.price + np.array([0, 1, 0]))
    assert rejected(day, Rules("pay_as_bid"), dear, "the MCP's limit")


def test_a_phase_shift_counts_with_its_sign():
    lines = triangle((99, 99, 99))
    lines[0] = replace(lines[0], phase_shift_deg=1.0)
    day = market({"1": 0, "2": 0, "3": 50}, [unit("A", "1", 10, 200)], lines)
    outcome = cleared(day, Rules("lmp"))
    turned = replace(day, lines=(replace(lines[0], phase_shift_deg=-1.0), *lines[1:]))
    assert rejected(turned, Rules("lmp"), outcome, "the DC flow on line")
    check_physics(Audit(day, Rules("lmp")), outcome)


def test_the_regret_allowed_follows_the_currency():
    day = market({"1": 50}, [unit("A", "1", 32 * 1024, 100)])
    rules = Rules("lmp", price_cap=3e6)
    allowed = regret_tolerance(Audit(day, rules), cleared(day, rules))
    assert allowed == pytest.approx(1024 * (1e-4 + 1e-7 * 32 * 50))


def test_each_shiftable_load_adds_its_own_regret():
    nodes = tuple(FeederNode(name, series(10, 2), 0.2, 0.2) for name in ("root", "end"))
    dso = replace(DSO, bus="1", nodes=nodes, units=(), storage=())
    units = [unit("A", "1", 20, 100, periods=2), unit("B", "1", 70, 100, periods=2)]
    day, rules = market({"1": [30, 130]}, units, dsos=[dso]), Rules("lmp")
    idle = with_feeder(cleared(day, rules), shift=np.zeros((2, 2)))
    assert regrets(Audit(day, rules), idle)["D"] == pytest.approx(2 * 2 * (70 - 20))


def test_a_dso_may_set_the_mcp_where_no_genco_is_marginal():
    own = (unit("DG", "root", 40, 30, owner="D"),)
    dso = replace(DSO, nodes=(FeederNode("root", series(5, 1)),), lines=(), units=own, storage=())
    day = market({"1": 0, "2": 0, "3": 60}, [unit("A", "1", 10, 50)], triangle((99, 99, 99)), [dso])
    outcome = cleared(day, Rules("pay_as_bid"))
    assert (outcome.mcp[0, 0], outcome.price[0, 0]) == pytest.approx((40, 10))
    assert not outcome.relaxed[0]
