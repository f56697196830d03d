"""Whether any dispatch at all meets a day's physical limits, by an LP that shares nothing with the
clearing: Pyomo, with angles, flows and voltages as variables."""

from collections import defaultdict
from math import radians
from typing import Any

import pyomo.environ as pyo

from market.problem.blanks import storage_power
from market.problem.scale import Scale
from market.records import BASE_MVA, Dso, MarketDay, Rules


def is_feasible(day: MarketDay) -> bool:
    day = Scale.of(day, Rules()).day(day)
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.VarList(), pyo.ConstraintList()
    supply: dict[tuple[Any, ...], Any] = defaultdict(float)
    for t in range(len(day.periods)):
        angle = {bus.name: _between(model) for bus in day.buses}
        for bus in day.buses:
            supply[t, bus.name] -= _between(model, min(bus.load_mw[t], 0), bus.load_mw[t])
        for unit in day.units:
            supply[t, unit.bus] += _between(model, unit.min_mw[t], unit.max_mw[t])
        for line in day.lines:
            flow = _between(model, -line.limit_mw, line.limit_mw)
            drop = angle[line.from_bus] - angle[line.to_bus] - radians(line.phase_shift_deg)
            model.rows.add(flow == BASE_MVA / line.reactance_pu * drop)
            supply[t, line.from_bus] -= flow
            supply[t, line.to_bus] += flow
    for dso in day.dsos:
        _add_feeder(model, day, dso, supply)
    for balance in supply.values():
        model.rows.add(balance == 0)
    model.nothing = pyo.Objective(expr=0 * model.x[1])
    return pyo.check_optimal_termination(
        pyo.SolverFactory("highs").solve(model, load_solutions=False)
    )


def _add_feeder(model: Any, day: MarketDay, dso: Dso, supply: dict[tuple[Any, ...], Any]) -> None:
    periods = range(len(day.periods))
    for t in periods:
        imported = _between(model, -dso.limit_mw, dso.limit_mw)
        supply[t, dso.bus] -= imported
        supply[t, dso.name, dso.root_node] += imported
        voltage = {node.name: _between(model, dso.v_min, dso.v_max) for node in dso.nodes}
        voltage[dso.root_node] = dso.v_root
        for unit in dso.units:
            supply[t, dso.name, unit.bus] += _between(model, unit.min_mw[t], unit.max_mw[t])
        for line in dso.lines:
            flow = _between(model, -line.limit_mw, line.limit_mw)
            drop = voltage[line.from_node] - voltage[line.to_node]
            model.rows.add(drop * dso.base_kv**2 == line.resistance_ohm * flow)
            supply[t, dso.name, line.from_node] -= flow
            supply[t, dso.name, line.to_node] += flow
    for node in dso.nodes:
        shifts = [_between(model, -node.shift_down * mw, node.shift_up * mw) for mw in node.load_mw]
        model.rows.add(sum(shifts) == 0)
        for t, (load, shift) in enumerate(zip(node.load_mw, shifts, strict=True)):
            shed = _between(model, 0, load)
            model.rows.add(shed <= load + shift)
            supply[t, dso.name, node.name] -= load + shift - shed
    for store in dso.storage:
        level: Any = store.soc_initial_mwh
        for t in periods:
            charge, discharge = (_between(model, 0, mw) for mw in storage_power(day, store))
            level = level + day.hours * (
                charge * store.charge_efficiency - discharge / store.discharge_efficiency
            )
            model.rows.add(level == _between(model, store.soc_min_mwh, store.soc_max_mwh))
            supply[t, dso.name, store.node] += discharge - charge
        model.rows.add(level == store.soc_initial_mwh)


def _between(model: Any, lower: float | None = None, upper: float | None = None) -> Any:
    variable = model.x.add()
    variable.bounds = lower, upper
    return variable
