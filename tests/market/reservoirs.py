"""Seeded stores with an inflow, a standing loss or an end value."""

from dataclasses import replace

import numpy as np

from market.records import Storage
from tests.market.markets import series


def reservoir(bus, power, energy, start, inflow=None, periods=1, pump=0.0, **more):
    arrives = None if inflow is None else series(inflow, periods)
    more = {"owner": "H", "ends_free": "end_value" in more} | more
    return Storage("lake", bus, pump, power, 0.0, energy, start, inflow_mw=arrives, **more)


def with_reservoir(day, seed):
    rng, periods = np.random.default_rng([seed, 2]), len(day.periods)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def between(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 2)

    store = reservoir(
        pick(*(bus.name for bus in day.buses)),
        between(4, 16),
        20.0,
        between(0, 20),
        pick(None, between(0, 6, periods), between(0, 25, periods)),
        periods,
        pump=pick(0.0, between(3, 10), between(3, 10)),
        charge_efficiency=pick(1.0, 0.85),
        discharge_efficiency=pick(1.0, 1.0, 0.9),
        cost=pick(0.0, between(1, 5)),
        standing_loss=pick(0.0, between(0.01, 0.2)),
        **pick({}, {"ends_free": True}, {"end_value": between(5, 35)}),
    )
    return replace(day, storage=(*day.storage, store))
