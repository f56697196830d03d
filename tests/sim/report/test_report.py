from html.parser import HTMLParser

import pytest

from sim.cli import main
from tests.running import SHORT_SEARCH, UNITS, gridgame, one_bus, run, table, write_case

MARKUP = "<script>alert(1)</script> $\\frac{$ & co"


class Report(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        assert main(["report", str(folder)]) == 0
        self.tags, self.links, self.words = [], [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += data.split()


def test_a_run_s_report_is_whole_and_self_contained(tmp_path):
    report = Report(run("ieee14-34", tmp_path, "--days", 2))
    assert "2 days cleared and verified" in report.text
    assert f"{table(tmp_path, 'days')['operator_payment'].sum():,.2f}" in report.text
    for topic in ("price", "dispatch", "loading", "import", "storage", "voltage", "profit", "gap"):
        assert topic in report.text.lower()
    assert report.tags.count("img") >= 10
    assert all(link.startswith(("data:", "#")) for link in report.links)


@pytest.mark.parametrize(
    "command", [["run"], ["deviate", *SHORT_SEARCH], ["sweep", "--vary", "policy.load_scale=1,2"]]
)
def test_names_with_markup_stay_text(tmp_path, command):
    units = UNITS + f"{MARKUP},{MARKUP},{MARKUP},0.1,20,0,100,\nB,B,{MARKUP},0.1,21,0,200,\n"
    case = write_case(tmp_path / "case", buses=f"bus,load_mw\n{MARKUP},50\n", generators=units)
    workers = ["--workers", 1]
    assert gridgame(command[0], case, *command[1:], *workers, "--out", tmp_path / "out") == 0
    report = Report(tmp_path / "out")
    assert "script" not in report.tags
    assert MARKUP in report.text


def test_shortage_and_relaxation_are_said_up_front(tmp_path):
    short = Report(run(one_bus(tmp_path / "case", [50, 250]), tmp_path / "short"))
    assert "Load was shed on 1 day: 50 MWh" in short.text
    relaxed = Report(run("three-bus-2", tmp_path / "relaxed", "--set", "market.pricing=uniform"))
    assert "The pricing rule was relaxed in 1 period" in relaxed.text
    assert "all load was served" not in short.text + relaxed.text


def test_an_unfinished_run_says_so(tmp_path):
    case = one_bus(tmp_path / "case", [50] * 24 + [250] * 24, toml="[market]\nshedding = false")
    assert gridgame("run", case, "--days", 2, "--out", tmp_path / "out") == 3
    assert "the figures cover 1 of its 2 days" in Report(tmp_path / "out").text


def test_a_bus_without_a_price_is_never_shown_as_zero_or_nan(tmp_path):
    case = write_case(tmp_path / "case", buses="bus,load_mw\n1,50\ndead,0\n")
    out = run(case, tmp_path / "out")
    assert table(out, "prices")["price"].isna().tolist() == [False, True]
    assert "nan" not in Report(out).text.lower().split()
