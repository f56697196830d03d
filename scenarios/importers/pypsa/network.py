"""A PyPSA network, from a netCDF file or a CSV folder, as the transmission grid."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.records import BASE_MVA, Array
from scenarios.faults import Fault, InputError
from scenarios.importers.draft import Draft
from scenarios.importers.pypsa.components import Components, Timeline
from scenarios.importers.pypsa.links import add_links, storage_buses
from scenarios.importers.pypsa.storage import add_storage_units, add_stores, solution_of
from scenarios.importers.pypsa.units import add_generators

_ELECTRIC = ("", "ac", "dc", "electricity", "low voltage")
_MOST_LOOKAHEAD = 48  # hours


def add_network(path: Path, draft: Draft) -> None:
    draft.file = path.name
    with _offline_pypsa() as pypsa:
        network = _load(pypsa, path)
        timeline = Timeline(network, draft)
        buses = _electric_buses(network)
        of_stores = storage_buses(network, buses)
        known = buses.append(pd.Index(list(of_stores)))
        others = network.buses.index.difference(known)
        draft.note("Dropped", "buses of other carriers than electricity", others)

        def components(name: str) -> Components:
            return Components(network.components[name], network, known, draft)

        _add_branches(components("lines"), components("transformers"), network, draft)
        of_links, through = add_links(components("links"), of_stores, timeline, draft)
        of_bids = add_generators(components("generators"), network.carriers, timeline, draft)
        _add_buses(
            network.buses.loc[buses], components("loads"), [of_links, of_bids], timeline, draft
        )
        units, stores = components("storage_units"), components("stores")
        solution = solution_of(network)
        add_storage_units(units, solution, draft)
        add_stores(stores, through, solution, draft)
        _look_ahead(timeline, draft)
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
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    with warnings.catch_warnings(action="ignore"):
        try:
            import pypsa
        except ImportError:
            raise InputError(
                "reading a PyPSA network needs PyPSA. "
                'In the project\'s folder, run: pip install ".[pypsa]"'
            ) from None
        levels = [logger.level for logger in loggers]
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
        finally:
            for logger, level in zip(loggers, levels, strict=True):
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


def is_pypsa_folder(folder: Path) -> bool:
    """One that PyPSA exported, or one written by hand with PyPSA's columns."""
    if any((folder / name).is_file() for name in ("network.csv", "snapshots.csv", "loads.csv")):
        return True
    units = folder / "generators.csv"
    return units.is_file() and b"p_nom" in units.read_bytes()[:10_000].partition(b"\n")[0]


def _electric_buses(network: Any) -> pd.Index:
    wired = {bus for k in (network.lines, network.transformers) for bus in (*k.bus0, *k.bus1)}
    buses = network.buses
    return buses.index[buses.carrier.str.lower().isin(_ELECTRIC) | buses.index.isin(wired)]


def _add_buses(
    buses: pd.DataFrame,
    loads: Components,
    taken: list[dict[str, Array]],
    timeline: Timeline,
    draft: Draft,
) -> None:
    none = np.zeros(len(loads.snapshots))
    demand = {bus: sum((part.get(bus, none) for part in taken), none) for bus in buses.index}
    loads.list_dropped("q_set")
    for name, mw in loads.series("p_set").items():
        demand[loads.static.bus[name]] -= loads.static.sign[name] * mw.fillna(0.0).to_numpy()
    placed = buses[["x", "y"]].any().any()
    for bus, mw in demand.items():
        peak, profile = timeline.profile(mw, "load")
        place = buses.loc[bus, ["x", "y"]].to_dict() if placed else {}
        draft.add("buses", bus=bus, load_mw=peak, profile=profile, **place)


def _look_ahead(timeline: Timeline, draft: Draft) -> None:
    """PyPSA foresees all its snapshots."""
    thermal = any("initial_mw" in row for row in draft.tables["generators"])
    if (thermal or draft.tables["grid_storage"]) and (rest := timeline.hours_after_first_day):
        hours = draft.keys["simulation.lookahead_hours"] = min(rest, _MOST_LOOKAHEAD)
        if hours < rest:
            draft.note(
                "Approximated", f"foresight over all snapshots, by {hours} hours beyond each day"
            )


def _add_branches(lines: Components, transformers: Components, network: Any, draft: Draft) -> None:
    clash = transformers.static.index.intersection(lines.static.index)
    for branches in (lines, transformers):
        branches.list_dropped("v_ang_min", "v_ang_max", "phase_shift_min", "phase_shift_max")
        static = branches.static
        capacity = branches.capacity("s_nom")
        draft.note("Assumed", "no flow where s_nom is 0, as in PyPSA", static.index[capacity == 0])
        limit = (capacity * branches.mean("s_max_pu")).fillna(0.0)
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
