"""Where a map puts the buses of a grid and the nodes of a feeder."""

from collections.abc import Sequence
from math import cos, radians

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from market.records import Array

Edges = Sequence[tuple[int, int]]
_ITERATIONS = 60


def grid_layout(count: int, edges: Edges, given: Array) -> Array:
    """The coordinates, if every bus has them. Otherwise distances follow the number of lines
    between two buses: classical scaling, improved by stress majorisation."""
    if np.isfinite(given).all() and np.ptp(given, axis=0).any():
        in_degrees = (np.abs(given) <= [180, 80]).all()
        return given * [cos(radians(given[:, 1].mean())) if in_degrees else 1.0, -1.0]
    ends = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(edges)), tuple(ends)), shape=(count, count)).tocsr()
    hops = shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squared = hops**2 - (hops**2).mean(axis=0)
    sizes, axes = np.linalg.eigh((squared.mean(axis=1, keepdims=True) - squared) / 2)
    points = np.random.default_rng(0).normal(0.0, 0.1, (count, 2))
    points[:, : min(count, 2)] += (axes * np.sqrt(sizes.clip(min=0)))[:, ::-1][:, :2]
    weights = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    for _ in range(_ITERATIONS):
        apart = np.hypot(*(column[:, None] - column for column in points.T))
        pull = weights * hops / np.maximum(apart, 1e-9)
        points = solver @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points


def tree_layout(count: int, edges: Edges, root: int) -> Array:
    """Across by depth. The longest branch runs straight on, and each other takes a row."""
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for one, other in edges:
        neighbours[one].append(other)
        neighbours[other].append(one)
    order, parents = [root], {root: root}
    for node in order:
        children = [other for other in neighbours[node] if other not in parents]
        parents |= dict.fromkeys(children, node)
        order += children
    reach = np.zeros(count)
    for node in reversed(order[1:]):
        reach[parents[node]] = max(reach[parents[node]], reach[node] + 1)
    points, waiting, row = np.zeros((count, 2)), [root], 0
    while waiting:
        node = waiting.pop()
        points[node] = points[parents[node], 0] + (node != root), row
        children = [other for other in neighbours[node] if parents[other] == node and other != root]
        waiting += sorted(children, key=reach.__getitem__)
        row += not children
    return points
