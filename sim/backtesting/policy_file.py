"""`fitted.toml`: the scenario that was scored, as a policy file that runs from any folder."""

from collections.abc import Mapping
from pathlib import Path

import tomli_w

from scenarios import InputError, Scenario, load_scenario
from scenarios.reading.sources import bundled_scenarios
from scenarios.schema.tables import FORMAT_VERSION, TABLES
from scenarios.writing import text_rows, write_csv
from sim.backtesting.keys import Variants
from sim.results.files import atomic_write
from sim.results.folder import ResultFolder

FILE = "fitted.toml"
_COPY = "scenario"
_NOTE = "# Fitted to observed prices. Other values may fit as well, so these measure no conduct.\n"


def write_policy(
    folder: ResultFolder, variants: Variants, values: Mapping[str, float], scored: Scenario
) -> None:
    """It extends the user's own scenario. If that has no files, it extends a copy beside it."""
    path = folder.claim(FILE)
    if variants.source is not None:
        source = Path(variants.source).expanduser()
        is_bundled = str(variants.source) in bundled_scenarios() and not source.exists()
        base = str(source) if is_bundled else source.resolve().as_posix()
        stated = {key: value for key, value in variants.overrides.items() if key not in values}
        _write(path, {"name": scored.name, **stated, "extend": base}, values)
        if _gives(path, scored):
            return
    _copy(folder, variants.scenario if variants.source is None else scored)
    _write(path, {"name": scored.name, "extend": _COPY}, values if variants.source is None else {})


def _gives(path: Path, scored: Scenario) -> bool:
    try:
        return load_scenario(path).fingerprint == scored.fingerprint
    except InputError:
        return False


def _write(path: Path, keys: Mapping[str, object], fitted: Mapping[str, float]) -> None:
    with atomic_write(path) as file:
        file.write(tomli_w.dumps({"format_version": FORMAT_VERSION, **keys}))
        file.write(f"\n{_NOTE}{tomli_w.dumps(dict(fitted))}" if fitted else "")


def _copy(folder: ResultFolder, scenario: Scenario) -> None:
    """Its profiles are as they were read, so nothing says any more how to read them."""
    keys = {
        k: v for k, v in scenario.keys().items() if v is not None and not k.startswith("files.")
    }
    _write(folder.claim(f"{_COPY}/scenario.toml"), keys, {})
    for name in TABLES.keys() - {"profile_sources"}:
        if len(table := scenario.table(name)):
            write_csv(folder.claim(f"{_COPY}/{name}.csv"), text_rows(table, name))
