"""One connected grid's day as arrays: what the solvers read.

`mw` always means injections by period and resource. A *trading bus* is one with a resource or a
DSO. Money is in dollars an hour, summed over periods; the period's length enters only in stores.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from market.problem.feeder import Feeder
from market.problem.network import Index, Mask, Network
from market.problem.resources import GRID, Kind, Resources, list_resources
from market.records import Array, MarketDay, Rules


@dataclass(frozen=True, eq=False)
class FeederLimits:
    """`matrix · mw[t] ≤ room[t]`, for the limits of all feeders."""

    matrix: sparse.csr_array
    room: Array
    dso: Index
    row: Index  # its place in Feeder.rows; -1 keeps a node's load from going below zero


@dataclass(frozen=True, eq=False)
class StoreLimits:
    """`lower ≤ matrix · mw.ravel() ≤ upper`: what a store has lost by the end of a period."""

    matrix: sparse.csr_array
    lower: Array
    upper: Array
    store: Index


@dataclass(frozen=True, eq=False)
class Problem:
    day: MarketDay
    rules: Rules
    network: Network
    feeders: tuple[Feeder, ...]
    resources: Resources
    node: Index  # of each resource, in its feeder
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
    def at_bus(self) -> sparse.csr_array:
        """Sums resources by trading bus."""
        count = len(self.bus)
        shape = (len(self.trading), count)
        return sparse.csr_array((np.ones(count), (self.bus, np.arange(count))), shape=shape)

    @cached_property
    def has_follower(self) -> Mask:
        found = np.zeros(len(self.trading), dtype=bool)
        found[self.bus] = found[self.dso_bus] = True
        return found

    @cached_property
    def feeder_matrix(self) -> Array:
        return self.feeder_limits.matrix.toarray()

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
        keys = np.column_stack([res.dso, res.kind, res.record])[res.flexible]
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def store_limits(self) -> StoreLimits:
        return _store_limits(self)

    def injection(self, mw: Array) -> Array:
        """Net injection by period and trading bus."""
        return (self.at_bus @ mw.T).T + self.fixed

    def flows(self, mw: Array) -> Array:
        return self.injection(mw) @ self.ptdf.T + self.load_flow

    def feeder_slack(self, mw: Array) -> Array:
        return self.feeder_limits.room - (self.feeder_limits.matrix @ mw.T).T

    def without_line_limits(self) -> "Problem":
        lines = tuple(replace(line, limit_mw=np.inf) for line in self.day.lines)
        return replace(self, network=Network([bus.name for bus in self.day.buses], lines))

    def after_shedding(self, mw: Array) -> "Problem":
        """The problem of serving the load that `mw` does not shed."""
        res, limits = self.resources, self.feeder_limits
        keep = res.kind != Kind.SHED
        shed = mw * ~keep
        load = self.load.copy()
        load[:, self.trading] -= (self.at_bus @ (shed * (res.dso == GRID)).T).T
        return replace(
            self,
            resources=res.take(keep),
            node=self.node[keep],
            bus=self.bus[keep],
            load=load,
            fixed=self.injection(shed * (res.dso != GRID)),
            feeder_limits=replace(
                limits, matrix=limits.matrix[:, keep], room=self.feeder_slack(shed)
            ),
        )


def build_problem(day: MarketDay, rules: Rules, last_resort: Kind | None = None) -> Problem | None:
    """None if nobody on this grid has anything to choose."""
    items = list_resources(day, rules, last_resort)
    if not items:
        return None
    position = {bus.name: i for i, bus in enumerate(day.buses)}
    feeders = tuple(Feeder(dso) for dso in day.dsos)
    places = [position[r.place if r.dso == GRID else day.dsos[r.dso].bus] for r in items]
    trading, bus = np.unique(places + [position[d.bus] for d in day.dsos], return_inverse=True)
    bus, dso_bus = bus[: len(items)], bus[len(items) :]
    node = np.array([-1 if r.dso == GRID else feeders[r.dso].position[r.place] for r in items])
    fixed = np.zeros((len(day.periods), len(trading)))
    must_run = np.zeros_like(fixed)
    for feeder, k in zip(feeders, dso_bus, strict=True):
        fixed[:, k] -= feeder.load.sum(axis=1)
    for unit in day.units:
        must_run[:, np.searchsorted(trading, position[unit.bus])] += np.maximum(unit.min_mw, 0.0)
    resources = Resources.stack(items)
    return Problem(
        day=day,
        rules=rules,
        network=Network(list(position), day.lines),
        feeders=feeders,
        resources=resources,
        node=node,
        bus=bus,
        dso_bus=dso_bus,
        trading=trading,
        load=np.column_stack([b.load_mw for b in day.buses]),
        fixed=fixed,
        must_run=must_run,
        feeder_limits=_feeder_limits(feeders, resources, node),
    )


def _feeder_limits(feeders: tuple[Feeder, ...], res: Resources, node: Index) -> FeederLimits:
    # Resources are not grouped by DSO, so each block is widened to all columns.
    matrices, rooms = [sparse.csr_array((0, len(res)))], [np.zeros((len(res.lower), 0))]
    dsos: list[int] = []
    rows: list[int] = []
    for d, feeder in enumerate(feeders):
        own = res.dso == d
        sheds = np.intersect1d(*(node[own & (res.kind == k)] for k in (Kind.SHED, Kind.SHIFT)))
        lowers_load = own & np.isin(res.kind, (Kind.SHED, Kind.SHIFT))
        network = np.where(own, -feeder.rows[:, np.where(own, node, 0)], 0.0)
        matrices.append(
            sparse.csr_array(np.vstack([network, lowers_load & (node == sheds[:, None])]))
        )
        rooms += [feeder.limit - feeder.load @ feeder.rows.T, np.maximum(feeder.load[:, sheds], 0)]
        rows += [*range(len(network)), *[-1] * len(sheds)]
        dsos += [d] * (len(network) + len(sheds))
    return FeederLimits(
        sparse.vstack(matrices, format="csr"),
        np.hstack(rooms),
        np.array(dsos, dtype=np.intp),
        np.array(rows, dtype=np.intp),
    )


def _store_limits(problem: Problem) -> StoreLimits:
    res, periods = problem.resources, problem.periods
    flexible = np.flatnonzero(res.flexible)
    columns, drains, starts = [np.zeros(0, dtype=np.intp)], [np.zeros(0)], [0]
    bounds, stores = [], []
    for store in np.unique(problem.store):
        members = flexible[problem.store == store]
        first = members[0]
        ends = [(periods, 0.0, 0.0)]
        if res.kind[first] == Kind.STORAGE:
            unit = problem.day.dsos[res.dso[first]].storage[res.record[first]]
            room = [
                (unit.soc_initial_mwh - level) / problem.day.hours
                for level in (unit.soc_max_mwh, unit.soc_min_mwh)
            ]
            ends += [(t, room[0], room[1]) for t in range(1, periods)]
        day_columns = (np.arange(periods)[:, None] * len(res) + members).ravel()
        day_drains = np.tile(res.drain[members], periods)
        for end, lower, upper in ends:
            size = end * len(members)
            columns.append(day_columns[:size])
            drains.append(day_drains[:size])
            starts.append(starts[-1] + size)
            bounds.append((lower, upper))
            stores.append(store)
    shape = (len(bounds), periods * len(res))
    matrix = sparse.csr_array((np.concatenate(drains), np.concatenate(columns), starts), shape)
    lowers, uppers = np.array(bounds, dtype=float).reshape(-1, 2).T
    return StoreLimits(matrix, lowers, uppers, np.array(stores, dtype=np.intp))
