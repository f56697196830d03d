"""How far a run's linear feeder schedules are from an AC power flow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.records import Dso
from scenarios import InputError, Scenario
from sim.ac.flow import AcFeeder, AcState
from sim.results.csv_tables import read_table
from sim.results.export import refresh_tables
from sim.results.folder import read_description
from sim.results.store import stored_scenario

VOLTAGE_TOLERANCE_PU = 1e-5
FLOW_TOLERANCE_MW = 1e-4

_SCHEDULE = ["voltage_pu", "load_mw", "shift_mw", "shed_mw", "net_load_mw"]
_PERIOD = ["time", "scenario", "dso"]
_FIGURES = [
    *("voltage_error_pu", "min_voltage_pu", "max_voltage_pu"),
    *("import_mw", "ac_import_mw", "losses_mw"),
]
_VIOLATION = ["kind", "element", "value", "limit"]


@dataclass(frozen=True, eq=False)
class AcCheck:
    scenario: Scenario
    tables: dict[str, pd.DataFrame]  # ac_summary, ac_periods, ac_voltages, ac_violations
    warnings: tuple[str, ...]


def check_run(folder: Path, advance: Callable[[], None] = lambda: None) -> AcCheck:
    description = read_description(folder)
    if description["kind"] != "run":
        raise InputError(f"{folder} holds a {description['kind']}, and the AC check needs a run")
    scenario = stored_scenario(folder)
    if not scenario.dsos:
        raise InputError(f"the run in {folder} has no DSO, so it has no feeder to check")
    refresh_tables(folder)
    schedules = read_table(folder, "feeder_nodes", usecols=[*_PERIOD, "node", *_SCHEDULE])
    if schedules.empty:
        raise InputError(f"the run in {folder} has no finished day")
    warnings = []
    if description["status"] != "complete":
        warnings.append("the run is not complete: only its finished days are checked")

    periods, voltages, violations = [], [], []
    for dso in scenario.forecast(scenario.dates[0])[0].day.dsos:
        feeder = _Feeder(dso, scenario)
        warnings += feeder.warnings
        wide = _by_period(schedules[schedules.dso == dso.name], dso, folder)
        linear, load, net = (wide[k].to_numpy() for k in ("voltage_pu", "served", "net_load_mw"))
        exact = np.full_like(linear, np.nan)
        for t, (time, number) in enumerate(wide.index):
            key = (time, number, dso.name)
            state = feeder.ac.solve(net[t], feeder.reactive_load(load[t]))
            violations += [(*key, *found) for found in _violations(dso, state)]
            periods.append((*key, state is not None, *_figures(state, linear[t], net[t].sum())))
            exact[t] = np.nan if state is None else state.voltage
            advance()
        by_node = wide["voltage_pu"].stack().rename("voltage_pu").reset_index()
        voltages.append(by_node.assign(dso=dso.name, ac_voltage_pu=exact.ravel()))

    tables = {
        "ac_periods": pd.DataFrame(periods, columns=[*_PERIOD, "converged", *_FIGURES]),
        "ac_voltages": pd.concat(voltages)[[*_PERIOD, "node", "voltage_pu", "ac_voltage_pu"]],
        "ac_violations": pd.DataFrame(violations, columns=[*_PERIOD, *_VIOLATION]),
    }
    summary = _summarise(tables["ac_periods"], tables["ac_violations"], folder)
    return AcCheck(scenario, {"ac_summary": summary} | tables, tuple(warnings))


class _Feeder:
    """A DSO's feeder with the reactive data that the market does not use."""

    def __init__(self, dso: Dso, scenario: Scenario) -> None:
        lines, nodes = (scenario.table(name) for name in ("feeder_lines", "feeder_nodes"))
        lines = lines[lines.dso == dso.name].set_index(["from_node", "to_node"])
        nodes = nodes[nodes.dso == dso.name].set_index("node").reindex([n.name for n in dso.nodes])
        given = [lines.reactance_ohm[line.from_node, line.to_node] for line in dso.lines]
        reactance = np.nan_to_num(np.array(given, dtype=float))
        self.ac = AcFeeder(dso, list(reactance))
        columns = nodes[["load_mw", "constant_load_mw", "load_mvar"]].astype(float).fillna(0.0)
        self._rated_mw, self._constant_mw, self._rated_mvar = columns.to_numpy().T
        self.warnings = [
            f"{dso.name} has no {column} in {table}.csv, so the check takes it as 0 and is likely "
            "to understate voltage drops and losses"
            for table, column, values in (
                ("feeder_lines", "reactance_ohm", reactance),
                ("feeder_nodes", "load_mvar", self._rated_mvar),
            )
            if dso.lines and not values.any()
        ]

    def reactive_load(self, served_mw: np.ndarray) -> np.ndarray:
        """Loads keep their power factor. With no active load, the reactive one is constant."""
        share = np.ones_like(served_mw)
        np.divide(served_mw - self._constant_mw, self._rated_mw, share, where=self._rated_mw != 0)
        return self._rated_mvar * share


