"""How a grid's and a feeder's lines join their places. It shares nothing with the solvers' own."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from market.records import BASE_MVA, Array, Dso, FeederLine, Index, Line

_DENSE_ENTRIES = 10_000  # up to this size, a dense product is the quicker


class LineMap:
    """Values are by period, then by line or place."""

    def __init__(self, places: Sequence[str], ends: Sequence[tuple[str, str]]) -> None:
        self.position = {name: i for i, name in enumerate(places)}
        columns = np.array([self.position[name] for pair in ends for name in pair], dtype=np.intp)
        self.start, self.end = columns[::2], columns[1::2]
        entries = np.tile([1.0, -1.0], len(ends)), (np.arange(len(columns)) // 2, columns)
        self.incidence = sparse.csr_array(entries, shape=(len(ends), len(places)))
        self._by_place = sparse.csr_array(self.incidence.T)
        self._touching = abs(self._by_place)
        self._dense = (
            self.incidence.toarray() if len(ends) * len(places) <= _DENSE_ENTRIES else None
        )

    def outflow(self, flow: Array) -> Array:
        if self._dense is not None and np.isfinite(flow).all():
            return flow @ self._dense
        return (self._by_place @ flow.T).T

    def drop(self, level: Array) -> Array:
        return level.take(self.start, axis=1) - level.take(self.end, axis=1)

    def at_ends(self, of_lines: Array) -> Array:
        if self._dense is not None:
            return of_lines @ np.abs(self._dense)
        return (self._touching @ of_lines.T).T

    def gathered(self, values: Array, places: Index | Sequence[int]) -> Array:
        """Sums the columns of `values` at their places."""
        total = np.zeros((len(self.position), len(values)))
        np.add.at(total, places, values.T)
        return total.T


class GridMap(LineMap):
    def __init__(
        self,
        buses: tuple[str, ...],
        lines: tuple[Line, ...],
        links: tuple[tuple[str, str], ...] = (),
    ) -> None:
        super().__init__(buses, [(line.from_bus, line.to_bus) for line in lines])
        self.lines, self.links = lines, LineMap(buses, links)
        wired, linked = (part._touching @ part._touching.T for part in (self, self.links))
        self.grid = connected_components(wired, directed=False)[1]  # what lines alone connect
        self.island = connected_components(wired + linked, directed=False)[1]
        self.reactance = np.array([line.reactance_pu for line in lines]) / BASE_MVA
        self.limit = np.array([line.limit_mw for line in lines], dtype=float)
        self._shift = np.radians([line.phase_shift_deg for line in lines])
        self._free = np.ones(len(buses), dtype=bool)
        self._free[np.unique(self.grid, return_index=True)[1]] = False
        if lines:
            free = self.incidence[:, self._free]
            weights = sparse.diags_array(1 / np.abs(self.reactance))
            self._fit = splu(sparse.csc_array(free.T @ weights @ free))

    def unexplained_flow(self, flow: Array) -> Array:
        """Some angles must explain every flow. Fit them, and return what is left."""
        drops = flow * self.reactance + self._shift
        angles = np.zeros((len(flow), len(self._free)))
        pull = self.outflow(drops / np.abs(self.reactance))[:, self._free]
        angles[:, self._free] = self._fit.solve(pull.T).T
        return (drops - self.drop(angles)) / self.reactance

    @cached_property
    def outages(self) -> tuple[Index, Array]:
        """The listed lines whose loss splits no grid; and, by line and outage, the share of the
        lost flow that each line takes."""
        listed = np.flatnonzero([line.contingency for line in self.lines])
        if not len(listed):
            return listed, np.zeros((len(self.lines), 0))
        ends = self.incidence.toarray()[:, self._free]
        weighted = ends / self.reactance[:, None]
        taken = weighted @ np.linalg.solve(ends.T @ weighted, ends[listed].T)
        elsewhere = 1 - taken[listed, np.arange(len(listed))]
        meshed = np.abs(elsewhere) > 1e-9
        shares = taken[:, meshed] / elsewhere[meshed]
        shares[listed[meshed], np.arange(meshed.sum())] = -1.0
        return listed[meshed], shares

    def after_outages(self, flow: Array) -> Iterator[tuple[Array, Array]]:
        """For each period, by line and outage: the flow, and its excess over the rating."""
        (lost, shares), rating = self.outages, [line.rating_after_outage for line in self.lines]
        is_lost = np.arange(len(self.lines))[:, None] == lost
        for row in flow if len(lost) else ():
            after = row[:, None] + shares * row[lost]
            yield after, np.where(is_lost, -np.inf, np.abs(after) - np.array(rating)[:, None])

    def worst_after_outage(self, flow: Array) -> Array:
        """By period and line: its largest excess."""
        if not len(self.outages[0]):
            return np.full(flow.shape, -np.inf)
        return np.array([excess.max(axis=1) for _, excess in self.after_outages(flow)])

    def island_max(self, values: np.ndarray, labels: Index | None = None) -> np.ndarray:
        """By period and bus: the largest value in the bus's island, or among those of its label."""
        labels = self.island if labels is None else labels
        if not (last := max(labels.tolist())):
            return values.max(axis=1, keepdims=True).repeat(len(labels), axis=1)
        largest = np.empty_like(values)
        for label in range(last + 1):
            own = labels == label
            largest[:, own] = values[:, own].max(axis=1, keepdims=True)
        return largest


class FeederMap(LineMap):
    def __init__(self, nodes: tuple[str, ...], root: str, lines: tuple[FeederLine, ...]) -> None:
        super().__init__(nodes, [(line.from_node, line.to_node) for line in lines])
        self.root = self.position[root]
        self.resistance = np.array([line.resistance_ohm for line in lines], dtype=float)
        self.limit = np.array([line.limit_mw for line in lines], dtype=float)
        others = np.arange(len(nodes)) != self.root
        # By line and node: the flow that one more MW of load there adds.
        self.carries = np.zeros((len(lines), len(nodes)))
        self.carries[:, others] = -np.linalg.inv(self.incidence.toarray()[:, others].T).round()


grid_map = lru_cache(maxsize=8)(GridMap)
feeder_map = lru_cache(maxsize=64)(FeederMap)


def map_of(dso: Dso) -> FeederMap:
    return feeder_map(tuple(node.name for node in dso.nodes), dso.root_node, dso.lines)
