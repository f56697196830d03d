"""The large tables of a new run, put into text while its days are still being cleared.

Reading them back from the store would keep one core busy after all workers have finished.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import pandas as pd

from sim.recording.columns import COLUMNS, PERIOD_TABLES, Row
from sim.results.csv_tables import csv_lines
from sim.results.store import CHUNK_ROWS, Entry, as_frame

_PIECE = 1 << 20  # characters


class Drafts(ExitStack):
    """Its files have no name, so a run that is killed leaves none behind. It cuts a table into the
    same chunks as the store does, so the text is the same."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder, self._files = folder, dict[str, IO[str]]()
        self._waiting: dict[str, list[Row]] = defaultdict(list)

    def add(self, entries: Iterable[Entry]) -> None:
        """Each day of the run, in order."""
        for entry in entries:
            for name in entry.tables.keys() & PERIOD_TABLES.keys():
                rows = self._waiting[name]
                rows += entry.tables[name]
                while len(rows) >= CHUNK_ROWS:
                    self._file(name).write(csv_lines(as_frame(rows[:CHUNK_ROWS], COLUMNS[name])))
                    del rows[:CHUNK_ROWS]

    def _file(self, name: str) -> IO[str]:
        if name not in self._files:
            self._files[name] = self.enter_context(
                tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=self._folder)  # noqa: SIM115
            )
        return self._files[name]

    def __contains__(self, name: str) -> bool:
        return name in self._files

    def chunks(self, name: str) -> Iterator[pd.DataFrame | str]:
        yield as_frame([], COLUMNS[name])
        self._files[name].seek(0)
        while piece := self._files[name].read(_PIECE):
            yield piece
        yield as_frame(self._waiting[name], COLUMNS[name])
