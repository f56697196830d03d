"""One connected grid's day as arrays: what the solvers read.

`mw` always means injections by period and resource. A *trading bus* is one with a resource or a
DSO. After them come the *ports*: one for each link's resource, and one for all reserves and
spills. A port is like a bus, but a MW there stands for a mix of injections at real buses, or for
none. Money is in dollars an hour, summed over periods; the period's length enters only in stores.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market.problem.day_limits import DayLimits, fleet_limits, store_limits, store_records
from market.problem.feeder import Feeder, feeder_of
from market.problem.levels import retention
from market.problem.network import Network, network_of, ptdf_of
from market.problem.resources import GRID, Kind, Resources, list_resources
from market.records import Array, Index, MarketDay, Mask, Rules


@dataclass(frozen=True, eq=False)
class FeederLimits:
    """`matrix · mw[t] ≤ room[t]`, for the limits of all feeders."""

    matrix: Array
    room: Array
    dso: Index
    row: Index  # its place in Feeder.rows; -1 keeps a node's load from going below zero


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
    ports: Array  # by port and bus: what a MW at the port injects
    bid_load: Array  # by period: the most that the grid's bids can take
    unbanded: Array | None = None  # the resources' own lower limits, once bands have raised them

    @property
    def periods(self) -> int:
        return len(self.load)

    @cached_property
    def demand(self) -> Array:
        return self.load.sum(axis=1)

    @cached_property
    def is_bus(self) -> Mask:
        """By trading bus: false for a port."""
        return np.arange(len(self.trading)) < len(self.trading) - len(self.ports)

    @cached_property
    def weight(self) -> Array:
        """By trading bus: what a MW there adds to the grid's balance."""
        return np.append(np.ones(self.is_bus.sum()), self.ports.sum(axis=1))

    @cached_property
    def links_cost(self) -> bool:
        """Whether a link's flow costs energy or money."""
        links = self.resources.operated
        return bool(self.weight[self.bus[links]].any() or self.resources.b[:, links].any())

    @cached_property
    def anchored(self) -> Index:
        """The trading buses of DSOs and stores, whose followers answer more than one price."""
        res = self.resources
        return np.unique(np.append(self.dso_bus, self.bus[res.flexible & res.injects]))

    @cached_property
    def at_bus(self) -> Array:
        """By resource and trading bus: sums resources by bus."""
        return (self.bus[:, None] == np.arange(len(self.trading))).astype(float)

    @cached_property
    def has_follower(self) -> Mask:
        found = np.zeros(len(self.trading), dtype=bool)
        found[self.bus] = found[self.dso_bus] = True
        return found & self.is_bus

    @property
    def feeder_matrix(self) -> Array:
        return self.feeder_limits.matrix

    @cached_property
    def ptdf(self) -> Array:
        factors = ptdf_of(self.network, tuple(self.trading.tolist())).copy()
        if len(self.ports):
            ends = np.flatnonzero(self.ports.any(axis=0))
            mixed = self.network.ptdf(ends) @ self.ports[:, ends].T
            factors[:, ~self.is_bus] = np.where(np.abs(mixed) < 1e-12, 0.0, mixed)
        return factors

    @cached_property
    def load_flow(self) -> Array:
        return self.network.flows(-self.load)

    @cached_property
    def touches(self) -> Mask:
        """By line and trading bus: whether the bus is one of the line's ends."""
        return (self.network.ends[:, :, None] == self.trading).any(axis=1) & self.is_bus

    @cached_property
    def store(self) -> Index:
        """Each flexible resource's store. A shiftable load is a store without level limits."""
        res = self.resources
        kind = np.where(res.injects, res.kind, Kind.STORAGE)
        own = (res.dso * len(Kind) + kind) * (res.record.max(initial=0) + 1) + res.record
        return np.unique(own[res.flexible], return_inverse=True)[1]

    @cached_property
    def retention(self) -> Array:
        """By store: the share of its energy that outlasts one period."""
        records = store_records(self.day, self.resources, self.store)
        return np.array([retention(self.day, store) if store else 1.0 for store in records])

    @cached_property
    def day_limits(self) -> DayLimits:
        stores = store_limits(self.day, self.resources, self.store)
        if self.unbanded is not None or not self.day.has_fleet_limits:
            return stores
        return DayLimits.stack(stores, fleet_limits(self.day, self.resources))

    def bought(self, mw: Array) -> Array:
        """By period: what the operator's objective counts at the MCP. That is the load, the bids
        in full, and the links' losses."""
        if not len(self.ports):
            return self.demand + self.bid_load
        return self.demand + self.bid_load - mw @ (self.weight * ~self.is_bus)[self.bus]

    def injection(self, mw: Array) -> Array:
        """Net injection by period and trading bus."""
        return mw @ self.at_bus + self.fixed

    def flows(self, mw: Array) -> Array:
        if not len(self.network.limit):
            return np.zeros((self.periods, 0))
        return self.injection(mw) @ self.ptdf.T + self.load_flow

    def feeder_slack(self, mw: Array) -> Array:
        return self.feeder_limits.room - mw @ self.feeder_matrix.T

    def within(self, low: Array, high: Array) -> tuple["Problem", Mask]:
        """The problem with each unit's output in a band, in place of ramps and reserves; and the
        resources that it keeps."""
        keep = self.resources.kind < Kind.RESERVE
        res = self.resources.take(keep)
        lower, upper = res.lower.copy(), res.upper.copy()
        for g in range(low.shape[1]):
            own = res.on_grid & (res.record == g)
            least, width = res.lower[:, own], (res.upper - res.lower)[:, own]
            below = least.sum(axis=1, keepdims=True) + width.cumsum(axis=1) - width
            for end, limit in ((lower, low), (upper, high)):
                end[:, own] = least + np.clip(limit[:, [g]] - below, 0.0, width)
        banded = replace(
            self,
            resources=replace(res, lower=lower, upper=upper),
            bus=self.bus[keep],
            feeder_limits=replace(self.feeder_limits, matrix=self.feeder_matrix[:, keep]),
            unbanded=res.lower,
        )
        return banded, keep

    def after_shedding(self, mw: Array) -> "Problem":
        """The problem of serving the load that `mw` does not shed."""
        res, limits = self.resources, self.feeder_limits
        keep = res.kind != Kind.SHED
        shed = mw * ~keep
        load = self.load.copy()
        load[:, self.trading[self.is_bus]] -= shed * (res.dso == GRID) @ self.at_bus[:, self.is_bus]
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
    places = np.where(res.dso == GRID, res.place, substations[res.dso]) if day.dsos else res.place
    ports, port = _ports(day, res, position)
    if len(ports):
        places = np.where(port < 0, places, len(position) + port)
    trading = np.bincount(np.concatenate([places, substations])).nonzero()[0]
    bus, dso_bus = trading.searchsorted(places), trading.searchsorted(substations)
    trading[trading >= len(position)] = 0
    feeders = tuple(map(feeder_of, day.dsos))
    feeder_load = tuple(np.array([node.load_mw for node in dso.nodes]).T for dso in day.dsos)
    fixed = np.zeros((len(day.periods), len(trading)))
    for load, k in zip(feeder_load, dso_bus, strict=True):
        fixed[:, k] -= load.sum(axis=1)
    # What a bid does not take is its output, so all that it could take is like must-run output.
    must_run, bid_load = np.maximum(res.lower, 0.0) * res.on_grid, np.zeros(len(day.periods))
    if any(is_bid := [unit.is_bid for unit in day.units]):
        bids = res.on_grid & np.array(is_bid)[res.record * res.on_grid]
        must_run, bid_load = np.where(bids, res.lower, must_run), -(res.lower * bids).sum(axis=1)
    return Problem(
        day=day,
        rules=rules,
        network=network_of(day),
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
        ports=ports,
        bid_load=bid_load,
    )


