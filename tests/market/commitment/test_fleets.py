"""Ramps, reserves and commitment: closed forms, enumeration, and forged outcomes."""

from dataclasses import replace
from itertools import product
from math import inf

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from market.commitment import solve
from market.commitment.opportunity import lost_opportunity
from market.commitment.search import Best, Search
from market.outcome import ClearingError, VerificationError
from market.records import LOADS, CostStep, Reserve, Rules, SolverOptions, Thermal
from market.trading import trade
from market.verification import verify
from market.verification.fleet import check_commitment
from tests.market.markets import market, series, unit

RULES = ("hybrid", "uniform", "pay_as_bid", "lmp", "redispatch")
OPEN = np.nan


def traded(day, pricing="lmp", **options):
    return trade([day], [1.0], Rules(pricing), SolverOptions(**options))


def outcome_of(day, pricing="lmp"):
    return traded(day, pricing).sessions[0].clearing.outcome


def pair(loads, cheap=None, dear=None, on=None, least=0.0):
    n = len(loads)
    state = None if on is None else series(on, n)
    units = [
        unit("A", "1", 20, 100, periods=n, thermal=cheap),
        unit("B", "1", 70, 100, least=least, periods=n, thermal=dear, on=state),
    ]
    return market({"1": loads}, units)


def ramped(mw=10):
    return pair([50, 100], Thermal(ramp_up_mw=mw, ramp_down_mw=mw, initial_mw=50))


def reserved(need, penalty=500, providers=("A",), up=True):
    return replace(pair([90]), reserves=(Reserve("spin", up, series(need, 1), penalty, providers),))


@pytest.mark.parametrize("pricing", RULES)
def test_a_ramp_puts_a_price_below_all_offers(pricing):
    outcome = outcome_of(ramped(), pricing)
    assert (*outcome.price[:, 0], *outcome.dispatch[:, 0]) == approx((-30, 70, 50, 60))


@pytest.mark.parametrize("pricing", RULES)
@pytest.mark.parametrize(
    ("day", "prices", "paid"),
    [
        (reserved(5), (20, 0), 1800),
        (reserved(30), (70, 50), 90 * 70 + 30 * 50),
        (reserved(30, penalty=35), (55, 35), 90 * 55 + 10 * 35),
        (reserved(25, providers=("B",), up=False), (20, 50), 90 * 20 + 25 * 50),
    ],
)
def test_a_reserve_is_priced_at_what_it_forgoes(pricing, day, prices, paid):
    (session,) = traded(day, pricing).sessions
    outcome = session.clearing.outcome
    assert (outcome.lmp[0, 0], outcome.fleet.reserve_price[0, 0]) == approx(prices)
    if pricing in ("lmp", "redispatch"):
        assert session.revenue[LOADS] == approx(-paid)


@pytest.mark.parametrize("pricing", RULES)
def test_a_unit_held_on_gets_uplift_and_could_have_done_better(pricing):
    day = pair([150, 50, 50], dear=Thermal(((0, 200),), min_up_hours=2), on=OPEN, least=30)
    trading = traded(day, pricing)
    (session,) = trading.sessions
    assert list(trading.commitment.on["B"]) == [1, 1, 0]
    assert (trading.cost, trading.bound) == approx((170 * 20 + 80 * 70 + 200,) * 2)
    assert session.revenue["B"] == approx(80 * 70 + 200)
    assert session.revenue[LOADS] == approx(-(150 * 70 + 100 * 20 + 1700))
    lost = lost_opportunity(day, session.offered, Rules(pricing), session.clearing.outcome)
    assert np.isnan(lost[0]) and lost[1] == approx(1700)


