"""Balances, power flow and limits, in the grid and in each feeder."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from market.outcome import FeederSchedule, Outcome
from market.problem.islands import island_labels
from market.records import BASE_MVA, Array, Dso, MarketDay, Unit
from market.settlement.payments import bus_columns
from market.verification.require import VOLTAGE_TOLERANCE, require, require_within, table


def incidence(ends: Sequence[tuple[str, str]], names: Sequence[str]) -> sparse.csr_array:
    """By line and place: 1 where the line starts, -1 where it ends."""
    position = {name: i for i, name in enumerate(names)}
    columns = np.array([position[name] for pair in ends for name in pair], dtype=int)
    rows = np.repeat(np.arange(len(ends)), 2)
    values = np.tile([1.0, -1.0], len(ends))
    return sparse.csr_array((values, (rows, columns)), shape=(len(ends), len(names)))


def grid_incidence(day: MarketDay) -> sparse.csr_array:
    ends = [(line.from_bus, line.to_bus) for line in day.lines]
    return incidence(ends, [bus.name for bus in day.buses])


def check_physics(day: MarketDay, outcome: Outcome, *, line_limits: bool = True) -> None:
    _check_units(day, day.units, outcome.dispatch)
    load = table(day, day.buses, "load_mw")
    require_within(day, outcome.shed, 0.0, np.maximum(load, 0), "the shed load at bus", day.buses)
    injection = outcome.shed - load
    np.add.at(injection.T, bus_columns(day, day.units), outcome.dispatch.T)
    for dso, column, feeder in zip(
        day.dsos, bus_columns(day, day.dsos), outcome.feeders, strict=True
    ):
        injection[:, column] -= feeder.import_mw
        _check_flexibility(day, dso, feeder)
        _check_feeder(day, dso, feeder)
    lines = grid_incidence(day)
    require(day, np.abs(injection - outcome.flow @ lines), "the balance of bus", day.buses)
    if day.lines:
        _check_loops(day, lines, outcome.flow)
    if line_limits:
        excess = np.abs(outcome.flow) - table(day, day.lines, "limit_mw")
        require(day, excess, "the limit of line", day.lines)


def _check_units(day: MarketDay, units: Sequence[Unit], mw: Array) -> None:
    limits = table(day, units, "min_mw"), table(day, units, "max_mw")
    require_within(day, mw, *limits, "the output limit of", units)


def _check_loops(day: MarketDay, lines: sparse.csr_array, flow: Array) -> None:
    """Some angles must explain every flow. Fit them, and look at what is left."""
    reactance = np.array([line.reactance_pu for line in day.lines]) / BASE_MVA
    drops = flow * reactance + np.radians([line.phase_shift_deg for line in day.lines])
    others = np.ones(len(day.buses), dtype=bool)
    others[np.unique(island_labels(day), return_index=True)[1]] = False
    free = lines[:, others]
    weighted = sparse.diags_array(1 / np.abs(reactance)) @ free
    angles = splu(sparse.csc_array(free.T @ weighted)).solve(weighted.T @ drops.T)
    require(day, np.abs((drops - (free @ angles).T) / reactance), "the DC flow on line", day.lines)


def _check_flexibility(day: MarketDay, dso: Dso, feeder: FeederSchedule) -> None:
    nodes, stores = dso.nodes, dso.storage
    load = np.maximum(table(day, nodes, "load_mw"), 0.0)
    limits = -table(day, nodes, "shift_down") * load, table(day, nodes, "shift_up") * load
    require_within(day, feeder.shift, *limits, f"{dso.name}'s shifting limit at node", nodes)
    total = np.abs(feeder.shift.sum(axis=0, keepdims=True))
    require(day, total, f"the day's sum of {dso.name}'s shifts at node", nodes)
    sheddable = load + np.minimum(feeder.shift, 0.0)
    require_within(day, feeder.shed, 0.0, sheddable, f"{dso.name}'s shed load at node", nodes)

    def of_stores(name: str) -> Array:
        return table(day, stores, name)

    require_within(day, feeder.charge, 0.0, of_stores("charge_mw"), "the charging of", stores)
    limit = of_stores("discharge_mw")
    require_within(day, feeder.discharge, 0.0, limit, "the discharging of", stores)
    limits = of_stores("soc_min_mwh"), of_stores("soc_max_mwh")
    require_within(day, feeder.soc, *limits, "the state of charge of", stores)
    gain = feeder.charge * of_stores("charge_efficiency")
    gain -= feeder.discharge / of_stores("discharge_efficiency")
    gained = feeder.soc - of_stores("soc_initial_mwh")
    require(day, np.abs(gained - gain.cumsum(axis=0) * day.hours), "the energy balance of", stores)
    require(day, np.abs(gained[-1:]), "the day's final charge of", stores)


def _check_feeder(day: MarketDay, dso: Dso, feeder: FeederSchedule) -> None:
    _check_units(day, dso.units, feeder.dispatch)
    require(day, np.abs(feeder.import_mw[:, None]) - dso.limit_mw, "the substation of", [dso])
    names = [node.name for node in dso.nodes]
    root = names.index(dso.root_node)
    injection = feeder.shed - feeder.shift - table(day, dso.nodes, "load_mw")
    injection[:, root] += feeder.import_mw
    np.add.at(injection.T, [names.index(unit.bus) for unit in dso.units], feeder.dispatch.T)
    stored = feeder.charge - feeder.discharge
    np.subtract.at(injection.T, [names.index(store.node) for store in dso.storage], stored.T)
    lines = incidence([(line.from_node, line.to_node) for line in dso.lines], names)
    imbalance = np.abs(injection - feeder.flow @ lines)
    require(day, imbalance, f"the balance of {dso.name}'s node", dso.nodes)
    excess = np.abs(feeder.flow) - table(day, dso.lines, "limit_mw")
    require(day, excess, f"the limit of {dso.name}'s line", dso.lines)
    drop = feeder.flow * table(day, dso.lines, "resistance_ohm") / dso.base_kv**2
    error = np.abs(feeder.voltage @ lines.T - drop)
    require(day, error, f"the voltage drop on {dso.name}'s line", dso.lines, VOLTAGE_TOLERANCE)
    lower, upper = np.full(len(names), dso.v_min), np.full(len(names), dso.v_max)
    lower[root] = upper[root] = dso.v_root
    what = f"the voltage limit of {dso.name}'s node"
    require_within(day, feeder.voltage, lower, upper, what, dso.nodes, VOLTAGE_TOLERANCE)
