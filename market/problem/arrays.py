"""One connected grid's day as arrays: what the solvers read.

`mw` always means injections by period and resource. A *trading bus* is one with a resource or a
DSO. Money is in dollars an hour, summed over periods; the period's length enters only in stores.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market.problem.feeder import Feeder, feeder_of
from market.problem.network import Network, network_of
from market.problem.resources import GRID, Kind, Resources, list_resources
from market.records import Array, Index, MarketDay, Mask, Rules
from market.solvers.matrix import Matrix


@dataclass(frozen=True, eq=False)
class FeederLimits:
    """`matrix · mw[t] ≤ room[t]`, for the limits of all feeders."""

    matrix: Array
    room: Array
    dso: Index
    row: Index  # its place in Feeder.rows; -1 keeps a node's load from going below zero


@dataclass(frozen=True, eq=False)
class StoreLimits:
    """`lower ≤ matrix · mw.ravel() ≤ upper`: what a store has lost by the end of a period."""

    matrix: Matrix
    lower: Array
    upper: Array
    store: Index
    last: Index  # the period that each row ends with


@dataclass(frozen=True, eq=False)
class Problem:
    day: MarketDay
    rules: Rules
    network: Network
    feeders: tuple[Feeder, ...]
    resources: Resources
    feeder_load: tuple[Array, ...]  # by period and node, before shedding
    bus: Index  # of each resource, among the trading buses
    dso_bus: Index  # likewise
    trading: Index  # the trading buses, among all
    load: Array  # by period and bus
    fixed: Array  # by period and trading bus: minus the feeders' load
    must_run: Array  # by period and trading bus
    feeder_limits: FeederLimits

    @property
    def periods(self) -> int:
        return len(self.load)

    @cached_property
    def demand(self) -> Array:
        return self.load.sum(axis=1)

    @cached_property
    def at_bus(self) -> Array:
        """By resource and trading bus: sums resources by bus."""
        return (self.bus[:, None] == np.arange(len(self.trading))).astype(float)

    @cached_property
    def has_follower(self) -> Mask:
        found = np.zeros(len(self.trading), dtype=bool)
        found[self.bus] = found[self.dso_bus] = True
        return found

    @property
    def feeder_matrix(self) -> Array:
        return self.feeder_limits.matrix

    @cached_property
    def ptdf(self) -> Array:
        return self.network.ptdf(self.trading)

    @cached_property
    def load_flow(self) -> Array:
        return self.network.flows(-self.load)

    @cached_property
    def touches(self) -> Mask:
        """By line and trading bus: whether the bus is one of the line's ends."""
        return (self.network.ends[:, :, None] == self.trading).any(axis=1)

    @cached_property
    def store(self) -> Index:
        """Each flexible resource's store. A shiftable load is a store without level limits."""
        res = self.resources
        own = (res.dso * len(Kind) + res.kind) * (res.record.max(initial=0) + 1) + res.record
        return np.unique(own[res.flexible], return_inverse=True)[1]

    @cached_property
    def store_limits(self) -> StoreLimits:
        return _store_limits(self)

    def injection(self, mw: Array) -> Array:
        """Net injection by period and trading bus."""
        return mw @ self.at_bus + self.fixed

    def flows(self, mw: Array) -> Array:
        return self.injection(mw) @ self.ptdf.T + self.load_flow

    def feeder_slack(self, mw: Array) -> Array:
        return self.feeder_limits.room - mw @ self.feeder_matrix.T

    def without_line_limits(self) -> "Problem":
        lines = tuple(replace(line, limit_mw=np.inf) for line in self.day.lines)
        return replace(self, network=network_of(tuple(bus.name for bus in self.day.buses), lines))

    def after_shedding(self, mw: Array) -> "Problem":
        """The problem of serving the load that `mw` does not shed."""
        res, limits = self.resources, self.feeder_limits
        keep = res.kind != Kind.SHED
        shed = mw * ~keep
        load = self.load.copy()
        load[:, self.trading] -= shed * (res.dso == GRID) @ self.at_bus
        return replace(
            self,
            resources=res.take(keep),
            bus=self.bus[keep],
            load=load,
            fixed=self.injection(shed * (res.dso != GRID)),
            feeder_limits=replace(
                limits, matrix=limits.matrix[:, keep], room=self.feeder_slack(shed)
            ),
        )


