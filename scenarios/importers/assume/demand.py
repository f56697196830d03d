"""Demand, and exchanges with the markets next door."""

from collections import defaultdict

import numpy as np

from market.records import Array, Rules
from scenarios.faults import Fault, InputError
from scenarios.importers.assume.grid import NODE
from scenarios.importers.assume.series import SeriesTable
from scenarios.importers.assume.source import OPERATOR, Source
from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import number, spelling
from scenarios.schema.limits import PRICE

_DEMAND = (NODE, number("price", "$/MWh", -PRICE, PRICE, "", None))
_EXCHANGES = (
    OPERATOR,
    NODE,
    number("price_import", "$/MWh", -PRICE, PRICE, ""),
    number("price_export", "$/MWh", -PRICE, PRICE, "", None),
)


def add_demand(source: Source, series: SeriesTable) -> None:
    """Demand that bids the price cap is load."""
    loads: dict[str, list[Array]] = defaultdict(list)
    for row in source.units("demand_units", _DEMAND):
        mw = _volume(row["name"], series, source)
        if mw is None:
            source.draft.note("Dropped", f"demand with no series in {series.file}", [row["name"]])
        elif row["price"] is None or row["price"] >= _price_cap(source):
            loads[source.grid.bus_of(row)].append(mw)
        else:
            _add_bid(row["name"], row, mw, row["price"], source)
    if not (loads or source.draft.tables["demand_bids"]):
        cause = f"has no series for a demand unit that bids in {source.case.market}"
        raise InputError(Fault(cause, series.file))
    for bus, parts in loads.items():
        size, profile = source.timeline.profile(np.sum(parts, axis=0), f"load {bus}")
        source.grid.buses[bus].update(load_mw=size, profile=profile)
    series.note_the_rest()


def add_exchanges(source: Source) -> None:
    draft, series = source.draft, SeriesTable(source.folder, "exchanges_df", source.draft)
    for row in source.units("exchange_units", _EXCHANGES):
        bought, sold = (f"{row['name']}_{way}" for way in ("import", "export"))
        imports, exports = (_volume(name, series, source) for name in (bought, sold))
        if imports is not None:
            size, profile = source.timeline.profile(imports, bought)
            place = {"owner": row["unit_operator"], "bus": source.grid.bus_of(row)}
            offer = {"cost_b": row["price_import"], "max_mw": size, "profile": profile}
            draft.add("generators", name=bought, **place, **offer, fuel="import")
            text = "imports, as generators. With no cost they count as renewables"
            draft.note("Converted", text, [bought])
        if exports is not None:
            value = _price_cap(source) - 1 if row["price_export"] is None else row["price_export"]
            _add_bid(sold, row, exports, value, source)
            draft.note("Converted", "exports, as demand bids", [sold])
        if imports is None and exports is None:
            draft.note("Dropped", "exchanges with no series", [row["name"]])
    series.note_the_rest()


def _price_cap(source: Source) -> float:
    return source.draft.keys.get("market.price_cap", Rules.price_cap)


def _volume(name: str, series: SeriesTable, source: Source) -> Array | None:
    """A folder may write what is bought as negative, but not switch between the signs."""
    mw = series.take(name, source.timeline)
    if mw is not None and np.nanmin(mw) < 0 < np.nanmax(mw):
        cause = "has values of both signs, so its direction is unclear"
        raise InputError(Fault(cause, series.file, None, spelling(name)))
    return None if mw is None else np.abs(mw)


def _add_bid(name: str, row: Row, mw: Array, value: float, source: Source) -> None:
    size, profile = source.timeline.profile(mw, name)
    bus = source.grid.bus_of(row)
    source.draft.add("demand_bids", name=name, bus=bus, max_mw=size, profile=profile, value=value)
