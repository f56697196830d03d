"""Finds a scenario's files, and those of the scenarios that it extends."""

import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from scenarios.faults import Fault, Findings, InputError, shown, suggest
from scenarios.reading.dotted_keys import Change, read_changes
from scenarios.reading.text_rows import Sheet, read_csv, read_one_sheet, read_text, read_workbook
from scenarios.schema import limits
from scenarios.schema.columns import spelling
from scenarios.schema.settings import Files
from scenarios.schema.tables import ADDED_TABLES, FORMAT_VERSION, READABLE_VERSIONS, TABLES

BUNDLED = Path(__file__).parents[1] / "bundled"
DEFAULT_SCENARIO = "ieee14-34"
SETTINGS_FILE = "scenario.toml"
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


def bundled_scenarios() -> tuple[str, ...]:
    return tuple(sorted(path.parent.name for path in BUNDLED.glob(f"*/{SETTINGS_FILE}")))


@dataclass(frozen=True)
class Layer:
    """One scenario of a chain: its table files, and then its changes to keys and cells."""

    name: str
    prefix: str  # tells its files from the other layers' in messages
    files: list[Path]
    changes: list[Change]
    is_bundled: bool = False


def find_layers(source: str | Path, base: Change | None, findings: Findings) -> list[Layer]:
    """The base comes first. `base` replaces the `extend` of the source itself."""
    layers: list[Layer] = []
    seen: list[Path] = []
    path = _locate(str(source), Path(), None)
    while True:
        prefix = f"{path.resolve().name}/" if layers and path.is_dir() else ""
        folder = path if path.is_dir() else path.parent
        entries = _entries(folder)
        is_policy_file = path.suffix.lower() == ".toml" and path.is_file()
        settings = [path] if is_policy_file else _settings_file(entries)
        changes = [c for file in settings for c in _read_settings(file, prefix, findings)]
        extend = next((change for change in changes if change.key == "extend"), None)
        has_own_name = not path.is_dir() and path.name.lower() != SETTINGS_FILE
        if is_policy_file and has_own_name and (extend or base):
            entries = []
        elif path.is_file() and not is_policy_file:
            entries = [path]
        name = path.stem if has_own_name else folder.resolve().name
        changes = [change for change in changes if change.key != "extend"]
        layers.insert(
            0,
            Layer(name, prefix, entries, changes, path.resolve().is_relative_to(BUNDLED.resolve())),
        )
        seen.append(path.resolve())
        if base:
            extend, folder, base = base, Path(), None
        if extend is None:
            return layers
        path = _locate(str(extend.value), folder, extend, avoid=seen[-1])
        if path.resolve() in seen or len(seen) >= limits.EXTEND_DEPTH:
            cause = f"scenarios extend each other in a circle, or over {limits.EXTEND_DEPTH} deep"
            raise InputError(extend.fault(cause))


def _locate(source: str, folder: Path, extend: Change | None, avoid: Path | None = None) -> Path:
    """A path wins over a bundled scenario of the same name."""
    bundled = bundled_scenarios()
    try:
        path = folder / Path(source.replace("\\", "/") if extend else source).expanduser()
        exists = bool(source) and path.exists()
    except (OSError, ValueError, RuntimeError):
        exists = False
    if source in bundled and (not exists or path.resolve() == avoid or not _has_input(path)):
        return BUNDLED / source
    if not exists:
        cause = f"there is no folder, file or bundled scenario {shown(source)}"
        hint = suggest(source, bundled)
    elif path.is_dir() or (path.is_file() and path.suffix.lower() in (".toml", ".xlsx")):
        return path
    else:
        cause = f"{shown(source)} is not a scenario folder, a .toml file or an .xlsx workbook"
        hint = "Use `gridgame import` first" if path.suffix == ".m" else "Name its folder"
    raise InputError(extend.fault(cause, hint) if extend else Fault(cause, hint=hint))


def _has_input(path: Path) -> bool:
    """A folder of results may well be named after the bundled scenario that made them."""
    suffixes = (".toml", ".xlsx", *_TEXT_SUFFIXES)
    return path.is_dir() and any(entry.suffix.lower() in suffixes for entry in _entries(path))


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", str(folder))) from None


def _settings_file(entries: list[Path]) -> list[Path]:
    # Notepad adds .txt to the name, and Windows hides it.
    for name in (SETTINGS_FILE, f"{SETTINGS_FILE}.txt"):
        if found := [path for path in entries if path.name.lower() == name]:
            return found[:1]
    for path in entries:
        if get_close_matches(path.name.lower(), [SETTINGS_FILE], cutoff=0.9):
            raise InputError(Fault("is not read", path.name, hint=f"Rename it {SETTINGS_FILE}"))
    return []


def _read_settings(path: Path, prefix: str, findings: Findings) -> list[Change]:
    file = prefix + path.name
    text = read_text(path, file, limits.SETTINGS_BYTES, _own_encoding(path), findings)
    if not text.strip():
        findings.warn(Fault("is empty, so it sets no key", file))
    try:
        return without_version(read_changes(_parse_toml(text, file), file))
    except InputError as error:
        # Without its base or its version, the faults found in the tables would mislead.
        if "extend" in text or "format_version" in text:
            raise
        findings.add(*error.faults)
        return []