def build_problem(day: MarketDay, rules: Rules, last_resort: Kind | None = None) -> Problem | None:
    """None if nobody on this grid has anything to choose."""
    res = list_resources(day, rules, last_resort)
    if not len(res):
        return None
    position = {bus.name: i for i, bus in enumerate(day.buses)}
    substations = np.array([position[dso.bus] for dso in day.dsos], dtype=np.intp)
    places = np.where(res.dso == GRID, res.place, np.append(substations, 0)[res.dso])
    trading, bus = np.unique(np.append(places, substations), return_inverse=True)
    bus, dso_bus = bus[: len(res)], bus[len(res) :]
    feeders = tuple(map(feeder_of, day.dsos))
    feeder_load = tuple(np.array([node.load_mw for node in dso.nodes]).T for dso in day.dsos)
    fixed = np.zeros((len(day.periods), len(trading)))
    for load, k in zip(feeder_load, dso_bus, strict=True):
        fixed[:, k] -= load.sum(axis=1)
    must_run = np.maximum(res.lower, 0.0) * (res.dso == GRID)
    return Problem(
        day=day,
        rules=rules,
        network=network_of(tuple(position), day.lines),
        feeders=feeders,
        resources=res,
        feeder_load=feeder_load,
        bus=bus,
        dso_bus=dso_bus,
        trading=trading,
        load=np.array([b.load_mw for b in day.buses]).T,
        fixed=fixed,
        must_run=must_run @ (bus[:, None] == np.arange(len(trading))),
        feeder_limits=_feeder_limits(feeders, feeder_load, res),
    )


def _feeder_limits(
    feeders: tuple[Feeder, ...], loads: tuple[Array, ...], res: Resources
) -> FeederLimits:
    """Limits that the resources cannot reach, however they move, are left out."""
    matrices, rooms = [np.zeros((0, len(res)))], [np.zeros((len(res.lower), 0))]
    dsos, rows = [np.zeros(0, dtype=np.intp)], [np.zeros(0, dtype=np.intp)]
    for d, (feeder, load) in enumerate(zip(feeders, loads, strict=True)):
        own = res.dso == d
        matrix = np.where(own, -feeder.rows[:, res.place * own], 0.0)
        room, row = feeder.limit - load @ feeder.rows.T, np.arange(len(matrix))
        sheds, shifts = own & (res.kind == Kind.SHED), own & (res.kind == Kind.SHIFT)
        if sheds.any():
            both = res.place[shifts]
            matrix = np.vstack([matrix, (sheds | shifts) & (res.place == both[:, None])])
            room = np.hstack([room, np.maximum(load[:, both], 0)])
            row = np.append(row, np.full(len(both), -1))
        reachable = (most_use(matrix, res.lower, res.upper) > room - 1e-4).any(axis=0)
        matrices.append(matrix[reachable])
        rooms.append(room[:, reachable])
        rows.append(row[reachable])
        dsos.append(np.full(len(rows[-1]), d))
    return FeederLimits(np.vstack(matrices), np.hstack(rooms), *map(np.concatenate, (dsos, rows)))


def most_use(matrix: Array, low: Array, high: Array) -> Array:
    """The largest value of each row, for injections between `low` and `high`."""
    return high @ np.maximum(matrix, 0).mT + low @ np.minimum(matrix, 0).mT


def _store_limits(problem: Problem) -> StoreLimits:
    """Each store's row for the end of the day, then its rows for the periods before."""
    res, periods, day = problem.resources, problem.periods, problem.day
    flexible = np.flatnonzero(res.flexible)
    rows: list[tuple[int, int, float, float]] = []
    for store, first in zip(*np.unique(problem.store, return_index=True), strict=True):
        j = flexible[first]
        rows.append((store, periods - 1, 0.0, 0.0))
        if res.kind[j] == Kind.STORAGE:
            unit = day.dsos[res.dso[j]].storage[res.record[j]]
            lower = (unit.soc_initial_mwh - unit.soc_max_mwh) / day.hours
            upper = (unit.soc_initial_mwh - unit.soc_min_mwh) / day.hours
            rows += [(store, t, lower, upper) for t in range(periods - 1)]
    stores, last, lowers, uppers = np.array(rows, dtype=float).reshape(-1, 4).T
    pair, member = np.nonzero(stores[:, None] == problem.store)
    entry, period = np.nonzero(np.arange(periods) <= last[pair, None])
    resource = flexible[member[entry]]
    shape = len(rows), periods * len(res)
    matrix = Matrix(pair[entry], period * len(res) + resource, res.drain[resource], shape)
    return StoreLimits(matrix, lowers, uppers, stores.astype(np.intp), last.astype(np.intp))
