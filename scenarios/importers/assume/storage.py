"""Storage units."""

from scenarios.faults import InputError
from scenarios.importers.assume.grid import NODE
from scenarios.importers.assume.source import OPERATOR, Source
from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import needed, number, share
from scenarios.schema.limits import MW, PRICE

_WAYS = ("charge", "discharge")
_COLUMNS = (
    OPERATOR,
    NODE,
    *(needed(number(f"max_power_{way}", "MW", -MW, MW, "")) for way in _WAYS),
    *(share(f"efficiency_{way}", "", 1.0, 0.01) for way in _WAYS),
    *(number(f"additional_cost_{way}", "$/MWh", 0, PRICE, "") for way in _WAYS),
    *(number(name, "", 0, MW, "", None) for name in ("capacity", "max_soc", "initial_soc")),
    number("min_soc", "", 0, MW, ""),
)


def add_storage(source: Source) -> None:
    draft = source.draft
    for row in source.units("storage_units", _COLUMNS):
        round_trip = row["efficiency_charge"] * row["efficiency_discharge"]
        draft.add(
            "grid_storage",
            name=row["name"],
            owner=row["unit_operator"],
            bus=source.grid.bus_of(row),
            **{f"{way}_mw": abs(row[f"max_power_{way}"]) for way in _WAYS},
            **{f"{way}_efficiency": row[f"efficiency_{way}"] for way in _WAYS},
            **_levels(row),
            cost=row["additional_cost_discharge"] + row["additional_cost_charge"] / round_trip,
        )
        draft.note("Assumed", "stores end each day at their first level, by default half full")
        if row["additional_cost_charge"]:
            draft.note("Converted", "the cost of charging, as one of the energy that it gives back")


def _levels(row: Row) -> dict[str, float]:
    """They are shares of the capacity. Older folders have none, and give their limits in MWh."""
    if (capacity := row["capacity"]) is not None:
        low, high = row["min_soc"], 1.0 if row["max_soc"] is None else row["max_soc"]
        if high > 1:
            raise InputError(row.fault("max_soc", f"{high:g} is not a share of the capacity"))
        low, high = low * capacity, high * capacity
    elif (row["max_soc"] or 0) > 1:
        low, high, capacity = row["min_soc"], row["max_soc"], row["max_soc"]
    else:
        raise InputError(row.fault("capacity", "is blank, but a store needs one"))
    first = (low + high) / 2 if row["initial_soc"] is None else row["initial_soc"]
    if row["initial_soc"] is not None and first <= 1:
        first *= capacity
    return {"soc_min_mwh": low, "soc_max_mwh": high, "soc_initial_mwh": first}
