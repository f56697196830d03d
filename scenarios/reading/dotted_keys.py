"""Dotted keys, from a file or from --set, and the settings that they add up to."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from scenarios.faults import Fault, Findings, shown, suggest
from scenarios.schema.columns import spelling
from scenarios.schema.settings import AGENT_KEYS, SECTIONS, TOP_KEYS, Section, Settings
from scenarios.schema.tables import TABLES

OVERRIDE = "--set"
_KEYS = (
    *TOP_KEYS,
    "extend",
    "format_version",
    *(f"{section}.{name}" for section, model in SECTIONS.items() for name in model.model_fields),
)
_SHORT_KEYS = {key.rpartition(".")[2]: key for key in reversed(_KEYS)} | {"u": "market.threshold"}


@dataclass(frozen=True)
class Change:
    """`section.name.leaf = value`. The name, of an agent or a row, may itself hold dots."""

    section: str
    name: str
    leaf: str
    value: Any
    file: str

    @property
    def key(self) -> str:
        return ".".join(filter(None, (self.section, self.name, self.leaf)))

    def fault(self, cause: str, hint: str = "") -> Fault:
        return Fault(cause, self.file, None, self.key[:200], hint)


def read_changes(values: Mapping[str, object], file: str) -> list[Change]:
    changes = []
    for key, value in _flattened(values):
        section, _, rest = _tidy(key).partition(".")
        name, _, leaf = rest.rpartition(".")
        value = _tidy(value) if isinstance(value, str) else value
        changes.append(Change(spelling(section), _tidy(name), spelling(leaf), value, file))
    return changes


def _flattened(values: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and prefix.count(".") < 10:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFC", text).strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def build_settings(changes: Iterable[Change], findings: Findings) -> tuple[Settings, set[str]]:
    """Later changes win. Also returns the faulty keys, which keep their defaults."""
    values: dict[str, Any] = {"by_agent": {}}
    faulty = set()
    for change in {c.key: c for c in changes if c.section not in TABLES}.values():
        if findings.enough(change.file):
            continue
        if not _is_known(change):
            findings.add(change.fault("unknown key", _hint(change)))
            continue
        model: type[Section] = SECTIONS.get(change.section, Settings)
        field = change.leaf or change.section
        try:
            value = getattr(model.model_validate({field: change.value}), field)
        except ValidationError as error:
            findings.add(_explained(change, error))
            faulty.add(change.key)
            continue
        if change.name:
            own = values["by_agent"].setdefault(change.name, {})
            own.setdefault(change.section, {})[field] = value
        elif change.leaf:
            values.setdefault(change.section, {})[field] = value
        else:
            values[field] = value
    return Settings.model_validate(values), faulty


def _is_known(change: Change) -> bool:
    if change.name:
        return change.leaf in AGENT_KEYS.get(change.section, ())
    return change.key in _KEYS and change.key not in ("extend", "format_version")


def _hint(change: Change) -> str:
    if change.name and change.section in AGENT_KEYS:
        return suggest(change.leaf, AGENT_KEYS[change.section])
    if (change.leaf or change.section) in _SHORT_KEYS:
        return f"Did you mean {_SHORT_KEYS[change.leaf or change.section]!r}?"
    if change.section in SECTIONS:
        return suggest(change.leaf, SECTIONS[change.section].model_fields)
    if change.name:
        return suggest(change.section, [*TABLES, *AGENT_KEYS])
    return suggest(change.key, _KEYS)


def _explained(change: Change, error: ValidationError) -> Fault:
    detail = error.errors()[0]
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    reason = reason.split(", unable to")[0]
    hint = ""
    if detail["type"] == "literal_error":
        close = suggest(str(change.value), detail["ctx"]["expected"].split("'")[1::2])
        hint = close if close.startswith("Did") else ""
    return change.fault(f"{reason}, but is {shown(change.value)}", hint)
