"""Reduces a weighted sample to a few of its members."""

import numpy as np

from market.records import Array


def reduce_sample(sample: Array, weights: Array, count: int) -> tuple[list[int], Array]:
    """Forward selection: each step keeps the row that brings the rest closest to a kept one.

    Returns the kept rows in the sample's order, and their weights: each row's own, plus that of
    the dropped rows nearest to it.
    """
    if count >= len(sample):
        return list(range(len(sample))), weights / weights.sum()
    from scipy.spatial.distance import pdist, squareform

    distances = squareform(pdist(sample))
    distances /= distances.max() or 1.0
    weights = weights / weights.sum()
    nearest = np.ones(len(sample))
    kept: list[int] = []
    for _ in range(count):
        # Two neighbours often tie exactly; rounding keeps the choice the same on every machine.
        remaining = np.round(weights @ np.minimum(distances, nearest[:, None]), 11)
        remaining[kept] = np.inf
        kept.append(int(np.argmin(remaining)))
        nearest = np.minimum(nearest, distances[:, kept[-1]])
    kept.sort()
    homes = np.argmin(distances[:, kept], axis=1)
    homes[kept] = np.arange(count)
    return kept, np.bincount(homes, weights, count).astype(float)
