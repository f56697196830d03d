"""One self-contained HTML page for any result folder."""

from pathlib import Path

from sim.money import in_currency
from sim.report.about import plain_page
from sim.report.comparison import comparison_page
from sim.report.page import render
from sim.report.run import run_page
from sim.report.stability import stability_page
from sim.results.files import atomic_write
from sim.results.folder import ResultFolder
from sim.results.ownership import REPORT
from sim.results.stored import StoredResults

__all__ = ["write_report"]

_PAGES = {
    "run": run_page,
    "deviate": stability_page,
    "equilibrium": stability_page,
    "sweep": comparison_page,
    "compare": comparison_page,
}


def write_report(folder: str | Path) -> Path:
    """Write `report.html` from what the folder holds, and return its path."""
    results = StoredResults(folder)
    with in_currency(results.currency):
        html = render(_PAGES.get(results.kind, plain_page)(results))
    path = ResultFolder(results.path, results.description).claim(REPORT)
    with atomic_write(path) as file:
        file.write(html)
    return path
