"""Reads a scenario and those that it extends, each with its changes to the one before."""

from dataclasses import replace
from itertools import groupby

from scenarios.faults import Fault, Findings, InputError
from scenarios.policies.edits import edit_rows, edit_series
from scenarios.reading.dotted_keys import Change, build_settings, read_changes
from scenarios.reading.inputs import Inputs
from scenarios.reading.sources import Layer, find_sheets
from scenarios.reading.text_rows import Sheet
from scenarios.reading.time_series import Series, read_series
from scenarios.reading.timeline import align, order_profiles
from scenarios.reading.typed_rows import Tables, read_rows
from scenarios.schema.tables import ELEMENT_TABLES, TABLES

_TIME_BASIS = {"profiles", "simulation.timezone", "simulation.period_minutes"}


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
    sheets: dict[str, tuple[Sheet | None, int]] = {}
    file_settings = []
    for depth, layer in enumerate(layers):
        # How files are spelled is a fact about their own folder, unless a later layer says so.
        later = [change for other in layers[depth:] for change in other.changes] + overrides
        stated = [c for c in [*later, *layer.changes, *overrides] if c.section == "files"]
        file_settings.append(build_settings(stated, Findings())[0].files)
        found = find_sheets(layer, file_settings[depth], findings)
        sheets |= {name: (sheet, depth) for name, sheet in found.items()}

    tables: Tables = dict.fromkeys(ELEMENT_TABLES, ())
    series: dict[str, Series] = {}
    for name in TABLES:
        if name not in sheets:
            continue
        table = TABLES[name].in_currency(settings.market.currency)
        sheet, depth = sheets[name]
        try:
            if sheet is None or (table.has_profiles and faulty & _TIME_BASIS):
                raise InputError([])
            if not table.has_profiles:
                tables[name] = read_rows(sheet, table, file_settings[depth], findings)
                continue
            raw = read_series(sheet, table, file_settings[depth], findings)
            if name == "profiles":
                series[name] = order_profiles(raw, settings.simulation, findings)
            elif "profiles" in series:
                series[name] = align(
                    raw, series["profiles"], settings.simulation, findings, name == "commitment"
                )
            else:
                raise InputError(Fault("needs a table of profiles beside it", sheet.file))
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
    inputs = Inputs(settings, tables, series, frozenset(faulty), origins, frozenset(bundled))
    return _with_edits(inputs, edits + overrides, findings)


def with_changes(inputs: Inputs, changes: list[Change], findings: Findings) -> Inputs:
    current = read_changes(inputs.settings.flat(), "")
    settings, faulty = build_settings(current + changes, findings)
    before, after = inputs.settings.flat(), settings.flat()
    for change in changes:
        shapes_reading = change.section == "files" or change.key in _TIME_BASIS
        if shapes_reading and before.get(change.key) != after.get(change.key):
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
