"""Welfare on one scale: in runs, sweeps, comparisons, searches and earlier releases' results."""

from pathlib import Path

import pytest
from pytest import approx

from market.settlement.welfare import PARTS
from sim import compare_results, find_deviations, load_results, load_scenario, simulate, sweep
from sim.results.earlier_welfare import DAY_FIGURES
from tests.running import gridgame, one_bus, restore, table, write_case

TOWN = Path(__file__).parent / "fixtures" / "town"
EMITTERS = "name,owner,bus,cost_b,max_mw,emission_rate\nA,A,1,10,80,0.9\nB,B,1,60,80,0.4\n"
LMP = '[market]\npricing = "lmp"\n'


@pytest.fixture
def market(tmp_path):
    """A makes 80 MW and B 40 MW, at a price of 60."""
    return write_case(tmp_path / "market", LMP, buses="bus,load_mw\n1,120\n", generators=EMITTERS)


def changes(comparison):
    return comparison.differences.set_index("metric").difference


def assert_same(found, expected, names=DAY_FIGURES):
    for name in names:
        assert found[name].tolist() == approx(expected[name].tolist(), abs=1e-5), name


@pytest.mark.parametrize(
    ("key", "values", "gain"),
    [
        ("market.price_cap", [3000, 500], 0),
        ("policy.carbon_price", [0, 30], 0),
        # 30 MW answer prices up to 300. At 60, 6 MW that are worth 30 on average are not bought.
        ("policy.responsive_share", [0, 0.25], 6 * (60 - 30)),
        # B is now the cheaper: 40 MW move to it, at 50 more in fuel.
        ("policy.carbon_price", [0, 200], -40 * 50),
    ],
)
def test_a_policy_changes_welfare_only_through_the_dispatch(market, key, values, gain):
    study = sweep(market, {key: values})
    for rows in (study.summary, study.days):
        assert rows.welfare.diff().iloc[1] == approx(gain, abs=1e-6)
        assert rows[list(PARTS)].sum(axis=1).tolist() == approx(rows.welfare.tolist())
    runs = [simulate(load_scenario(market, {key: value})) for value in values]
    for comparison in (compare_results([study]), compare_results(runs)):
        assert changes(comparison)["welfare"] == approx(gain, abs=1e-6)
        assert not comparison.differences["flags"].str.contains("different_loads").any()


def test_a_baseline_without_a_carbon_price_has_a_revenue_of_zero(market):
    metrics = compare_results([sweep(market, {"policy.carbon_price": [0, 30]})]).metrics
    revenue = metrics.query("metric == 'carbon_revenue'")["mean"]
    assert revenue.tolist() == approx([0, 30 * (80 * 0.9 + 40 * 0.4)])


def test_shed_load_is_valued_at_the_cap_of_whichever_policy_is_the_baseline(market):
    short = load_scenario(market, {"policy.load_scale": 1.5})
    study = sweep(short, {"Market.Price-Cap": ["3e3", 500]})
    assert study.summary.value_of_lost_load.tolist() == [3000, 3000]
    for baseline, cap in enumerate((3000, 500)):
        metrics = compare_results([study], baseline).metrics.groupby("metric")["mean"].agg(list)
        assert metrics["welfare"] == approx([160 * cap - 80 * 70] * 2)
        assert metrics["total_consumer_cost"] == approx([160 * c + 20 * cap for c in (3000, 500)])


def test_welfare_is_not_compared_where_the_loads_differ(market):
    comparison = compare_results([sweep(market, {"policy.load_scale": [1, 1.1]})])
    marked = comparison.differences[comparison.differences["flags"].str.contains("different_loads")]
    assert set(marked.metric) == {"welfare", "consumer_surplus"}
    assert "welfare cannot be compared" in comparison.notes.message.item()


def test_carbon_revenue_follows_the_real_time_dispatch(tmp_path):
    actuals = "time,load\n2025-01-01 00:00,100\n2025-01-01 00:30,170\n"
    toml = LMP + "real_time = true\n[policy]\ncarbon_price = 10\n"
    case = one_bus(tmp_path / "c", [120, 120], "30min", toml, generators=EMITTERS, actuals=actuals)
    day = simulate(case).days.iloc[0]
    assert day.carbon_revenue == approx(10 * (80 * 0.9 + 50 * 0.4))
    assert (day.grid_load_mwh, day.grid_shed_mwh) == approx((135, 5))
    assert day.welfare == approx(3000 * 130 - 80 * 10 - 50 * 60)


