"""What the terminal shows. Markup is off everywhere, so users' names stay text."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import TextIOWrapper
from math import isnan
from time import monotonic
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

_UNLIMITED_WIDTH = 10_000
_NOTE_SECONDS = 15
_AGENTS_SHOWN = 12


class _Console(Console):
    def __init__(self, **options: Any) -> None:
        super().__init__(markup=False, highlight=False, emoji=False, **options)

    def on_broken_pipe(self) -> None:
        """After `| head` has read enough, the work goes on unseen."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


console = _Console(soft_wrap=True)
_errors = _Console(soft_wrap=True, stderr=True)


def escape_what_cannot_be_shown() -> None:
    """A redirected stream has the system's code page, which may lack a letter of a name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def warn(message: str) -> None:
    _errors.print(Text.assemble(("Warning: ", "yellow"), message))


def fail(message: str, error: BaseException | None = None) -> None:
    """Print an error, then the notes that were added to it on its way up."""
    _errors.print(Text.assemble(("Error: ", "bold red"), message))
    for note in getattr(error, "__notes__", ()):
        _errors.print(note)


@contextmanager
def progress_bar(label: str, total: int | None, show: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `advance(steps=1, note="")`. The bar is drawn only on a terminal or in a notebook.
    Elsewhere a note is printed now and then, so that a long solve does not look dead."""
    drawn, printed = show and (_errors.is_terminal or _errors.is_jupyter), monotonic()
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=_errors,
        transient=True,
        refresh_per_second=4,
        disable=not drawn,
    ) as progress:
        task = progress.add_task(label, total=total, note="")

        def advance(steps: int = 1, note: str = "") -> None:
            nonlocal printed
            progress.update(task, advance=steps, note=note)
            if note and show and not drawn and monotonic() > printed + _NOTE_SECONDS:
                printed = monotonic()
                _errors.print(note)

        yield advance


def foremost(sizes: Mapping[str, float]) -> list[str]:
    """Of a few agents, all in their order. Of many, the largest, so that a table fits a screen."""
    if len(sizes) <= _AGENTS_SHOWN + 1:
        return list(sizes)
    return sorted(sizes, key=lambda agent: -abs(sizes[agent]))[:_AGENTS_SHOWN]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(Text(name), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console.print()
    console.print(title, style="bold")
    # A log file has no width to fit, and a folded number cannot be searched for.
    target = console if console.is_terminal else _Console(file=console.file, width=_UNLIMITED_WIDTH)
    target.print(table)


def number(value: float, decimals: int = 2) -> str:
    return "n/a" if isnan(value) else f"{value:z,.{decimals}f}"
