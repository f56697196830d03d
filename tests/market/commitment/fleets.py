"""Seeded fleets on small grids, with all that a commitment must work beside."""

from dataclasses import replace
from math import inf

import numpy as np

from market.records import CostStep, Thermal
from tests.market.markets import random_market, series, unit, with_traders

KINDS = ("bids", "stores", "links", "reserves", "outages")


def fleet_on_a_grid(seed, periods=5, curved=True):
    """A unit at each bus takes any surplus, at a price, so that every day can clear."""
    rng = np.random.default_rng([seed, 2])
    day = random_market(seed, periods, dso=seed % 3 == 0)

    def committable(plant):
        least, most, hot = rng.uniform(4, 15), plant.max_mw[0], rng.uniform(0, 150)
        was_on = rng.random() < 0.5
        limits = Thermal(
            ((0, hot), (2, hot + rng.uniform(0, 90)))[: rng.integers(3)],
            float(rng.choice([0, 20])),
            *rng.integers(0, 4, 2).tolist(),
            *rng.choice([8, 20, inf], 2),
            *rng.choice([16, 25, inf], 2),
            rng.choice([least + 1, None]) if was_on else 0.0,
            int(rng.integers(1, 4)) * (1 if was_on else -1),
        )
        return replace(
            plant,
            cost_a=plant.cost_a * curved,
            cost_c=rng.uniform(0, 90),
            steps=(CostStep(0.8 * most, 4.0),)[: rng.integers(2)],
            min_mw=series(least, periods),
            thermal=limits,
            on=series(np.nan, periods),
        )

    sinks = [unit(f"sink {b}", b, -20, 0, least=-60, periods=periods) for b in "123"]
    peaker = unit("peaker", "3", 150, 30, periods=periods)
    day = replace(day, units=(*map(committable, day.units), peaker, *sinks))
    day = with_traders(day, seed, " ".join(kind for kind in KINDS if rng.random() < 0.4))
    return replace(day, hours=0.5 if seed % 7 == 6 else 1.0, lookahead=seed % 2)


def scaled_load(day, factor):
    return replace(day, buses=tuple(replace(b, load_mw=b.load_mw * factor) for b in day.buses))
