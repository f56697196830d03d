"""The peer: PyPSA clearing the same day under nodal pricing, with each feeder as one bus.

python -m benchmarks.peer SCENARIO DATE [DATE ...]
"""

import argparse
import logging
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from math import inf
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from market.records import BASE_MVA, Array, Dso, Line, MarketDay, Storage, Unit


@dataclass(frozen=True, eq=False)
class PeerResult:
    seconds: float  # optimize() alone: building the network is not counted
    cost: float  # of all generators, constant terms included, less the stores' end values
    price: Array  # by period and grid bus


def solve(day: MarketDay, time_limit: float = inf) -> PeerResult:
    """Clear the day with HiGHS on one thread. The peer sheds no load: a shortage raises."""
    options = {"threads": 1, "output_flag": False, "time_limit": time_limit}
    with _quiet():
        network = build_network(day)
        started = time.perf_counter()
        _, condition = network.optimize(solver_name="highs", solver_options=options)
        seconds = time.perf_counter() - started
    if condition != "optimal" or network.objective is None:
        raise RuntimeError(f"PyPSA ended as {condition!r} after {seconds:.1f} s")
    units = (*day.units, *(unit for dso in day.dsos for unit in dso.units))
    constant = sum(float(np.mean(u.cost_c)) for u in units) * day.hours * len(day.periods)
    price = network.buses_t.marginal_price.reindex(
        columns=[bus.name for bus in day.buses], fill_value=0.0
    )
    return PeerResult(seconds, float(network.objective) + constant, price.to_numpy())


def median_seconds(days: Sequence[MarketDay]) -> float:
    """The peer's median time, after one untimed solve that pays for its lazy imports."""
    solve(days[0])
    return median(solve(day).seconds for day in days)


def build_network(day: MarketDay) -> pypsa.Network:
    network = pypsa.Network()
    network.set_snapshots(range(len(day.periods)))
    network.snapshot_weightings = network.snapshot_weightings * day.hours
    loads = {bus.name: bus.load_mw for bus in day.buses}
    loads |= {_feeder_bus(d): np.sum([n.load_mw for n in d.nodes], axis=0) for d in day.dsos}
    network.add("Bus", list(loads))
    _add(network, "Load", {name: {"bus": name, "p_set": mw} for name, mw in loads.items()})
    _add(network, "Line", {k.name: _branch(k) for k in day.lines if not k.phase_shift_deg})
    _add(network, "Transformer", {k.name: _shifter(k) for k in day.lines if k.phase_shift_deg})
    sited = [(unit, unit.bus) for unit in day.units]
    sited += [(unit, _feeder_bus(dso)) for dso in day.dsos for unit in dso.units]
    blocks = [block for unit, bus in sited for block in _blocks(unit, bus)]
    _add(network, "Generator", {f"block {k}": block for k, block in enumerate(blocks)})
    substations = {
        dso.name: {"bus0": dso.bus, "bus1": _feeder_bus(dso), "p_nom": dso.limit_mw, "p_min_pu": -1}
        for dso in day.dsos
    }
    _add(network, "Link", substations)
    stores = [store for dso in day.dsos for store in _flexibility(dso, day)]
    _add(network, "StorageUnit", {f"store {k}": store for k, store in enumerate(stores)})
    _add(network, "StorageUnit", {f"grid {s.name}": _grid_store(s, day) for s in day.storage})
    return network


def _add(network: pypsa.Network, kind: str, components: dict[str, dict[str, Any]]) -> None:
    """Add all components of a kind in one call. Arrays are series over the periods."""
    if not components:
        return
    columns = {}
    for key, sample in next(iter(components.values())).items():
        values = {name: component[key] for name, component in components.items()}
        if isinstance(sample, np.ndarray):
            columns[key] = pd.DataFrame(values, index=network.snapshots)
        else:
            columns[key] = pd.Series(values)
    network.add(kind, list(components), **columns)


def _feeder_bus(dso: Dso) -> str:
    return f"feeder of {dso.name}"


def _branch(line: Line) -> dict[str, Any]:
    # With the default v_nom of 1 kV, PyPSA's ohms are per unit on 1 MVA.
    x = line.reactance_pu / BASE_MVA
    return {"bus0": line.from_bus, "bus1": line.to_bus, "x": x, "s_nom": line.limit_mw}


