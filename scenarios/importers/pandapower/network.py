"""A pandapower network as a MATPOWER case, which can then be a grid or a feeder."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from market.records import Array
from scenarios.faults import Fault, InputError, listed
from scenarios.importers.draft import Draft
from scenarios.importers.matpower.case import ISOLATED_BUS, REFERENCE_BUS, Case, checked_case
from scenarios.importers.matpower.matlab import CaseFile
from scenarios.importers.pandapower.branches import Branches
from scenarios.importers.pandapower.tables import Element, Network, is_pandapower
from scenarios.schema import limits

_UNSUPPORTED = ("trafo3w", "tcsc", "vsc", "line_dc", "asymmetric_load", "asymmetric_sgen", "motor")
_TAKERS = ("load", "storage")  # their p_mw is what they consume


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
    units = list(_units(net))
    for element in (*units, *net.in_service("load")):
        if element.number("bus") not in kv:
            raise element.refusal(f"bus {element.number('bus'):g} is no bus")
    costs = {
        (str(cost.get("et")), cost.number("element")): cost
        for cost in (*net["poly_cost"], *net["pwl_cost"])
    }
    choosing = [u for u in units if _is_free(u) and not (is_feeder and u.table == "ext_grid")]
    if choosing and not costs:
        if flat_cost is None:
            cause, hint = "has no costs, and a market needs them", "Add them, or pass --cost PRICE"
            raise InputError(Fault(cause, path.name, hint=hint))
        draft.note("Assumed", f"the file has no costs, so every unit offers {flat_cost:g} a MWh")
    else:
        free = [unit.name for unit in choosing if (unit.table, unit.index) not in costs]
        draft.note("Assumed", "no cost for units that have none", free)
    fixed = [unit.name for unit in units if not _is_free(unit)]
    draft.note("Converted", "units that are not controllable, to a fixed output", fixed)
    stores = [unit.name for unit in units if unit.table == "storage"]
    draft.note("Approximated", "storage, without its energy limits, as in pandapower", stores)
    unpriced = 0.0 if costs else flat_cost or 0.0
    links = net.in_service("dcline")
    fields = {
        "baseMVA": np.array([[base]]),
        "bus": _matrix(list(_buses(net))),
        "gen": _matrix([_unit(unit) for unit in units]),
        "gencost": _matrix([_cost(u, costs.get((u.table, u.index)), unpriced) for u in units]),
        "branch": _matrix(list(Branches(net, kv, base, draft).rows())),
        "dcline": _matrix([_link(link) for link in links]),
    }
    priced = [link.name for link in links if ("dcline", link.index) in costs]
    draft.note("Dropped", "the costs of DC lines", priced)
    return checked_case(path, CaseFile(fields=fields), draft, [unit.name for unit in units])


def _matrix(rows: list[list[float]]) -> Array:
    width = max(map(len, rows), default=0)
    padded = [row + [0.0] * (width - len(row)) for row in rows]
    return np.array(padded, dtype=float).reshape(len(rows), width)


def _is_free(unit: Element) -> bool:
    return unit.table == "ext_grid" or bool(unit.get("controllable", unit.table == "gen"))


def _units(net: Network) -> Iterator[Element]:
    for table in ("ext_grid", "gen", "sgen", "storage"):
        yield from net.in_service(table)
    yield from filter(_is_free, net.in_service("load"))


def _buses(net: Network) -> Iterator[list[float]]:
    taken: dict[float, Array] = defaultdict(lambda: np.zeros(4))  # PD, QD, GS and BS
    for load in net.in_service("load"):
        if not _is_free(load):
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
        kind = kind if bus.get("in_service", True) else ISOLATED_BUS
        yield [bus.index, kind, *taken[bus.index], zone, 1.0, 0.0, kv[bus.index], zone, *band]


def _unit(unit: Element) -> list[float]:
    if _is_free(unit):
        low = unit.number("min_p_mw", -limits.MW if unit.table == "ext_grid" else 0.0)
        low, high = max(low, -limits.MW), unit.number("max_p_mw", inf)
    else:
        low = high = unit.number("p_mw") * unit.number("scaling", 1.0)
    if low > high:
        raise unit.refusal("min_p_mw is above max_p_mw")
    if unit.table in _TAKERS:
        low, high = -min(high, limits.MW), -low
    voltage = unit.number("vm_pu", 1.0)
    return [unit.number("bus"), 0.0, 0.0, 0.0, 0.0, voltage, 100.0, 1.0, high, low]


def _cost(unit: Element, cost: Element | None, unpriced: float) -> list[float]:
    sign = -1 if unit.table in _TAKERS else 1
    if cost is None or not _is_free(unit):
        return [2, 0, 0, 2, unpriced * _is_free(unit), 0]
    if cost.table == "poly_cost":
        a, b, c = (cost.number(n, 0.0) for n in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
        return [2, 0, 0, 3, a, sign * b, c]
    try:
        start, end, price = np.array(cost.get("points"), dtype=float).T
        mw = np.append(start[0], end)
        total = np.cumsum(np.append(start[0] * price[0], (end - start) * price))
    except (ValueError, TypeError, IndexError):
        raise cost.refusal("points must be a list of [from, to, price]") from None
    points = np.column_stack([sign * mw, total])[::sign]
    return [1, 0, 0, len(mw), *points.ravel()]


def _link(link: Element) -> list[float]:
    ends = [link.number("from_bus"), link.number("to_bus")]
    limit = link.number("max_p_mw", abs(link.number("p_mw", 0.0)))
    if link.number("p_mw", 0.0) < 0:
        ends.reverse()
    losses = [link.number("loss_mw", 0.0), link.number("loss_percent", 0.0) / 100]
    return [*ends, 1.0, *[0.0] * 6, 0.0, limit, *[0.0] * 4, *losses]
