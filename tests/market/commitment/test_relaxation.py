"""Linear commitment, none, and extended prices, against published and enumerated answers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from market.commitment.opportunity import lost_opportunity
from market.outcome import VerificationError
from market.records import LOADS, Rules, SolverOptions, Thermal
from market.settlement.costs import offered_total
from market.trading import trade
from market.verification.linear import check_no_better_schedule, check_shares
from tests.market.commitment.fleets import fleet_on_a_grid, scaled_load
from tests.market.commitment.test_fleets import OPEN, RULES, pair, random_fleet, schedules
from tests.market.markets import market, series, unit


def traded(day, pricing="lmp", commitment="integer"):
    return trade([day], [1.0], Rules(pricing, commitment=commitment), SolverOptions())


def prices_of(trading):
    return trading.sessions[0].clearing.outcome.price[:, 0]


def hua_and_baldick():
    off = {"thermal": Thermal(((0, 100),), initial_hours=-9), "on": series(OPEN, 1)}
    units = [unit("A", "1", 50, 50, least=10, **off), unit("B", "1", 10, 50, least=50, **off)]
    return market({"1": [35]}, units)


@pytest.mark.parametrize(
    ("pricing", "price", "lost", "paid"),
    [("lmp", 50, [100, 1900], 1850), ("elmp", 12, [1430, 0], 35 * 12 + 1430)],
)
def test_the_example_of_hua_and_baldick(pricing, price, lost, paid):
    day = hua_and_baldick()
    (session,) = traded(day, pricing).sessions
    outcome = session.clearing.outcome
    assert (*outcome.dispatch[0], outcome.price[0, 0]) == approx((35, 0, price))
    assert lost_opportunity(day, session.offered, Rules(pricing), outcome) == approx(lost, abs=1e-6)
    assert -session.revenue[LOADS] == approx(paid)


def test_a_unit_that_is_partly_on_pays_that_share_of_its_start():
    trading = traded(hua_and_baldick(), commitment="linear")
    assert (*trading.commitment.on["A"], *trading.commitment.on["B"]) == approx((0, 0.7))
    assert (trading.cost, *prices_of(trading)) == approx((35 * 10 + 70, 12))


@pytest.mark.parametrize("pricing", [*RULES, "elmp"])
def test_with_no_commitment_a_fleet_is_a_merit_order(pricing):
    limits = Thermal(((0, 900),), min_up_hours=3, ramp_up_mw=1, initial_hours=-9)
    day = pair([50, 110, 50], dear=limits, on=OPEN, least=30)
    (session,) = traded(day, pricing, "none").sessions
    outcome = session.clearing.outcome
    assert (*outcome.dispatch[:, 1], *outcome.price[:, 0]) == approx((0, 10, 0, 20, 70, 20))
    assert session.revenue["B"] == approx(700)


def convex_hull(day):
    """Cost and prices when each unit may mix all its schedules, each at its extreme outputs."""
    n, plants = len(day.periods), day.units[:-1]
    columns, costs = [], []
    for g, plant in enumerate(plants):
        for on, fixed in schedules(plant, n):
            ends = [(plant.min_mw[t], plant.max_mw[t]) if on[t] else (0.0,) for t in range(n)]
            for mw in product(*ends):
                columns.append([*mw, *np.eye(len(plants))[g]])
                costs.append(fixed + plant.cost_b * sum(mw))
    loose = np.eye(n + len(plants))[:, :n]
    found = linprog(
        [*costs, *[120] * n, *[0] * n],
        A_eq=np.hstack([np.transpose(columns), loose, -loose]),
        b_eq=[*day.buses[0].load_mw, *[1] * len(plants)],
    )
    return found.fun, found.eqlin.marginals[:n]


@pytest.mark.parametrize("seed", range(12))
def test_extended_prices_are_the_convex_hulls_where_no_ramp_binds(seed):
    day = random_fleet(seed)
    free = dict.fromkeys(("ramp_up_mw", "ramp_down_mw", "startup_mw", "shutdown_mw"), np.inf)
    plants = [replace(plant, thermal=replace(plant.thermal, **free)) for plant in day.units[:-1]]
    day = replace(day, units=(*plants, day.units[-1]))
    cost, prices = convex_hull(day)
    extended, linear = traded(day, "elmp"), traded(day, commitment="linear")
    assert linear.cost == approx(cost) and extended.cost == approx(traded(day).cost)
    assert prices_of(extended) == approx(prices, abs=1e-5)


@pytest.mark.parametrize("seed", range(14))
def test_a_linear_fleet_clears_under_every_rule_for_no_more_than_a_whole_one(seed):
    day, pricing = fleet_on_a_grid(seed), (*RULES, "elmp", "zonal")[seed % 7]
    days = [day, scaled_load(day, 0.9)][: 1 + seed % 2]
    weights = [1 / len(days)] * len(days)
    whole, linear = (
        trade(days, weights, Rules(pricing, commitment=kind), SolverOptions())
        for kind in ("integer", "linear")
    )
    assert linear.cost <= whole.cost + 1e-6 * abs(whole.cost)
    assert sum(linear.sessions[0].revenue.values()) == approx(0, abs=1e-6)


def test_a_schedule_that_a_unit_would_leave_is_refused():
    day, rules = hua_and_baldick(), Rules("lmp", commitment="linear")
    (session,) = traded(day, commitment="linear").sessions
    cleared, outcome = session.horizon
    assert offered_total(cleared, rules, outcome) == approx(420)
    dearer = replace(outcome, price=outcome.price + 5, lmp=outcome.lmp + 5)
    with pytest.raises(VerificationError, match="B"):
        check_no_better_schedule([day], [cleared], [1.0], rules, [dearer], 1e-4)


def test_a_share_that_came_on_without_a_start_is_refused():
    day = hua_and_baldick()
    cleared = traded(day, commitment="linear").sessions[0].horizon.day
    first, second = cleared.units
    forged = replace(second, part=replace(second.part, start=np.zeros(1)))
    with pytest.raises(VerificationError, match="B"):
        check_shares(day, replace(cleared, units=(first, forged)))
