"""Units' ramps, start-ups and given states, and the reserves that they can provide."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from market.records import Array, MarketDay, Reserve, Thermal
from scenarios.days.groups import members, names_in
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import spelling


def is_thermal(row: Row) -> bool:
    """Whether it has a state that carries over."""
    ramps = (row.values.get(name, inf) for name in ("ramp_up_mw", "ramp_down_mw"))
    return bool(row.values.get("committable")) or min(ramps) < inf


def is_freed(row: Row, inputs: Inputs) -> bool:
    """Whether it is committable in a market that commits nothing."""
    return inputs.settings.market.commitment == "none" and bool(row.values.get("committable"))


def thermal_of(row: Row, fuel: float) -> Thermal | None:
    """`fuel` multiplies its costs."""
    if not is_thermal(row):
        return None
    ramps = {name: row[name] for name in ("ramp_up_mw", "ramp_down_mw", "initial_mw")}
    if not row["committable"]:
        return Thermal(**ramps)
    starts = [(0.0, row["startup_cost"])]
    starts += [(row[f"{k}_after_hours"], row[f"{k}_startup_cost"]) for k in ("warm", "cold")]
    on_before = (row["initial_mw"] or 0) > 0 or row["must_run"]
    return Thermal(
        tuple((off, cost * fuel) for off, cost in starts if cost is not None),
        row["shutdown_cost"] * fuel,
        **{n: row[n] for n in ("min_up_hours", "min_down_hours", "startup_mw", "shutdown_mw")},
        **ramps,
        initial_hours=row["initial_hours"] or (inf if on_before else -inf),
    )


def given_state(row: Row, given: Mapping[str, Array], periods: int, is_out: bool) -> Array | None:
    """An outage comes first, then commitment.csv, then `must_run`."""
    if not row.values.get("committable"):
        return None
    own = given.get(spelling(row["name"]), np.full(periods, np.nan))
    return np.zeros(periods) if is_out else np.nan_to_num(own, nan=1.0) if row["must_run"] else own


def providers(reserve: Row, inputs: Inputs) -> list[Row]:
    zones = names_in(reserve["zone"])
    buses = {row["bus"] for row in inputs.tables["buses"] if row["zone"] in zones or not zones}
    return [u for u in members(reserve["units"], inputs.tables["generators"]) if u["bus"] in buses]


def reserves_of(inputs: Inputs, day: MarketDay, shapes: Mapping[str, Array]) -> Iterator[Reserve]:
    """Where a reserve's units lie in several islands, only those in the one with most load
    count."""
    from market.problem.islands import island_labels  # it loads SciPy, which takes long

    labels = island_labels(day)
    island = dict(zip((bus.name for bus in day.buses), labels.tolist(), strict=True))
    sizes = {row["bus"]: row["load_mw"] + row["constant_load_mw"] for row in inputs.tables["buses"]}
    load = np.bincount(labels, [sizes[bus.name] for bus in day.buses])
    for row in inputs.tables["reserves"]:
        units = sorted(providers(row, inputs), key=lambda unit: unit["name"])
        home = max((island[unit["bus"]] for unit in units), key=load.__getitem__, default=None)
        yield Reserve(
            row["name"],
            row["direction"] == "up",
            row["requirement_mw"] * shapes[row["profile"]],
            row["penalty"],
            tuple(unit["name"] for unit in units if island[unit["bus"]] == home),
            row["minutes"],
            row["shares_ramp"],
        )
