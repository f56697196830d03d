"""A radial MATPOWER case as a DSO's feeder."""

from collections import defaultdict
from math import inf
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from scenarios.importers.draft import Draft
from scenarios.importers.matpower.case import REFERENCE_BUS, Case
from scenarios.importers.matpower.units import units


def add_feeder(case: Case, dso: str, bus: str, draft: Draft, flat_cost: float | None) -> None:
    references = list(case.bus.BUS_I[case.bus.BUS_TYPE == REFERENCE_BUS])
    if not references:
        raise case.refusal("has no reference bus", "Give the feeder's substation the bus type 3")
    if len(case.dcline):
        raise case.refusal("has a DC line, which a feeder cannot hold", "Remove mpc.dcline")
    root = references[0]
    node_of = _nodes_of_buses(case, references, draft)
    draft.note("Approximated", f"further substations, as part of the root {root}", references[1:])

    branches = _parallel_groups(case, node_of, draft)
    reached = _check_radial(case, branches, node_of, root, draft)
    nodes = case.bus[case.bus.BUS_I.map(node_of).isin(reached)]
    beyond_root = nodes[nodes.BUS_I.map(node_of) != root]
    base_kv = _base_kv(nodes, draft)
    at_root = case.gen.GEN_BUS.isin(references)
    v_root = _root_voltage(case.gen[at_root], nodes[root == nodes.BUS_I], draft)
    draft.add(
        "dsos",
        dso=dso,
        bus=bus,
        root_node=root,
        limit_mw=_substation_limit(case.gen[at_root], (nodes.PD + nodes.GS).sum(), draft),
        base_kv=base_kv,
        v_root=v_root,
        **_voltage_band(beyond_root, v_root, draft),
    )
    _add_nodes(dso, nodes, node_of, draft)
    for ends, group in branches.items():
        if ends[0] in reached:
            _add_line(dso, ends, group, base_kv**2 / case.base_mva, draft)
    for node, row in units(case, case.gen[~at_root], draft, flat_cost, prefix=f"{dso}_"):
        draft.add("feeder_generators", dso=dso, node=node_of[node], **row)

    branch = case.branch
    tapped = ~branch.TAP.isin((0, 1)) | (branch.SHIFT != 0)
    draft.note("Dropped", "taps and phase shifts in the feeder", branch.label[tapped])
    draft.note("Dropped", "line charging in the feeder", branch.label[branch.BR_B != 0])
    draft.note(
        "Assumed",
        f"{dso} adds its {nodes.PD.sum():.6g} MW to the load of bus {bus}, "
        "and has no storage or load shifting",
    )


def _is_switch(branch: Any) -> bool:
    """A closed switch is a branch with no impedance and no rating."""
    return not (branch.BR_R or branch.BR_X or branch.RATE_A)


def _nodes_of_buses(case: Case, references: list[str], draft: Draft) -> dict[str, str]:
    """The substations are one node. So are buses that closed switches join, named as the first."""
    joined = nx.utils.UnionFind(case.bus.BUS_I)
    joined.union(*references)
    for switch in filter(_is_switch, case.branch.itertuples()):
        joined.union(switch.F_BUS, switch.T_BUS)
    names: dict[str, str] = {}
    node_of = {bus: names.setdefault(joined[bus], bus) for bus in (*references, *case.bus.BUS_I)}
    merged = [
        f"{b} into {node}" for b, node in node_of.items() if b != node and b not in references
    ]
    draft.note("Converted", "buses that closed switches join, to one node", merged)
    return node_of


def _parallel_groups(
    case: Case, node_of: dict[str, str], draft: Draft
) -> dict[tuple[str, str], list[Any]]:
    groups = defaultdict(list)
    for line in case.branch.itertuples():
        ends = node_of[line.F_BUS], node_of[line.T_BUS]
        if ends[0] != ends[1]:
            groups[ends[::-1] if ends[::-1] in groups else ends].append(line)
        elif not _is_switch(line):
            draft.note("Dropped", "branches with both ends at one node", [line.label])
    return groups


def _check_radial(
    case: Case,
    branches: dict[tuple[str, str], list[Any]],
    node_of: dict[str, str],
    root: str,
    draft: Draft,
) -> set[str]:
    """The nodes that the root reaches."""
    graph = nx.Graph()
    graph.add_nodes_from(node_of.values())
    graph.add_edges_from((*ends, {"label": group[0].label}) for ends, group in branches.items())
    reached = nx.node_connected_component(graph, root)
    if not nx.is_tree(graph.subgraph(reached)):
        loop = ", ".join(graph.edges[edge]["label"] for edge in nx.find_cycle(graph, root))
        raise case.refusal(
            f"is not radial: the branches {loop} form a loop",
            "Open each loop by setting the status of one of its branches to 0",
        )
    cut_off = case.bus[~case.bus.BUS_I.map(node_of).isin(reached)]
    used = cut_off.BUS_I[(cut_off.PD != 0) | cut_off.BUS_I.isin(case.gen.GEN_BUS)]
    if len(used):
        raise case.refusal(
            f"bus {used.iloc[0]} has load or a generator, but no path to the substation {root}",
            "Put a branch to it in service, or give it the bus type 4",
        )
    draft.note("Dropped", "empty buses with no path to the substation", cut_off.BUS_I)
    return reached