def _by_period(rows: pd.DataFrame, dso: Dso, folder: Path) -> pd.DataFrame:
    """A row for each period and scenario; under each quantity, the nodes in the DSO's order."""
    rows = rows.set_index(["time", "scenario", "node"])[_SCHEDULE]
    rows = rows.apply(pd.to_numeric, errors="coerce")
    rows["served"] = rows.load_mw + rows.shift_mw - rows.shed_mw
    columns = [rows.columns, [node.name for node in dso.nodes]]
    if rows.index.is_unique and len(rows):
        wide = rows.unstack().reindex(
            index=rows.index.droplevel("node").unique(),
            columns=pd.MultiIndex.from_product(columns, names=[None, "node"]),
        )
        if wide.notna().all(axis=None):
            return wide
    raise InputError(
        f"{folder}/tables/feeder_nodes.csv is not as gridgame wrote it: it needs one full row "
        f"for each period and node of {dso.name}"
    )


def _figures(state: AcState | None, linear: np.ndarray, import_mw: float) -> tuple[float, ...]:
    if state is None:
        return np.nan, np.nan, np.nan, import_mw, np.nan, np.nan
    voltage = state.voltage
    error = np.abs(voltage - linear).max()
    return error, voltage.min(), voltage.max(), import_mw, state.import_mw, state.losses_mw


def _violations(dso: Dso, state: AcState | None) -> Iterator[tuple[str, str, float, float]]:
    if state is None:
        yield "no_solution", "", np.nan, np.nan
        return
    for node, voltage in zip(dso.nodes, state.voltage, strict=True):
        if node.name == dso.root_node:
            continue
        if voltage < dso.v_min - VOLTAGE_TOLERANCE_PU:
            yield "undervoltage", node.name, voltage, dso.v_min
        if voltage > dso.v_max + VOLTAGE_TOLERANCE_PU:
            yield "overvoltage", node.name, voltage, dso.v_max
    for line, flow in zip(dso.lines, state.flow_mw, strict=True):
        if flow > line.limit_mw + FLOW_TOLERANCE_MW:
            yield "line", f"{line.from_node}-{line.to_node}", flow, line.limit_mw
    if abs(state.import_mw) > dso.limit_mw + FLOW_TOLERANCE_MW:
        yield "substation", dso.root_node, abs(state.import_mw), dso.limit_mw


def _summarise(periods: pd.DataFrame, violations: pd.DataFrame, folder: Path) -> pd.DataFrame:
    days = read_table(folder, "days").set_index("date")
    weights = read_table(folder, "scenarios").set_index(["date", "scenario"]).weight
    dates = periods.time.str[:10]
    expected_hours = (days.hours / days.periods).reindex(dates).to_numpy() * weights.reindex(
        pd.MultiIndex.from_arrays([dates, periods.scenario])
    ).to_numpy()
    periods = periods.assign(losses_mwh=periods.losses_mw * expected_hours)
    broken = violations[violations.kind != "no_solution"].drop_duplicates(_PERIOD).dso

    def row(dso: str, own: pd.DataFrame) -> dict[str, Any]:
        return {
            "dso": dso,
            "periods": len(own),
            "unsolved_periods": int((~own.converged).sum()),
            "violated_periods": int((broken == dso).sum()),
            "voltage_error_pu": own.voltage_error_pu.max(),
            "min_voltage_pu": own.min_voltage_pu.min(),
            "max_voltage_pu": own.max_voltage_pu.max(),
            "losses_mwh": own.losses_mwh.sum(skipna=False),
        }

    return pd.DataFrame([row(dso, own) for dso, own in periods.groupby("dso", sort=False)])
