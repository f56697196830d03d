"""One scenario's outcome as tidy rows: one for each period and element."""

from collections.abc import Sequence

import numpy as np

from market.outcome import FeederSchedule
from market.records import Array, Dso, MarketDay, Unit
from market.trading import Session
from sim.recording.columns import Row, Tables
from sim.recording.fleet_tables import add_fleet
from sim.recording.intervention_tables import add_mitigation, add_redispatch
from sim.recording.rows import NEGLIGIBLE_MW, Rows, blank_if_unlimited, by_period
from sim.recording.trade_tables import add_trade


def curtailment(units: Sequence[Unit], mw: Array) -> Array:
    """The unused capacity of units whose energy is free."""
    available = by_period([unit.max_mw for unit in units], len(mw))
    free = np.array([unit.is_free for unit in units], dtype=bool)
    return np.where(free & np.isfinite(available), np.maximum(available - mw, 0.0), 0.0)


def emissions(units: Sequence[Unit], mw: Array, hours: float) -> Array:
    return np.maximum(mw, 0.0) * np.array([unit.emission_rate for unit in units]) * hours


def period_tables(number: int, day: MarketDay, session: Session) -> Tables:
    offered, outcome = session.offered, session.clearing.outcome
    rows = _Rows(number, day)
    buses = [(bus.name,) for bus in day.buses]
    load = by_period([bus.load_mw for bus in day.buses], len(day.periods))
    relaxed = np.array([[bool(cause)] for cause in outcome.relaxed])
    rows.add("prices", buses, outcome.price, outcome.mcp, outcome.lmp, relaxed, load, outcome.shed)
    rows.add_units(day.units, offered.units, outcome.dispatch)
    limits = [line.limit_mw for line in day.lines]
    rows.add_flows("flows", [(line.name,) for line in day.lines], outcome.flow, limits)
    rows.add_shed("", [bus.name for bus in day.buses], outcome.shed)
    for dso, offered_dso, feeder in zip(day.dsos, offered.dsos, outcome.feeders, strict=True):
        rows.add_units(dso.units, offered_dso.units, feeder.dispatch)
        rows.add_feeder(dso, feeder)
    add_trade(rows, session)
    add_fleet(rows, session)
    add_redispatch(rows, session)
    add_mitigation(rows, session)
    rows.tables["relaxations"] = [
        (time, number, cause)
        for time, cause in zip(day.periods, outcome.relaxed, strict=True)
        if cause
    ]
    position = {time: t for t, time in enumerate(day.periods)}
    for table in rows.tables.values():
        table.sort(key=lambda row: position[row[0]])
    return rows.tables


class _Rows(Rows):
    def add_units(self, units: Sequence[Unit], offered: Sequence[Unit], mw: Array) -> None:
        sellers = [g for g, unit in enumerate(units) if not unit.is_bid]
        units, offered, mw = (
            [units[g] for g in sellers],
            [offered[g] for g in sellers],
            mw[:, sellers],
        )
        self.add(
            "dispatch",
            [(unit.name, unit.owner) for unit in units],
            mw,
            blank_if_unlimited(by_period([unit.max_mw for unit in units], len(mw))),
            blank_if_unlimited(by_period([unit.max_mw for unit in offered], len(mw))),
            curtailment(units, mw),
            emissions(units, mw, self.day.hours),
        )

    def add_flows(self, table: str, labels: list[Row], mw: Array, limits: list[float]) -> None:
        limit = blank_if_unlimited(limits)
        loading = np.divide(np.abs(mw), limit, out=np.ones(mw.shape), where=limit != 0)
        self.add(table, labels, mw, limit, loading)

    def add_shed(self, dso: str, buses: list[str], mw: Array) -> None:
        self.tables["shed"] += [
            (self.day.periods[t], self.number, dso, buses[b], float(mw[t, b]))
            for t, b in np.argwhere(mw > NEGLIGIBLE_MW)
        ]

    def add_feeder(self, dso: Dso, feeder: FeederSchedule) -> None:
        load = by_period([node.load_mw for node in dso.nodes], len(self.day.periods))
        self.add("exchange", [(dso.name,)], feeder.import_mw[:, None])
        self.add(
            "feeder_nodes",
            [(dso.name, node.name) for node in dso.nodes],
            feeder.voltage,
            *blank_if_unlimited([dso.v_min, dso.v_max]),
            feeder.price,
            load,
            feeder.shift,
            feeder.shed,
            _net_load(dso, feeder, load),
        )
        ends: list[Row] = [(dso.name, line.from_node, line.to_node) for line in dso.lines]
        self.add_flows("feeder_flows", ends, feeder.flow, [line.limit_mw for line in dso.lines])
        self.add(
            "storage",
            [(dso.name, storage.name) for storage in dso.storage],
            feeder.charge,
            feeder.discharge,
            feeder.soc,
            np.minimum(feeder.charge, feeder.discharge) > NEGLIGIBLE_MW,
        )
        self.add_shed(dso.name, [node.name for node in dso.nodes], feeder.shed)


def _net_load(dso: Dso, feeder: FeederSchedule, load: Array) -> Array:
    column = {node.name: n for n, node in enumerate(dso.nodes)}
    net = load + feeder.shift - feeder.shed
    for g, unit in enumerate(dso.units):
        net[:, column[unit.bus]] -= feeder.dispatch[:, g]
    for s, storage in enumerate(dso.storage):
        net[:, column[storage.node]] += feeder.charge[:, s] - feeder.discharge[:, s]
    return net
