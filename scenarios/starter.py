"""An editable copy of a scenario, with comments on its keys and columns."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import pandas as pd
import tomli_w

from scenarios.reading.sources import BUNDLED, SETTINGS_FILE, bundled_scenarios
from scenarios.scenario import Scenario, load_scenario
from scenarios.schema.columns import Column
from scenarios.schema.settings import SECTIONS, Settings
from scenarios.schema.tables import FORMAT_VERSION, TABLES
from scenarios.writing import columns_in_use, text_rows, write_checked, write_csv

_WORKBOOK, _NOTICE = "tables.xlsx", "NOTICE.md"


def write_starter(folder: Path, source: str, workbook: bool = False) -> list[str]:
    """Returns the files' names. The copy stands alone, and gives its source's results."""
    scenario = load_scenario(source)
    # The profiles are written as they were picked and scaled, so their sources no longer apply.
    names = (name for name in TABLES if name != "profile_sources")
    tables = {name: frame for name in names if len(frame := _in_use(scenario, name))}

    def write(draft: Path) -> None:
        (draft / SETTINGS_FILE).write_text("".join(_settings(scenario)), encoding="utf-8")
        if source in bundled_scenarios() and (BUNDLED / source / _NOTICE).exists():
            shutil.copyfile(BUNDLED / source / _NOTICE, draft / _NOTICE)
        if workbook:
            _write_workbook(draft / _WORKBOOK, tables)
            return
        for name, frame in tables.items():
            columns = (column for column in TABLES[name].columns if column.name in frame)
            notes = [_plain(TABLES[name].meaning), *(f"{c.name}: {_about(c)}" for c in columns)]
            preamble = "".join(f"# {note}\n" for note in notes)
            write_csv(draft / f"{name}.csv", text_rows(frame, name), preamble)

    write_checked(folder, write)
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def _in_use(scenario: Scenario, name: str) -> pd.DataFrame:
    frame = scenario.table(name)
    return frame if TABLES[name].has_profiles else columns_in_use(frame, name)


def _plain(markdown: str) -> str:
    return re.sub(r"\[([^]]*)]\([^)]*\)", r"\1", markdown).replace("`", "")


def _about(column: Column) -> str:
    choices = f". One of {' | '.join(column.choices)}" if column.choices else ""
    return _plain(column.meaning) + (f" ({column.unit})" if column.unit else "") + choices


def _settings(scenario: Scenario) -> Iterator[str]:
    keys, defaults = scenario.keys(), Settings().flat()
    yield "# A key behind a # shows its default. Delete the # to change it.\n"
    yield tomli_w.dumps({"format_version": FORMAT_VERSION, "description": keys["description"]})
    for section, model in SECTIONS.items():
        yield f"\n[{section}]\n"
        for name, field in model.model_fields.items():
            key, extra = f"{section}.{name}", field.json_schema_extra
            value = defaults[key] if section == "files" else keys[key]
            unit = f" ({extra['unit']})" if isinstance(extra, dict) and extra["unit"] else ""
            choices = [arg for arg in get_args(field.annotation) if isinstance(arg, str)]
            note = _plain(field.description or "") + unit
            note += f". One of {' | '.join(choices)}" if choices else ""
            yield f"{'# ' * (value == defaults[key])}{name} = {_toml(value)}  # {note}\n"
        for agent, sections in scenario.settings.by_agent.items():
            for name in sections.get(section, {}):
                yield f"{_toml(agent)}.{name} = {_toml(keys[f'{section}.{agent}.{name}'])}\n"


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"v": "none" if value is None else value}).removeprefix("v = ").strip()


def _write_workbook(path: Path, tables: dict[str, pd.DataFrame]) -> None:
    from openpyxl import Workbook
    from openpyxl.comments import Comment

    book = Workbook()
    book.remove(book.worksheets[0])
    for name, frame in tables.items():
        sheet, (header, *rows) = book.create_sheet(name), text_rows(frame, name)
        columns = [TABLES[name].by_name.get(title) for title in header]
        is_number = [column is None or column.kind == "number" for column in columns]
        sheet.append(header)
        for row in rows:
            cells = zip(row, is_number, strict=True)
            sheet.append(
                [(float(text) if kind else text) if text else None for text, kind in cells]
            )
        for cell, column in zip(sheet[1], columns, strict=True):
            sheet.column_dimensions[cell.column_letter].width = max(len(cell.value) + 3, 17)
            cell.comment = column and Comment(_about(column), "gridgame", height=120, width=320)
        sheet.freeze_panes = "A2"
    book.save(path)
