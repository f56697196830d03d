"""What every kind of unit needs of the study case that is being imported."""

from collections.abc import Sequence
from dataclasses import dataclass

from scenarios.importers.assume.files import Folder, in_market, note_other_columns
from scenarios.importers.assume.grid import Grid
from scenarios.importers.assume.series import Timeline
from scenarios.importers.assume.study_case import StudyCase
from scenarios.importers.draft import Draft
from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import Column, text

OPERATOR = text("unit_operator", "")


@dataclass(frozen=True)
class Source:
    folder: Folder
    case: StudyCase
    grid: Grid
    timeline: Timeline
    draft: Draft

    def units(self, table: str, columns: Sequence[Column]) -> list[Row]:
        """Those that bid in the energy market."""
        rows = in_market(self.folder.rows(table, columns), self.case, self.draft)
        note_other_columns(rows, columns, self.draft)
        return rows
