"""Reads a scenario and those that it extends, each with its changes to the one before."""

from dataclasses import replace
from itertools import groupby

from scenarios.faults import Fault, Findings, InputError
from scenarios.policies.edits import edit_rows, edit_series
from scenarios.reading.dotted_keys import Change, build_settings, read_changes
from scenarios.reading.inputs import Inputs
from scenarios.reading.series_tables import SeriesReader
from scenarios.reading.sources import Layer, find_sheets
from scenarios.reading.text_rows import Sheet
from scenarios.reading.time_series import Series
from scenarios.reading.typed_rows import Tables, read_rows
from scenarios.schema.settings import Files
from scenarios.schema.tables import ELEMENT_TABLES, TABLES

_TIME_BASIS = {"profiles", "profile_sources", "simulation.timezone", "simulation.period_minutes"}


def read_inputs(layers: list[Layer], overrides: list[Change], findings: Findings) -> Inputs:
    own = layers[-1]
    # A name or a description is not inherited: it would label one study as another.
    inherited = [c for layer in layers[:-1] for c in layer.changes]
    changes = [
        Change("name", "", "", own.name[:200], ""),
        *(c for c in inherited if c.section not in ("name", "description")),
        *own.changes,
        *overrides,
    ]
    settings, faulty = build_settings(changes, findings)
    sheets: dict[str, tuple[list[Sheet], int]] = {}
    file_settings = []
    for depth, layer in enumerate(layers):
        # How files are spelled is a fact about their own folder, unless a later layer says so.
        later = [change for other in layers[depth:] for change in other.changes] + overrides
        stated = [c for c in [*later, *layer.changes, *overrides] if c.section == "files"]
        file_settings.append(build_settings(stated, Findings())[0].files)
        found = find_sheets(layer, file_settings[depth], findings)
        sheets |= {name: (sheet, depth) for name, sheet in found.items()}

    tables: Tables = dict.fromkeys(ELEMENT_TABLES, ())
    for name in (name for name in ELEMENT_TABLES if name in sheets):
        table = TABLES[name].in_currency(settings.market.currency)
        own_sheets, depth = sheets[name]
        try:
            if not own_sheets:
                raise InputError([])
            tables[name] = read_rows(own_sheets[0], table, file_settings[depth], findings)
        except InputError as error:
            findings.add(*error.faults)
            faulty.add(name)

    # A table that a layer brings replaces the earlier one, together with the edits made to it.
    edits = [
        change
        for depth, layer in enumerate(layers)
        for change in layer.changes
        if depth >= sheets.get(change.section, (None, 0))[1]
    ]
    origins = {change.key: change.file for change in changes}
    set_by_bundle = {c.key: layer.is_bundled for layer in layers for c in layer.changes}
    bundled = {key for key, found in set_by_bundle.items() if found} - {c.key for c in overrides}
    inputs = Inputs(settings, tables, {}, frozenset(faulty), origins, frozenset(bundled))
    # The rows come first, since they say which series are needed.
    edits += overrides
    inputs = _with_edits(inputs, [c for c in edits if c.section in ELEMENT_TABLES], findings)
    found_files = {name: (own, file_settings[depth]) for name, (own, depth) in sheets.items()}
    beside_sources = layers[: sheets.get("profile_sources", (None, 0))[1] + 1]
    stated = [
        c for layer in beside_sources for c in layer.changes if c.key == "policy.carbon_price"
    ]
    carbon_price = build_settings(stated, Findings())[0].policy.carbon_price
    inputs = _with_series(SeriesReader(inputs, tables, findings, carbon_price), found_files)
    return _with_edits(inputs, [c for c in edits if c.section not in ELEMENT_TABLES], findings)


def _with_series(reader: SeriesReader, found: dict[str, tuple[list[Sheet], Files]]) -> Inputs:
    inputs, series = reader.inputs, dict[str, Series]()
    faulty = set(inputs.faulty)
    if "profiles" not in found:
        for row in inputs.tables["profile_sources"][:1]:
            reader.findings.add(row.fault("column", "there is no profiles.csv or folder profiles"))
    for name in (name for name in TABLES if name not in ELEMENT_TABLES):
        is_picked = name == "actuals" and "profiles" in series and reader.actual_picks
        if name not in found and not is_picked:
            continue
        sheets, files = found.get(name) or ([], found["profiles"][1])
        try:
            if (name in found and not sheets) or faulty & _TIME_BASIS:
                raise InputError([])
            if name == "profiles":
                series[name] = reader.profiles(sheets, files)
            elif "profiles" not in series:
                raise InputError(Fault("needs a table of profiles beside it", sheets[0].file))
            elif name == "actuals":
                series[name] = reader.actuals(sheets, files, series["profiles"])
            else:
                series[name] = reader.other(name, sheets[0], files, series["profiles"])
        except InputError as error:
            reader.findings.add(*error.faults)
            faulty.add(name)
    return replace(inputs, series=series, faulty=frozenset(faulty))


def with_changes(inputs: Inputs, changes: list[Change], findings: Findings) -> Inputs:
    current = read_changes(inputs.settings.flat(), "")
    settings, faulty = build_settings(current + changes, findings)
    before, after = inputs.settings.flat(), settings.flat()
    for change in changes:
        shapes_reading = change.section == "files" or change.key in _TIME_BASIS
        is_new = before.get(change.key) != after.get(change.key)
        if (shapes_reading and is_new) or change.section == "profile_sources":
            cause = "decides how the files are read, so it cannot change once they are loaded"
            findings.add(change.fault(cause, "Give it when loading the scenario"))
    origins = inputs.origins | {change.key: change.file for change in changes}
    changed = replace(
        inputs,
        settings=settings,
        faulty=frozenset(faulty),
        origins=origins,
        bundled_keys=inputs.bundled_keys - {c.key for c in changes},
    )
    return _with_edits(changed, changes, findings)


def _with_edits(inputs: Inputs, changes: list[Change], findings: Findings) -> Inputs:
    tables, series = dict(inputs.tables), dict(inputs.series)
    for name, table in TABLES.items():
        own = [change for change in changes if change.section == name]
        if not own or name in inputs.faulty:
            continue
        if not table.has_profiles:
            for _, layer in groupby(own, key=lambda change: change.file):
                tables[name] = edit_rows(
                    tables[name],
                    table.in_currency(inputs.settings.market.currency),
                    list(layer),
                    findings,
                )
        elif edited := edit_series(series.get(name), own, findings):
            series[name] = edited
    return replace(inputs, tables=tables, series=series)
