import pytest
from pytest import approx

from tests.running import (
    SHORT_SEARCH,
    gridgame,
    one_bus,
    run,
    settings,
    table,
)


def sweep(scenario, out, *words):
    return gridgame("sweep", scenario, "--out", out, "--workers", 1, *words)


def test_the_grid_has_a_row_for_each_run(tmp_path):
    scenario, out = one_bus(tmp_path / "case", [50] * 48), tmp_path / "out"
    vary = ["--vary", "policy.load_scale=1,3", "--vary", "generators.B.cost_b=70,-10"]
    assert sweep(scenario, out, "--days", 2, *vary) == 0
    summary = table(out, "summary")
    assert summary["policy.load_scale"].tolist() == [1, 1, 3, 3]
    assert summary["generators.B.cost_b"].tolist() == [70, -10, 70, -10]
    assert (summary.operator_payment / 48).tolist() == approx([1000, -500, 10500, 3000])
    assert (summary.production_cost / 48).tolist() == approx([1000, -500, 5500, 0], abs=1e-6)
    assert (summary["profit:A"] / 48).tolist() == approx([0, 0, 5000, 0], abs=1e-6)
    assert summary.mean_price.tolist() == approx([20, -10, 70, 20])


def test_policies_share_their_draws_and_a_run_can_be_replayed(tmp_path):
    flags = ["--days", 2, "--set", "uncertainty.scenarios=2"]
    scenario, out = one_bus(tmp_path / "case", [90] * 48), tmp_path / "out"
    vary = ["--vary", "market.pricing=hybrid,lmp", "--replications", 2, "--period-tables"]
    assert sweep(scenario, out, *flags, *vary) == 0
    prices = table(out, "prices")
    loads = prices.groupby("run").load_mw.agg(list)
    assert loads[1] == loads[3] != loads[2] == loads[4]
    seed = table(out, "summary").seed[1]
    alone = run(scenario, tmp_path / "alone", *flags, "--set", f"simulation.seed={seed}")
    assert table(alone, "prices").load_mw.tolist() == loads[2]


def test_a_failing_run_does_not_sink_the_rest(tmp_path, capsys):
    scenario, out = one_bus(tmp_path / "case", [50] * 24 + [90] * 24 + [50] * 24), tmp_path / "out"
    flags = ["--days", 3, "--set", "market.shedding=false", "--vary", "policy.load_scale=1,3,2"]
    assert sweep(scenario, out, *flags) == 3
    assert "policy.load_scale=3: run 2 (seed 0) failed" in capsys.readouterr().err
    summary = table(out, "summary")
    assert summary.status.tolist() == ["optimal", "failed", "optimal"]
    assert summary.operator_payment.isna().tolist() == [False, True, False]
    assert summary.days.tolist() == [3, 1, 3]
    assert "70 MW" in summary.error[1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--vary", "market.pricing=lmp,nodal"], "nodal"),
        (["--vary", "market.pricing=lmp,lmp"], "same value twice"),
        (["--vary", "market.threshold=1", "market.threshold=0"], "twice"),
        (["--replications", 10**9], "runs"),
        ([], "--vary"),
    ],
)
def test_bad_plans_are_refused_before_any_work(tmp_path, capsys, flags, cause):
    assert sweep("triopoly", tmp_path / "out", *flags) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_each_policy_can_have_its_deviation_gains(tmp_path):
    assert (
        sweep(
            "triopoly",
            tmp_path,
            *SHORT_SEARCH,
            "--vary",
            "strategy.slope=[1,10],[1,1]",
            "--deviate",
        )
        == 0
    )
    assert table(tmp_path, "summary").max_gain.tolist() == approx([5.625, 0], abs=1e-3)
    assert len(table(tmp_path, "deviations")) == 6


def test_each_policy_can_have_its_equilibrium(tmp_path):
    brief = settings({"strategy.starts": 1, "strategy.perturbation": 0}) + SHORT_SEARCH
    assert sweep("triopoly", tmp_path, *brief, "--vary", "market.pricing=lmp", "--equilibrium") == 0
    assert table(tmp_path, "summary").equilibrium_status.tolist() == ["converged"]
    assert table(tmp_path, "equilibria").slope.tolist() == approx([2] * 3, rel=0.02)
