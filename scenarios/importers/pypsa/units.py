"""PyPSA's generators and storage."""

import numpy as np
import pandas as pd

from scenarios.importers.draft import Draft
from scenarios.importers.pypsa.components import Components, Timeline

_STORAGE_LEFT_OUT = (
    *("marginal_cost", "marginal_cost_quadratic", "marginal_cost_storage", "standing_loss"),
    *("inflow", "spill_cost", "sign", "p_set", "p_dispatch_set", "p_store_set"),
    *("state_of_charge_set", "e_set"),
)


def add_generators(
    generators: Components, carriers: pd.DataFrame, timeline: Timeline, draft: Draft
) -> None:
    generators.list_dropped(
        *("ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max", "maintainable"),
        *("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"),
    )
    static = generators.static
    committable = static.committable.astype(bool)
    text = "committable generators, as free to run anywhere from 0 MW"
    draft.note("Approximated", text, static.index[committable])
    capacity = generators.capacity("p_nom")
    lowest = (generators.series("p_min_pu") * capacity).fillna(0.0)
    lowest.loc[:, committable] = lowest.loc[:, committable].clip(upper=0.0)
    highest = generators.series("p_max_pu") * capacity
    if len(blank := static.index[generators.series("p_max_pu").isna().any()]):
        raise generators.refusal(f"{blank[0]!r} has a gap in its p_max_pu")
    fixed = generators.series("p_set")
    draft.note("Converted", "p_set to a fixed output, for", static.index[fixed.notna().any()])
    lowest, highest = fixed.fillna(lowest), fixed.fillna(highest.fillna(0.0))
    linear, quadratic = generators.mean("marginal_cost"), generators.mean("marginal_cost_quadratic")
    emissions = static.carrier.map(carriers.co2_emissions).fillna(0.0)
    efficiency = generators.series("efficiency").mean()

    for name, sign in static.sign.items():
        # The bus receives sign * p: -1 makes a consumer, and 0.001 a unit that counts in kW.
        ends = sign * lowest[name].to_numpy(), sign * highest[name].to_numpy()
        low, high = ends if sign > 0 else ends[::-1]
        if not sign or (np.ptp(np.nan_to_num(high)) and (high.min() < 0 or np.isinf(high).any())):
            raise generators.refusal(
                f"{name!r} has the sign 0, or a changing upper limit that is negative or infinite. "
                "Model a fixed demand as a load"
            )
        max_mw, profile = timeline.profile(high, "supply")
        # The market lowers min_mw to the profile's limit, which keeps a fixed output exact.
        min_mw = low.max()
        if not np.allclose(np.minimum(min_mw, high), low):
            min_mw = low.min()
            draft.note("Approximated", "a changing lower limit, by its lowest value", [name])
        draft.add(
            "generators",
            name=name,
            bus=static.bus[name],
            cost_a=quadratic[name] / sign**2,
            cost_b=linear[name] / sign,
            min_mw=min_mw,
            max_mw=max_mw,
            profile=profile,
            emission_rate=emissions[name] / efficiency[name] / sign if emissions[name] else 0.0,
            fuel=static.carrier[name],
        )


def add_storage(units: Components, stores: Components, draft: Draft) -> None:
    """Only a DSO can own storage, so each becomes a DSO with one node."""
    power, energy = units.capacity("p_nom"), stores.capacity("e_nom")
    of_units = pd.DataFrame(
        {
            "charge_mw": -units.mean("p_min_pu") * power,
            "discharge_mw": units.mean("p_max_pu") * power,
            "soc_min_mwh": 0.0,
            "soc_max_mwh": units.static.max_hours * power,
            "soc_initial_mwh": units.static.state_of_charge_initial,
            "charge_efficiency": units.mean("efficiency_store"),
            "discharge_efficiency": units.mean("efficiency_dispatch"),
        }
    )
    of_stores = pd.DataFrame(
        {
            "charge_mw": np.inf,
            "discharge_mw": np.inf,
            "soc_min_mwh": stores.mean("e_min_pu") * energy,
            "soc_max_mwh": stores.mean("e_max_pu") * energy,
            "soc_initial_mwh": stores.static.e_initial,
        }
    )
    for source, table, cyclic, suffix in (
        (units, of_units, units.static.cyclic_state_of_charge, "storage"),
        (stores, of_stores, stores.static.e_cyclic, "store"),
    ):
        source.list_dropped(*_STORAGE_LEFT_OUT)
        usable = (table.charge_mw > 0) & (table.soc_max_mwh > table.soc_min_mwh)
        usable &= table.get("charge_efficiency", 1.0) > 0
        draft.note("Dropped", f"{source.kind} that cannot charge", table.index[~usable])
        text = f"{source.kind}, each as a DSO whose storage ends every day where it started"
        draft.note("Approximated", text, table.index[usable])
        draft.note("Assumed", "cyclic storage starts half full", table.index[usable & cyclic])
        for name, row in table[usable].to_dict("index").items():
            if cyclic[name]:
                row["soc_initial_mwh"] = (row["soc_min_mwh"] + row["soc_max_mwh"]) / 2
            dso = f"{name} ({suffix})"
            draft.add("dsos", dso=dso, bus=source.static.bus[name], root_node="root")
            draft.add("storage", name=dso, dso=dso, node="root", **row)
