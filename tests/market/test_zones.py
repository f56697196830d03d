"""Zonal pricing and redispatch, against closed forms and PyPSA, and forged outcomes."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from pytest import approx

from market.clearing import clear
from market.offers import Offer, with_offers
from market.outcome import ClearingError, VerificationError
from market.problem.zones import zones_of
from market.records import LOADS, Line, Rules, SolverOptions, Thermal
from market.settlement.accounts import CONGESTION_RENT
from market.settlement.costs import production_cost
from market.settlement.redispatch import Redispatch, redispatch_totals
from market.trading import trade
from market.verification import verify
from tests.market.markets import (
    awkward_market,
    battery,
    feeder,
    link,
    market,
    series,
    triangle,
    unit,
    with_traders,
)

EVERYTHING = "bids stores links ramps reserves outages"


def zoned(day, zones):
    buses = (replace(bus, zone=zone) for bus, zone in zip(day.buses, zones, strict=True))
    return replace(day, buses=tuple(buses))


def traded(day, rules, offers=None):
    offered = with_offers(day, offers or {})
    return trade([offered], [1], rules, SolverOptions(), costs=[day])


def session_of(day, rules, offers=None):
    return traded(day, rules, offers).sessions[0]


def totals(session):
    return [*redispatch_totals(session.offered, session.rules, session.clearing.outcome).values()]


def corridor(limit=60, load=100, periods=1, **dear):
    units = [
        unit("A", "n", 10, 200, periods=periods),
        unit("B", "s", 50, 200, periods=periods, **dear),
    ]
    return zoned(market({"n": 0, "s": load}, units, [Line("ns", "n", "s", 0.1, limit)]), "NS")


def loop(limit):
    """Bus 1 exports to a zone of two buses, and line 1-3 takes two thirds of that."""
    units = [unit("A", "1", 10, 200), unit("B", "2", 60, 15), unit("C", "3", 30, 200)]
    return zoned(market({"1": 0, "2": 0, "3": 150}, units, triangle((50, limit, inf))), "WEE")


@pytest.mark.parametrize(
    ("at", "revenues"),
    [("offer", [1500 - 600, 2200]), ("cost", [1500 - 400, 2000]), ("nodal", [1500 - 400, 2000])],
)
def test_changes_are_settled_as_the_rule_says(at, revenues):
    offers = {"A": Offer(markup=5), "B": Offer(markup=5)}
    session = session_of(corridor(), Rules("redispatch", redispatch_at=at), offers)
    assert [session.revenue[name] for name in "AB"] == approx(revenues)
    assert totals(session) == approx([40, sum(revenues) - 1500])


def test_at_nodal_prices_a_unit_that_is_not_marginal_keeps_a_margin():
    day = corridor()
    day = replace(day, units=(*day.units, unit("C", "s", 30, 10)))
    paid = [
        session_of(day, Rules("redispatch", redispatch_at=at)).revenue["C"]
        for at in ("cost", "nodal")
    ]
    assert paid == approx([300, 500])


def test_true_costs_choose_the_redispatch_but_withheld_capacity_stays_withheld():
    day = corridor()
    day = replace(day, units=(*day.units, unit("C", "s", 30, 50)))
    offers = {"C": Offer(markup=40, withhold=0.5)}
    found = [
        session_of(day, Rules("redispatch", offer_cap=65, redispatch_at=at), offers)
        for at in ("offer", "cost")
    ]
    assert [s.clearing.outcome.dispatch[0, 2] for s in found] == approx([0, 25])


def test_a_true_cost_above_the_offer_cap_is_paid_in_full():
    rules = Rules("redispatch", offer_cap=40, redispatch_at="cost")
    assert session_of(corridor(), rules).revenue["B"] == approx(2000)


def test_rules_that_need_true_costs_refuse_to_take_offers_for_them():
    with pytest.raises(ValueError, match="true costs"):
        trade([corridor()], [1], Rules("zonal", redispatch_at="cost"), SolverOptions())


def test_the_transfer_limit_splits_prices_and_the_spare_rating_stays_unused():
    session = session_of(corridor(), Rules("zonal"))
    outcome = session.clearing.outcome
    assert (*outcome.price[0], *outcome.dispatch[0]) == approx((10, 50, 42, 58))
    assert totals(session) == approx([0, 0])
    assert [session.revenue[name] for name in (LOADS, CONGESTION_RENT)] == approx([-5000, 42 * 40])


def test_an_export_is_kept_although_more_trade_would_be_cheaper():
    # Line 2-3 carries a third of A's output and two thirds of C's, so C can make only 45 MW.
    units = [unit("A", "1", 10, 200), unit("B", "2", 60, 200), unit("C", "3", 30, 200)]
    day = zoned(market({"1": 0, "2": 150, "3": 0}, units, triangle((50, 50, 40))), "WEE")
    session = session_of(day, Rules("zonal", transfer_share=0.3))
    assert session.clearing.outcome.dispatch[0] == approx([30, 75, 45])
    assert session.clearing.outcome.least_cost.dispatch[0, 0] > 50
    assert totals(session) == approx([75, 75 * 30])


def test_an_export_that_the_grid_cannot_carry_gives_way():
    session = session_of(loop(40), Rules("zonal", transfer_share=1, redispatch_at="nodal"))
    outcome = session.clearing.outcome
    assert outcome.unconstrained.dispatch[0] == approx([90, 0, 60])
    assert outcome.dispatch[0] == approx([60, 0, 90])
    assert totals(session) == approx([30, 30 * 20])


def test_a_missed_export_is_the_smallest_and_the_penalty_sets_no_price():
    # Each MW of B makes room on line 1-2 for a MW of A, at a cost that lmp would not pay.
    day = replace(loop(inf), lines=tuple(triangle((20, 100, inf))))
    session = session_of(day, Rules("zonal", transfer_share=1, redispatch_at="nodal"))
    outcome = session.clearing.outcome
    assert outcome.least_cost.dispatch[0] == approx([60, 0, 90])
    assert outcome.dispatch[0] == approx([75, 15, 60])
    assert outcome.held.price[0] == approx([10, 60, 30])
    assert outcome.held.at_penalty.price[0, 1] > 3000


def test_load_that_the_grid_can_serve_is_served_whatever_the_transfer_limit():
    day = corridor(100, 90)
    day = replace(day, units=(day.units[0], unit("B", "s", 50, 10)))
    clearing = session_of(day, Rules("zonal")).clearing
    assert (*clearing.outcome.price[0], clearing.outcome.shed.sum()) == approx((10, 3000, 0))
    assert clearing.outcome.dispatch[0] == approx([80, 10])
    assert "redispatch serves 10 MW" in clearing.warnings[0]


def test_must_run_output_beyond_the_transfer_limit_names_it():
    day = corridor()
    day = replace(day, units=(unit("A", "n", 10, 200, least=50), day.units[1]))
    with pytest.raises(ClearingError, match="within the transfer limits between zones: surplus"):
        session_of(day, Rules("zonal"))


def test_links_add_to_the_transfer_limit_in_full():
    day = replace(corridor(), links=(link("dc", "n", "s", 20),))
    assert session_of(day, Rules("zonal")).clearing.outcome.dispatch[0] == approx([62, 38])


def test_a_zone_that_no_lines_hold_together_has_a_price_for_each_part():
    day = replace(zoned(corridor(), "ZZ"), lines=(), links=(link("dc", "n", "s", 20),))
    assert zones_of(day, Rules("zonal")).names == ("Z (at n)", "Z (at s)")
    assert session_of(day, Rules("zonal")).clearing.outcome.price[0] == approx([10, 50])


def test_stores_and_feeders_are_paid_the_nodal_price_for_their_changes():
    own = unit("DG", "r", 30, 5, periods=2, owner="D")
    day = replace(
        corridor(60, [100, 20], periods=2),
        storage=(battery("s", 10, 10, 10, owner="S", cost=1),),
        dsos=(feeder("s", {"r": [0, 0]}, units=[own]),),
    )
    session = session_of(day, Rules("redispatch", redispatch_at="nodal"))
    assert [session.revenue[name] for name in "SD"] == approx([10 * (50 - 10), 5 * 50])


@pytest.mark.parametrize("commitment", ["integer", "linear"])
def test_the_commitment_leaves_no_zone_short(commitment):
    open_unit = {"least": 10, "on": series(np.nan, 1), "thermal": Thermal(((0, 100),))}
    trading = traded(corridor(120, **open_unit), Rules("zonal", commitment=commitment))
    outcome = trading.sessions[0].clearing.outcome
    assert (*outcome.price[0], *outcome.dispatch[0]) == approx((10, 50, 84, 16))
    assert (trading.warnings, trading.open_cost) == ((), approx(0, abs=1e-3))


def test_uplift_does_not_pay_the_markup_on_a_change_settled_at_cost():
    day = corridor(least=0, on=series(1, 1))
    trading = traded(day, Rules("redispatch", redispatch_at="cost"), {"B": Offer(markup=20)})
    assert trading.sessions[0].revenue["B"] == approx(40 * 50)


def varied(seed):
    rng = np.random.default_rng(seed)
    day = zoned(with_traders(awkward_market(seed), seed, EVERYTHING), rng.choice(list("XYZ"), 5))
    offers = {name: Offer(rng.choice([1, 2]), rng.choice([0, -8, 15])) for name in day.gencos}
    at = ("offer", "cost", "nodal")[seed % 3]
    return day, Rules("zonal", transfer_share=rng.choice([0.4, 0.7, 1.2]), redispatch_at=at), offers


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 7, 8, 9, 12])
def test_with_every_participant_the_books_close_and_one_zone_is_redispatch(seed):
    day, rules, offers = varied(seed)
    session = session_of(day, rules, offers)
    outcome, revenue = session.clearing.outcome, session.revenue
    assert sum(revenue.values()) == approx(0, abs=1e-6)
    # The loads pay their zone's price for all that is bought, and the cost of redispatch.
    first = outcome.unconstrained
    bought = np.array([bus.load_mw for bus in day.buses]).T - first.shed
    bought[:, [bus.name for bus in day.buses].index(day.units[-1].bus)] -= first.dispatch[:, -1]
    for dso, before, after in zip(day.dsos, first.feeders, outcome.feeders, strict=True):
        bought[:, "abcde".index(dso.bus)] += (after.shed - before.shed).sum(axis=1)
    to_bids = redispatch_of_bids(session)
    reserves = (outcome.fleet.reserve.sum(axis=1) * outcome.fleet.reserve_price).sum() * day.hours
    due = (bought * outcome.price).sum() * day.hours + totals(session)[1] - to_bids + reserves
    assert -revenue[LOADS] == approx(due)
    one = session_of(zoned(day, "ZZZZZ"), rules, offers).revenue
    assert one == approx(session_of(day, replace(rules, pricing="redispatch"), offers).revenue)


def redispatch_of_bids(session):
    moved = Redispatch(session.offered, session.rules, session.clearing.outcome)
    return sum(change.payment.sum() for change in moved.changes() if change.owner == LOADS)


def meshed(seed):
    """Six buses in three zones, with a dear unit at each so that no load is shed."""
    rng, names = np.random.default_rng(seed), "abcdef"
    units = [unit(f"dear {b}", b, rng.uniform(40, 70), 150, a=0.05, periods=2) for b in names]
    units += [unit(f"cheap {b}", b, rng.uniform(5, 25), 120, a=0.02, periods=2) for b in "ad"]
    lines = [
        Line(ends, *ends, rng.uniform(0.05, 0.3), rng.uniform(20, 45))
        for ends in ("ab", "bc", "cd", "de", "ef", "fa", "be", "ac")
    ]
    return zoned(market({b: rng.uniform(20, 60, 2) for b in names}, units, lines), "XXYYZZ")


def in_pypsa(day, place):
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(range(len(day.periods)))
    network.add("Bus", sorted(set(place.values())))
    for bus in day.buses:
        network.add("Load", bus.name, bus=place[bus.name], p_set=bus.load_mw)
    for own in day.units:
        costs = {"marginal_cost": own.cost_b, "marginal_cost_quadratic": own.cost_a}
        network.add("Generator", own.name, bus=place[own.bus], p_nom=own.max_mw[0], **costs)
    return network


def test_both_stages_are_those_of_pypsa():
    day = meshed(3)
    outcome = clear(day, Rules("zonal", transfer_share=0.5), SolverOptions()).outcome
    zone = {bus.name: bus.zone for bus in day.buses}
    zonal = in_pypsa(day, zone)
    for line in (line for line in day.lines if zone[line.from_bus] != zone[line.to_bus]):
        ends = {"bus0": zone[line.from_bus], "bus1": zone[line.to_bus]}
        zonal.add("Link", line.name, p_nom=line.limit_mw / 2, p_min_pu=-1, **ends)
    zonal.optimize(log_to_console=False)
    prices = zonal.buses_t.marginal_price[list(zone.values())].to_numpy()
    assert outcome.price == approx(prices, abs=1e-3)
    assert outcome.unconstrained.dispatch == approx(zonal.generators_t.p.to_numpy(), abs=1e-2)
    assert np.ptp(prices) > 10

    def keep_exports(network, _):
        for name in "XY":
            own = [unit.name for unit in day.units if zone[unit.bus] == name]
            made = network.model["Generator-p"].loc[:, own]
            total = zonal.generators_t.p[own].sum(axis=1).to_xarray()
            network.model.add_constraints(made.sum(made.coord_dims[1]) == total, name=name)

    grid = in_pypsa(day, {name: name for name in zone})
    for line in day.lines:
        ends = {"bus0": line.from_bus, "bus1": line.to_bus}
        grid.add("Line", line.name, x=line.reactance_pu, s_nom=line.limit_mw, **ends)
    grid.optimize(extra_functionality=keep_exports, log_to_console=False)
    assert outcome.dispatch == approx(grid.generators_t.p.to_numpy(), abs=1e-2)
    costs = [production_cost(day, o) for o in (outcome.least_cost, outcome)]
    assert costs[0] + 1 < costs[1] == approx(grid.objective, rel=1e-6)
    assert np.abs(outcome.dispatch - outcome.unconstrained.dispatch).max() > 1


def delivering(outcome, held):
    final = held or outcome.least_cost
    return replace(outcome, held=held, dispatch=final.dispatch, flow=final.flow)


def test_forged_stages_are_refused():
    def refused(day, rules, outcome, message):
        with pytest.raises(VerificationError, match=message):
            verify(day, rules, outcome)

    day, rules = corridor(), Rules("zonal")
    true, wider = (
        clear(day, replace(rules, transfer_share=share), SolverOptions()).outcome
        for share in (0.7, 0.8)
    )
    refused(day, rules, wider, r"the limit of link \(from zone N to S\)")
    refused(day, rules, delivering(true, None), "the net export of the zone of bus n")
    refused(day, rules, delivering(true, wider.held), "the net export of the zone of bus n")
    for premium, message in (
        (None, "lacks its zones' premiums"),
        (0 * true.price, "the nodal price of bus"),
        (true.held.premium + 4000, "the premium on exports at bus n"),
    ):
        refused(day, rules, delivering(true, replace(true.held, premium=premium)), message)
    dear = replace(true.held, price=true.held.price + 5)
    refused(day, rules, delivering(true, dear), "A has a regret")
    one = clear(day, Rules("redispatch"), SolverOptions()).outcome
    held = replace(one.least_cost, premium=0 * one.price)
    refused(day, Rules("redispatch"), delivering(one, held), "no net export to keep")

    day = replace(loop(inf), lines=tuple(triangle((20, 100, inf))))
    rules = Rules("zonal", transfer_share=1)
    true = clear(day, rules, SolverOptions()).outcome
    unproven = replace(true.held, at_penalty=None)
    refused(day, rules, delivering(true, unproven), "the net export of the zone")
    lazy = replace(true.least_cost, premium=0 * true.price, at_penalty=true.held.at_penalty)
    refused(day, rules, delivering(true, lazy), "the redispatch of A")
    split = replace(unproven, premium=unproven.premium + np.array([0, 1, 0]))
    refused(day, rules, delivering(true, split), "the premium on exports at bus 3")


def test_a_redispatch_at_the_offers_is_refused_where_true_costs_are_due():
    day, offers = corridor(), {"B": Offer(markup=5)}
    rules = Rules("redispatch", redispatch_at="nodal")
    at_offers = session_of(day, Rules("redispatch"), offers).clearing.outcome
    with pytest.raises(VerificationError, match="B has a regret"):
        verify(session_of(day, rules, offers).offered, rules, at_offers)
