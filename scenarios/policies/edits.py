"""Changes to table cells and rows, as `lines.7-8.limit_mw = 20`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from scenarios.faults import Findings, listed, shown, suggest
from scenarios.reading.cell_values import Notation, parse_cell, tidy
from scenarios.reading.dotted_keys import Change
from scenarios.reading.time_series import Series
from scenarios.reading.typed_rows import Row, faulty_value
from scenarios.schema.columns import Column, Table, spelling
from scenarios.schema.tables import PROFILE_VALUE, TABLES


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The name itself if there is one such, or else those that match with `*` as any text."""
    names = list(names)
    if pattern in names or "*" not in pattern:
        return [name for name in names if name == pattern]
    escaped = pattern.replace("[", "[[]").replace("?", "[?]")
    return [name for name in names if fnmatchcase(name, escaped)]


def edit_rows(
    rows: tuple[Row, ...], table: Table, changes: list[Change], findings: Findings
) -> tuple[Row, ...]:
    edited = list(rows)
    labels = [row.label(table) for row in edited]
    pending = {change.key: change for change in changes if change.name}
    for change in changes:
        if findings.enough(change.file):
            break
        if not change.name:
            edited += _listed_rows(change, table, findings)
            labels = [row.label(table) for row in edited]
            continue
        if pending.get(change.key) is not change:
            continue
        chosen = set(matching(change.name, labels))
        if not chosen:
            cells = [pending.pop(k) for k, c in list(pending.items()) if c.name == change.name]
            if row := _named_row(cells, table, labels, findings):
                edited.append(row)
                labels.append(row.label(table))
        elif change.leaf == "remove":
            if _says_remove(change, findings):
                edited = [
                    row for row, label in zip(edited, labels, strict=True) if label not in chosen
                ]
                labels = [label for label in labels if label not in chosen]
        elif cell := _cell(change, table, findings):
            for index in [index for index, label in enumerate(labels) if label in chosen]:
                row = edited[index]
                edits = {**row.edits, change.leaf: (change.file, change.key)}
                edited[index] = replace(row, values={**row.values, **cell}, edits=edits)
                labels[index] = edited[index].label(table)
    return tuple(edited)


def _says_remove(change: Change, findings: Findings) -> bool:
    if str(change.value).lower() not in ("true", "false"):
        findings.add(change.fault(f"must be true or false, but is {shown(change.value)}"))
    return str(change.value).lower() == "true"


def _cell(change: Change, table: Table, findings: Findings) -> dict[str, Any]:
    column = table.by_name.get(change.leaf)
    if column is None:
        if change.leaf != "note":
            hint = suggest(change.leaf, [*table.by_name, "remove"])
            findings.add(change.fault(f"{table.name} has no column {shown(change.leaf)}", hint))
        return {}
    try:
        return {column.name: _parsed(change.value, column)}
    except ValueError as error:
        findings.add(change.fault(str(error)))
        return {column.name: faulty_value(column)}


def _parsed(value: object, column: Column) -> Any:
    if isinstance(value, list | tuple | Mapping):
        raise ValueError(f"must be a single value, but is {shown(value)}")
    text = "" if value is None else tidy(str(value))
    # TOML has no blank, so a word stands in for it.
    if column.kind != "text" and text.lower() in ("none", str(column.blank).lower()):
        text = text if column.needs_value else ""
    return parse_cell(text, column, Notation(None if "," in text else "."))


def _named_row(
    cells: list[Change], table: Table, labels: list[str], findings: Findings
) -> Row | None:
    """A row that is not there is added if it is complete. Otherwise its name is a slip."""
    first = cells[0]
    parts = [first.name]
    if len(table.key) > 1:
        head, _, rest = first.name.partition(".")
        parts = [head, *rest.split("-", len(table.key) - 2)]
    given = {change.leaf for change in cells}
    keys = [
        replace(first, leaf=column, value=part)
        for column, part in zip(table.key, parts, strict=False)
        if column not in given
    ]
    needed = {column.name for column in table.columns if column.required} - set(table.key)
    # Where nothing else is required, as for a bus, the name said twice shows the intent.
    signs = [*table.added_by, table.key[-1]]
    missing = sorted(needed - given) if needed or given & set(signs) else signs[:1]
    if not missing and "*" not in first.name:
        return _new_row([*keys, *cells], table, findings)
    adding = "" if "*" in first.name else f"To add the row, also give {listed(missing, 9)}"
    close = suggest(first.name, labels)
    hint = f"{close} {adding}" if close.endswith("?") else ". ".join(filter(None, (close, adding)))
    findings.add(first.fault(f"{table.name} has no row {shown(first.name)}", hint.strip()))
    return None


def _listed_rows(change: Change, table: Table, findings: Findings) -> list[Row]:
    """TOML's `[[events]]` adds rows."""
    entries = change.value
    if (
        change.leaf
        or not isinstance(entries, list)
        or not all(isinstance(e, dict) for e in entries)
    ):
        findings.add(change.fault("unknown key", f"A cell is set as {table.name}.ROW.COLUMN"))
        return []
    rows = []
    for number, entry in enumerate(entries, start=1):
        place = replace(change, name=f"#{number}")
        cells = [replace(place, leaf=spelling(str(k)), value=value) for k, value in entry.items()]
        given = {cell.leaf for cell in cells}
        if missing := [c.name for c in table.columns if c.required and c.name not in given]:
            findings.add(place.fault(f"the new row needs {listed(missing, 9)}"))
        else:
            rows.append(_new_row(cells, table, findings))
    return rows


def _new_row(cells: list[Change], table: Table, findings: Findings) -> Row:
    values = {column.name: column.blank for column in table.columns}
    for change in cells:
        values |= _cell(change, table, findings)
    places = {name: (cells[0].file, replace(cells[0], leaf=name).key) for name in values}
    return Row(values, cells[0].file, edits=places)


def edit_series(series: Series | None, changes: list[Change], findings: Findings) -> Series | None:
    if series is None:
        findings.add(changes[0].fault(f"the scenario has no table {changes[0].section}"))
        return None
    labels = list(series.stamps)
    if series.scenarios:
        labels = [f"{name}.{stamp}" for name, stamp in zip(series.scenarios, labels, strict=True)]
    values = series.values.copy()
    for change in changes:
        chosen = set(matching(change.name, labels))
        if change.leaf not in series.names:
            hint = suggest(change.leaf, series.names)
            findings.add(change.fault(f"there is no column {shown(change.leaf)}", hint))
        elif not chosen:
            hint = f"Rows are named like {labels[0]}, and * matches any text" if labels else ""
            findings.add(change.fault(f"there is no row {shown(change.name)}", hint))
        else:
            column = TABLES[change.section].by_name.get(change.leaf, PROFILE_VALUE)
            try:
                value = _parsed(change.value, replace(column, required=True))
            except ValueError as error:
                findings.add(change.fault(str(error)))
                continue
            values[[label in chosen for label in labels], series.names.index(change.leaf)] = value
    return replace(series, values=values)