def random_fleet(seed, periods=4, size=3):
    rng = np.random.default_rng(seed)

    def plant(g):
        was_on, least, hot = rng.random() < 0.5, rng.uniform(10, 25), rng.uniform(0, 400)
        limits = Thermal(
            ((0, hot), (2, hot + rng.uniform(0, 300)), (4, hot + 400)),
            rng.choice([0, 60]),
            *rng.integers(1, 4, 2).tolist(),
            *rng.choice([12, 25, inf], 2),
            *rng.choice([25, 35, inf], 2),
            least + 4 if was_on else 0.0,
            rng.integers(1, 4) * (1 if was_on else -1),
        )
        terms = {"cost_c": rng.uniform(0, 200), "thermal": limits, "on": series(OPEN, periods)}
        return unit(
            f"G{g}",
            "1",
            rng.uniform(15, 50),
            rng.uniform(40, 70),
            least=least,
            periods=periods,
            **terms,
        )

    loose = unit("loose", "1", 0, 500, least=-500, periods=periods, steps=(CostStep(0, 120),))
    return market({"1": rng.uniform(20, 150, periods)}, [*map(plant, range(size)), loose])


def schedules(plant, periods):
    """Each pattern that keeps the minimum times, with what its starts and stops cost."""
    limits = plant.thermal
    for pattern in product((0, 1), repeat=periods):
        on, lasted, cost = limits.initial_hours > 0, abs(limits.initial_hours), 0.0
        for now in pattern:
            if now != on:
                if lasted < (limits.min_up_hours if on else limits.min_down_hours):
                    break
                starts = [price for off, price in limits.startup_costs if lasted >= off]
                on, lasted, cost = now, 0, cost + (starts[-1] if now else limits.shutdown_cost)
            lasted += 1
        else:
            yield np.array(pattern), cost + plant.cost_c * sum(pattern)


def dispatch_cost(day, patterns):
    """The last unit buys at 0 and sells at 120."""
    n, plants = len(day.periods), day.units[:-1]
    bounds, rows, room = [], [], []
    for g, (plant, on) in enumerate(zip(plants, patterns, strict=True)):
        limits, column = plant.thermal, np.eye(n * (len(plants) + 2))[g * n :]
        was = [limits.initial_hours > 0, *on]
        if was[0] and not on[0] and limits.initial_mw > max(limits.shutdown_mw, plant.min_mw[0]):
            return inf
        for t in range(n):
            caps = [plant.max_mw[t], inf if was[t] else limits.startup_mw]
            caps.append(limits.shutdown_mw if t + 1 < n and not on[t + 1] else inf)
            bounds.append((plant.min_mw[t] * on[t], min(caps) * on[t]))
            if was[t] and on[t]:
                change, start = (
                    (column[t] - column[t - 1], 0) if t else (column[0], limits.initial_mw)
                )
                rows += [change, -change]
                room += [min(limits.ramp_up_mw, 999) + start, min(limits.ramp_down_mw, 999) - start]
    cost = np.repeat([*(plant.cost_b for plant in plants), 120, 0], n)
    balance, bounds = np.tile(np.eye(n), len(plants) + 2), bounds + [(0, 500)] * n + [(-500, 0)] * n
    found = linprog(cost, rows or None, room or None, balance, day.buses[0].load_mw, bounds)
    return found.fun if found.success else inf