def without_line_limits(day: MarketDay) -> MarketDay:
    lines = (replace(line, limit_mw=np.inf, emergency_mw=None) for line in day.lines)
    return replace(day, lines=tuple(lines))


def _ports(day: MarketDay, res: Resources, position: dict[str, int]) -> tuple[Array, Index]:
    """What each port injects at each bus, and each resource's port; -1 if it is at a bus."""
    if res.kind.max() < Kind.LINK:
        return np.zeros((0, len(position))), np.full(len(res), -1)
    links, idle = np.flatnonzero(res.operated), (res.kind >= Kind.RESERVE) | ~res.injects
    ports, port = np.zeros((len(links) + idle.any(), len(position))), np.full(len(res), -1)
    port[links], port[idle] = np.arange(len(links)), len(links)
    for injects, j in zip(ports, links, strict=False):
        link = day.links[res.record[j]]
        ends = [position[link.from_bus], position[link.to_bus]]
        injects[ends] = (link.reverse_efficiency, -1.0) if res.place[j] else (-1.0, link.efficiency)
    return ports, port


def _feeder_limits(
    feeders: tuple[Feeder, ...], loads: tuple[Array, ...], res: Resources
) -> FeederLimits:
    """Limits that the resources cannot reach, however they move, are left out."""
    matrices, rooms = [np.zeros((0, len(res)))], [np.zeros((len(res.lower), 0))]
    dsos, rows = [np.zeros(0, dtype=np.intp)], [np.zeros(0, dtype=np.intp)]
    if not feeders:
        return FeederLimits(matrices[0], rooms[0], dsos[0], rows[0])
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
