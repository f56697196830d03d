"""Outcomes that are consistent in themselves, as a faulty solver's would be, and still wrong."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from market.clearing import clear
from market.outcome import Relaxation, VerificationError
from market.problem.scale import Scale
from market.records import CostStep, FeederLine, FeederNode, Line, Rules, SolverOptions, Storage
from market.verification import verify
from market.verification.audit import Audit
from market.verification.regret import regret_tolerance, regrets
from tests.market.markets import feeder, market, series, three_bus, triangle, unit


def cleared(day, *rules, **more):
    return clear(day, Rules(*rules, **more), SolverOptions()).outcome


def refused(day, rules, outcome, message):
    with pytest.raises(VerificationError, match=message):
        verify(day, rules, outcome)
    return True


def with_feeder(outcome, **changes):
    changes = {name: np.array(values, dtype=float) for name, values in changes.items()}
    return replace(outcome, feeders=(replace(outcome.feeders[0], **changes),))


def town(**feeder_keys):
    return market(
        {"1": 10}, [unit("G", "1", 20, 200)], dsos=[feeder("1", {"r": 50}, **feeder_keys)]
    )


@pytest.mark.parametrize("pricing", ["lmp", "hybrid", "redispatch"])
def test_a_feeder_that_sheds_with_power_to_spare(pricing):
    forged = cleared(town(limit_mw=0), pricing)
    assert refused(town(), Rules(pricing), forged, "the price at D's node r")

    def at_the_bus_price(part):
        return part and with_feeder(part, price=[[20]], value=[[20]])

    nested = {
        name: at_the_bus_price(getattr(forged, name)) for name in ("least_cost", "unconstrained")
    }
    forged = replace(at_the_bus_price(forged), **nested)
    assert refused(town(), Rules(pricing), forged, r"D has a regret of 149,000 \$ .* from T0")


def test_load_that_is_served_above_the_cap():
    day = market({"1": 10}, [unit("G", "1", 4000, 200)])
    assert refused(
        day, Rules("lmp"), cleared(day, "lmp", price_cap=5000), "price of served load at bus 1"
    )
    day = replace(day, buses=market({"1": 0}, []).buses, dsos=(feeder("1", {"r": 10}),))
    assert refused(
        day, Rules("lmp"), cleared(day, "lmp", price_cap=5000), "D has a regret of 10,000"
    )


def test_a_reference_that_is_not_the_least_cost():
    dearer = replace(three_bus(2), lines=tuple(triangle((10, 100, 100))))
    outcome, reference = cleared(three_bus(2)), cleared(dearer, "lmp")
    forged = replace(outcome, least_cost=reference, lmp=reference.price)
    assert refused(three_bus(2), Rules(), forged, "the nodal price of bus")
    forged = replace(outcome, least_cost=replace(outcome.least_cost, least_cost=reference))
    assert refused(three_bus(2), Rules(), forged, "refers to another")


@pytest.mark.parametrize("pricing", ["hybrid", "redispatch"])
@pytest.mark.parametrize("in_feeders", [False, True])
def test_the_shortage_moved_to_other_loads(pricing, in_feeders):
    if in_feeders:
        dso = feeder("1", {"r": 60, "e": 60}, [FeederLine("r", "e", 0)])
        day, message = (
            market({"1": 0}, [unit("G", "1", 20, 100)], dsos=[dso]),
            "shed load at D's node r",
        )
        forged = with_feeder(cleared(day, pricing), shed=[[20, 0]], flow=[[60]])
    else:
        day = market({"1": 60, "2": 60}, [unit("G", "1", 20, 100)], [Line("L", "1", "2", 0.1)])
        forged = replace(cleared(day, pricing), shed=np.array([[20.0, 0]]), flow=np.array([[60.0]]))
        message = "shed load at bus 1"
    assert refused(day, Rules(pricing), forged, message)


@pytest.mark.parametrize("pricing", ["lmp", "hybrid", "redispatch"])
@pytest.mark.parametrize(("prices", "node"), [([20, 20], "e"), ([25, 3000], "r")])
def test_a_feeder_price_that_is_not_the_marginal_cost(pricing, prices, node):
    dso = feeder("1", {"r": 0, "e": 10}, [FeederLine("r", "e", 0, 6)])
    day = market({"1": 10}, [unit("G", "1", 20, 200)], dsos=[dso])
    forged = with_feeder(cleared(day, pricing), price=[prices])
    assert refused(day, Rules(pricing), forged, f"the price at D's node {node}")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("limit", ["substation", "line", "voltage"])
def test_node_prices_need_a_limit_that_is_met_and_on_the_right_side(limit, sign):
    """The feeder imports, or exports, 6 MW. Its unit is marginal only if a limit holds it there."""
    keys = {"substation": {"limit_mw": 6}, "voltage": {"v_min": 0.97, "v_max": 1.03}}.get(limit, {})

    def day(line_mw, **keys):
        own = unit("DG", "e", 20 + sign * 10, 30, owner="D")
        dso = feeder(
            "1",
            {"r": 0, "m": 0, "e": 10},
            [FeederLine("r", "m", 0.5), FeederLine("e", "m", 1.5, line_mw)],
            [own],
            base_kv=20,
            **keys,
        )
        return market({"1": 50}, [unit("G", "1", 20, 200)], dsos=[dso])

    limited = day(6 if limit == "line" else inf, **keys)
    outcome = cleared(limited, "lmp")
    assert (outcome.feeders[0].import_mw.item(), outcome.feeders[0].price[0, 2]) == approx(
        (6 * sign, 20 + sign * 10)
    )
    assert refused(
        day(6.01, limit_mw=6.01, v_min=0.9699, v_max=1.0301),
        Rules("lmp"),
        outcome,
        "the price at D's node",
    )
    mirrored = 40 - outcome.feeders[0].price
    assert refused(
        limited,
        Rules("lmp"),
        with_feeder(outcome, price=mirrored, value=mirrored),
        "the price at D's node",
    )


def labelled(outcome, level, cause="no prices obey the rule"):
    return replace(outcome, relaxation=(level,), relaxed=(cause,))


def test_pay_as_bid_prices_labelled_as_a_relaxed_period():
    day = three_bus(2)
    forged = labelled(cleared(day, "pay_as_bid"), Relaxation.EVERY_BUS)
    for rules in (Rules(), Rules("uniform"), Rules("pay_as_bid"), Rules(threshold=0.7)):
        assert refused(day, rules, forged, "period T0: it is labelled as relaxed")
    assert refused(
        day, Rules(), labelled(cleared(day), Relaxation.CONGESTED_ENDS), "labelled as relaxed"
    )
    assert refused(day, Rules(), labelled(cleared(day), Relaxation.NONE), "labelled as relaxed")
    assert refused(
        day,
        Rules("uniform"),
        labelled(cleared(day), Relaxation.CONGESTED_ENDS, ""),
        "labelled as relaxed",
    )
    for pricing in ("lmp", "redispatch"):
        for level, cause in ((Relaxation.EVERY_BUS, ""), (Relaxation.NONE, "why")):
            assert refused(
                day,
                Rules(pricing),
                labelled(cleared(day, pricing), level, cause),
                f"{pricing} has no relaxed",
            )


def chain(*more_units):
    """A must back down, and does not touch the full line."""
    lines = [Line("a", "1", "2", 0.1), Line("b", "2", "3", 0.1, 79), Line("c", "3", "4", 0.1)]
    units = [unit("A", "1", 20, 200), unit("W", "4", 0, 40), unit("B", "3", 23, 200), *more_units]
    return market({"1": 0, "2": 0, "3": 30, "4": 90}, units, lines)


def test_a_relaxed_period_that_falls_below_its_nodal_prices():
    rules = Rules(relaxation="nodal")
    assert refused(
        chain(), rules, cleared(chain()), "the nodal floor of ineligible bus 4 is off by 23"
    )
    assert refused(
        chain(), rules, labelled(cleared(chain()), Relaxation.PRICE_LIMITS), "labelled as relaxed"
    )
    at_the_line = cleared(chain(unit("V", "2", 1, 5)), relaxation="nodal")
    assert at_the_line.price[0] == approx([20, 1, 23, 23])


def test_one_island_s_relaxation_is_not_another_s():
    island = market(
        {"5": 0, "6": 60},
        [unit("X", "5", 5, 40), unit("Y", "6", 9, 40)],
        [Line("d", "5", "6", 0.1)],
    )
    day = replace(
        chain(),
        **{n: getattr(chain(), n) + getattr(island, n) for n in ("buses", "lines", "units")},
    )
    outcome = cleared(day)
    outcome.price[0, 4] = 5
    assert refused(day, Rules(), outcome, "the discount at ineligible bus 5")


def test_a_price_beyond_the_limits_needs_its_label_and_its_nodal_price():
    units = [unit("A", "1", 10, 200), unit("B", "2", 4000, 5)]
    day = market({"1": 0, "2": 0, "3": 100}, units, triangle((10, inf, inf)))
    outcome = cleared(day)
    assert refused(
        day, Rules(), labelled(outcome, Relaxation.EVERY_BUS), "the price range of bus 2"
    )
    for bus, price in ((1, outcome.lmp[0, 1] + 1), (0, -501), (2, 3001)):
        prices = outcome.price.copy()
        prices[0, bus] = price
        assert refused(
            day, Rules(), replace(outcome, price=prices), f"the price range of bus {bus + 1}"
        )


def test_an_idle_step_or_a_dso_beside_a_marginal_genco_does_not_raise_the_mcp():
    units = [unit("W", "2", 10, 200), unit("P", "3", 5, 0.4, steps=(CostStep(0.2, 1995),))]
    day = market({"1": 10, "2": 0, "3": 0}, units, triangle((inf,) * 3), [feeder("1", {"r": 40})])
    outcome = cleared(day, "pay_as_bid")
    outcome.mcp[0] = outcome.price[0, 0] = 11
    assert refused(
        day,
        Rules("pay_as_bid"),
        outcome,
        "the MCP's limit, given the discount at bus 2 is off by 1",
    )
    day = replace(three_bus(3), dsos=(feeder("3", {"r": 0}),))
    outcome = cleared(day, "pay_as_bid")
    outcome.mcp[0] = 13  # below the DSO's nodal price of 14
    assert refused(day, Rules("pay_as_bid"), outcome, "the MCP's limit")


def test_a_dso_that_sheds_at_the_cap_takes_no_discount():
    day = market({"1": 0}, [unit("G", "1", 20, 30)], dsos=[feeder("1", {"r": 50})])
    outcome = cleared(day, "pay_as_bid")
    outcome.price[0] = 20
    assert refused(day, Rules("pay_as_bid"), outcome, "the price of shed load at bus 1")


def test_a_traded_market_that_is_not_the_cheapest_without_lines():
    day, rules = three_bus(2), Rules("redispatch")
    outcome = cleared(day, "redispatch")
    assert refused(day, rules, replace(outcome, mcp=outcome.mcp + 1), "the traded price at bus 1")
    assert refused(
        day,
        rules,
        replace(outcome, price=outcome.price + 1, mcp=outcome.mcp + 1),
        "the traded price",
    )
    traded = replace(outcome.unconstrained, price=outcome.price + 1)
    forged = replace(outcome, price=traded.price, mcp=traded.price, unconstrained=traded)
    assert refused(day, rules, forged, "G1 has a regret of 100 ")
    assert refused(day, Rules("lmp"), replace(outcome, unconstrained=None), "lacks the dispatch")


@pytest.mark.parametrize(
    "changes",
    [
        {"dispatch": [[1], [0]], "import_mw": [9, 10]},
        {"shift": [[1], [-1]], "import_mw": [11, 9]},
        {"charge": [[1], [0]], "discharge": [[0], [1]], "soc": [[3], [2]], "import_mw": [11, 9]},
    ],
)
def test_a_feeder_redispatched_otherwise_than_at_least_cost(changes):
    def day(dso):
        return market({"1": [0, 0]}, [unit("G", "1", 20, 200, periods=2)], dsos=[dso])

    dso = feeder(
        "1",
        {"r": [10, 10]},
        units=[unit("DG", "r", 30, 5, periods=2, owner="D")],
        storage=[Storage("S", "r", 1, 1, 0, 4, 2)],
    )
    shifting = replace(dso, nodes=(FeederNode("r", series(10, 2), 0.2, 0.2),))
    forged = with_feeder(cleared(day(shifting), "redispatch"), **changes)
    dispatch = np.array(changes["import_mw"], dtype=float)[:, None]
    forged = replace(forged, dispatch=dispatch, least_cost=forged.least_cost)
    assert refused(day(shifting), Rules("redispatch"), forged, "the redispatch of")


@pytest.mark.parametrize("seed", range(30))
def test_a_dso_s_regret_is_never_understated(seed):
    """Against its own LP, at other prices than those that it was scheduled for."""
    rng, hours, cap = np.random.default_rng(seed), 0.5, 60.0
    load, (into, out) = rng.uniform(2, 9, 4), rng.choice([0.8, 1.0], 2)
    store = Storage("S", "r", 3, 2, 1, rng.choice([2.5, 4, inf]), 2, into, out)
    dso = replace(
        feeder("1", {"r": load}, storage=[store]), nodes=(FeederNode("r", load, 0.3, 0.6),)
    )
    day = market(
        {"1": rng.uniform(0, 40, 4)},
        [unit("G", "1", 10, 200, a=0.5, periods=4)],
        dsos=[dso],
        hours=hours,
    )
    rules, price = Rules("lmp", price_cap=cap), rng.uniform(-10, 80, 4)
    outcome = clear(day, rules, SolverOptions()).outcome
    given = outcome.feeders[0]

    # Columns: shift, shed, charge, discharge.
    zero, eye, level = np.zeros((4, 4)), np.eye(4), np.tri(4) * hours
    stored = np.hstack([zero, zero, into * level, -level / out])
    best = linprog(
        np.concatenate([price, cap - price, price, -price]),
        np.vstack([stored, -stored, np.hstack([-eye, eye, zero, zero])]),
        np.concatenate([np.full(4, min(store.soc_max_mwh, 99) - 2), np.ones(4), load]),
        [stored[-1], np.repeat([1, 0, 0, 0], 4)],
        [0, 0],
        [
            *((-0.6 * mw, 0.3 * mw) for mw in load),
            *((0, mw) for mw in load),
            *[(0, 3)] * 4,
            *[(0, 2)] * 4,
        ],
    )
    true = hours * (price @ (given.import_mw - load) + cap * given.shed.sum() - best.fun)

    def bound(worth):
        repriced = with_feeder(
            replace(outcome, price=price[:, None]), value=price[:, None], worth=worth[:, None]
        )
        return regrets(Audit(day, rules), repriced)["D"]

    pulls = (
        best.ineqlin.marginals[:4]
        - best.ineqlin.marginals[4:8]
        + np.eye(4)[-1] * best.eqlin.marginals[0]
    )
    assert bound(hours * pulls[::-1].cumsum()[::-1]) == approx(true, abs=1e-7)
    assert bound(rng.uniform(-10, 80, 4)) >= true - 1e-7


def test_a_genco_s_regret_and_its_tolerance():
    units = [
        unit("A", "1", 10, 60, a=0.1, periods=2, owner="F"),
        unit("B", "1", 30, inf, periods=2, owner="F"),
    ]
    dso = feeder("1", {"r": [14, 14]}, units=[unit("DG", "r", 0, 4, periods=2, owner="D")])
    day = market({"1": [30, 30]}, units, dsos=[dso], hours=0.5)
    outcome, audit = cleared(day, "lmp"), Audit(day, Rules("lmp"))
    assert regret_tolerance(audit, outcome) == approx(1e-4 + 1e-7 * 18 * (40 + 10 + 4))

    def regret_at(price):
        prices = np.full((2, 1), price)
        return regrets(audit, with_feeder(replace(outcome, price=prices), value=prices))

    assert regret_at(20.0) == approx({"F": 10, "D": 0})
    assert regret_at(26.0)["F"] == approx(20 * 6)
    assert regret_at(-1.0)["D"] == approx(4)
    assert regret_at(31.0)["F"] > 20 * 11 + 44  # B could sell more than all the load


@pytest.mark.parametrize(("price", "mw"), [(1, 1), (2**-12, 2**-10), (2**14, 2**10)])
def test_tolerances_follow_the_size_of_the_market(price, mw):
    units = Scale(1 / price, 1 / mw)
    day, rules = units.day(three_bus(2)), units.rules(Rules("lmp"))
    outcome = clear(day, rules, SolverOptions()).outcome
    for name, size in (("dispatch", mw), ("lmp", price)):
        verify(day, rules, replace(outcome, **{name: getattr(outcome, name) + 1e-7 * size}))
        assert refused(
            day,
            rules,
            replace(outcome, **{name: getattr(outcome, name) + 3e-5 * size}),
            "is off by",
        )
