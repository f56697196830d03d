"""A guess at where profit peaks, from the offers already tried. A wrong guess costs one try."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from agents.search.offer_space import STEPS, Point
from market.records import Array

REACH = 3  # steps from the centre within which a fit is trusted


def fitted_peak(profits: Mapping[Point, float], centre: Point, step: int) -> Array:
    """The top of a quadratic fitted round the centre.

    Slope and markup are near substitutes, so profit has a ridge that no single lever can follow.
    """
    cleared = {point: profit for point, profit in profits.items() if np.isfinite(profit)}
    places = (np.array(list(cleared)) - centre) / step
    rises = np.array(list(cleared.values())) - profits[centre]
    weights = (1 + (places**2).sum(axis=1)) ** -2.0
    terms = np.array([_terms(place) for place in places])
    fit = np.linalg.lstsq(terms * weights[:, None], rises * weights, rcond=None)[0]
    fit /= np.abs(fit).max() or 1.0
    bounds = [(max(-at / step, -REACH), min((STEPS - at) / step, REACH)) for at in centre]
    top = minimize(lambda place: -fit @ _terms(place), np.zeros(len(centre)), bounds=bounds)
    return centre + top.x * step


def _terms(place: Array) -> Array:
    return np.concatenate([place, np.outer(place, place)[np.triu_indices(len(place))]])
