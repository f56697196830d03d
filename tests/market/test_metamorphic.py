"""Changes to a market that must leave its results as they are, or change them in a known way."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from market.clearing import clear
from market.problem import islands
from market.problem.scale import Scale
from market.records import Rules, SolverOptions
from market.settlement.accounts import settle
from scenarios import load_scenario
from tests.market.markets import awkward_market, random_market

RULES = [
    Rules(),
    Rules(threshold=0.7),
    Rules("uniform", relaxation="nodal"),
    Rules("pay_as_bid"),
    Rules("lmp"),
    Rules("redispatch"),
]


def results(day, rules, **options):
    clearing = clear(day, rules, SolverOptions(**options))
    profits = {a.agent: a.profit for a in settle(day, day, rules, clearing.outcome)}
    return clearing, profits | {"payment": clearing.payment}


def renamed(day):
    """Every name but the agents' sorts the other way, and every table is reversed."""

    def other(name):
        return "".join(chr(0x4E00 + 200 - ord(letter)) for letter in name)

    def each(records, *names):
        return tuple(replace(r, **{n: other(getattr(r, n)) for n in names}) for r in records[::-1])

    dsos = (
        replace(
            dso,
            nodes=each(dso.nodes, "name"),
            lines=each(dso.lines, "from_node", "to_node"),
            units=each(dso.units, "name", "bus"),
            storage=each(dso.storage, "name", "node"),
        )
        for dso in each(day.dsos, "bus", "root_node")
    )
    lines, units = each(day.lines, "name", "from_bus", "to_bus"), each(day.units, "name", "bus")
    return replace(day, buses=each(day.buses, "name"), lines=lines, units=units, dsos=tuple(dsos))


@pytest.mark.parametrize("seed", range(12))
def test_names_and_the_order_of_solving(seed):
    day, rules = random_market(seed, periods=3, dso=True), RULES[seed % 6]
    expected = pytest.approx(results(day, rules)[1], abs=0.02)
    assert results(renamed(day), rules)[1] == expected
    assert results(day, rules, reverse=True)[1] == expected


def test_the_reversed_order_is_another_order():
    day = load_scenario("ieee14-34").forecast("2025-07-14")[0].day
    (usual,), (reverse,) = islands.split(day), islands.split(day, reverse=True)
    assert reverse.buses == usual.buses[::-1]
    assert reverse.units == usual.units[::-1]
    assert reverse.dsos[0].storage == usual.dsos[0].storage[::-1]


@pytest.mark.parametrize(("date", "u"), [("2025-07-14", 1), ("2025-07-21", 1), ("2025-07-12", 0.8)])
def test_profits_do_not_depend_on_names_the_gap_or_the_proof(date, u):
    """On each of these days, points within 0.03 % of each other pay a GENCO very differently."""
    day, rules = load_scenario("ieee14-34").forecast(date)[0].day, Rules(threshold=u)
    found = results(day, rules)[1]
    assert results(renamed(day), rules)[1] == pytest.approx(found, abs=1e-4)
    for options in ({"gap": 1e-6}, {"reverse": True}, {"prove": False}):
        assert results(day, rules, **options)[1] == pytest.approx(found, rel=0.005, abs=2)
    assert date != "2025-07-14" or found["payment"] == pytest.approx(88957.02, abs=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_splitting_a_unit_into_halves(seed):
    day, rules = random_market(seed, periods=2, dso=seed % 2), RULES[seed % 6]
    whole, *others = day.units
    half = replace(whole, cost_a=2 * whole.cost_a, min_mw=whole.min_mw / 2, max_mw=whole.max_mw / 2)
    split = replace(day, units=(half, *others, replace(half, name="twin")))
    assert results(split, rules)[1] == pytest.approx(results(day, rules)[1], abs=0.02)


@cache
def in_usual_units(seed):
    return results(awkward_market(seed), RULES[seed])


@pytest.mark.parametrize("price", [0.01, 25_000])
@pytest.mark.parametrize("seed", range(6))
def test_any_currency_and_size(seed, price):
    mw = (0.001, 1000)[(seed + (price < 1)) % 2]
    day, rules = awkward_market(seed), RULES[seed]
    units = Scale(1 / price, 1 / mw)
    clearing, found = results(units.day(day), units.rules(rules))
    usual, expected = in_usual_units(seed)
    assert {k: v / price / mw for k, v in found.items()} == pytest.approx(
        expected, rel=1e-5, abs=0.02
    )
    assert clearing.outcome.relaxed == usual.outcome.relaxed
    assert clearing.lower_bound / price / mw <= usual.payment + 1e-3
    np.testing.assert_allclose(clearing.outcome.lmp / price, usual.outcome.lmp, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_shorter_periods(seed):
    """Half an hour is half the money, if the stores hold half the energy."""
    day, rules = random_market(seed, periods=3, dso=True), RULES[seed % 6]
    (dso,) = day.dsos
    halved = (
        replace(s, soc_max_mwh=s.soc_max_mwh / 2, soc_initial_mwh=s.soc_initial_mwh / 2)
        for s in dso.storage
    )
    short = replace(day, hours=0.5, dsos=(replace(dso, storage=tuple(halved)),))
    expected = {name: value / 2 for name, value in results(day, rules)[1].items()}
    assert results(short, rules)[1] == pytest.approx(expected, abs=0.01)
