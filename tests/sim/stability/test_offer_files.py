import pytest

from agents.search.requests import Failure, Request
from scenarios import InputError
from sim import HourlyOffer, Offer, find_deviations, load_results, load_scenario
from sim.cli import main
from sim.results.csv_tables import write_table
from sim.search import journal
from sim.stability.offer_files import offers_table, read_offers

NODAL = ["--set", "market.pricing=lmp", "--no-report"]
HOURLY = HourlyOffer.of({"A": [[1.5, 2, 0.1]]}, Offer(markup=1))


def test_an_hourly_deviation_replays(tmp_path):
    hourly = ["--set", "strategy.offers=hourly", "--agent", "GenCo1", "--agent", "GenCo2"]
    assert main(["deviate", "ames5", *NODAL[:2], *hourly, "--out", str(tmp_path / "d")]) == 0
    found = load_results(tmp_path / "d").deviations.set_index("agent").loc["GenCo1"]
    assert found.gain > 0
    assert found[["slope", "markup"]].isna().all()
    replay = ["--offers", str(tmp_path / "d"), "--agent", "GenCo1", "--out", str(tmp_path / "r")]
    assert main(["run", "ames5", *NODAL[:2], *replay]) == 0
    profits = load_results(tmp_path / "r").settlement.set_index("agent").profit
    assert profits["GenCo1"] == pytest.approx(found.best_profit, abs=1e-6)
    assert main(["run", "ames5", *NODAL, *replay[:3], "GenCo2", *replay[4:], "--resume"]) == 2


def test_deviate_checks_a_solution(tmp_path):
    quick = ["--set", "strategy.starts=1", "--no-report", "--out"]
    assert main(["equilibrium", "triopoly", *quick, str(tmp_path / "e")]) == 0
    for n, given in enumerate([tmp_path / "e", tmp_path / "e" / "equilibrium.json"]):
        assert main(["deviate", "triopoly", "--offers", str(given), *quick, f"{tmp_path}/{n}"]) == 0
        table = load_results(tmp_path / str(n)).deviations
        assert table.profit.tolist() == pytest.approx([135] * 3, rel=3e-3)
        assert table.gain.max() < 1e-3


def test_tables_and_checkpoints_keep_mixtures_of_hourly_offers(tmp_path):
    mixtures = {"A": {HOURLY: 0.25, Offer(2): 0.75}, "B": {Offer(): 1.0}}
    write_table(tmp_path, "solution", offers_table(mixtures))
    assert read_offers(tmp_path, load_scenario("triopoly")) == mixtures
    path, request = tmp_path / "clearings.jsonl", Request.of({"A": HOURLY}, "quick")
    journal.load(path)
    journal.append(path, request, Failure("short"))
    assert journal.load(path) == {request: Failure("short")}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("o.csv", "agent,markup\nZ,1", "row 2, column agent: unknown agent"),
        ("o.csv", "agent,markup\nA,1\nA,2", "row 2, column probability"),
        ("o.csv", "agent,markup,probability\nA,1,0.5\nA,2,0.2", "sum to 1"),
        ("o.csv", "agent,markup,probability\nA,1,0.5\nA,2,0.5", "A has a mixture"),
        ("o.csv", "agent,withhold\nA,1.5", "row 2, column withhold"),
        ("o.csv", "agent,unit,markup\nA,A,1", "both a unit and a period"),
        ("o.csv", "agent,unit,period\nA,B,1", "A has no unit 'B'"),
        ("o.csv", "agent,unit,period\nA,A,2", "no row for period 1"),
        ("o.csv", "agent,unit,period\nA,A,1\nA,A,1", "repeats"),
        ("o.csv", "agent,unit,period\nA,A,1\nA,A,2", "offers for 2 periods"),
        ("o.csv", "agent,markup\n", "has no offers"),
        ("o.json", '{"A": [{"mark_up": 1}]}', "holds no solution"),
        ("o.json", '{"A": [{"slope": -1}]}', "slope at least 0"),
    ],
)
def test_faulty_offers_are_refused_before_any_work(tmp_path, capsys, name, text, message):
    (tmp_path / name).write_text(text)
    assert main(["run", "triopoly", f"--offers={tmp_path / name}", f"--out={tmp_path}/out"]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "out").exists()


def test_a_negative_probability_is_refused():
    with pytest.raises(InputError, match="shares"):
        find_deviations(load_scenario("triopoly"), offers={"A": {Offer(): 1.5, Offer(2): -0.5}})
