"""The manual's commands run, and its links lead somewhere."""

import re
import shlex

import pytest

from examples.line_upgrade import study
from sim.cli import build_parser, main
from tests.running import ROOT, SHORT_SEARCH, settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
STUDIES = ["pricing-rules", "threshold", "flexibility", "merger"]


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), flags=re.DOTALL)
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("gridgame ")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_flags_and_links_exist(page):
    for words in commands(page):
        assert build_parser().parse_args(words).func
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("page", ["README.md", "docs/reports.md"])
def test_the_first_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    short = {"equilibrium": [*SHORT_SEARCH, "--set", "strategy.max_rounds=1"]}
    assert {main(words + short.get(words[0], [])) for words in commands(ROOT / page)} == {0}


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_runs_when_cut_short(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (words,) = commands(ROOT / "docs" / "studies" / f"{name}.md")
    short = ["--days", "1", "--replications", "1", "--workers", "1", "--no-report"]
    keys = {"search_budget": 4, "budget": 1, "mixing_budget": 0, "starts": 1, "perturbation": 0}
    brief = settings({f"strategy.{key}": value for key, value in keys.items()})
    assert main([*words, *short, *brief]) == 0


def test_the_study_from_python():
    congestion = study(days=1).xs("congested_hours", level="metric")["difference"]
    assert 0 > congestion.iloc[0] > congestion.iloc[1]


def test_the_model_page_names_every_builder():
    source = (ROOT / "market" / "bilevel" / "formulation.py").read_text("utf-8")
    page = (ROOT / "docs" / "model.md").read_text("utf-8")
    builders = re.findall(r'def (\w+)\(.*\n    """(\(\d+\))', source)
    assert len(builders) == 8
    for builder, number in builders:
        assert re.search(rf"^\| {re.escape(number)} \|.*`{builder}` \|$", page, flags=re.MULTILINE)
