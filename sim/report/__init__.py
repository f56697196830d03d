"""One self-contained HTML page for any result folder."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure as Drawing

from scenarios.schema.columns import spelling
from sim.compare.conduct import Conduct
from sim.money import in_currency
from sim.report import charts
from sim.report.about import plain_page
from sim.report.backtest import backtest_page
from sim.report.comparison import comparison_page
from sim.report.conduct import with_conduct
from sim.report.network_map import NetworkMap
from sim.report.page import Figure, Page, fill, render
from sim.report.run import run_page
from sim.report.stability import stability_page
from sim.report.standalone import standalone
from sim.results.common_scale import welfare_caution
from sim.results.files import atomic_write
from sim.results.folder import ResultFolder
from sim.results.ownership import REPORT
from sim.results.stored import StoredResults

__all__ = ["figures", "plot", "summary_html", "warm_up", "write_report"]


def write_report(folder: str | Path) -> Path:
    """Write `report.html` from what the folder holds, and return its path."""
    results = StoredResults(folder)
    with in_currency(results.currency):
        html = render(_page(results))
    path = ResultFolder(results.path, results.description).claim(REPORT)
    with atomic_write(path) as file:
        file.write(html)
    return path


def warm_up() -> None:
    """The first chart also loads fonts and the image writers, and the first page its template."""
    table = pd.DataFrame({"a": [0.0, 1.0]}, index=["2020-01-01", "2020-01-02"])
    charts.heatmap("", "", table, "", "Blues")
    charts.bars("", "", table["a"], "")
    render(Page("", "", "", "", "neutral"))


def figures(folder: str | Path) -> dict[str, Figure | NetworkMap]:
    results = StoredResults(folder)
    with in_currency(results.currency):
        return _figures(_page(results))


def plot(folder: str | Path, name: str) -> Drawing:
    """Case, spaces and underscores in the name do not count."""
    found = figures(folder)
    for title, figure in found.items():
        if spelling(title) == spelling(name):
            return standalone(figure)
    raise KeyError(f"no figure {name!r}; there are: {', '.join(found)}")


def summary_html(folder: str | Path, tables: list[str]) -> str:
    results = StoredResults(folder)
    with in_currency(results.currency):
        page = _page(results)
        return fill("summary", page=page, tables=tables, figures=list(_figures(page)))


def _page(results: StoredResults) -> Page:
    pages = {
        "run": _run_page,
        "backtest": backtest_page,
        "sweep": comparison_page,
        "compare": comparison_page,
        "deviate": stability_page,
        "equilibrium": stability_page,
    }
    page = pages.get(results.kind, plain_page)(results)
    caution = welfare_caution(results.path)
    return replace(page, cautions=[*page.cautions, caution]) if caution else page


def _run_page(results: StoredResults) -> Page:
    page, conduct = run_page(results), Conduct.read(results)
    return with_conduct(page, conduct) if conduct else page


def _figures(page: Page) -> dict[str, Figure | NetworkMap]:
    """By title. A title that comes again gets a number."""
    found: dict[str, Figure | NetworkMap] = {}
    seen: Counter[str] = Counter()
    for block in (block for section in page.sections for block in section.blocks):
        if isinstance(block, Figure | NetworkMap):
            seen[block.title] += 1
            found[block.title + f" {seen[block.title]}" * (seen[block.title] > 1)] = block
    return found
