"""PyPSA's storage units and stores, as storage on the grid."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from scenarios.importers.draft import Draft, Row
from scenarios.importers.pypsa.components import Components

_LEFT_OUT = (
    *("marginal_cost_quadratic", "marginal_cost_storage", "standing_loss", "inflow", "spill_cost"),
    *("sign", "p_set", "p_dispatch_set", "p_store_set"),
)
_SOLVED_UP_TO = 20_000  # snapshots times components
Solution = Callable[[str, str], pd.DataFrame]


def solution_of(network: Any) -> Solution:
    """A series of the network's optimum: the stored one or, if it is small, one found now."""
    tried = False

    def series(component: str, attribute: str) -> pd.DataFrame:
        nonlocal tried
        size = len(network.snapshots) * (len(network.buses) + len(network.generators))
        if (
            network.components[component].dynamic[attribute].empty
            and not tried
            and size <= _SOLVED_UP_TO
        ):
            tried = True
            with suppress(Exception):  # a network that PyPSA cannot solve may still import
                options = {"output_flag": False, "time_limit": 60}
                network.optimize(solver_name="highs", solver_options=options)
        return network.components[component].dynamic[attribute]

    return series


def add_storage_units(units: Components, solution: Solution, draft: Draft) -> None:
    units.list_dropped(*_LEFT_OUT)
    power = units.capacity("p_nom")
    table = pd.DataFrame(
        {
            "bus": units.static.bus,
            "charge_mw": -units.mean("p_min_pu") * power,
            "discharge_mw": units.mean("p_max_pu") * power,
            "soc_min_mwh": 0.0,
            "soc_max_mwh": units.static.max_hours * power,
            "soc_initial_mwh": units.static.state_of_charge_initial,
            "charge_efficiency": units.mean("efficiency_store"),
            "discharge_efficiency": units.mean("efficiency_dispatch"),
            "cost": units.mean("marginal_cost"),
        }
    )
    cyclic = units.static.cyclic_state_of_charge
    levels = solution("storage_units", "state_of_charge") if cyclic.any() else pd.DataFrame()
    for name, row in table.to_dict("index").items():
        _add(name, row, units.series("state_of_charge_set")[name], cyclic[name], levels, draft)


def add_stores(
    stores: Components, through: dict[str, Row], solution: Solution, draft: Draft
) -> None:
    """`through` has the columns of each store on a bus of its own, from the links that serve it."""
    stores.list_dropped("marginal_cost", *_LEFT_OUT)
    energy = stores.capacity("e_nom")
    table = pd.DataFrame(
        {
            "bus": stores.static.bus,
            "charge_mw": np.inf,
            "discharge_mw": np.inf,
            "soc_min_mwh": stores.mean("e_min_pu") * energy,
            "soc_max_mwh": stores.mean("e_max_pu") * energy,
            "soc_initial_mwh": stores.static.e_initial,
        }
    )
    cyclic = stores.static.e_cyclic
    levels = solution("stores", "e") if cyclic.any() else pd.DataFrame()
    for name, row in table.to_dict("index").items():
        _add(
            name,
            row | through.get(row["bus"], {}),
            stores.series("e_set")[name],
            cyclic[name],
            levels,
            draft,
        )


def _add(
    name: str, row: Row, set_levels: pd.Series, cyclic: bool, levels: pd.DataFrame, draft: Draft
) -> None:
    low, high = row["soc_min_mwh"], row["soc_max_mwh"]
    if row.get("charge_efficiency", 1.0) <= 0:
        row |= {"charge_mw": 0.0, "charge_efficiency": 1.0}
    if high <= low or (row["charge_mw"] <= 0 and (cyclic or row["soc_initial_mwh"] <= low)):
        draft.note("Dropped", "storage that cannot charge, and has nothing to give", [name])
        return
    if cyclic and name in levels:
        row["soc_initial_mwh"] = float(np.clip(levels[name].iloc[-1], low, high))
        draft.note("Assumed", "cyclic storage starts where it does in PyPSA's optimum", [name])
    elif cyclic:
        row["soc_initial_mwh"] = (low + high) / 2
        draft.note("Assumed", "cyclic storage starts half full", [name])
    elif not low <= row["soc_initial_mwh"] <= high:
        row["soc_initial_mwh"] = float(np.clip(row["soc_initial_mwh"], low, high))
        draft.note(
            "Approximated", "storage that starts beyond its limits starts at the nearer one", [name]
        )
    returns = cyclic or set_levels.iloc[-1] == row["soc_initial_mwh"]
    unmet = set_levels.iloc[: -1 if returns else None].notna().any()
    draft.note("Dropped", "set levels of storage, but a return to the first", [name] * bool(unmet))
    if row.get("cost", 0.0) < 0:
        row["cost"] = 0.0
        draft.note("Dropped", "negative costs of storage", [name])
    taken = {other["name"] for other in draft.owned}
    draft.add(
        "grid_storage",
        name=f"{name} (storage)" if name in taken else name,
        **row,
        ends_free=not returns,
    )
