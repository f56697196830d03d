import pytest
from scipy import stats

from sim import compare_results, simulate, sweep
from sim.cli import main
from tests.running import gridgame, one_bus, run, table

OUTAGES = "[simulation]\ndays = 2\n[outages]\nunit_rate = 0.3\n"


def row(comparison, metric):
    return comparison.differences.set_index("metric").loc[metric]


def test_differences_of_the_three_bus_example(tmp_path, capsys):
    hybrid = run("three-bus-2", tmp_path / "hybrid")
    bid = run("three-bus-2", tmp_path / "bid", "--set", "market.pricing=pay_as_bid")
    assert gridgame("compare", hybrid, bid, "--out", tmp_path / "out") == 0
    found = table(tmp_path / "out", "differences").set_index("metric")
    assert found.loc["consumer_cost", ["baseline", "value"]].tolist() == pytest.approx([1640, 1290])
    assert found.loc["consumer_cost", "percent"] == pytest.approx(-35000 / 1640)
    assert found.loc["production_cost", "difference"] == 0
    assert found.loc["genco_profit", "difference"] == pytest.approx(-350)
    assert found["ci_low"].isna().all()
    assert "350.00" in capsys.readouterr().out
    assert row(compare_results([hybrid, bid], "bid"), "consumer_cost").difference == 350


def test_intervals_are_those_of_a_paired_t_test(tmp_path):
    case = one_bus(tmp_path / "case", [60, 90, 130] * 16, toml=OUTAGES)
    study = sweep(case, {"policy.load_scale": [1, 1.2]}, replications=6)
    before, after = (runs["consumer_cost"] for _, runs in study.summary.groupby("policy"))
    expected = stats.ttest_rel(after, before).confidence_interval(0.95)
    found = row(compare_results([study]), "consumer_cost")
    assert expected.low < expected.high
    assert [found.ci_low, found.ci_high] == pytest.approx(list(expected))
    assert "shed" in found["flags"]


def test_relaxed_periods_and_differences_within_the_gap_are_flagged():
    study = sweep("three-bus-2", {"market.pricing": ["hybrid", "uniform"]})
    assert row(compare_results([study]), "operator_payment")["flags"] == "relaxed below_gap"


def test_a_real_difference_is_flagged_only_if_the_gap_covers_it(tmp_path):
    hybrid = run("three-bus-2", tmp_path / "hybrid")
    bid = run("three-bus-2", tmp_path / "bid", "--set", "market.pricing=pay_as_bid")
    days = table(bid, "days")
    for bound, flags in ((1000, ""), (900, "below_gap"), (None, "unproven")):
        days.assign(lower_bound=bound).to_csv(bid / "tables" / "days.csv", index=False)
        assert row(compare_results([hybrid, bid]), "operator_payment")["flags"] == flags


def test_runs_of_other_lengths_are_compared_on_their_shared_days(tmp_path):
    case = one_bus(tmp_path / "case", [50] * 24 + [150] * 24)
    one, two = (run(case, tmp_path / str(days), "--days", days) for days in (1, 2))
    comparison = compare_results([one, two])
    assert row(comparison, "production_cost").difference == 0
    assert "Only the 1 that all share" in comparison.notes["message"].item()


def test_a_merger_flags_the_profits_that_it_makes_unlike():
    comparison = compare_results([sweep("triopoly", {"policy.merge": ["none", "A+B"]})])
    assert row(comparison, "profit:A").difference == pytest.approx(45)
    assert "ownership" in row(comparison, "profit:A")["flags"]
    assert row(comparison, "profit:B")[["value", "difference"]].isna().all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run"], "nothing to be compared with"),
        (["run", "missing"], "missing"),
        (["run", "run", "--baseline", "x"], "the baseline 'x' is none of those compared"),
        (["run", "run", "--out", "run"], "cannot be --out as well"),
    ],
)
def test_what_cannot_be_compared(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    simulate("triopoly", out="run")
    assert main(["compare", *words]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