def test_a_search_books_carbon_revenue_as_a_run_does(market):
    keys = {"policy.carbon_price": 30, "policy.responsive_share": 0.25, "strategy.withhold": [0, 0]}
    scenario = load_scenario(market, keys | {"strategy.search_budget": 18})
    truthful, day = find_deviations(scenario, agents=["A"]).summary["truthful"], simulate(scenario)
    assert truthful["carbon_revenue"] == approx(30 * (80 * 0.9 + (40 - 7.2) * 0.4))
    for name in ("welfare", *PARTS):
        assert truthful[name] == approx(day.days[name].item())


def test_equilibria_under_two_caps_lose_the_same_welfare_by_the_same_shortage(tmp_path):
    """A monopolist holds back all that it may, 20 MW, and so leaves 10 MW unserved."""
    units = "name,owner,bus,cost_b,max_mw\nA,A,1,10,100\n"
    case = write_case(tmp_path / "c", LMP, buses="bus,load_mw\n1,90\n", generators=units)
    keys = {"strategy.withhold": [0.2, 0.2], "strategy.markup": [0, 1], "strategy.starts": 1}
    scenario = load_scenario(case, keys | {"strategy.perturbation": 0})
    study = sweep(scenario, {"market.price_cap": [3000, 500]}, analysis="equilibrium")
    assert study.equilibria.welfare.tolist() == approx([80 * 2990] * 2)
    assert study.equilibria.deadweight_loss.tolist() == approx([10 * 2990] * 2)
    losses = compare_results([study], 1).metrics.query("metric == 'deadweight_loss'")
    assert losses["mean"].tolist() == approx([10 * 490] * 2)


@pytest.mark.parametrize(
    ("fixture", "keys"),
    [
        ("carbon-run-3", {}),
        (
            "real-time-run-3",
            {"market.real_time": True, "feeder_generators.engine.emission_rate": 0},
        ),
    ],
)
def test_an_earlier_run_opens_with_the_welfare_of_a_new_one(tmp_path, fixture, keys):
    opened, fresh = load_results(restore(fixture, tmp_path)), simulate(load_scenario(TOWN, keys))
    known = [name for name in DAY_FIGURES if not (keys and "shed" in name)]
    assert_same(opened.days, fresh.days, known)
    assert changes(compare_results([opened, fresh]))["welfare"] == 0


def test_an_earlier_sweep_opens_with_the_welfare_of_a_new_one(tmp_path):
    opened = load_results(restore("sweep-3", tmp_path))
    fresh = sweep(TOWN, {"market.price_cap": [3000, 1000], "policy.carbon_price": [0, 40]})
    assert_same(opened.days, fresh.days)
    assert_same(opened.summary, fresh.summary)
    assert opened.summary.welfare[2] == approx(opened.summary.welfare[0])


def test_an_earlier_sweep_that_was_killed_ends_on_one_scale(tmp_path):
    folder, caps = restore("killed-sweep-3", tmp_path), "market.price_cap=3000,1000"
    fresh = sweep(TOWN, {"market.price_cap": [3000, 1000]})
    assert_same(load_results(folder).days, fresh.days[:3])
    assert gridgame("sweep", TOWN, "--vary", caps, "--workers", 1, "--out", folder, "--resume") == 0
    assert_same(table(folder, "days"), fresh.days)
    assert_same(table(folder, "summary"), fresh.summary)


def test_the_first_release_gains_welfare(tmp_path):
    opened = load_results(restore("sweep-1", tmp_path))
    assert_same(opened.days, sweep("three-bus-2", opened.description["task"]["vary"]).days)


def test_without_its_store_an_earlier_run_still_has_its_total_welfare(tmp_path):
    folder = restore("carbon-run-3", tmp_path)
    (folder / "store.sqlite").unlink()
    days = load_results(folder).days
    assert days.consumer_surplus.isna().all()
    assert_same(days, simulate(TOWN).days, ["welfare", "carbon_revenue"])


def test_what_an_earlier_release_did_not_keep_is_never_shown_as_restated(tmp_path, capsys):
    equilibria = load_results(restore("equilibrium-sweep-3", tmp_path)).equilibria
    assert equilibria[["welfare", "deadweight_loss"]].isna().all(axis=None)
    assert "kept too little" in capsys.readouterr().err
    search = load_results(restore("equilibrium-3", tmp_path))
    assert "An earlier release made this search" in capsys.readouterr().err
    assert "An earlier release made this search" in search.write_report().read_text("utf-8")


def test_an_earlier_comparison_says_that_its_welfare_is_on_several_scales(tmp_path, capsys):
    out = tmp_path / "compared"
    assert gridgame("compare", restore("sweep-3", tmp_path), "--out", out) == 0
    load_results(out)
    assert "earlier release" not in capsys.readouterr().err
    earlier = table(out, "policies").drop(columns="value_of_lost_load")
    earlier.to_csv(out / "tables" / "policies.csv", index=False)
    load_results(out)
    assert "An earlier release made this comparison" in capsys.readouterr().err
