"""How a grid's and a feeder's lines join their places. It shares nothing with the solvers' own."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from market.records import BASE_MVA, Array, Dso, FeederLine, Index, Line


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

    def outflow(self, flow: Array) -> Array:
        return (self._by_place @ flow.T).T

    def drop(self, level: Array) -> Array:
        return level[:, self.start] - level[:, self.end]

    def at_ends(self, of_lines: Array) -> Array:
        return (self._touching @ of_lines.T).T

    def gathered(self, values: Array, places: Index | Sequence[int]) -> Array:
        """Sums the columns of `values` at their places."""
        total = np.zeros((len(self.position), len(values)))
        np.add.at(total, places, values.T)
        return total.T


class GridMap(LineMap):
    def __init__(self, buses: tuple[str, ...], lines: tuple[Line, ...]) -> None:
        super().__init__(buses, [(line.from_bus, line.to_bus) for line in lines])
        self.island = connected_components(self._touching @ self._touching.T, directed=False)[1]
        self.reactance = np.array([line.reactance_pu for line in lines]) / BASE_MVA
        self.limit = np.array([line.limit_mw for line in lines], dtype=float)
        self._shift = np.radians([line.phase_shift_deg for line in lines])
        self._free = np.ones(len(buses), dtype=bool)
        self._free[np.unique(self.island, return_index=True)[1]] = False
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

    def island_max(self, values: np.ndarray) -> np.ndarray:
        """By period and bus: the largest value in the bus's island."""
        largest = np.empty_like(values)
        for label in range(self.island.max() + 1):
            own = self.island == label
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
