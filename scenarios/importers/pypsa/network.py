"""A PyPSA network, from a netCDF file or a CSV folder, as the transmission grid."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.records import BASE_MVA
from scenarios.faults import Fault, InputError
from scenarios.importers.draft import Draft
from scenarios.importers.pypsa.components import Components, Timeline
from scenarios.importers.pypsa.units import add_generators, add_storage

_ELECTRIC = ("", "ac", "dc", "electricity", "low voltage")


def add_network(path: Path, draft: Draft) -> None:
    draft.file = path.name
    with _offline_pypsa() as pypsa:
        network = _load(pypsa, path)
        timeline = Timeline(network, draft)
        buses = _electric_buses(network, draft)

        def components(name: str) -> Components:
            return Components(network.components[name], network, buses, draft)

        _add_buses(buses, components("loads"), components("links"), timeline, draft)
        _add_branches(components("lines"), components("transformers"), network, draft)
        add_generators(components("generators"), network.carriers, timeline, draft)
        add_storage(components("storage_units"), components("stores"), draft)
        for name in ("shunt_impedances", "global_constraints", "processes"):
            if hasattr(network, name):
                draft.note("Dropped", name.replace("_", " "), getattr(network, name).index)
    draft.note("Dropped", "investment costs, reactive power, voltage limits and losses")
    for group, column in (("area", "country"), ("zone", "zone")):
        if column in network.buses:
            draft.groups[group] = network.buses[column].astype(str).to_dict()


@contextmanager
def _offline_pypsa() -> Iterator[Any]:
    """PyPSA without its log, and without the check for updates that it makes on reading."""
    logger = logging.getLogger("pypsa")
    with warnings.catch_warnings(action="ignore"):
        try:
            import pypsa
        except ImportError:
            raise InputError(
                "reading a PyPSA network needs PyPSA. "
                'In the project\'s folder, run: pip install ".[pypsa]"'
            ) from None
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
        finally:
            logger.setLevel(level)


def _load(pypsa: Any, path: Path) -> Any:
    def refusal(cause: str, hint: str) -> InputError:
        return InputError([Fault(cause, file=path.name, hint=hint)])

    network = pypsa.Network()
    try:
        read = network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf
        read(path.resolve())
        if not network.has_scenarios:
            network.calculate_dependent_values()
    except Exception as error:  # PyPSA has no error class for a file that it cannot read
        cause = f"PyPSA cannot read it: {str(error).partition(chr(10))[0][:200]}"
        raise refusal(cause, "Write it with n.export_to_netcdf('network.nc')") from None
    if network.has_scenarios or network.has_periods:
        raise refusal("has scenarios or investment periods", "Export one of them by itself")
    if network.buses.empty:
        raise refusal("has no buses", "Write it with n.export_to_netcdf('network.nc')")
    return network


def _electric_buses(network: Any, draft: Draft) -> pd.Index:
    wired = {bus for k in (network.lines, network.transformers) for bus in (*k.bus0, *k.bus1)}
    buses = network.buses
    electric = buses.carrier.str.lower().isin(_ELECTRIC) | buses.index.isin(wired)
    draft.note("Dropped", "buses of other carriers than electricity", buses.index[~electric])
    return buses.index[electric]


def _add_buses(
    buses: pd.Index, loads: Components, links: Components, timeline: Timeline, draft: Draft
) -> None:
    demand = {bus: np.zeros(len(loads.snapshots)) for bus in buses}
    loads.list_dropped("q_set")
    for name, mw in loads.series("p_set").items():
        demand[loads.static.bus[name]] -= loads.static.sign[name] * mw.fillna(0.0).to_numpy()

    links.list_dropped("marginal_cost", "marginal_cost_quadratic", "delay")
    solved = links.dynamic["p0"].reindex(index=links.snapshots, columns=links.static.index)
    sent = links.series("p_set").fillna(solved).fillna(0.0)
    for name, mw in sent.items():
        for port in links.ports:
            if bus := links.static[f"bus{port}"][name]:
                efficiency = "efficiency" if port == 1 else f"efficiency{port}"
                share = -links.series(efficiency)[name] if port else 1
                demand[bus] += (share * mw).to_numpy()
        size = f"{name} (up to {mw.abs().max():g} MW)"
        text = "links, as fixed transfers of p_set, else of the solved flow, else of nothing"
        draft.note("Approximated", text, [size])

    for bus, mw in demand.items():
        peak, profile = timeline.profile(mw, "load")
        draft.add("buses", bus=bus, load_mw=peak, profile=profile)


def _add_branches(lines: Components, transformers: Components, network: Any, draft: Draft) -> None:
    clash = transformers.static.index.intersection(lines.static.index)
    for branches in (lines, transformers):
        branches.list_dropped("v_ang_min", "v_ang_max", "phase_shift_min", "phase_shift_max")
        static = branches.static
        capacity = branches.capacity("s_nom")
        draft.note("Assumed", "no limit where s_nom is 0", static.index[capacity == 0])
        limit = (capacity.where(capacity != 0, np.inf) * branches.mean("s_max_pu")).fillna(0.0)
        shift = branches.mean("phase_shift") if branches is transformers else None
        # In a DC network, PyPSA shares flow by resistance.
        direct = static.bus0.map(network.buses.carrier) == "DC"
        reactance = static.x_pu_eff.where(~direct, static.r_pu_eff) * BASE_MVA
        for name in static.index:
            draft.add(
                "lines",
                line=f"{name} (transformer)" if shift is not None and name in clash else name,
                from_bus=static.bus0[name],
                to_bus=static.bus1[name],
                reactance_pu=reactance[name],
                limit_mw=limit[name],
                phase_shift_deg=0.0 if shift is None else shift[name],
            )
