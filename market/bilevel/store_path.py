"""The cheapest way through the day that a price-taking store could choose, by dynamic programming.

The store's choice is its best if and only if stored energy has a *worth* that explains each
period's movement, rises only when the store is full, and falls only when it is empty. Each period
offers a few steps, and each step allows a range of worths and a range of energy lost.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from market.records import Array, Index

# The columns of a step, and of a label, which stands for the paths that have led to one state.
WORTH_LOW, WORTH_HIGH, LOST_LOW, LOST_HIGH, COST = range(5)
_LOWS, _HIGHS = [WORTH_LOW, LOST_LOW], [WORTH_HIGH, LOST_HIGH]
_SLACK = 1e-5  # MW: a store this near a limit may be on it
_MOST_LABELS = 600


@dataclass(frozen=True, eq=False)
class Path:
    """By period. Only `cost` is proven: the rest shows where narrower steps would help."""

    cost: float
    step: Index
    labels: Array  # the state in which the period ends
    turn: Index  # 1 if the worth may rise after it, -1 if it may fall, and else 0


def cheapest_path(steps: Sequence[Array], least: Array, most: Array, cutoff: float) -> Path | None:
    """`least` and `most` limit what the store has lost by the end of each period. None if every
    path costs more than `cutoff`."""
    if not all(map(len, steps)):
        return None
    cheapest = np.array([own[:, COST].min() for own in steps])
    to_come = cheapest.sum() - cheapest.cumsum()
    labels, history = np.array([[-np.inf, np.inf, 0.0, 0.0, 0.0]]), []
    for t, own in enumerate(steps):
        reached = _advanced(labels, own, least[t], most[t])
        possible = (reached[:, _LOWS] <= reached[:, _HIGHS]).all(axis=1)
        ways = np.flatnonzero(possible & (reached[:, COST] + to_come[t] <= cutoff))
        labels, origin, turns = _with_new_worths(reached[ways], least[t], most[t])
        labels, kept = _fewer(labels)
        way = ways[origin[kept]]
        history.append((reached[way], turns[kept], *np.divmod(way, len(own))))
    # What is left after the last period is worth nothing more.
    ends = np.flatnonzero((labels[:, WORTH_LOW] <= 0) & (labels[:, WORTH_HIGH] >= 0))
    if not len(ends):
        return None
    label = ends[labels[ends, COST].argmin()]
    cost, backward = float(labels[label, COST]), []
    for reached, turn, parent, step in reversed(history):
        backward.append((step[label], reached[label], turn[label]))
        label = parent[label]
    return Path(cost, *map(np.array, zip(*backward[::-1], strict=True)))


def _advanced(labels: Array, steps: Array, least: float, most: float) -> Array:
    """Each label after each step."""
    before, step = labels.T[:, :, None], steps.T[:, None]
    columns = (
        np.maximum(before[WORTH_LOW], step[WORTH_LOW]),
        np.minimum(before[WORTH_HIGH], step[WORTH_HIGH]),
        np.maximum(before[LOST_LOW] + step[LOST_LOW], least - _SLACK),
        np.minimum(before[LOST_HIGH] + step[LOST_HIGH], most + _SLACK),
        before[COST] + step[COST],
    )
    return np.column_stack([column.ravel() for column in columns])


def _with_new_worths(labels: Array, least: float, most: float) -> tuple[Array, Index, Index]:
    """The labels, then those in which the store is full or empty; each one's origin; its turn."""
    can_fill = np.flatnonzero(labels[:, LOST_LOW] <= least + _SLACK)
    can_empty = np.flatnonzero(labels[:, LOST_HIGH] >= most - _SLACK)
    full, empty = labels[can_fill], labels[can_empty]
    full[:, [WORTH_HIGH, LOST_LOW, LOST_HIGH]] = np.inf, least - _SLACK, least + _SLACK
    empty[:, [WORTH_LOW, LOST_LOW, LOST_HIGH]] = -np.inf, most - _SLACK, most + _SLACK
    origin = np.concatenate([np.arange(len(labels)), can_fill, can_empty])
    turns = np.repeat([0, 1, -1], [len(labels), len(full), len(empty)])
    return np.vstack([labels, full, empty]), origin, turns


def _fewer(labels: Array) -> tuple[Array, Index]:
    """Labels that cover these at no higher cost, and the cheapest that each one stands for."""
    kept = np.argsort(labels[:, COST], kind="stable")
    labels, grades = labels[kept], 256
    while len(labels) > _MOST_LABELS:
        labels, first = _merged(labels, grades)
        kept, grades = kept[first], grades // 2
    covers = np.tri(len(labels), k=-1, dtype=bool)  # by label and cheaper label
    for low, high in zip(labels.T[_LOWS], labels.T[_HIGHS], strict=True):
        covers &= (low <= low[:, None]) & (high >= high[:, None])
    needed = ~covers.any(axis=1)
    return labels[needed], kept[needed]


def _merged(labels: Array, grades: int) -> tuple[Array, Index]:
    """Labels whose ends fall in the same `grades` become one that covers them all. That admits
    more paths, so the cost stays a lower bound. They come and go in order of cost."""
    key = np.zeros(len(labels), dtype=np.intp)
    for ends in labels.T[:COST]:
        values, rank = np.unique(ends, return_inverse=True)
        key = key * grades + rank * grades // len(values)
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    merged = labels[first]
    for low, high in zip(_LOWS, _HIGHS, strict=True):
        np.minimum.at(merged[:, low], group, labels[:, low])
        np.maximum.at(merged[:, high], group, labels[:, high])
    order = np.argsort(first)
    return merged[order], first[order]
