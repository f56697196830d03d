"""How far the followers can move at given prices, and where a monotone test turns true."""

from collections.abc import Callable

import numpy as np

from market.problem.resources import Resources
from market.records import Array, Mask

_STEPS = np.linspace(0.0, 1.0, 9)[:, None]


def least_mw(res: Resources, price: Array, low: Array, high: Array) -> Array:
    """The least that each resource injects if its own price is at least `price`."""
    slope, at_b = res.supply
    wanted = (price - res.b) * slope + at_b
    return np.minimum(np.maximum(wanted, low), high)


def most_mw(res: Resources, price: Array, low: Array, high: Array) -> Array:
    """The most that each resource injects if its own price is at most `price`."""
    return least_mw(res, price + 1e-9, low, high)


def crossing(
    passed: Callable[[Array], Mask], low: Array, high: Array, rounds: int
) -> tuple[Array, Array]:
    """Narrow each interval to where `passed` turns true. It is tested by step and interval."""
    columns = np.arange(len(low))
    for _ in range(rounds):
        steps = low + _STEPS * (high - low)
        failed = (~passed(steps[1:-1])).sum(axis=0)
        low, high = steps[failed, columns], steps[failed + 1, columns]
    return low, high
