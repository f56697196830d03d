"""What every report says of its origin, and the page for results with no figures."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from sim.compare.measures import MEASURES, kind_of
from sim.console import number
from sim.money import priced, with_label
from sim.recording.fleet_notes import commitment_of
from sim.report.page import MAX_ROWS, Card, Page, Section, Table, counted, table
from sim.results.csv_tables import read_table
from sim.results.stored import StoredResults

_STOPPED = {
    "running": "It was killed, or is still running.",
    "interrupted": "It was interrupted.",
    "failed": "It failed",
}
_RULES = {
    "hybrid": "Hybrid pricing",
    "uniform": "Uniform pricing",
    "pay_as_bid": "Pay-as-bid",
    "lmp": "Nodal pricing (LMP)",
    "elmp": "Extended nodal pricing (ELMP)",
    "redispatch": "One price with redispatch",
    "zonal": "Zonal pricing with redispatch",
}
_WARNINGS_SHOWN = 5


def title_of(results: StoredResults) -> str:
    return str(results.description.get("name") or results.path.resolve().name)


def span(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"


def rule_of(description: Mapping[str, Any]) -> str:
    market = description["settings"]["market"]
    threshold = f", u = {market['threshold']}" if market["pricing"] == "hybrid" else ""
    fleet = commitment_of(market.get("commitment", "integer"))
    settled = market.get("redispatch_at", "offer")
    rule = _RULES.get(market["pricing"], market["pricing"])
    if market["pricing"] in ("redispatch", "zonal") and settled != "offer":
        rule += " at true cost" if settled == "cost" else " at nodal prices"
    mitigated = ", with mitigation" * (market.get("mitigation", "none") != "none")
    return f"{rule}{threshold}{fleet}{mitigated}"


def scenarios_of(description: Mapping[str, Any]) -> list[str]:
    count = description["settings"]["uncertainty"]["scenarios"]
    return [f"{counted(count, 'weighted scenario')} a day"] if count > 1 else []


def card(metric: str, value: float, detail: str = "") -> Card:
    measure = MEASURES[metric]
    text = dollars(value) if measure.unit == "$" else f"{number(value)} {priced(measure.unit)}"
    return Card(measure.label, text, detail)


def dollars(value: float) -> str:
    # Without the joiner, a browser breaks the line between the sign and its amount.
    sign = "−\N{WORD JOINER}" if value <= -0.005 else ""
    return sign + with_label(number(abs(value), 0 if abs(value) >= 1000 else 2))


def why_unfinished(results: StoredResults) -> list[str]:
    status = results.description["status"]
    if status == "complete":
        return []
    reason = _STOPPED.get(status, f"Its status is {status}.")
    if status == "failed":
        return [f"{reason}: {str(results.description.get('error', '')).rstrip('.')}."]
    return [f"{reason} The same command with --resume finishes it."]


def input_warnings(results: StoredResults) -> list[str]:
    warnings = [f"Input: {text}" for text in results.description.get("warnings", ())]
    more = len(warnings) - _WARNINGS_SHOWN
    rest = [f"{counted(more, 'more warning')} on the input: see the last section."] * (more > 0)
    return warnings[:_WARNINGS_SHOWN] + rest


def glossary(metrics: Iterable[str]) -> Table | None:
    kinds = set(map(kind_of, metrics))
    rows = ((measure.title, measure.meaning) for kind, measure in MEASURES.items() if kind in kinds)
    return table("What the figures mean", ("Figure", "Meaning"), rows, "lw", folded=True)


def about_section(results: StoredResults, *blocks: Table | None) -> Section:
    description = results.description
    warnings = ([str(text)] for text in description.get("warnings", ()))
    versions = dict(description.get("libraries", {}))
    if "fingerprint" in description:
        versions["Scenario fingerprint"] = description["fingerprint"]
    return Section(
        "About these results",
        [
            _pairs("Set on the command line", description.get("overrides", {}), folded=None),
            table("Warnings on the input", ["Warning"], warnings, "w", folded=True),
            *blocks,
            _pairs("All settings", description.get("keys", {})),
            _pairs("Versions", versions),
        ],
    )


def _pairs(title: str, entries: Mapping[str, Any], folded: bool | None = True) -> Table | None:
    rows = (
        (key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for key, value in entries.items()
    )
    return table(title, ("Name", "Value"), rows, "lw", folded=folded)


def empty_page(results: StoredResults, headline: str, *blocks: Table | None) -> Page:
    return Page(
        results.kind,
        title_of(results),
        "No results",
        headline,
        "bad",
        why_unfinished(results),
        input_warnings(results),
        sections=[Section("Failures", blocks), about_section(results)],
    )


def plain_page(results: StoredResults) -> Page:
    """For a kind of result that has no figures of its own: its tables."""
    blocks = []
    for path in sorted((results.path / "tables").glob("*.csv")):
        rows = read_table(results.path, path.stem, nrows=MAX_ROWS + 1)
        align = "".join("r" if pd.api.types.is_numeric_dtype(rows[name]) else "l" for name in rows)
        cells = ([_plain(value) for value in row] for row in rows.itertuples(index=False))
        blocks.append(table(path.name, list(rows.columns), cells, align))
    unfinished = why_unfinished(results)
    return Page(
        results.kind,
        title_of(results),
        counted(len(blocks), "table"),
        f"The results of {results.kind} are {'not ' * bool(unfinished)}complete.",
        "bad" if unfinished else "neutral",
        unfinished,
        input_warnings(results),
        sections=[Section("Tables", blocks), about_section(results)],
    )


def _plain(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:z,.6g}"
    return str(value)
