"""Bids, grid storage, links and contracts: closed forms, enumeration, and the books."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from market.clearing import clear
from market.offers import Offer, with_offers
from market.outcome import ClearingError, VerificationError
from market.records import LOADS, Contract, Line, Rules, SolverOptions
from market.settlement.accounts import settle
from market.settlement.costs import production_cost
from market.verification import verify
from tests.market import enumeration
from tests.market.markets import (
    awkward_market,
    battery,
    bid,
    link,
    market,
    random_market,
    series,
    unit,
    welfare_of,
    with_traders,
)

RULES = ("hybrid", "uniform", "pay_as_bid", "lmp", "redispatch")


def cleared(day, pricing="lmp", **more):
    return clear(day, Rules(pricing, **more), SolverOptions(time_limit=1)).outcome


def profits(day, pricing="lmp", offers=None):
    offered = with_offers(day, offers or {})
    return {
        a.agent: a.profit for a in settle(day, offered, Rules(pricing), cleared(offered, pricing))
    }


def with_battery(**more):
    units = [unit("A", "1", 20, 100, periods=2), unit("C", "1", 70, 100, periods=2)]
    return replace(market({"1": [50, 150]}, units), storage=(battery("1", 30, 30, **more),))


def zones(limit=40, **more):
    units = [unit("A", "north", 10, 200), unit("C", "south", 50, 200)]
    return replace(
        market({"north": 20, "south": 100}, units),
        links=(link("ntc", "north", "south", limit, **more),),
    )


@pytest.mark.parametrize("pricing", RULES)
def test_a_battery_earns_the_spread(pricing):
    assert profits(with_battery(), pricing)["B"] == approx(1500)
    assert production_cost(with_battery(), cleared(with_battery(), pricing)) == approx(5000)


@pytest.mark.parametrize("pricing", RULES)
@pytest.mark.parametrize(
    ("offer", "profit"),
    [
        (Offer(markup=49), 1440),
        (Offer(markup=51), 0),
        (Offer(withhold=0.5), 720),
        (Offer(markup=-9), 1440),
    ],
)
def test_a_batterys_owner_asks_for_a_spread_or_hides_power(pricing, offer, profit):
    assert profits(with_battery(cost=2), pricing, {"B": replace(offer, markup=offer.markup - 2)})[
        "B"
    ] == approx(profit, abs=1e-6)


@pytest.mark.parametrize("pricing", RULES)
def test_a_bid_meets_supply_where_the_curves_cross(pricing):
    firms = [unit(name, "1", 20, 100, a=0.05) for name in "ABC"]
    day = market({"1": 0}, [*firms, bid("bid", "1", 190, 38, 0.2)])
    outcome, bought = cleared(day, pricing), 18 / (0.2 + 0.1 / 3)
    assert (outcome.price[0, 0], outcome.dispatch[0, 3]) == approx((158 / 7, -bought))
    split = welfare_of(day, Rules(pricing), outcome)
    # The areas between the curves, and a constant: the whole bid at the cap, less its own worth.
    constant = 190 * (3000 - 38 / 2)
    assert split["welfare"] - constant == approx(18 * bought / 2)
    assert split["consumer_surplus"] - constant == approx(0.1 * bought**2)


def test_an_offer_cap_leaves_bids_alone():
    day = market({"1": 0}, [unit("A", "1", 20, 10), bid("bid", "1", 30, 90)])
    assert cleared(day, offer_cap=40).price[0, 0] == approx(90)


@pytest.mark.parametrize("pricing", RULES)
def test_a_full_link_parts_the_prices(pricing):
    outcome = cleared(zones(efficiency=0.9), pricing)
    assert (*outcome.price[0], outcome.sent[0, 0], outcome.dispatch[0, 1]) == approx(
        (10, 50, 40, 64)
    )
    assert any(outcome.relaxed) == (pricing == "uniform")


def test_losses_part_nodal_prices_but_earn_no_discount():
    day = zones(200, efficiency=0.8, cost=2)
    assert cleared(day).price[0] == approx([10, 15])
    assert cleared(day, "hybrid").price[0] == approx([10, 10])
    assert profits(day)["(congestion rent)"] == approx(0, abs=1e-9)
    assert profits(day, "hybrid")[LOADS] == approx(-(145 * 10 + 125 * 2))


@pytest.mark.parametrize("pricing", RULES)
def test_a_contract_moves_money_and_nothing_else(pricing):
    hedges = (
        Contract("A", series(30, 1), series(25, 1), "south"),
        Contract("C", series(12, 1), series(40, 1)),
    )
    before, after = profits(zones(), pricing), profits(replace(zones(), contracts=hedges), pricing)
    moved = [after[agent] - before[agent] for agent in ("A", "C", LOADS)]
    assert moved == approx([-750, -40, 790])


def test_a_contract_on_a_bus_with_no_price_is_refused():
    day = market({"1": 5, "far": 0}, [unit("A", "1", 20, 10)])
    with pytest.raises(ClearingError, match="A's contract has no price"):
        profits(replace(day, contracts=(Contract("A", series(1, 1), series(1, 1), "far"),)))


@pytest.mark.parametrize(
    ("kinds", "periods", "seed"),
    [("bids links", 1, seed) for seed in range(16)]
    + [("stores", 2, seed) for seed in (0, 1, 2, 4)],
)
def test_the_hybrid_optimum_is_that_of_enumeration(kinds, periods, seed):
    day = with_traders(random_market(seed, periods), seed, kinds)
    rules = Rules(
        "hybrid",
        (1.0, 0.8)[seed % 2 * (periods == 1)],
        relaxation=("every_bus", "nodal")[seed % 3 % 2],
    )
    found = clear(day, rules, SolverOptions())
    outcome, place = found.outcome, {bus.name: i for i, bus in enumerate(day.buses)}
    unserved = sum(
        outcome.price[:, place[u.bus]] @ (mw - u.min_mw)
        for u, mw in zip(day.units, outcome.dispatch.T, strict=True)
        if u.is_bid
    )
    relaxed, least = enumeration.optimum(day, rules, cleared(day))
    assert (sum(map(bool, outcome.relaxed)), found.status) == (relaxed, "optimal")
    assert found.payment + unserved == approx(least, abs=1e-3)


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 7, 8, 9, 12])
def test_with_everything_every_rule_clears_and_the_books_close(seed):
    day = with_traders(awkward_market(seed), seed, "bids stores links ramps reserves outages")
    for rules in map(Rules, RULES):
        outcome = cleared(day, rules.pricing)
        assert sum(a.revenue for a in settle(day, day, rules, outcome)) == approx(0, abs=1e-6)
        shed = outcome.shed.sum() + sum(feeder.shed.sum() for feeder in outcome.feeders)
        buyer, taken = day.units[-1], -outcome.dispatch[:, -1]
        forgone = buyer.cost_c - buyer.cost_b * taken + buyer.cost_a * taken**2
        value = 3000 * (day.demand().sum() - shed) - forgone.sum()
        expected = value * day.hours - production_cost(day, outcome)
        assert welfare_of(day, rules, outcome)["welfare"] == approx(expected)


@pytest.mark.parametrize(
    ("truth", "forged", "pricing", "message"),
    [
        (zones(40), zones(60), "lmp", "the limit of link ntc"),
        (zones(60), zones(40), "lmp", "the price difference across link ntc"),
        (zones(efficiency=0.9), zones(), "lmp", "the balance of bus south"),
        (zones(200, cost=1), zones(200), "lmp", "the price difference across link ntc"),
        (with_battery(), with_battery(cost=60), "lmp", "B has a regret"),
        (with_battery(cost=60), with_battery(), "hybrid", "B has a regret of 300"),
        (with_battery(start=30), with_battery(start=30, ends_free=True), "lmp", "final charge"),
        (with_battery(start=30, ends_free=True), with_battery(start=30), "lmp", "B has a regret"),
    ],
)
def test_the_outcome_of_another_market_is_refused(truth, forged, pricing, message):
    with pytest.raises(VerificationError, match=message):
        verify(truth, Rules(pricing), cleared(forged, pricing))


def test_a_bid_that_is_served_too_little_is_refused():
    def town(value):
        return market({"1": 5}, [unit("A", "1", 20, 50), bid("bid", "1", 10, value)])

    with pytest.raises(VerificationError, match=r"\(loads\) has a regret of 100"):
        verify(town(30), Rules("lmp"), cleared(town(10)))


def test_a_discount_needs_a_loaded_link():
    day = zones(200, efficiency=0.8)
    fair, nodal = cleared(day, "hybrid"), cleared(day)
    with pytest.raises(VerificationError, match="ineligible bus north"):
        verify(day, Rules(), replace(fair, price=nodal.price, mcp=np.full((1, 2), 12.5)))


def parallel(**more):
    lines = [Line(name, "a", "b", 0.1, 50, **more) for name in ("one", "two")]
    return market({"a": 0, "b": 90}, [unit("A", "a", 10, 200), unit("C", "b", 50, 200)], lines)


@pytest.mark.parametrize("pricing", ["lmp", "hybrid"])
def test_a_line_that_binds_after_an_outage_counts_as_loaded(pricing):
    secure = parallel(contingency=True, emergency_mw=60)
    outcome = cleared(secure, pricing)
    assert (*outcome.flow[0], *outcome.price[0], any(outcome.relaxed)) == approx(
        (30, 30, 10, 50, 0)
    )
    with pytest.raises(VerificationError, match="the limit after an outage"):
        verify(secure, Rules(pricing), cleared(parallel(), pricing))
    with pytest.raises(VerificationError, match="the nodal price"):
        verify(parallel(contingency=True, emergency_mw=70), Rules(pricing), outcome)


@pytest.mark.parametrize("seed", [0, 1, 2, 7, 9])
def test_flows_withstand_each_outage_when_the_line_is_really_taken_out(seed):
    day = awkward_market(seed)
    day = replace(day, dsos=(), lines=tuple(replace(line, contingency=True) for line in day.lines))
    outcome, names = cleared(day), [bus.name for bus in day.buses]
    ends = np.array(
        [[(n == k.from_bus) - (n == k.to_bus) for n in names] for k in day.lines], float
    )
    weight, limit = (
        np.array([getattr(k, f) for k in day.lines]) for f in ("reactance_pu", "limit_mw")
    )
    weight, shift = 100 / weight, np.radians([k.phase_shift_deg for k in day.lines])
    for kept in ~np.eye(len(ends), dtype=bool):
        if np.linalg.matrix_rank(ends[kept]) == np.linalg.matrix_rank(ends):
            w = weight * kept
            angles = (
                (outcome.flow + w * shift) @ ends @ np.linalg.pinv(ends.T @ (w[:, None] * ends))
            )
            assert (np.abs(w * (angles @ ends.T - shift)) <= limit + 1e-5).all()
