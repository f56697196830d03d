"""Groups of units: who is in them, how much of them is available, and how they usually offer."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from math import cos, inf, pi

import numpy as np

from market.records import Array
from scenarios.policies.edits import matching
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row


def names_in(cell: str) -> list[str]:
    return [name.strip() for name in cell.split("+") if name.strip()]


def labels(rows: Iterable[Row]) -> dict[str, None]:
    """The names and fuels by which a group can name these units or stores."""
    return {word: None for row in rows for word in (row["name"], row.values.get("fuel")) if word}


def members(cell: str, rows: Iterable[Row]) -> list[Row]:
    """A blank cell names them all."""
    rows = list(rows)
    words = labels(rows)
    chosen = {word for pattern in names_in(cell or "*") for word in matching(pattern, words)}
    return [row for row in rows if row["name"] in chosen or row.values.get("fuel") in chosen]


def marked_up(group: Row, inputs: Inputs) -> list[Row]:
    """The units or the stores that a row of markups.csv names."""
    if group["stores"]:
        return members(group["stores"], inputs.tables["grid_storage"])
    return members(group["units"], inputs.units)


def capacity(row: Row) -> float:
    """Of a unit or a store, as installed."""
    return abs(row["max_mw"] if "max_mw" in row.values else row["discharge_mw"])


def markups(group: Row, cheapest_first: Sequence[Row]) -> dict[str, float]:
    """By name. The markup runs evenly over the group's capacity, and each member takes that at the
    middle of its own."""
    low, high = group["low"], group["low"] if group["high"] is None else group["high"]
    sizes = np.array([capacity(row) for row in cheapest_first])
    total = sizes.sum()
    places = (sizes.cumsum() - sizes / 2) / total if 0 < total < inf else np.full(len(sizes), 0.5)
    names = (row["name"] for row in cheapest_first)
    return dict(zip(names, (low + (high - low) * places).tolist(), strict=True))


def store_markups(inputs: Inputs) -> dict[str, float]:
    """Of stores with the same cost, the one that loses least on a round trip is the cheapest."""

    def order(row: Row) -> tuple[float, float, str]:
        return row["cost"], -row["charge_efficiency"] * row["discharge_efficiency"], row["name"]

    found: dict[str, float] = {}
    for group in (row for row in inputs.tables["markups"] if row["stores"]):
        found |= markups(group, sorted(marked_up(group, inputs), key=order))
    return found


def availability(inputs: Inputs, day: date, shapes: Mapping[str, Array]) -> dict[str, Array]:
    """By period, for each unit that is in a group."""
    found: dict[str, Array] = {}
    for group in sorted(inputs.tables["availability"], key=lambda row: row["name"]):
        share = _seasonal_share(group, day) * shapes[group["profile"]]
        for name in (row["name"] for row in members(group["units"], inputs.units)):
            found[name] = found[name] * share if name in found else share
    return found


def _seasonal_share(group: Row, day: date) -> float:
    """A cosine between the shares of 15 January and of 15 July."""
    if group["july_share"] is None:
        return group["share"]
    year = day.year - (day < date(day.year, 1, 15))
    january, july = date(year + (day > date(year, 7, 15)), 1, 15), date(year, 7, 15)
    towards_july = (1 - cos(pi * ((day - january) / (july - january)))) / 2
    return group["share"] + (group["july_share"] - group["share"]) * towards_july
