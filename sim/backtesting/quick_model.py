"""Prices at any point, in milliseconds: a merit order on offers that are linear in the keys."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from market.records import Array
from scenarios import InputError
from sim.backtesting.keys import Point, Variants
from sim.backtesting.merit_order import merit_order_prices, store_tiers
from sim.backtesting.offer_stack import Stack, offer_stack
from sim.workers import Pool

_SECANT = 0.1  # of a key's range


def nudged(point: Point, place: int, step: float) -> Point:
    """With one key moved by `step`: up, unless its range ends first."""
    position = point[place] + step
    position = position if position <= 1 else max(point[place] - step, 0.0)
    return (*point[:place], position, *point[place + 1 :])


class QuickModel:
    """Building a scenario's days takes far longer than a merit order does. So they are built once
    for each key, and the offers at other points are extrapolated."""

    def __init__(self, variants: Variants, days: Sequence[date], point: Point, pool: Pool) -> None:
        self._variants, self._days, self.made_at = variants, days, point
        moved = [nudged(point, at, key.step(_SECANT)) for at, key in enumerate(variants.keys)]
        stacks = pool.map(_valid_stack, [point, *moved], pool.share(variants), days)
        self._stack, self._point = next(stacks), point
        self._slopes = [
            _slopes(self._stack, stack, other[at] - point[at])
            for at, (other, stack) in enumerate(zip(moved, stacks, strict=True))
        ]
        self._tiers = store_tiers(self._stack)

    @property
    def sees(self) -> list[bool]:
        """For each key, whether it changes anything that this model has."""
        return list(map(bool, self._slopes))

    @property
    def cells(self) -> int:
        return self._stack["size"].size

    def move_to(self, point: Point) -> None:
        """Make the offers exact at this point, and keep their slopes."""
        if point != self._point:
            stack = offer_stack(self._variants, self._days, point)
            if _are_alike(stack, self._stack):
                self._stack, self._point = stack, point

    def prices(self, point: Point) -> Array:
        return merit_order_prices(self._stack_at(point), self._tiers)

    def prices_beside(self, point: Point, others: Sequence[Point]) -> list[Array]:
        stack = self._stack_at(point)
        moved = (self._moved(stack, np.subtract(other, point)) for other in others)
        return [merit_order_prices(own, self._tiers) for own in moved]

    def _stack_at(self, point: Point) -> Stack:
        return self._moved(self._stack, np.subtract(point, self._point))

    def _moved(self, stack: Stack, changes: Array) -> Stack:
        moved = dict(stack)
        for slopes, change in zip(self._slopes, changes.tolist(), strict=True):
            for name, slope in slopes.items() if change else ():
                moved[name] = moved[name] + change * slope
        return moved


def _valid_stack(variants: Variants, days: Sequence[date], point: Point) -> Stack:
    try:
        return offer_stack(variants, days, point)
    except InputError:
        return {}


def _are_alike(one: Stack, other: Stack) -> bool:
    return bool(one and other) and all(one[name].shape == other[name].shape for name in one)


def _slopes(stack: Stack, moved: Stack, change: float) -> dict[str, np.ndarray]:
    """In single precision, which halves their memory."""
    names = stack if _are_alike(stack, moved) else ()
    differences = ((name, moved[name] - stack[name]) for name in names)
    return {
        n: (d / change).astype(np.float32)
        for n, d in differences
        if np.abs(d).max(initial=0) > 1e-9
    }
