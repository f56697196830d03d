"""Some days' offers as arrays, at one price for the whole grid and with no limits across time."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from math import inf

import numpy as np

from agents.strategies import Fixed, make_strategy
from market.offers import with_offers
from market.records import Array, MarketDay, Rules, Unit
from scenarios.days.residual_load import fixed_load
from sim.backtesting.keys import Point, Variants

# By period and block: `price` at the block's start, its `rise` to the end, and `size` in MW.
# By period: `demand` above all minimum outputs, the price `floor`, `hours`, and the `day`'s number.
# By day and store: the entries of _STORE_FIELDS.
Stack = dict[str, Array]

_UNLIMITED_MW = 1e7
_BLOCK_FIELDS = ("price", "rise", "size")
_STORE_FIELDS = ("charge", "discharge", "energy", "efficiency", "spread")


def offer_stack(variants: Variants, days: Sequence[date], point: Point) -> Stack:
    scenario = variants.at(point)
    strategies = {name: make_strategy(scenario.agent_settings(name)) for name in scenario.agents}
    strategies |= variants.strategies
    offers = {name: own.always for name, own in strategies.items() if isinstance(own, Fixed)}
    stacks = []
    for number, day in enumerate(days):
        true = max(scenario.forecast(day), key=lambda forecast: forecast.weight).day
        stack = _of_day(true, with_offers(true, offers), scenario.rules)
        stacks.append(stack | {"day": np.full(true.kept, float(number))})
    width = max(stack["size"].shape[1] for stack in stacks)
    for stack in stacks:
        missing = ((0, 0), (0, width - stack["size"].shape[1]))
        stack |= {name: np.pad(stack[name], missing) for name in _BLOCK_FIELDS}
    return {name: np.concatenate([stack[name] for stack in stacks]) for name in stacks[0]}


def _edges(true: Unit) -> list[float]:
    """Where its offer may step. They come from the true unit, so no markup changes their number."""
    edges = [step.from_mw for step in true.steps]
    if true.usual and true.usual.at_minimum is not None:
        edges.append(true.usual.freed_minimum_mw)
    return [-inf, *sorted(edges), inf]


def _of_day(true: MarketDay, offered: MarketDay, rules: Rules) -> Stack:
    units = offered.all_units
    a, b, least, most = np.empty((4, len(units), len(true.periods)))
    blocks = []
    for place, (unit, own) in enumerate(zip(units, true.all_units, strict=True)):
        a[place], b[place], least[place], most[place] = (
            unit.cost_a,
            unit.cost_b,
            unit.min_mw,
            unit.max_mw,
        )
        if unit.on is not None:
            least[place] *= unit.on == 1
            most[place, unit.on == 0] = 0.0
        for start, end in pairwise(_edges(own)):
            steps = sum(step.rise for step in unit.steps if step.from_mw <= start)
            blocks.append((place, start, end, steps))
    least, most = (mw.clip(-_UNLIMITED_MW, _UNLIMITED_MW) for mw in (least, most))
    places, *figures = np.array(blocks).reshape(-1, 4).T
    of = places.astype(int)
    starts, ends, rises = (figure[:, None] for figure in figures)
    low, high = (np.clip(edge, least[of], most[of]) for edge in (starts, ends))
    first, last = (
        np.minimum(2 * a[of] * mw + b[of] + rises, rules.offer_cap) for mw in (low, high)
    )
    load = fixed_load(true)
    ones = np.ones(len(load))
    by_period = {
        "price": np.vstack([first, rules.price_cap * ones]).T,  # the last block is shed load
        "rise": np.vstack([last - first, 0 * ones]).T,
        "size": np.vstack([high - low, _UNLIMITED_MW * ones]).T,
        "demand": load - least.sum(axis=0),
        "floor": rules.price_floor * ones,
        "hours": true.hours * ones,
    }
    return {name: values[: true.kept] for name, values in by_period.items()} | _stores(offered)


def _stores(day: MarketDay) -> Stack:
    stores = [*day.storage, *(store for dso in day.dsos for store in dso.storage)]
    figures = [
        (
            store.charge_mw,
            store.discharge_mw,
            (store.soc_max_mwh - store.soc_min_mwh) * store.discharge_efficiency,
            store.charge_efficiency * store.discharge_efficiency,
            store.cost,
        )
        for store in stores
    ]
    columns = np.minimum(np.reshape(figures, (-1, len(_STORE_FIELDS))), _UNLIMITED_MW).T
    return {name: column[None] for name, column in zip(_STORE_FIELDS, columns, strict=True)}
