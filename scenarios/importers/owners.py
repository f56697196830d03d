"""Who owns the generators. Few sources say, and market power depends on it."""

from collections import Counter
from pathlib import Path

from scenarios.faults import InputError, shown
from scenarios.importers.draft import Draft, Row
from scenarios.importers.user_tables import read_owners
from scenarios.schema.settings import Files


def assign_owners(rule: str | None, files: Files, draft: Draft) -> None:
    """Without a rule, owners that the source names stay, and any other unit is a firm."""
    units = draft.owned
    if rule is None and all(unit.get("owner") for unit in units):
        return
    owners = {unit["name"]: f"GENCO_{unit['name']}" for unit in units}
    if rule is None or rule == "unit":
        owners |= {u["name"]: u["owner"] for u in units if rule is None and u.get("owner")}
        draft.note("Assumed", "each generator is a GENCO of its own; --owners changes that")
    elif rule == "bus":
        owners = {unit["name"]: f"GENCO_{unit['bus']}" for unit in units}
        draft.note("Assumed", "the generators of each bus form one GENCO")
    elif rule in ("area", "zone"):
        if rule not in draft.groups:
            raise InputError(f"--owners {rule}: the buses of {draft.file} have no {rule}")
        owners = {unit["name"]: f"GENCO_{draft.groups[rule][unit['bus']]}" for unit in units}
        draft.note("Assumed", f"the generators of each {rule} form one GENCO")
    elif rule.isdecimal():
        if not 1 <= float(rule) <= len(units):
            raise InputError(f"--owners {rule}: choose from 1 to {len(units)}, one for each unit")
        owners = _dealt(units, int(rule))
        draft.note("Assumed", f"the generators are dealt to {rule} GENCOs of similar capacity")
    elif Path(rule).is_file():
        given = read_owners(Path(rule), files, draft)
        text = "generators that it does not list are GENCOs of their own"
        draft.note("Assumed", text, [name for name in owners if name not in given])
        owners |= given
    else:
        raise InputError(f"--owners {shown(rule)} is not unit, bus, area, zone, a number or a file")
    for unit in units:
        unit["owner"] = owners[unit["name"]]


def _size(unit: Row) -> float:
    return unit["max_mw"] if "max_mw" in unit else min(unit["discharge_mw"], unit["soc_max_mwh"])


def _dealt(units: list[Row], firms: int) -> dict[str, str]:
    """The largest unit first, each to the firm that has least so far."""
    capacity = {f"GENCO{k + 1}": 0.0 for k in range(firms)}
    count: Counter[str] = Counter()
    owners = {}
    for unit in sorted(units, key=lambda unit: -_size(unit)):
        firm = owners[unit["name"]] = min(capacity, key=lambda k: (capacity[k], count[k]))
        capacity[firm] += max(_size(unit), 0.0)
        count[firm] += 1
    return owners
