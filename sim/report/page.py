"""What a report is made of, and its rendering. The template escapes all text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from sim.money import priced

Tone = Literal["good", "caution", "bad", "neutral"]

MAX_ROWS = 400
_ROWS_UNFOLDED = 16


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    image: str  # a data: URI
    legend: Sequence[tuple[str, str]] = ()  # label and colour; in HTML, so that long names wrap
    block = "figure"


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""
    mark: str = ""
    tone: Tone = "neutral"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    align: str  # a letter for each column: l for names, r for numbers, w for prose that wraps
    caption: str
    folded: bool
    block = "table"


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    detail: str = ""


@dataclass
class Section:
    title: str
    blocks: Sequence[Figure | Table | None]  # None where there is nothing to show
    intro: str = ""


@dataclass
class Page:
    kind: str
    title: str
    subtitle: str
    headline: str
    tone: Tone
    verdict: Sequence[str] = ()
    cautions: Sequence[str] = ()
    cards: Sequence[Card] = ()
    sections: list[Section] = field(default_factory=list)


def table(
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[Cell | str]],
    align: str = "l",
    caption: str = "",
    folded: bool | None = None,
) -> Table | None:
    """Columns beyond `align` are numbers. A long table is cut, and says so."""
    remaining = iter(rows)
    cells = [
        [cell if isinstance(cell, Cell) else Cell(cell) for cell in row]
        for row in islice(remaining, MAX_ROWS)
    ]
    if not cells:
        return None
    if next(remaining, None) is not None:
        caption = f"{caption} Only the first {MAX_ROWS} rows are shown: tables/ has all.".strip()
    folded = len(cells) > _ROWS_UNFOLDED if folded is None else folded
    return Table(title, header, cells, align.ljust(len(header), "r"), caption, folded)


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.10g} {noun if count == 1 else plural or f'{noun}s'}"


def render(page: Page) -> str:
    environment = Environment(
        loader=PackageLoader("sim.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    sections = [section for section in page.sections if any(section.blocks)]
    return environment.get_template("report.html.j2").render(
        page=page, sections=sections, currency=priced("$")
    )
