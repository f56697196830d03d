"""A MATPOWER case as the transmission grid, under MATPOWER's DC convention."""

import numpy as np

from market.records import BASE_MVA
from scenarios.importers.curves import add_as_bids
from scenarios.importers.draft import Draft
from scenarios.importers.matpower.case import Case
from scenarios.importers.matpower.units import units
from scenarios.schema import limits


def add_grid(case: Case, draft: Draft, flat_cost: float | None) -> None:
    _add_buses(case, draft)
    _add_lines(case, draft)
    for bus, row in units(case, case.gen, draft, flat_cost):
        if row["min_mw"] < 0 == row["max_mw"]:
            draft.note("Converted", "dispatchable loads to demand bids", [row["name"]])
            add_as_bids(row, bus, draft)
        else:
            draft.add("generators", bus=bus, **row)
    _add_links(case, draft)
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
        constant[line.T_BUS] += line.LOSS0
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


def _add_links(case: Case, draft: Draft) -> None:
    """MATPOWER delivers `PF − LOSS0 − LOSS1·PF`, also where PF is negative."""
    lines = {row["line"] for row in draft.tables["lines"]}
    for line in case.dcline.itertuples():
        name, arrives = f"{line.label} (DC)" if line.label in lines else line.label, 1 - line.LOSS1
        if line.PMIN > line.PMAX or arrives <= 0:
            raise case.refusal(
                f"mpc.dcline row {line.Index}: PMIN is above PMAX, or LOSS1 is 1 or more"
            )
        cost = _dc_cost(case, line.Index, name, draft)
        draft.add(
            "links",
            link=name,
            from_bus=line.F_BUS,
            to_bus=line.T_BUS,
            limit_mw=line.PMAX * (arrives if line.PMAX < 0 else 1.0),
            reverse_limit_mw=min(-line.PMIN * (arrives if line.PMIN < 0 else 1.0), limits.MW),
            efficiency=arrives,
            reverse_efficiency=1 / arrives,
            cost=cost,
            reverse_cost=-cost / arrives,
        )
        text = "DC lines' fixed losses to constant_load_mw at their receiving ends"
        draft.note("Converted", text, [name] * bool(line.LOSS0))


def _dc_cost(case: Case, row: int, name: str, draft: Draft) -> float:
    if case.dclinecost is None:
        return 0.0
    model, _, _, count, *numbers = case.dclinecost[row - 1]
    if model == 2 and not any(numbers[: max(int(count) - 2, 0)]):
        return float(numbers[int(count) - 2]) if count > 1 else 0.0
    if model == 1 and count == 2 and numbers[2] != numbers[0]:
        return float((numbers[3] - numbers[1]) / (numbers[2] - numbers[0]))
    draft.note("Dropped", "DC lines' costs that are not one straight line", [name])
    return 0.0
