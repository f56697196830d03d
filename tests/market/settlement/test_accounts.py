"""Every account of one small day, worked out on paper. Its periods last half an hour."""

from dataclasses import astuple, replace

import pytest
from pytest import approx

from market.clearing import clear
from market.offers import Offer, with_offers
from market.records import CostStep, FeederLine, Line, Rules, SolverOptions
from market.settlement.accounts import settle
from market.settlement.costs import production_cost
from tests.market.markets import feeder, market, unit, welfare_of

# A sends 50 MW down the line. B and the DSO's unit make up the rest, and node e sheds 3 MW.
DSO = feeder(
    "2",
    {"r": [25] * 2, "e": [8] * 2},
    [FeederLine("r", "e", 0, 5)],
    [unit("DG", "r", 25, 10, periods=2, owner="D", cost_c=4)],
)
UNITS = [
    unit("A1", "1", 10, 200, least=5, periods=2, owner="A", steps=(CostStep(40, 2),)),
    unit("A2", "1", 0, 10, periods=2, owner="A", cost_c=6),
    unit("B", "2", 30, 200, periods=2),
]
DAY = market(
    {"1": [20] * 2, "2": [45] * 2, "idle": 0},
    UNITS,
    [Line("L", "1", "2", 0.1, 50)],
    [DSO],
    hours=0.5,
)
COSTS = {"A": 60 * 10 + 20 * 2 + 6, "B": 15 * 30, "D": 10 * 25 + 4 + 3 * 3000}


def books(rules, offers=None):
    offered = with_offers(DAY, offers or {})
    clearing = clear(offered, rules, SolverOptions())
    return clearing, settle(DAY, offered, rules, clearing.outcome)


@pytest.mark.parametrize(
    ("pricing", "a", "b", "dso", "others"),
    [
        # Must-run output has the MCP.
        ("hybrid", 65 * 12 + 5 * 30, 15 * 30, -20 * 30, [("(loads)", "loads", -780)]),
        (
            "lmp",
            70 * 12,
            15 * 30,
            -20 * 30,
            [("(loads)", "loads", -20 * 12 - 45 * 30), ("(congestion rent)", "rent", 50 * 18)],
        ),
        # A trades 95 MW at 12 and pays 25 back; B and the DSO's unit are paid their offers.
        ("redispatch", 70 * 12, 15 * 30, -30 * 12 + 10 * 25, [("(loads)", "loads", -1180)]),
    ],
)
def test_each_account(pricing, a, b, dso, others):
    clearing, accounts = books(Rules(pricing))
    expected = [
        ("A", "genco", a, COSTS["A"]),
        ("B", "genco", b, COSTS["B"]),
        ("D", "dso", dso, COSTS["D"]),
    ]
    expected += [(*row, 0) for row in others]
    assert [astuple(account) for account in accounts] == [approx(row) for row in expected]
    assert accounts[0].profit == approx(a - COSTS["A"])
    assert clearing.payment == approx(a + b + dso)
    assert production_cost(DAY, clearing.outcome) == approx(sum(COSTS.values()) - 9000)
    total = welfare_of(DAY, Rules(pricing), clearing.outcome)["total_consumer_cost"]
    assert total == approx(-others[0][2] - dso + COSTS["D"])


def test_redispatch_pays_offers_and_costs_stay_true():
    _, (_, b, dso, _) = books(Rules("redispatch"), {"B": Offer(markup=4), "D": Offer(markup=2)})
    assert (b.revenue, b.cost) == approx((15 * 34, COSTS["B"]))
    assert (dso.revenue, dso.cost) == approx((-30 * 12 + 10 * 27, COSTS["D"]))


def test_loads_pay_for_what_is_served_and_the_rest_counts_at_the_cap():
    day, rules = replace(market({"1": 130}, [unit("A", "1", 20, 100)]), hours=0.25), Rules("lmp")
    outcome = clear(day, rules, SolverOptions()).outcome
    revenue = {account.agent: account.revenue for account in settle(day, day, rules, outcome)}
    assert revenue == approx({"A": 75_000, "(loads)": -75_000, "(congestion rent)": 0})
    assert welfare_of(day, rules, outcome)["total_consumer_cost"] == approx(130 * 3000 / 4)
