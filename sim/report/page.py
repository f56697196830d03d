"""What a report is made of, and its rendering. The template escapes all text."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import cache, cached_property
from hashlib import sha256
from itertools import groupby, islice
from pathlib import Path
from typing import Concatenate, Literal, ParamSpec, Protocol

from jinja2 import Environment, PackageLoader, StrictUndefined

from sim.money import priced

Tone = Literal["good", "caution", "bad", "neutral"]
P = ParamSpec("P")

MAX_ROWS = 400
_ROWS_UNFOLDED = 16


@dataclass(frozen=True)
class Picture:
    caption: str
    image: str  # a data: URI
    legend: Sequence[tuple[str, str]] = ()  # label and colour; in HTML, so that long names wrap


@dataclass(frozen=True)
class Figure:
    """It is drawn when its picture is first asked for."""

    title: str
    draw: Callable[[], Picture]
    block = "figure"

    @cached_property
    def picture(self) -> Picture:
        return self.draw()

    def __getstate__(self) -> dict[str, object]:
        """The process that sends a figure draws it."""
        return {"title": self.title, "picture": self.picture}


def on_demand(draw: Callable[P, Picture]) -> Callable[Concatenate[str, P], Figure]:
    """Makes a chart's function take a title first, and put off its drawing."""

    def figure(title: str, /, *words: P.args, **options: P.kwargs) -> Figure:
        context = copy_context()  # which holds the currency
        return Figure(title, lambda: context.run(draw, *words, **options))

    return figure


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


class Block(Protocol):
    @property
    def title(self) -> str: ...

    @property
    def block(self) -> str: ...


@dataclass
class Section:
    title: str
    blocks: Sequence[Block | None]  # None where there is nothing to show
    intro: str = ""

    @property
    def arranged(self) -> list[tuple[Block, bool]]:
        """Figures stand in pairs. Each block comes with whether it is one that is left over."""
        arranged = []
        for kind, group in groupby(filter(None, self.blocks), key=lambda block: block.block):
            *others, last = group
            arranged += [(block, False) for block in others]
            arranged.append((last, kind == "figure" and not len(others) % 2))
        return arranged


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
    sections = [section for section in page.sections if any(section.blocks)]
    has_map = any(block.block == "map" for section in sections for block, _ in section.arranged)
    script = (Path(__file__).parent / "templates" / "map.js").read_text("utf-8") * has_map
    digest = b64encode(sha256(script.encode()).digest()).decode()
    return fill("report", page=page, sections=sections, script=script, digest=digest)


def fill(template: str, **values: object) -> str:
    return _templates().get_template(f"{template}.html.j2").render(currency=priced("$"), **values)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("sim.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
