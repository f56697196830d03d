"""Costs that change by period, and usual offers, in runs, searches and proofs."""

import re
import shlex

import pytest

import sim
from sim.cli import main
from tests.running import ROOT

PAGE = (ROOT / "docs" / "costs.md").read_text("utf-8")
USUAL = {"policy.carbon_price": 25, "markups.peak.units": "gas", "markups.peak.low": 5}


@pytest.fixture
def town(tmp_path):
    """The example of the manual."""
    folder = tmp_path / "two-fuels"
    folder.mkdir()
    for table in re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1].split("\n\n"):
        name, *rows = table.split()
        (folder / name).write_text("\n".join(rows))
    return folder


def profits(results):
    return results.settlement.set_index("agent").profit


def test_the_example_gives_the_figures_of_its_page(town, monkeypatch):
    monkeypatch.chdir(town.parent)
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].replace("\\\n", "").splitlines():
        assert main([*shlex.split(line)[1:], "--no-report"]) == 0
    for name in ("carbon", "usual"):
        results = sim.load_results(f"results/{name}")
        found = [*results.prices.price, profits(results).South, *results.days.production_cost]
        assert f"| {name} | " + " | ".join(f"{value:,.0f}" for value in found) in PAGE


@pytest.mark.parametrize("pricing", ["lmp", "hybrid", "uniform", "pay_as_bid", "redispatch"])
def test_every_rule_prices_the_offers_and_books_the_costs(town, pricing):
    results = sim.simulate(sim.load_scenario(town, USUAL | {"market.pricing": pricing}))
    assert list(results.prices.price) == pytest.approx([58, 78])
    assert profits(results).South == pytest.approx(500)
    assert results.days.production_cost[0] == pytest.approx(200 * 43.25 + 50 * (53 + 73))
    assert results.days.emissions_t[0] == pytest.approx(200 * 0.34 / 0.4 + 100 * 0.2 / 0.5)


@pytest.mark.parametrize("commitment", ["integer", "linear", "none"])
def test_a_low_offer_for_its_minimum_keeps_a_unit_on(town, commitment):
    keys = {"market.pricing": "lmp", "market.commitment": commitment, "buses.town.load_mw": 90}
    keys |= {"generators.B.committable": True, "generators.B.min_mw": 40}
    for at_minimum, expected in ((0, [0, 0]), (-20, [40, 0])):
        scenario = sim.load_scenario(town, USUAL | keys | {"markups.peak.at_minimum": at_minimum})
        results = sim.simulate(scenario)
        assert list(results.dispatch.query("unit == 'B'").mw) == pytest.approx(expected)
    assert results.days.production_cost[0] == pytest.approx(140 * 43.25 + 40 * 53)


def test_a_swing_follows_the_residual_load(town):
    (town / "buses.csv").write_text("bus,load_mw,profile\ntown,150,load")
    profiles = "time,gas_price,load\n2025-01-01T00:00,20,0.8\n2025-01-01T01:00,30,1.2"
    (town / "profiles.csv").write_text(profiles)
    results = sim.simulate(sim.load_scenario(town, USUAL | {"markups.peak.swing": 10}))
    assert list(results.prices.price) == pytest.approx([58 - 2, 78 + 2])
    assert profits(results).South == pytest.approx(20 * 3 + 80 * 7)


def test_a_store_has_no_swing(town):
    store = {"owner": "North", "bus": "town", "charge_mw": 5, "discharge_mw": 5, "soc_max_mwh": 9}
    keys = {f"grid_storage.S.{column}": value for column, value in store.items()}
    with pytest.raises(sim.InputError, match="swing"):
        sim.load_scenario(town, keys | {"markups.pumps.stores": "*", "markups.pumps.swing": 1})


@pytest.mark.parametrize("money", [1, 1000])
def test_a_gain_is_found_and_bounded_over_the_usual_offer(town, money):
    """South adds 20 to its offers of 58 and 78 until it meets a rival at 90: 12 in both hours, or
    20 in the first alone. Offers for each hour could earn 20 and 12."""
    rival = {"owner": "East", "bus": "town", "cost_b": 90 * money, "max_mw": 100}
    prices = {"generators.A.cost_b": 2, "generators.B.cost_b": 3, "fuels.coal.price": 8}
    prices |= {"fuels.gas.price": 1, "policy.carbon_price": 25, "markups.peak.low": 5}
    keys = USUAL | {key: value * money for key, value in prices.items()}
    keys |= {f"generators.C.{column}": value for column, value in rival.items()}
    keys |= {"market.pricing": "lmp", "market.price_cap": 3000 * money}
    keys |= {"strategy.markup": [0, 20 * money], "strategy.withhold": [0, 0]}
    found = sim.find_deviations(sim.load_scenario(town, keys), agents=["South"], prove=True)
    row = found.tables["deviations"].iloc[0]
    assert row.profit == pytest.approx(500 * money)
    assert row.gain == pytest.approx(12 * 100 * money, rel=0.01)
    assert row.gain_bound == pytest.approx((20 + 12) * 50 * money, rel=0.01)
