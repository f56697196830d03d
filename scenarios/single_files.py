"""One file on its own, read as a scenario's tables are: for the importers' side inputs."""

from pathlib import Path
from typing import TYPE_CHECKING

from scenarios.faults import Findings, InputError
from scenarios.schema import TABLES, Table
from scenarios.series import read_series
from scenarios.settings import Files, Simulation
from scenarios.sheets import Sheet, read_csv, read_one_sheet
from scenarios.tables import Row, read_rows
from scenarios.timeline import order_profiles

if TYPE_CHECKING:
    import pandas as pd


def _sheet(path: Path, table: Table, findings: Findings) -> Sheet:
    if path.suffix.lower() == ".xlsx":
        return read_one_sheet(path, str(path), table.name)
    return read_csv(path, str(path), None, findings)


def read_table_file(path: Path, table: Table) -> tuple[tuple[Row, ...], list[str]]:
    """The rows of a CSV file or a workbook, and the warnings."""
    findings = Findings()
    try:
        rows = read_rows(_sheet(path, table, findings), table, Files(), findings)
    except InputError as error:
        raise InputError([*findings.faults, *error.faults]) from None
    findings.raise_faults()
    return rows, findings.warnings


def read_profiles_file(path: Path, timezone: str | None = None) -> tuple["pd.DataFrame", list[str]]:
    """The table in its clean form, and the warnings."""
    findings, table = Findings(), TABLES["profiles"]
    try:
        raw = read_series(_sheet(path, table, findings), table, Files(), findings)
        series = order_profiles(raw, Simulation(timezone=timezone), findings)
    except InputError as error:
        raise InputError([*findings.faults, *error.faults]) from None
    findings.raise_faults()
    return series.frame(), findings.warnings
