"""The limits that PyPSA puts on the `p` of a generator or a link."""

import numpy as np

from market.records import Array
from scenarios.importers.pypsa.elements import Element


def of_capacity(element: Element, attribute: str, capacity: float) -> Array:
    """By snapshot. No limit, times a share of 0, is 0."""
    shares = element.series(attribute)
    if np.isnan(shares).any() and attribute.endswith("max_pu"):
        raise element.refusal(f"has a gap in its {attribute}")
    return np.where(np.nan_to_num(shares) == 0, 0.0, shares * capacity)


def power_range(element: Element) -> tuple[Array, Array]:
    """By snapshot, without `p_set`."""
    size = element.capacity("p_nom")
    return of_capacity(element, "p_min_pu", size), of_capacity(element, "p_max_pu", size)


def held_range(element: Element) -> tuple[Array, Array]:
    """The same, but at `p_set` where that is given."""
    fixed = element.series("p_set")
    low, high = (np.where(np.isnan(fixed), end, fixed) for end in power_range(element))
    return low, high
