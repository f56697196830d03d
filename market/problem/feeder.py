"""A radial feeder's flows, voltages and limits as linear functions of its nodes' net loads."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from market.records import Array, Dso, FeederLine


class Feeder:
    def __init__(self, nodes: tuple[str, ...], dso: Dso) -> None:
        """Of `dso`, only the lines and limits are used."""
        self.dso = dso
        self.position = {name: i for i, name in enumerate(nodes)}
        self._carries = self._paths()
        resistance = np.array([line.resistance_ohm for line in dso.lines]) / dso.base_kv**2
        self._drop = self._carries.T @ (resistance[:, None] * self._carries)
        self.rows, self.limit = self._limits()

    def flows(self, net_load: Array) -> Array:
        return net_load @ self._carries.T

    def voltages(self, net_load: Array) -> Array:
        return self.dso.v_root - net_load @ self._drop

    def _paths(self) -> Array:
        """±1 where a line lies between the root and a node; + if it points away from the root."""
        neighbours = defaultdict(list)
        for i, line in enumerate(self.dso.lines):
            neighbours[line.from_node].append((line.to_node, i, 1.0))
            neighbours[line.to_node].append((line.from_node, i, -1.0))
        carries = np.zeros((len(self.dso.lines), len(self.position)))
        reached, frontier = {self.dso.root_node}, [self.dso.root_node]
        while frontier:
            parent = frontier.pop()
            for child, i, direction in neighbours[parent]:
                if child not in reached:
                    reached.add(child)
                    frontier.append(child)
                    carries[:, self.position[child]] = carries[:, self.position[parent]]
                    carries[i, self.position[child]] = direction
        return carries

    def _limits(self) -> tuple[Array, Array]:
        """Every limit as `row · net_load ≤ limit`. All entries of a row have one sign."""
        dso, count = self.dso, len(self.position)
        # One scale for all voltages brings them near MW and keeps them comparable.
        scale = self._drop.max() or 1.0
        others = np.arange(count) != self.position[dso.root_node]
        rows = np.vstack([np.ones((1, count)), np.abs(self._carries), self._drop[others] / scale])
        ratings = [dso.limit_mw, *(line.limit_mw for line in dso.lines)]
        inward = [*ratings, *[(dso.v_root - dso.v_min) / scale] * (count - 1)]
        outward = [*ratings, *[(dso.v_max - dso.v_root) / scale] * (count - 1)]
        limit = np.array(inward + outward, dtype=float)
        finite = np.isfinite(limit)
        return np.vstack([rows, -rows])[finite], limit[finite]


def feeder_of(dso: Dso) -> Feeder:
    limits = dso.limit_mw, dso.base_kv, dso.v_root, dso.v_min, dso.v_max
    return _built(tuple(node.name for node in dso.nodes), dso.root_node, dso.lines, *limits)


@lru_cache(maxsize=64)
def _built(
    nodes: tuple[str, ...], root: str, lines: tuple[FeederLine, ...], *limits: float
) -> Feeder:
    """A search clears the same feeders thousands of times."""
    return Feeder(nodes, Dso("", "", root, (), lines, (), (), *limits))
