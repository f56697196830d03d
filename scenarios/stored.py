"""A resolved scenario as versioned JSON, and its fingerprint."""

import hashlib
import json
from datetime import date, datetime
from typing import Any

import numpy as np

from scenarios.faults import Fault, Findings, InputError, shown
from scenarios.reading.dotted_keys import build_settings, read_changes
from scenarios.reading.inputs import Inputs
from scenarios.reading.time_series import Series
from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import Column
from scenarios.schema.settings import LONG_PERIOD_MINUTES, PERIOD_MINUTES, Settings
from scenarios.schema.tables import (
    ELEMENT_TABLES,
    FORMAT_VERSION,
    READABLE_VERSIONS,
    TABLES,
)

_KIND = "gridgame scenario"
_PLACE = "the stored scenario"


def _rows(inputs: Inputs, name: str) -> list[dict[str, Any]]:
    """Without blank cells, so that a column added to the format later changes nothing here."""
    return [
        {
            column.name: str(row[column.name]) if column.kind == "date" else row[column.name]
            for column in TABLES[name].columns
            if column.needs_value or row[column.name] != column.blank
        }
        for row in inputs.tables[name]
    ]


def to_json(inputs: Inputs, warnings: tuple[str, ...]) -> str:
    document = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "settings": inputs.settings.flat(),
        "tables": {name: _rows(inputs, name) for name, rows in inputs.tables.items() if rows},
        "series": {
            name: {
                "minutes": series.minutes,
                "time": series.stamps,
                "scenario": series.scenarios,
                "columns": {
                    column: np.where(np.isnan(values), np.array(None), values).tolist()
                    for column, values in zip(series.names, series.values.T, strict=True)
                },
            }
            for name, series in inputs.series.items()
        },
        "warnings": warnings,
    }
    return json.dumps(document, separators=(",", ":"), allow_nan=False)


def from_json(text: str | bytes, findings: Findings) -> Inputs:
    try:
        document = json.loads(text)
        if document["kind"] != _KIND:
            raise ValueError("it is another kind of file")
        if str(document["format_version"]) not in READABLE_VERSIONS:
            cause = (
                f"has format {shown(document['format_version'])}, but this gridgame reads "
                f"formats up to {FORMAT_VERSION}"
            )
            raise InputError(Fault(cause, _PLACE, hint="A newer format needs a newer gridgame"))
        settings, faulty = build_settings(read_changes(document["settings"], _PLACE), findings)
        tables = dict.fromkeys(ELEMENT_TABLES, ()) | {
            name: tuple(_row(name, cells, number) for number, cells in enumerate(rows, start=1))
            for name, rows in document["tables"].items()
        }
        series = {name: _series(name, stored) for name, stored in document["series"].items()}
        named = (s.names for name, s in series.items() if name != "commitment")
        if any(not set(names) <= {*series["profiles"].names, "weight"} for names in named):
            raise ValueError("a table names an unknown profile")
        findings.warnings += map(str, document["warnings"])
    except InputError:
        raise
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        RecursionError,
        OverflowError,
    ) as error:
        raise InputError(Fault(f"is damaged ({type(error).__name__}: {error})", _PLACE)) from None
    return Inputs(settings, tables, series, frozenset(faulty))


def _row(name: str, cells: dict[str, Any], number: int) -> Row:
    table = ELEMENT_TABLES[name]
    if unknown := cells.keys() - table.by_name.keys():
        raise ValueError(f"{name} has no column {min(unknown)}")
    values = {
        c.name: _cell(cells[c.name], c) if c.needs_value or c.name in cells else c.blank
        for c in table.columns
    }
    return Row(values, f"{name}.csv", number + 1)


def _cell(value: Any, column: Column) -> Any:
    if column.kind == "date":
        return date.fromisoformat(value)
    if column.kind == "number" and column.low <= value <= column.high:
        return float(value)
    if column.kind == "flag" and isinstance(value, bool):
        return value
    if column.kind == "text" and isinstance(value, str) and value in (column.choices or [value]):
        return value
    raise ValueError(f"{column.name} is {shown(value)}")


def _series(name: str, stored: dict[str, Any]) -> Series:
    stamps, columns = tuple(stored["time"]), stored["columns"]
    values = np.array(list(columns.values()), dtype=float).reshape(len(columns), len(stamps)).T
    for stamp in stamps:
        datetime.fromisoformat(stamp)
    series = Series(
        f"{name}.csv", tuple(columns), stamps, values, stored["minutes"], tuple(stored["scenario"])
    )
    if (
        not TABLES[name].has_profiles
        or series.minutes not in PERIOD_MINUTES + LONG_PERIOD_MINUTES
        or len(series.scenarios) != (len(stamps) if name == "scenarios" else 0)
        or np.isinf(values).any()
        or (name == "scenarios" and series.has_gaps)
        or (name == "profiles" and not stamps)
    ):
        raise ValueError(f"{name} is not a valid series")
    return series


def fingerprint(inputs: Inputs) -> str:
    """Covers what decides results: not the name, the spelling or the order of rows and columns."""
    defaults = Settings().flat()
    keys = {
        key: value
        for key, value in inputs.settings.flat().items()
        if not key.startswith(("files.", "name", "description")) and value != defaults.get(key, ...)
    }
    keys["simulation.start"] = str(inputs.dates[0])
    tables = {
        name: sorted(json.dumps(row, sort_keys=True) for row in _rows(inputs, name))
        for name, rows in inputs.tables.items()
        if rows
    }
    digest = hashlib.sha256(json.dumps([keys, tables], sort_keys=True).encode())
    for name, series in sorted(inputs.series.items()):
        heading = [name, series.minutes, sorted(series.names), series.stamps, series.scenarios]
        digest.update(json.dumps(heading).encode())
        values = series.values[:, np.argsort(series.names)]
        digest.update(np.nan_to_num(values, nan=np.finfo(float).max).astype("<f8").tobytes())
    return digest.hexdigest()