def _shifter(line: Line) -> dict[str, Any]:
    # A transformer's reactance is per unit on its own s_nom, so the limit goes in s_max_pu.
    return _branch(line) | {
        "s_nom": 1.0,
        "s_max_pu": line.limit_mw,
        "phase_shift": line.phase_shift_deg,
    }


def _blocks(unit: Unit, bus: str) -> Iterator[dict[str, Any]]:
    """One generator for each stretch between cost steps. Convexity fills them in order."""
    steps = sorted(unit.steps, key=lambda step: step.from_mw)
    edges = [-inf, *(step.from_mw for step in steps), inf]
    for k in range(len(steps) + 1):
        origin = edges[k] if k else 0.0
        rise = sum(step.rise for step in steps[:k])
        yield {
            "bus": bus,
            "p_nom": 1.0,
            "p_min_pu": np.clip(unit.min_mw, edges[k], edges[k + 1]) - origin,
            "p_max_pu": np.clip(unit.max_mw, edges[k], edges[k + 1]) - origin,
            "marginal_cost": unit.cost_b + 2 * unit.cost_a * origin + rise,
            "marginal_cost_quadratic": unit.cost_a,
        }


def _grid_store(store: Storage, day: MarketDay) -> dict[str, Any]:
    """Its end value is a negative cost of holding energy in the last period."""
    if store.soc_min_mwh:
        raise NotImplementedError(f"the peer has no lowest level for {store.name}")
    last = np.arange(len(day.periods)) == len(day.periods) - 1
    target = store.soc_initial_mwh if store.soc_final_mwh is None else store.soc_final_mwh
    return {
        "bus": store.node,
        "p_nom": 1.0,
        "p_min_pu": -store.charge_mw,
        "p_max_pu": store.discharge_mw,
        "max_hours": store.soc_max_mwh,
        # PyPSA takes no standing loss from the initial level.
        "state_of_charge_initial": store.soc_initial_mwh * (1 - store.standing_loss) ** day.hours,
        "state_of_charge_set": np.where(last & (not store.ends_free), target, np.nan),
        "efficiency_store": store.charge_efficiency,
        "efficiency_dispatch": store.discharge_efficiency,
        "marginal_cost": store.cost,
        "inflow": 0.0 * last if store.inflow_mw is None else store.inflow_mw,
        "standing_loss": store.standing_loss,
        "marginal_cost_storage": -store.end_value / day.hours * last,
    }


def _flexibility(dso: Dso, day: MarketDay) -> Iterator[dict[str, Any]]:
    """Storage, and each node's load shifting as a lossless store that never fills or empties."""
    ones = np.ones(len(day.periods))

    def store(up: Array, down: Array, size: float, start: float) -> dict[str, Any]:
        level = np.full(len(ones), np.nan)
        level[-1] = start
        return {
            "bus": _feeder_bus(dso),
            "p_nom": 1.0,
            "p_min_pu": -up,
            "p_max_pu": down,
            "max_hours": size,
            "state_of_charge_initial": start,
            "state_of_charge_set": level,
            "efficiency_store": 1.0,
            "efficiency_dispatch": 1.0,
        }

    for unit in dso.storage:
        yield store(
            unit.charge_mw * ones,
            unit.discharge_mw * ones,
            unit.soc_max_mwh - unit.soc_min_mwh,
            unit.soc_initial_mwh - unit.soc_min_mwh,
        ) | {
            "efficiency_store": unit.charge_efficiency,
            "efficiency_dispatch": unit.discharge_efficiency,
        }
    for node in dso.nodes:
        if node.shift_up and node.shift_down:
            load = np.maximum(node.load_mw, 0.0)
            reach = float(load.sum()) * day.hours * max(node.shift_up, node.shift_down)
            yield store(node.shift_up * load, node.shift_down * load, 2 * reach, reach)


@contextmanager
def _quiet() -> Iterator[None]:
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)


def main() -> None:
    from scenarios import load_scenario

    parser = argparse.ArgumentParser(description="Time PyPSA on days of a scenario.")
    parser.add_argument("scenario")
    parser.add_argument("dates", nargs="+", type=date.fromisoformat)
    arguments = parser.parse_args()
    scenario = load_scenario(arguments.scenario)
    print("| Day | Least cost | Seconds |\n|---|---|---|")
    for day in arguments.dates:
        result = solve(scenario.forecast(day)[0].day)
        print(f"| {day} | {result.cost:.2f} | {result.seconds:.2f} |")


if __name__ == "__main__":
    main()