def _base_kv(nodes: pd.DataFrame, draft: Draft) -> float:
    """Per-unit drops, which are all that the market uses, are the same on any base."""
    levels = nodes.BASE_KV[(nodes.BASE_KV > 0) & np.isfinite(nodes.BASE_KV)]
    if levels.empty:
        draft.note("Assumed", "a base of 1 kV for the feeder's ohms, since the file gives none")
        return 1.0
    base_kv = float(levels.mode().iloc[0])
    if levels.nunique() > 1:
        draft.note("Converted", f"impedances at all voltage levels to ohms at {base_kv:g} kV")
    return base_kv


def _root_voltage(sources: pd.DataFrame, root: pd.DataFrame, draft: Draft) -> float:
    voltage = float((sources.VG if len(sources) else root.VM).iloc[0])
    if sources.VG.nunique() > 1:
        draft.note("Approximated", f"the substations' different voltages, as {voltage:g} pu")
    return voltage


def _substation_limit(sources: pd.DataFrame, load_mw: float, draft: Draft) -> float:
    draft.note("Dropped", "generators at the substation, which stand for the grid", sources.label)
    capacity = float(sources.PMAX.sum())
    if capacity > 0 and capacity >= load_mw:
        draft.note("Assumed", f"their PMAX of {capacity:g} MW limits the substation both ways")
        return capacity
    draft.note(
        "Assumed",
        f"no substation limit, since the PMAX there ({capacity:g} MW) "
        f"would not carry the load ({load_mw:.6g} MW)",
    )
    return inf


def _voltage_band(nodes: pd.DataFrame, v_root: float, draft: Draft) -> dict[str, float]:
    """A DSO has one band for all its nodes. A band of no width is a set point, not a limit."""
    banded = nodes.VMIN < nodes.VMAX
    draft.note("Dropped", "voltage limits that leave no room, at buses", nodes.BUS_I[~banded])
    low, high = nodes.VMIN[banded].max(), nodes.VMAX[banded].min()
    wider = banded & ((low != nodes.VMIN) | (high != nodes.VMAX))
    text = f"voltage limits, by the feeder's tightest ({low:g} to {high:g} pu), at buses"
    draft.note("Approximated", text, nodes.BUS_I[wider])
    if v_root < low or v_root > high:
        draft.note("Approximated", f"voltage limits, widened to the root's {v_root:g} pu")
        low, high = min(low, v_root), max(high, v_root)
    return {"v_min": low if low > 0 else np.nan, "v_max": high}


def _add_nodes(dso: str, nodes: pd.DataFrame, node_of: dict[str, str], draft: Draft) -> None:
    text = "shunts, as loads at 1 pu (constant_load_mw, load_mvar), at buses"
    draft.note("Approximated", text, nodes.BUS_I[(nodes.GS != 0) | (nodes.BS != 0)])
    sums = nodes.groupby(nodes.BUS_I.map(node_of), sort=False)[["PD", "QD", "GS", "BS"]].sum()
    for node in sums.itertuples():
        draft.add(
            "feeder_nodes",
            dso=dso,
            node=node.Index,
            load_mw=node.PD,
            constant_load_mw=node.GS,
            load_mvar=node.QD - node.BS,
        )


def _add_line(
    dso: str, ends: tuple[str, str], group: list[Any], ohms_per_unit: float, draft: Draft
) -> None:
    impedances = [complex(line.BR_R, line.BR_X) for line in group]
    impedance, limit = impedances[0], group[0].RATE_A or inf
    if len(group) > 1:
        labels = " with ".join(line.label for line in group)
        draft.note("Approximated", "parallel feeder branches, as one line", [labels])
        admittances = [1 / (z or 1e-12) for z in impedances]
        impedance = 1 / (sum(admittances) or 1e-12)
        shares = [abs(y * impedance) for y in admittances]
        limit = min((k.RATE_A or inf) / share for k, share in zip(group, shares, strict=True))
    draft.add(
        "feeder_lines",
        dso=dso,
        from_node=ends[0],
        to_node=ends[1],
        resistance_ohm=impedance.real * ohms_per_unit,
        limit_mw=limit,
        reactance_ohm=impedance.imag * ohms_per_unit,
    )
