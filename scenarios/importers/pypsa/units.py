"""PyPSA's generators."""

from typing import Any

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.importers.draft import Draft, Row
from scenarios.importers.pypsa.components import Components, Timeline


def add_generators(
    generators: Components, carriers: pd.DataFrame, timeline: Timeline, draft: Draft
) -> dict[str, Array]:
    """Those that only consume become demand bids. Returns what these must take, by bus."""
    generators.list_dropped("e_sum_min", "e_sum_max", "maintainable")
    static, capacity = generators.static, generators.capacity("p_nom")
    lowest = (generators.series("p_min_pu") * capacity).fillna(0.0)
    highest = generators.series("p_max_pu") * capacity
    if len(blank := static.index[generators.series("p_max_pu").isna().any()]):
        raise generators.refusal(f"{blank[0]!r} has a gap in its p_max_pu")
    fixed = generators.series("p_set")
    draft.note("Converted", "p_set to a fixed output, for", static.index[fixed.notna().any()])
    lowest, highest = fixed.fillna(lowest), fixed.fillna(highest.fillna(0.0))
    linear, quadratic = generators.mean("marginal_cost"), generators.mean("marginal_cost_quadratic")
    emissions = static.carrier.map(carriers.co2_emissions).fillna(0.0)
    efficiency, thermal = (
        generators.series("efficiency").mean(),
        _thermal(generators, capacity, timeline),
    )
    taken: dict[str, Array] = {}
    for name, sign in static.sign.items():
        # The bus receives sign * p: -1 makes a consumer, and 0.001 a unit that counts in kW.
        ends = sign * lowest[name].to_numpy(), sign * highest[name].to_numpy()
        (low, high), bus = ends if sign > 0 else ends[::-1], static.bus[name]
        if not sign:
            raise generators.refusal(f"{name!r} has the sign 0")
        a, b = quadratic[name] / sign**2, linear[name] / sign
        if high.max() <= 0 and low.min() < 0 and np.isfinite(low).all() and not thermal[name]:
            taken[bus] = taken.get(bus, 0.0) - high
            most, profile = timeline.profile(high - low, "bid")
            value = {"value": b + 2 * a * high.mean(), "value_slope": 2 * a}
            draft.add("demand_bids", name=name, bus=bus, max_mw=most, profile=profile, **value)
            draft.note("Converted", "generators that only consume to demand bids", [name])
            text = "the value of a bid above a changing minimum, at that minimum's mean"
            draft.note("Approximated", text, [name] * bool(a and np.ptp(high)))
            continue
        if np.ptp(np.nan_to_num(high)) and (high.min() < 0 or np.isinf(high).any()):
            raise generators.refusal(
                f"{name!r} has a changing upper limit that is negative or infinite. "
                "Model a fixed demand as a load"
            )
        draft.add(
            "generators",
            name=name,
            bus=bus,
            cost_a=a,
            cost_b=b,
            **timeline.limits(low, high),
            emission_rate=emissions[name] / efficiency[name] / sign if emissions[name] else 0.0,
            fuel=static.carrier[name],
            **thermal[name],
        )
    return taken


def _thermal(generators: Components, capacity: pd.Series, timeline: Timeline) -> dict[str, Row]:
    """By generator: its columns of ramps and commitment. PyPSA counts time in snapshots."""
    static, step, found = generators.static, timeline.hours, dict[str, Row]()
    ups, downs, idle = map(generators.mean, ("ramp_limit_up", "ramp_limit_down", "stand_by_cost"))
    for name, unit in static.iterrows():
        size, row = abs(unit.sign) * capacity[name], dict[str, Any]()
        rise, fall = (ups[name], downs[name]) if unit.sign > 0 else (downs[name], ups[name])
        if not (np.isnan(rise) and np.isnan(fall)):
            row |= {"ramp_up_mw": rise * size / step, "ramp_down_mw": fall * size / step}
        on_before = unit.up_time_before > 0
        if unit.committable:
            row |= {
                "committable": True,
                "startup_cost": unit.start_up_cost,
                "shutdown_cost": unit.shut_down_cost,
                "cost_c": idle[name],
                "min_up_hours": unit.min_up_time * step,
                "min_down_hours": unit.min_down_time * step,
                "startup_mw": unit.ramp_limit_start_up * size,
                "shutdown_mw": unit.ramp_limit_shut_down * size,
                "initial_hours": unit.up_time_before * step
                if on_before
                else -unit.down_time_before * step or np.nan,
            }
        if row:
            row["initial_mw"] = unit.sign * unit.get("p_init", np.nan) if on_before else 0.0
        found[name] = row
    return found
