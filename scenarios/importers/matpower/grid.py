"""A MATPOWER case as the transmission grid, under MATPOWER's DC convention."""

import numpy as np

from market.records import BASE_MVA
from scenarios.importers.draft import Draft
from scenarios.importers.matpower.case import Case
from scenarios.importers.matpower.units import units


def add_grid(case: Case, draft: Draft, flat_cost: float | None) -> None:
    _add_buses(case, draft)
    _add_lines(case, draft)
    for bus, row in units(case, case.gen, draft, flat_cost):
        draft.add("generators", bus=bus, **row)
    draft.note(
        "Dropped",
        "reactive power, voltage limits, line charging and losses, since the power flow is DC",
    )


def _add_buses(case: Case, draft: Draft) -> None:
    bus = case.bus
    constant = dict(zip(bus.BUS_I, bus.GS, strict=True))
    draft.note(
        "Converted", "shunt conductances to constant_load_mw, at buses", bus.BUS_I[bus.GS != 0]
    )
    for line in case.dcline.itertuples():
        constant[line.F_BUS] += line.PF
        constant[line.T_BUS] -= line.PF - (line.LOSS0 + line.LOSS1 * line.PF)
        draft.note(
            "Approximated",
            "DC lines, as fixed transfers of PF less losses, in constant_load_mw",
            [f"{line.label} ({line.PF:g} MW)"],
        )
    for name, load in zip(bus.BUS_I, bus.PD, strict=True):
        draft.add("buses", bus=name, load_mw=load, constant_load_mw=constant[name])
    for group, numbers in (("area", bus.BUS_AREA), ("zone", bus.ZONE)):
        draft.groups[group] = {k: f"{n:g}" for k, n in zip(bus.BUS_I, numbers, strict=True)}


def _add_lines(case: Case, draft: Draft) -> None:
    branch = case.branch
    if case.base_mva != BASE_MVA and len(branch):
        draft.note("Converted", f"reactances from a base of {case.base_mva:g} MVA to {BASE_MVA:g}")
    angles = branch[["ANGMIN", "ANGMAX"]].abs()
    limited = ((angles > 0) & (angles < 360)).any(axis=1)
    draft.note("Dropped", "limits on angle differences", branch.label[limited])
    for line in branch.itertuples():
        draft.add(
            "lines",
            line=line.label,
            from_bus=line.F_BUS,
            to_bus=line.T_BUS,
            reactance_pu=line.BR_X * (BASE_MVA / case.base_mva),
            limit_mw=line.RATE_A or np.inf,
            tap=line.TAP or 1.0,
            phase_shift_deg=line.SHIFT,
        )