def _own_encoding(path: Path) -> str | None:
    """The key that says how the folder's files are encoded holds for its own file too."""
    with suppress(OSError, LookupError, ValueError):
        if path.is_file() and path.stat().st_size <= limits.SETTINGS_BYTES:
            pattern = rb"""(?m)^[ \t]*(?:files\.)?encoding[ \t]*=[ \t]*["']([\w-]+)["']"""
            if found := re.search(pattern, path.read_bytes()):
                return Files(encoding=found[1].decode()).encoding
    return None


def _parse_toml(text: str, file: str) -> dict[str, Any]:
    if re.search(r"(?m)^(?:[^.=\n#]*+\.){200}", text):  # tomllib takes quadratic time on these
        raise InputError(Fault("has a key or a line with too many dots", file))
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except RecursionError:
        raise InputError(Fault("is nested too deeply", file)) from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        row = int(place[1]) if place else text.rstrip().count("\n") + 1
        line = text.split("\n")[row - 1].strip()
        hint = 'Text needs straight quotes, and numbers a decimal point: key = "text", key = 0.8'
        cause = f"{shown(line)} is not valid TOML: {error}"
        raise InputError(Fault(cause, file, row, hint=hint)) from None


def without_version(changes: list[Change]) -> list[Change]:
    """A newer format is refused at once: its other faults would only mislead."""
    for change in changes:
        if change.key == "format_version" and str(change.value) not in READABLE_VERSIONS:
            cause = (
                f"is {shown(change.value)}, but this gridgame reads formats up to {FORMAT_VERSION}"
            )
            raise InputError(change.fault(cause, "A newer format needs a newer gridgame"))
    return [change for change in changes if change.key != "format_version"]


def find_sheets(layer: Layer, files: Files, findings: Findings) -> dict[str, list[Sheet]]:
    """The layer's tables by name, each with its files; none for one that cannot be read."""
    sheets: dict[str, list[Sheet]] = {}
    origins: dict[str, str] = {}
    others: dict[str, str] = {}

    def claim(title: str, file: str) -> bool:
        name = spelling(title)
        if name not in TABLES:
            others[file] = name
        elif name in origins:
            findings.add(
                Fault(f"the table {name} is also in {origins[name]}", file, hint="Keep one")
            )
        else:
            origins[name], sheets[name] = file, []
        return origins.get(name) == file

    for path in layer.files:
        file, suffix = layer.prefix + path.name, path.suffix.lower()
        title = re.sub(r"(?i)\.csv$", "", path.stem)
        try:
            if suffix in (".csv", ".tsv") or (suffix == ".txt" and spelling(title) in TABLES):
                if claim(title, file):
                    sheets[spelling(title)] = [read_csv(path, file, files.encoding, findings)]
            elif suffix == ".xlsx":
                for name, sheet in _workbook_tables(path, file).items():
                    if claim(name, sheet.file):
                        sheets[spelling(name)] = [sheet]
            elif suffix in (".xls", ".ods", ".numbers") and spelling(title) in TABLES:
                others[file] = spelling(title)
        except InputError as error:
            findings.add(*error.faults)
    for path in layer.files:
        name = spelling(path.name)
        if name in ("profiles", "actuals") and name not in sheets and path.is_dir():
            sheets |= _downloads(path, f"{layer.prefix}{path.name}/", files, findings)
    _report_others(others, [name for name in TABLES if name not in sheets], findings)
    return sheets


def _downloads(
    folder: Path, prefix: str, files: Files, findings: Findings
) -> dict[str, list[Sheet]]:
    """A folder in place of a table holds any number of files, under any names."""
    sheets, name = [], spelling(folder.name)
    try:
        for path in _entries(folder):
            if path.suffix.lower() == ".xlsx":
                sheets.append(read_one_sheet(path, prefix + path.name, name))
            elif path.suffix.lower() in (".csv", ".tsv"):
                sheets.append(read_csv(path, prefix + path.name, files.encoding, findings))
            else:
                findings.warn(Fault("is not CSV or .xlsx, so it is ignored", prefix + path.name))
    except InputError as error:
        findings.add(*error.faults)
        return {name: []}
    return {name: sheets} if sheets else {}


def _workbook_tables(path: Path, file: str) -> dict[str, Sheet]:
    """Sheets are named after tables, or a workbook of one sheet is."""
    book = read_workbook(path, file, lambda title: _table_of(title) in TABLES)
    if spelling(path.stem) in TABLES and not any(_table_of(title) in TABLES for title in book):
        return {path.stem: read_one_sheet(path, file, spelling(path.stem))}
    return {_table_of(title): sheet for title, sheet in book.items()}


def _table_of(title: str) -> str:
    return spelling(title).removesuffix(".csv")


def _report_others(others: dict[str, str], absent: list[str], findings: Findings) -> None:
    for file, name in others.items():
        # A misnamed lines.csv must not turn a grid into islands without a word.
        if close := get_close_matches(name, absent, n=1, cutoff=0.8):
            hint = f"If it is the table {close[0]}, name it so, as CSV or .xlsx; if not, move it"
            # A folder that was valid before a table was added stays valid.
            report = findings.warn if close[0] in ADDED_TABLES else findings.add
            report(Fault("is not a table that gridgame reads", file, hint=hint))
        else:
            findings.warn(Fault("is not a table that gridgame reads, so it is ignored", file))