@pytest.mark.parametrize("seed", range(10))
def test_the_commitment_is_that_of_enumeration(seed):
    day = random_fleet(seed, *((4, 3) if seed % 3 == 0 else (5, 2)))
    least = min(
        dispatch_cost(day, [on for on, _ in chosen]) + sum(cost for _, cost in chosen)
        for chosen in product(*(schedules(plant, len(day.periods)) for plant in day.units[:-1]))
    )
    trading = traded(day, RULES[seed % 5])
    assert (trading.cost, trading.bound) == approx((least, least), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_for_large_fleets_brackets_the_optimum(seed, monkeypatch):
    day = random_fleet(seed, periods=6)
    twins = [replace(plant, name=f"{plant.name} too") for plant in day.units[:-1]]
    curved = replace(day.units[0], name="curved", cost_a=0.1)
    spin = Reserve("spin", True, series(15, 6), 90, ("G0", "G0 too", "G1", "G1 too"), 30, seed % 2)
    load = replace(day.buses[0], load_mw=2 * day.buses[0].load_mw)
    day = replace(day, buses=(load,), units=(*day.units, *twins, curved), reserves=(spin,))
    least = traded(day).cost
    monkeypatch.setattr(solve, "EXACT_CHOICES", 0)
    monkeypatch.setattr("market.commitment.program.LARGE_FLEET", 0)
    found = traded(day, commitment_gap=0.004)
    assert found.bound <= least * (1 + 1e-7) <= found.cost * (1 + 2e-7) <= found.bound * 1.00402


def test_at_its_time_limit_the_best_commitment_comes_with_its_gap(monkeypatch):
    monkeypatch.setattr(solve, "EXACT_CHOICES", 0)
    monkeypatch.setattr("market.commitment.program.LARGE_FLEET", 0)
    gaps, day = [], random_fleet(1, periods=24, size=8)
    options = SolverOptions(commitment_gap=0, commitment_time_limit=1e-6)
    found = trade([day], [1.0], Rules("lmp"), options, progress=gaps.append)
    assert found.bound < found.cost and "above its target" in found.warnings[1] and gaps


def test_one_commitment_serves_all_scenarios():
    days = [pair([load], dear=Thermal(((0, 100),)), on=OPEN, least=30) for load in (60, 110)]
    for weights, on, cost in (((0.9, 0.1), 1, 2900), ((0.99, 0.01), 0, 0.99 * 1200 + 320)):
        found = trade(days, weights, Rules("lmp"), SolverOptions())
        assert (found.commitment.on["B"][0], found.cost) == approx((on, cost))


@pytest.mark.parametrize(
    ("given", "on", "warned"),
    [([OPEN, 1, OPEN, OPEN], 3, False), ([0, 1, 0, OPEN], 1, True), ([0, 1, 0, 0], 1, True)],
)
def test_a_given_commitment_is_kept_even_against_a_minimum_time(given, on, warned):
    found = traded(pair([50] * 4, dear=Thermal(min_up_hours=3), on=given, least=30))
    assert (found.commitment.on["B"].sum(), bool(found.warnings)) == (on, warned)


def test_a_commitment_that_cannot_be_is_named():
    with pytest.raises(ClearingError, match=r"B cannot go below 30 MW then, .* on for 3 hours"):
        traded(pair([10, 10], dear=Thermal(min_up_hours=3, initial_hours=1), on=OPEN, least=30))


@pytest.mark.parametrize(
    ("limits", "given", "on"),
    [
        (Thermal(min_up_hours=2), OPEN, [1, 0, 0]),
        (Thermal(min_down_hours=2), OPEN, [1, 0, 1]),
        (Thermal(min_up_hours=2, initial_hours=1), OPEN, [0, 0, 0]),
        (Thermal(shutdown_mw=40, initial_mw=60, initial_hours=9), OPEN, [0, 0, 0]),
        (Thermal(), [OPEN, 1, OPEN], [0, 0, 0]),
        (Thermal(), OPEN, [0, 0.5, 0]),
    ],
)
def test_a_forged_commitment_is_refused(limits, given, on):
    with pytest.raises(VerificationError, match="the commitment of B"):
        check_commitment(*(pair([50] * 3, dear=limits, on=state) for state in (given, on)))


@pytest.mark.parametrize(
    ("truth", "forged", "message"),
    [
        (ramped(10), ramped(20), "the ramp up of A"),
        (ramped(20), ramped(10), "A has a regret of 500"),
        (reserved(30), reserved(20), "the reserve spin"),
        (reserved(30, penalty=40), reserved(30), "the price of reserve spin"),
        (reserved(30, penalty=40), reserved(30, penalty=35), "the price of reserve spin"),
        (reserved(30, providers=("B",)), reserved(30), "the spin reserve of A"),
        (reserved(30, providers=("A", "B")), reserved(30), "B has a regret of 1,500"),
        (reserved(30), reserved(30, up=False), "room for up reserve of A"),
        (ramped(), pair([50, 100]), "lacks its reserves and ramps"),
    ],
)
def test_the_outcome_of_another_fleet_is_refused(truth, forged, message):
    with pytest.raises(VerificationError, match=message):
        verify(truth, Rules("lmp"), outcome_of(forged))


def test_output_that_a_band_holds_up_is_not_priced_at_the_floor():
    outcome = outcome_of(ramped(), "hybrid")
    low = np.array([[-500.0], [70.0]])
    with pytest.raises(VerificationError, match="the price of held output"):
        verify(ramped(), Rules(), replace(outcome, price=low, mcp=low))


@pytest.mark.parametrize("pricing", RULES)
def test_a_load_at_a_units_minimum_is_priced_at_the_next_mw(pricing):
    held = unit("A", "1", 20, 100, least=40, thermal=Thermal(), on=series(OPEN, 1))
    (session,) = traded(market({"1": [40]}, [held, unit("B", "1", 70, 100)]), pricing).sessions
    assert (session.clearing.outcome.price[0, 0], session.revenue[LOADS]) == approx((20, -800))


@pytest.mark.parametrize("seed", range(6))
def test_starting_at_the_margin_gives_a_commitment_and_a_true_bound(seed, monkeypatch):
    day = random_fleet(seed, periods=8, size=6)
    least = traded(day).cost
    monkeypatch.setattr("market.commitment.program.LARGE_FLEET", 0)
    for name in ("EXACT_CHOICES", "_HUGE"):
        monkeypatch.setattr(solve, name, 0)
    at_margin, found = Search.at_margin, []
    monkeypatch.setattr(Search, "at_margin", lambda s: found.append(at_margin(s)) or found[-1])
    trading = traded(day, commitment_gap=0.01)
    (first,) = found
    assert -inf < first.bound <= least * (1 + 1e-7) <= first.cost * (1 + 2e-7) < inf
    assert trading.bound <= least * (1 + 1e-7) and trading.cost <= trading.bound * 1.0102


def test_no_search_begins_after_the_time_limit_once_there_is_a_commitment(monkeypatch):
    day = random_fleet(2, periods=6)
    day = replace(day, units=day.units[:-1], buses=(replace(day.buses[0], load_mw=series(400, 6)),))
    branch, had_one = Search._branch, []

    def noting(self, program, best, **given):
        had_one.append(best.x is not None)
        return branch(self, program, best, **given)

    monkeypatch.setattr(solve, "EXACT_CHOICES", 0)
    monkeypatch.setattr(Search, "_branch", noting)
    monkeypatch.setattr(Best, "gap", 1.0)
    found = traded(day, commitment_time_limit=1e-9)
    assert found.sessions[0].clearing.outcome.shed.any() and had_one == [False]
    assert "reached solver.commitment_time_limit" in found.warnings[0]


@pytest.mark.parametrize("on", [None, OPEN], ids=["always on", "committable"])
def test_a_unit_that_the_day_before_left_too_high_is_named_with_its_ramp(on):
    slow = Thermal(ramp_down_mw=10, shutdown_mw=40, initial_mw=100, initial_hours=5)
    with pytest.raises(ClearingError) as raised:
        traded(pair([80, 80], dear=slow, on=on, least=40))
    told = str(raised.value)
    assert "by 10 MW. B cannot go below 90 MW" in told and "only 10 MW an hour" in told
    assert "simulation.lookahead_hours" in told


def test_a_minimum_that_a_ramp_cannot_reach_is_named():
    slow = Thermal(ramp_up_mw=10, initial_mw=0)
    with pytest.raises(ClearingError, match="B must make 40 MW in period T1, but can ramp up by"):
        traded(pair([80, 80], dear=slow, least=[0, 40]))
