"""Each check must fail when the part of the outcome that it guards is tampered with."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from market.clearing import clear
from market.outcome import Relaxation, Solved, VerificationError
from market.records import Dso, FeederLine, FeederNode, Rules, SolverOptions, Storage
from market.verification import verify
from tests.market.markets import market, series, three_bus, triangle, unit

DSO = Dso(
    "D",
    "3",
    "root",
    (FeederNode("root", series(2, 2)), FeederNode("end", series([10, 14], 2), 0.2, 0.2)),
    (FeederLine("root", "end", 1.0, 30),),
    (unit("DG", "end", 9, 8, a=0.5, periods=2, owner="D"),),
    (Storage("S", "end", 2, 2, 0, 8, 4),),
    limit_mw=40,
    base_kv=20.0,
    v_min=0.9,
    v_max=1.1,
)
UNITS = [
    unit("G1", "1", 10, 200, a=0.01, periods=2),
    unit("G2", "2", 12, 200, a=0.01, periods=2),
    unit("G3", "3", 5, 50, periods=2),
]
DAY = market({"1": 0, "2": 0, "3": [70, 150]}, UNITS, triangle((20, 100, 100)), [DSO])


def cleared(day, rules):
    outcome = clear(day, rules, SolverOptions()).outcome
    assert max(verify(day, rules, outcome).values()) < 1e-4
    return deepcopy(outcome)


def rejected(day, rules, outcome, message):
    with pytest.raises(VerificationError, match=message):
        verify(day, rules, outcome)
    return True


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("dispatch", [0, 0, 1], "the output limit of G3"),
        ("dispatch", [1, 0, 0], "the balance of bus 1"),
        ("dispatch", [np.nan, 0, 0], "G1 is off by nan"),
        ("shed", [1, 0, 0], "the shed load at bus 1"),
        ("flow", [-1, 1, -1], "the DC flow on line"),
        ("mcp", [1, 0, 0], "the MCP at bus"),
        ("price", [0, 1, 0], "the price range of bus 2"),
        ("price", [-1000, 0, 0], "the price range of bus 1"),
        ("mcp", [4000, 4000, 4000], "the price cap at bus 1"),
        ("price", [0, 0, -1], "the discount at ineligible bus 3"),
        ("price", [-1, 0, 0], "G1 has a regret"),
        ("lmp", [1, 0, 0], "the least-cost price of bus 1"),
    ],
)
def test_a_changed_grid_figure(field, change, message):
    outcome = cleared(DAY, Rules())
    changed = getattr(outcome, field).copy()
    changed[1] += change
    assert rejected(DAY, Rules(), replace(outcome, **{field: changed}), message)


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("import_mw", 1, "the balance of D's node root"),
        ("import_mw", 100, "the substation of D"),
        ("dispatch", 50, "the output limit of DG"),
        ("shift", [0, 50], "shifting limit at node end"),
        ("shift", [0, 0.1], "the day's sum of D's shifts"),
        ("shed", [0, 50], "D's shed load at node end"),
        ("charge", 5, "the charging of S"),
        ("discharge", 5, "the discharging of S"),
        ("soc", 10, "the state of charge of S"),
        ("soc", 0.1, "the energy balance of S"),
        ("flow", 1, "the balance of D's node"),
        ("voltage", [0, 0.001], "the voltage drop on D's line root-end"),
        ("voltage", [0.001, 0.001], "the voltage limit of D's node root"),
    ],
)
def test_a_changed_feeder_figure(field, change, message):
    outcome = cleared(DAY, Rules())
    changed = getattr(outcome.feeders[0], field).copy()
    changed[1] += change
    feeders = (replace(outcome.feeders[0], **{field: changed}),)
    assert rejected(DAY, Rules(), replace(outcome, feeders=feeders), message)


def test_storage_that_does_not_end_where_it_began():
    outcome = cleared(DAY, Rules("lmp"))
    outcome.feeders[0].charge[1] += 0.5
    outcome.feeders[0].soc[1] += 0.5
    assert rejected(DAY, Rules("lmp"), outcome, "the day's final charge of S")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lines": tuple(triangle((19, 100, 100)))}, "the limit of line 1-2"),
        ({"dsos": [replace(DSO, lines=(FeederLine("root", "end", 1, 5),))]}, "limit of D's line"),
        ({"dsos": [replace(DSO, v_min=0.999)]}, "the voltage limit of D's node end"),
        ({"dsos": [replace(DSO, storage=(Storage("S", "end", 3, 3, 0, 8, 4),))]}, "D has a regret"),
        ({"units": [*UNITS[:2], unit("G3", "3", 5, 60, periods=2)]}, "G3 has a regret"),
    ],
)
def test_an_outcome_of_another_market(change, message):
    assert rejected(replace(DAY, **change), Rules(), cleared(DAY, Rules()), message)


def test_discounts_that_the_rule_does_not_allow():
    day = three_bus(2)
    assert rejected(day, Rules(), cleared(day, Rules("pay_as_bid")), "ineligible bus 3")
    unrecorded = replace(
        cleared(day, Rules("uniform")), relaxation=(Relaxation.NONE,), relaxed=("",)
    )
    assert rejected(day, Rules("uniform"), unrecorded, "ineligible bus 1")


def test_an_mcp_above_every_setter_s_offer():
    day, rules = three_bus(2), Rules("pay_as_bid")
    outcome = cleared(day, rules)
    assert rejected(day, rules, replace(outcome, mcp=outcome.mcp + 1), "the MCP's limit")


def test_nodal_prices_that_no_full_line_explains():
    day, rules = three_bus(2), Rules("lmp")
    outcome = cleared(day, rules)
    outcome.price[0, 2] += 0.5  # G3 is at its limit either way, so no regret shows this
    assert rejected(day, rules, outcome, "the nodal price of bus")
    outcome.price[0, 2] = np.inf
    assert rejected(day, rules, outcome, "the price of bus 3")


@pytest.mark.parametrize("pricing", ["lmp", "hybrid"])
def test_load_that_is_shed_below_the_cap(pricing):
    day, rules = market({"1": 150}, [unit("A", "1", 20, 100)]), Rules(pricing)
    outcome = cleared(day, rules)
    assert rejected(day, rules, replace(outcome, price=outcome.price - 1), "price of shed load")


def test_redispatch_with_two_prices_or_another_dispatch():
    day, rules = three_bus(2), Rules("redispatch")
    outcome = cleared(day, rules)
    two = replace(outcome, price=outcome.price + np.array([0, 1, 0]))
    assert rejected(day, rules, two, "the single price")
    dearer = replace(outcome, dispatch=np.array([[50.0, 50, 50]]), flow=np.array([[0.0, 50, 50]]))
    assert rejected(day, rules, dearer, "the redispatch of G1")
    assert rejected(day, rules, replace(outcome, unconstrained=None), "lacks the dispatch")


def test_a_faulty_solver_s_day_is_never_returned(monkeypatch):
    wrong = cleared(three_bus(2), Rules("pay_as_bid"))
    monkeypatch.setattr("market.clearing.solve_bilevel", lambda *_: Solved(wrong))
    with pytest.raises(VerificationError, match="ineligible"):
        clear(three_bus(2), Rules(), SolverOptions())
