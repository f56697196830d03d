"""PyPSA's lines and transformers."""

from collections.abc import Collection, Mapping, Sequence
from math import inf, isfinite, isnan, radians

from market.problem.network import joined_by
from market.records import BASE_MVA
from scenarios.importers.draft import Draft
from scenarios.importers.pypsa.elements import Element


def grid_carriers(buses: Sequence[Element], branches: Sequence[Element]) -> dict[str, str]:
    """By bus. To PyPSA, all that branches connect has the carrier of its first bus."""
    names = [bus.name for bus in buses]
    grids = joined_by(names, [(branch["bus0"], branch["bus1"]) for branch in branches])
    first: dict[int, str] = {}
    return {
        bus.name: first.setdefault(grid, bus["carrier"])
        for bus, grid in zip(buses, grids, strict=True)
    }


def add_branch(
    branch: Element, carriers: Mapping[str, str], lines: Collection[str], draft: Draft
) -> None:
    """`carriers` are by bus, and `lines` are the names that a transformer cannot have."""
    is_line = branch.table.kind == "lines"
    capacity = branch.capacity("s_nom")
    if capacity == 0:
        branch.note("Assumed", "no flow where s_nom is 0, as in PyPSA")
    limit = capacity * branch["s_max_pu"]
    shift = 0.0 if is_line else branch["phase_shift"]
    draft.add(
        "lines",
        line=branch.name + " (transformer)" * (not is_line and branch.name in lines),
        from_bus=branch["bus0"],
        to_bus=branch["bus1"],
        reactance_pu=_impedance(branch, carriers) * BASE_MVA,
        limit_mw=min(0.0 if isnan(limit) else limit, _angle_limit(branch, is_line, shift)),
        phase_shift_deg=shift,
    )


def _impedance(branch: Element, carriers: Mapping[str, str]) -> float:
    """PyPSA shares flow by reactance among buses of the carrier AC, and by resistance among any
    others. It has applied the types, the taps and the T model."""
    branch.use("type", "tap_ratio")
    if branch.peek("type"):
        branch.use("length", "num_parallel", "tap_position")
    if branch.peek("model") == "t" and (branch.peek("g") or branch.peek("b")):
        branch.use("r", "g", "b")
    branch.ignore("x", "r", "g", "b", "model", "num_parallel", "tap_side", "tap_position")
    part = "x" if carriers[branch["bus0"]] == "AC" else "r"
    if part == "r" and not branch.peek("r_pu_eff"):
        text = "r of 0 at buses whose carrier is not AC, where PyPSA shares flow by r: x stands in"
        branch.note("Approximated", text)
        part = "x"
    if not branch.peek(f"{part}_pu_eff"):
        branch.note("Approximated", "x of 0, which lets PyPSA share flow freely, as a small x")
    branch.use(part)
    return float(branch.peek(f"{part}_pu_eff"))


def _angle_limit(branch: Element, is_line: bool, shift: float) -> float:
    """The flow at `v_ang_max`. Beside a phase shift it differs by direction, and is left out."""
    if is_line and branch.peek("carrier") != "AC":
        branch.ignore("v_ang_max")
    elif not shift and isfinite(branch.peek("v_ang_max")) and branch.peek("x_pu_eff") > 0:
        branch.note("Converted", "v_ang_max to a limit on the flow, for")
        return radians(branch["v_ang_max"]) / float(branch.peek("x_pu_eff"))
    return inf
