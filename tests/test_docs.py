"""The manual's commands run, and its links lead somewhere."""

import json
import re
import shlex
from collections import Counter

import pytest

from examples import collusion, pricing_rules, remedies
from examples.line_upgrade import study
from sim import load_results
from sim.cli import build_parser, main
from tests.running import ROOT, SHORT_SEARCH, settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
STUDIES = ["threshold", "flexibility", "merger", "inc-dec"]
ONE_START = settings({"strategy.starts": 1, "strategy.perturbation": 0})


def commands(page, kind="sh"):
    blocks = re.findall(rf"```{kind}\n(.*?)```", page.read_text("utf-8"), flags=re.DOTALL)
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("gridgame ")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_flags_and_links_exist(page):
    for words in commands(page, "(?:sh|console)"):
        assert build_parser().parse_args(words).func
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_a_reader_can_follow_every_page_in_one_folder():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    folders = Counter(re.findall(r'(?:--out |out=")(results/[\w/-]+)', text))
    assert [folder for folder, uses in folders.items() if uses > 1] == []


@pytest.mark.parametrize("page", ["README.md", "docs/reports.md"])
def test_the_first_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    search = [*SHORT_SEARCH, *ONE_START, "--no-report"]
    short = dict.fromkeys(("deviate", "equilibrium", "sweep"), search)
    assert {main(words + short.get(words[0], [])) for words in commands(ROOT / page)} == {0}


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_runs_when_cut_short(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (words,) = commands(ROOT / "docs" / "studies" / f"{name}.md")
    short = ["--days", "1", "--replications", "1", "--workers", "1", "--no-report"]
    keys = {"search_budget": 4, "budget": 1, "mixing_budget": 0, "starts": 1, "perturbation": 0}
    brief = settings({f"strategy.{key}": value for key, value in keys.items()})
    words = [re.sub(r"(=[^,]*,[^,]*),.*", r"\1", word) for word in words]  # two values of each key
    assert main([*words, *short, *brief]) == 0


def test_the_study_of_pricing_rules_runs_when_nobody_can_move(tmp_path):
    keys = {"simulation.days": 1, "strategy.slope": [1, 1], "strategy.markup": [0, 0]}
    rules = pricing_rules.study(tmp_path, weeks=1, keys=keys)
    assert list(rules.index) == ["Nodal", "Hybrid", "One zone", "Two zones"]
    assert list(rules.equilibrium) == pytest.approx(list(rules.truthful))


def test_the_study_from_python():
    congestion = study(days=1).xs("congested_hours", level="metric")["difference"]
    assert 0 > congestion.iloc[0] > congestion.iloc[1]


def test_the_model_page_names_every_builder():
    source = (ROOT / "market" / "bilevel" / "formulation.py").read_text("utf-8")
    page = (ROOT / "docs" / "clearing.md").read_text("utf-8")
    builders = re.findall(r'def (\w+)\(.*\n    """(\(\d+\))', source)
    assert len(builders) == 8
    for builder, number in builders:
        assert re.search(rf"^\| {re.escape(number)} \|.*`{builder}` \|$", page, flags=re.MULTILINE)


def test_the_tutorial_gives_the_prices_that_it_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    for kind, text in re.findall(r"```(\w+)\n(.*?)```", page, flags=re.DOTALL):
        if kind == "sh":
            short = {"equilibrium": [*ONE_START, "--no-report"], "deviate": ["--no-report"]}
            for _, *words in map(shlex.split, text.splitlines()):
                assert main(words + short.get(words[0], [])) == 0
        else:
            (tmp_path / text.split()[1]).write_text(text, "utf-8")
    found = [load_results("results/town").days.mean_price[0]]
    for name in ("free", "hedged"):
        summary = json.loads((tmp_path / "results" / name / "equilibrium.json").read_text("utf-8"))
        found.append(summary["solution"]["metrics"]["mean_price"])
    named = [float(price) for price in re.findall(r"\*\*([\d.]+)\*\*", page)]
    assert found == pytest.approx(named, abs=0.01)


def test_the_import_guide_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "own-data.md"
    blocks = dict(reversed(re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)))
    exec(blocks["python"], {})
    main(commands(page)[0])
    printed = " ".join("".join(capsys.readouterr()).split())
    assert [line for line in blocks["text"].splitlines() if line not in printed] == ["..."]


def test_the_studies_of_remedies_and_learners_run_when_cut_short(monkeypatch):
    keys = {"search_budget": 4, "budget": 1, "mixing_budget": 0, "starts": 1, "perturbation": 0}
    keys = {f"strategy.{key}": value for key, value in keys.items()}
    monkeypatch.setattr(remedies, "CONDUCT", {"prices only": [0, 0]})
    rows = list(remedies.study(keys | {"strategy.slope": [1, 1], "strategy.markup": [0, 0]}))
    assert [row["cost"] for row in rows] == pytest.approx([row["truthful"] for row in rows])
    assert [round(row["cost"], -2) for row in rows[:4]] == [103_500, 103_500, 102_200, 103_200]
    prices = collusion.study(days=3, seeds=1, keys=keys)
    assert list(prices.joint_profit) == pytest.approx([50] * 3)
