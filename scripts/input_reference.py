"""Writes the reference in docs/inputs.md from the schema: `python -m scripts.input_reference`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scenarios.schema import limits
from scenarios.schema.columns import Column
from scenarios.schema.settings import SECTIONS, TOP_KEYS, Section, Settings
from scenarios.schema.tables import FORMAT_VERSION, TABLES

PAGE = Path(__file__).resolve().parents[1] / "docs" / "inputs.md"
MARKER = "<!-- Everything below is written by `python -m scripts.input_reference`. -->"


def updated(page: str) -> str:
    lines = [MARKER, "", *_tables(), *_keys(), *_limits()]
    return page.partition(MARKER)[0] + "\n".join(lines) + "\n"


def _row(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"


def _header(*names: str) -> list[str]:
    return [_row(*names), "|" + "---|" * len(names)]


def _tables() -> Iterator[str]:
    yield from ("## Tables", "", "Columns in bold must be in the header.", "")
    for table in TABLES.values():
        need = " Required." if table.required else ""
        yield from (f"### {table.name}.csv", "", table.meaning + need, "")
        if len(table.columns) == 1:
            continue
        yield from _header("Column", "Unit", "If blank", "Allowed", "Meaning")
        for column in table.columns:
            name = f"**{column.name}**" if column.required else column.name
            allowed = ", ".join(column.choices)
            if column.kind == "flag":
                allowed = "1 or 0, true or false"
            if column.kind == "number":
                allowed = f"{column.low:g} to {column.high:g}".replace("e+0", "e")
            yield _row(name, column.unit, _blank(column), allowed, column.meaning)
        yield ""


def _blank(column: Column) -> str:
    if column.is_limit:
        return "no limit"
    return f"{column.blank:g}" if not column.required and isinstance(column.blank, float) else ""


def _keys() -> Iterator[str]:
    header = _header("Key", "Default", "Unit", "Meaning")
    yield from ("## Keys", "", *header)
    yield _row("format_version", f"`{FORMAT_VERSION}`", "", "A newer format is refused")
    yield _row("extend", "", "", "The scenario that this one changes: see [policies](policies.md)")
    yield from (_key(Settings, name) for name in TOP_KEYS)
    for section, model in SECTIONS.items():
        yield from ("", f"### [{section}]", "", *([model.__doc__, ""] if model.__doc__ else []))
        yield from header
        yield from (_key(model, name) for name in model.model_fields)
    yield ""


def _key(model: type[Section], name: str) -> str:
    field = model.model_fields[name]
    schema: dict[str, Any] = model.model_json_schema()["properties"][name]
    choices = [c for option in schema.get("anyOf", [schema]) for c in option.get("enum", ())]
    meaning = schema["description"]
    if choices:
        meaning += ". One of " + ", ".join(f"`{choice}`" for choice in choices)
    default = "" if field.default in (None, "") else f"`{json.dumps(field.default)}`"
    return _row(name, default, schema["unit"], meaning)


def _limits() -> Iterator[str]:
    yield from ("## Limits", "", "A larger input is refused, with the limit named.", "")
    yield from _header("What", "At most")
    for what, most in (
        ("Bytes in a CSV file, or in a workbook once unpacked", limits.FILE_BYTES),
        ("Bytes in a row", limits.LINE_BYTES),
        ("Bytes in a TOML file", limits.SETTINGS_BYTES),
        ("Rows of profiles, actuals or scenarios", limits.SERIES_ROWS),
        ("Rows of any other table", limits.TABLE_ROWS),
        ("Columns", limits.COLUMNS),
        ("Cells in a CSV file", limits.CSV_CELLS),
        ("Cells in a workbook", limits.WORKBOOK_CELLS),
        ("Characters in a name", limits.NAME_LENGTH),
        ("A profile's multiplier, in either sign", limits.MULTIPLIER),
        ("MW of a load or a unit, after its profile", limits.MW),
        ("Days in a run", limits.DAYS),
        ("Scenarios a day", limits.SCENARIOS),
        ("Draws, past days or own scenarios that are reduced", limits.SAMPLE),
        ("Draws × periods × profiles", limits.SAMPLE_VALUES),
        ("Scenarios in a chain of `extend`", limits.EXTEND_DEPTH),
    ):
        yield _row(what, f"{most:,.0f}")


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
