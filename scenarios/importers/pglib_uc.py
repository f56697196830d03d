"""A unit-commitment case of pglib-uc: one bus, one spinning reserve, hourly periods."""

from datetime import datetime
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scenarios.faults import Fault, InputError
from scenarios.importers.curves import add_curve, start_ups
from scenarios.importers.draft import Draft
from scenarios.importers.profiles import Profiles, date_in_name

BUS, THERMAL = "system", "thermal"
# The format has no penalties. These are Egret's.
LOST_LOAD, RESERVE_SHORT = 10_000.0, 1_000.0


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Start(_Record):
    lag: float
    cost: float


class _Point(_Record):
    mw: float
    cost: float


class _Thermal(_Record):
    must_run: bool
    power_output_minimum: float
    power_output_maximum: float
    ramp_up_limit: float
    ramp_down_limit: float
    ramp_startup_limit: float
    ramp_shutdown_limit: float
    time_up_minimum: float
    time_down_minimum: float
    power_output_t0: float
    unit_on_t0: bool
    time_up_t0: float
    time_down_t0: float
    startup: Annotated[list[_Start], Field(max_length=3)]
    piecewise_production: Annotated[list[_Point], Field(min_length=1)]


class _Renewable(_Record):
    power_output_minimum: list[float]
    power_output_maximum: list[float]


class _Case(_Record):
    time_periods: Annotated[int, Field(ge=1, le=192)]
    demand: list[float]
    reserves: list[float]
    thermal_generators: dict[str, _Thermal]
    renewable_generators: dict[str, _Renewable] = {}


def add_pglib_uc(document: dict[str, Any], draft: Draft) -> None:
    case = _checked(document, draft.file)
    start = date_in_name(draft.file) or datetime(2020, 1, 1)
    profiles = Profiles(draft, pd.date_range(start, periods=case.time_periods, freq="h"))
    load, shape = profiles.profile(np.array(case.demand), "load")
    draft.add("buses", bus=BUS, load_mw=load, profile=shape)
    for name, unit in case.thermal_generators.items():
        _add_thermal(name, unit, draft)
    for name, free in case.renewable_generators.items():
        limits = profiles.limits(
            *map(np.array, (free.power_output_minimum, free.power_output_maximum))
        )
        label = f"{name} (renewable)" if name in case.thermal_generators else name
        draft.add("generators", name=label, bus=BUS, cost_b=0.0, fuel="renewable", **limits)
    if any(case.reserves) and case.thermal_generators:
        need, shape = profiles.profile(np.array(case.reserves), "reserve")
        terms = {"penalty": RESERVE_SHORT, "units": THERMAL, "shares_ramp": True}
        draft.add(
            "reserves", name="spinning", direction="up", requirement_mw=need, profile=shape, **terms
        )
    draft.keys |= {
        "simulation.lookahead_hours": max(case.time_periods - 24, 0),
        "market.price_cap": LOST_LOAD,
        "solver.commitment_gap": 0.005,
    }
    draft.note(
        "Assumed",
        f"the periods are hours from {start:%Y-%m-%d}; those after the 24th are its look-ahead",
    )
    draft.note(
        "Assumed",
        f"lost load costs {LOST_LOAD:g} a MWh, and a reserve's shortfall {RESERVE_SHORT:g}",
    )


def _checked(document: dict[str, Any], file: str) -> _Case:
    if "thermal_generators" not in document:
        raise InputError(Fault("is JSON, but neither of pglib-uc nor of pandapower", file))
    try:
        case = _Case.model_validate(document)
    except ValidationError as error:
        places = ((".".join(map(str, e["loc"])), e["msg"]) for e in error.errors()[:10])
        raise InputError(Fault(cause.lower(), file, None, key) for key, cause in places) from None
    series = {"demand": case.demand, "reserves": case.reserves}
    for name, unit in case.renewable_generators.items():
        series |= {f"renewable_generators.{name}.{key}": values for key, values in unit}
    faults = [
        Fault(f"has {len(values)} values for {case.time_periods} periods", file, None, key)
        for key, values in series.items()
        if len(values) != case.time_periods
    ]
    faults += [
        Fault("its MW must rise", file, None, f"thermal_generators.{name}.piecewise_production")
        for name, unit in case.thermal_generators.items()
        if (np.diff([point.mw for point in unit.piecewise_production]) <= 0).any()
    ]
    if faults:
        raise InputError(faults[:10])
    return case


def _add_thermal(name: str, unit: _Thermal, draft: Draft) -> None:
    """The format ramps the output above the minimum, which also limits a start and a stop."""
    mw, cost = np.array([(point.mw, point.cost) for point in unit.piecewise_production]).T
    least, on = unit.power_output_minimum, unit.unit_on_t0
    draft.add(
        "generators",
        name=name,
        bus=BUS,
        fuel=THERMAL,
        **add_curve(name, mw, cost, draft),
        **start_ups([(start.lag, start.cost) for start in unit.startup], unit.time_down_minimum),
        min_mw=least,
        max_mw=unit.power_output_maximum,
        committable=True,
        must_run=unit.must_run,
        min_up_hours=unit.time_up_minimum,
        min_down_hours=unit.time_down_minimum,
        ramp_up_mw=unit.ramp_up_limit,
        ramp_down_mw=unit.ramp_down_limit,
        startup_mw=min(unit.ramp_startup_limit, least + unit.ramp_up_limit),
        shutdown_mw=min(unit.ramp_shutdown_limit, least + unit.ramp_down_limit),
        initial_mw=unit.power_output_t0 * on,
        initial_hours=max(unit.time_up_t0, 1e-3) if on else -max(unit.time_down_t0, 1e-3),
    )
