"""Guesses at where profit peaks, from the offers already tried. A wrong guess costs one try."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np

from agents.search.offer_space import STEPS, Point
from market.records import Array

REACH = 3  # steps from the centre within which a fit is trusted


def vertex(x: Sequence[int], y: Sequence[float]) -> float:
    """The top of a parabola through three points, or else the best of them."""
    if x[0] < x[1] < x[2] and np.isfinite(y).all():
        left, right = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
        if left > right:
            top = (x[0] + x[1] + (x[2] - x[0]) * left / (left - right)) / 2
            return min(max(top, x[0]), x[2])
    return x[max((1, 0, 2), key=y.__getitem__)]


def fitted_peak(
    profits: Mapping[Point, float], centre: Point, step: int, levers: list[int]
) -> Array:
    """The top of a quadratic fitted round the centre, when only `levers` move.

    Slope and markup are near substitutes, so profit has a ridge that no single lever can follow.
    """
    values = np.array(list(profits.values()))
    cleared = np.isfinite(values)
    places = (np.array(list(profits))[cleared] - centre) / step
    weights = (1 + (places**2).sum(axis=1)) ** -2.0
    rises = values[cleared] - profits[centre]
    fit = np.linalg.lstsq(_terms(places) * weights[:, None], rises * weights, rcond=None)[0]
    top, at = np.zeros(len(centre)), np.array(centre)
    low, high = np.maximum(-at / step, -REACH), np.minimum((STEPS - at) / step, REACH)
    for reach in REACH / 4.0 ** np.arange(4):
        near = np.clip(top + reach * _grid(len(centre), tuple(levers)), low, high)
        top = near[(_terms(near) @ fit).argmax()]
    return at + top * step


@cache
def _grid(size: int, levers: tuple[int, ...]) -> Array:
    sides = (np.linspace(-1, 1, 9) if lever in levers else [0.0] for lever in range(size))
    return np.array(list(product(*sides)))


def _terms(places: Array) -> Array:
    pairs = [(i, j) for i in range(places.shape[1]) for j in range(i + 1)]
    return np.column_stack([places, *(places[:, i] * places[:, j] for i, j in pairs)])
