"""Scenario folders from other tools' files."""

from scenarios.importers.importing import import_case
from scenarios.importers.saving import NOTES_FILE

__all__ = ["NOTES_FILE", "import_case"]
