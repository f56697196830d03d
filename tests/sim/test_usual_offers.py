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
    folder = tmp_path / "town"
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
    for name in ("costs", "usual"):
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
