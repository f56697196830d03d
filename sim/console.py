"""What the terminal shows. Markup is off everywhere, so users' names stay text."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import isnan

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
_errors = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_UNLIMITED_WIDTH = 10_000


def warn(message: str) -> None:
    _errors.print(Text.assemble(("Warning: ", "yellow"), message))


def fail(message: str, error: BaseException | None = None) -> None:
    """Print an error, then the notes that were added to it on its way up."""
    _errors.print(Text.assemble(("Error: ", "bold red"), message))
    for note in getattr(error, "__notes__", ()):
        _errors.print(note)


@contextmanager
def progress_bar(label: str, total: int | None, show: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `advance(steps=1)`. The bar is drawn only on a terminal or in a notebook."""
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=_errors,
        transient=True,
        refresh_per_second=4,
        disable=not (show and (_errors.is_terminal or _errors.is_jupyter)),
    ) as progress:
        task = progress.add_task(label, total=total)
        yield lambda steps=1: progress.advance(task, steps)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(Text(name), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console.print()
    console.print(title, style="bold")
    # A log file has no width to fit, and a folded number cannot be searched for.
    target = console if console.is_terminal else Console(file=console.file, width=_UNLIMITED_WIDTH)
    target.print(table)


def number(value: float, decimals: int = 2) -> str:
    return "n/a" if isnan(value) else f"{value:z,.{decimals}f}"
