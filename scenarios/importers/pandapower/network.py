"""A pandapower network as a MATPOWER case, which can then be a grid or a feeder."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from market.records import Array
from scenarios.faults import Fault, InputError, listed
from scenarios.importers.draft import Draft, SourceSolver
from scenarios.importers.matpower.case import ISOLATED_BUS, REFERENCE_BUS, Case, checked_case
from scenarios.importers.matpower.matlab import CaseFile
from scenarios.importers.pandapower.branches import Branches
from scenarios.importers.pandapower.optimum import optimal_cost
from scenarios.importers.pandapower.tables import Network, is_pandapower
from scenarios.importers.pandapower.units import Units, is_free
from scenarios.importers.pandapower.unread import list_unread

_UNSUPPORTED = ("trafo3w", "tcsc", "vsc", "line_dc", "asymmetric_load", "asymmetric_sgen", "motor")


def pandapower_case(
    path: Path, document: dict[str, Any], draft: Draft, flat_cost: float | None, is_feeder: bool
) -> Case:
    if not is_pandapower(document):
        raise InputError(Fault("is JSON, but not a pandapower network", path.name))
    net = Network(document, path.name)
    if others := [e.name for table in _UNSUPPORTED for e in net.in_service(table)]:
        hint = "Replace them, or convert the network with pandapower's to_mpc and import the .mat"
        cause = f"has elements that cannot be imported: {listed(others)}"
        raise InputError(Fault(cause, path.name, hint=hint))
    base = net.own.positive("sn_mva", 1.0)
    kv = {float(bus.index): bus.positive("vn_kv") for bus in net["bus"]}
    for table in ("ext_grid", "gen", "sgen", "storage", "load", "shunt", "ward", "xward"):
        for element in net.in_service(table):
            if element.number("bus") not in kv:
                raise element.refusal(f"bus {element.number('bus'):g} is no bus")
    units = Units(net, flat_cost, is_feeder, draft)
    branches = list(Branches(net, kv, base, is_feeder, draft).rows())
    cut_off = _without_slack(net, branches, draft) if units.follows_opf else set()
    links = net.in_service("dcline")
    rows = {
        "bus": list(_buses(net, cut_off)),
        "gen": [units.limits(unit) for unit in units.all],
        "gencost": [units.cost(unit) for unit in units.all],
        "branch": branches,
        "dcline": [units.link(link) for link in links],
        "dclinecost": [units.link_cost(link) for link in links],
    }
    list_unread(net, is_feeder, draft)
    if units.follows_opf:
        draft.solver = SourceSolver("pandapower", partial(optimal_cost, net))
    fields = {"baseMVA": np.array([[base]])} | {name: _matrix(r) for name, r in rows.items()}
    return checked_case(path, CaseFile(fields=fields), draft, [unit.name for unit in units.all])


def _matrix(rows: list[list[float]]) -> Array:
    width = max(map(len, rows), default=0)
    padded = [row + [0.0] * (width - len(row)) for row in rows]
    return np.array(padded, dtype=float).reshape(len(rows), width)


def _without_slack(net: Network, branches: list[list[float]], draft: Draft) -> set[float]:
    """The buses that pandapower leaves out, since no branch joins them to a slack."""
    graph = nx.Graph()
    graph.add_nodes_from(bus.index for bus in net.in_service("bus"))
    graph.add_edges_from(
        [row[:2] for row in branches if row[-1] and all(b in graph for b in row[:2])]
    )
    slacks = [*net.in_service("ext_grid"), *(g for g in net.in_service("gen") if g.get("slack"))]
    fed = {slack.number("bus") for slack in slacks}
    islands = [part for part in nx.connected_components(graph) if not part & fed]
    cut_off = set().union(*islands) if fed & set(graph) else set()
    text = "buses with no path to an ext_grid or a slack, and all that is on them, as in pandapower"
    draft.note("Dropped", text, sorted(cut_off))
    return cut_off


def _buses(net: Network, cut_off: set[float]) -> Iterator[list[float]]:
    taken: dict[float, Array] = defaultdict(lambda: np.zeros(4))  # PD, QD, GS and BS
    for load in net.in_service("load"):
        if not is_free(load):
            power = np.array([load.number("p_mw"), load.number("q_mvar", 0.0)])
            taken[load.number("bus")][:2] += power * load.number("scaling", 1.0)
    kv = {bus.index: bus.number("vn_kv") for bus in net["bus"]}
    for shunt in net.in_service("shunt"):
        level = kv.get(int(shunt.number("bus")), 1.0)
        scale = shunt.number("step", 1.0) * (level / shunt.positive("vn_kv", level)) ** 2
        power = np.array([shunt.number("p_mw", 0.0), -shunt.number("q_mvar", 0.0)])
        taken[shunt.number("bus")][2:] += power * scale
    for ward in (*net.in_service("ward"), *net.in_service("xward")):
        figures = [ward.number(column, 0.0) for column in ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")]
        taken[ward.number("bus")] += np.multiply(figures, [1, 1, 1, -1])
    slack = [gen for gen in net.in_service("gen") if gen.get("slack")]
    references = {source.number("bus") for source in net.in_service("ext_grid") or slack}
    zones: dict[str, int] = {}
    for bus in net["bus"]:
        kind = REFERENCE_BUS if bus.index in references else 1
        zone = zones.setdefault(str(bus.get("zone")), len(zones) + 1)
        band = bus.number("max_vm_pu", 2.0), bus.number("min_vm_pu", 0.0)
        kind = kind if bus.get("in_service", True) and bus.index not in cut_off else ISOLATED_BUS
        yield [bus.index, kind, *taken[bus.index], zone, 1.0, 0.0, kv[bus.index], zone, *band]
