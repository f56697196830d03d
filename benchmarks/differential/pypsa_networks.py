"""Small PyPSA networks, in which a few attributes from PyPSA's own tables are varied."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.differential.pypsa_batches import Batch, Clock, Network, declared
from benchmarks.differential.pypsa_values import (
    DROPPED_WHOLE,
    FIXED,
    KINDS,
    VALUES,
    companions,
    elements,
)
from benchmarks.differential.verdicts import SEEDS_AT_ONCE, Imported, Trial, Variation

SNAPSHOTS = 6
# Those from 21:00 and from 15:00 run into a second day.
CLOCKS = (
    *[Clock("21:00", 1.0, SNAPSHOTS)] * 3,
    *[Clock("00:00", 1.0, SNAPSHOTS), Clock("08:00", 0.5, SNAPSHOTS)] * 2,
    *[Clock("15:00", 3.0, SNAPSHOTS)] * 3,
)


@cache
def choices() -> list[tuple[str, str, bool]]:
    """Each element, attribute, and whether it is a series."""
    return [
        (element, attribute, over_time)
        for element, kind in KINDS.items()
        for attribute, varies in declared(kind).varying.items()
        if attribute not in FIXED
        for over_time in (False, True)[: 1 + varies]
    ]


def trial(seed: int) -> Trial:
    """The first variation goes through all choices in turn. Up to three more are drawn from those
    that shape a dispatch, half of them for the same element."""
    rng = np.random.default_rng([seed, 1])
    picked = [choices()[seed * 101 % len(choices())]]
    shaping = [choice for choice in choices() if choice[1] in VALUES and _shapes(choice)]
    for _ in range(rng.choice(4, p=(0.15, 0.45, 0.3, 0.1))):
        near = [choice for choice in shaping if choice[0] == picked[-1][0]]
        pool = near if near and rng.random() < 0.5 else shaping
        picked.append(pool[rng.integers(len(pool))])
    variations = [
        Variation(element, (name, *companions(element, name)), int(rng.integers(2**31)), over_time)
        for element, name, over_time in picked
    ]
    return Trial(seed, tuple(variations))


def _shapes(choice: tuple[str, str, bool]) -> bool:
    element, attribute, _ = choice
    if element in DROPPED_WHOLE:
        return False
    is_of_commitment = any(word in attribute for word in ("_time", "start_", "shut_", "stand_by"))
    if is_of_commitment:
        return element in ("unit", "plant")
    return not any(word in attribute for word in ("_nom_", "maint", "delay"))


def network(of: Trial) -> Network:
    """The plain network has the elements that the seed's own trial varies, and some others."""
    wanted = {v.element for v in trial(of.seed).variations if v.element not in DROPPED_WHOLE}
    wanted |= {v.element for v in of.variations}
    found = elements(np.random.default_rng([of.seed, 2]), wanted, SNAPSHOTS)
    for variation in of.variations:
        _vary(found[variation.element], variation)
    if any(attributes.get("committable") for attributes in found.values()):
        for attributes in found.values():  # HiGHS cannot solve a mixed-integer quadratic program
            attributes.pop("marginal_cost_quadratic", None)
    for attributes in found.values():
        attributes.pop("investment_period", None)  # an error in a network of one period
        if not attributes.get("active", True):  # PyPSA cannot build such a model
            attributes.pop("e_sum_min", None)
            attributes.pop("e_sum_max", None)
    return found


def _vary(attributes: dict[str, Any], variation: Variation) -> None:
    rng, table = np.random.default_rng(variation.draw), declared(KINDS[variation.element])
    for name in variation.attributes:
        is_series = variation.over_time and name == variation.attributes[0]
        draw: Callable[..., Any] = VALUES.get(name) or _any_value(table.loc[name])
        values = [draw(rng, variation.element) for _ in range(SNAPSHOTS if is_series else 1)]
        attributes[name] = np.array(values, dtype=float) if is_series else values[0]
        if is_series and name.endswith("_set") and KINDS[variation.element] != "loads":
            attributes[name][rng.random(SNAPSHOTS) < 0.6] = np.nan


def _any_value(declaration: pd.Series) -> Callable[..., Any]:
    """For an attribute with no values of its own, such as one that a later PyPSA adds."""
    return lambda rng, _: {
        "boolean": not declaration["default"],
        "string": "other",
        "int": int(rng.integers(2, 5)),
    }.get(declaration["type"], round(rng.uniform(0.1, 0.9), 3))


def _batch(trials: Sequence[Trial]) -> Batch:
    (clock,) = {CLOCKS[t.seed // SEEDS_AT_ONCE % len(CLOCKS)] for t in trials}
    return Batch([network(t) for t in trials], clock)


def imports(trials: Sequence[Trial]) -> list[Imported]:
    return _batch(trials).imports()


def optima(trials: Sequence[Trial]) -> list[float | None]:
    return _batch(trials).optima()
