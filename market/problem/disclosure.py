"""True costs that a rule makes the firms disclose, and the day as redispatch then sees it."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from market.records import Cost, MarketDay, Rules, Storage, Unit


def with_units(day: MarketDay, change: Callable[[Unit], Unit]) -> MarketDay:
    """`change` meets them in the order of `all_units`."""
    units = tuple(map(change, day.units))
    dsos = tuple(replace(dso, units=tuple(map(change, dso.units))) for dso in day.dsos)
    return replace(day, units=units, dsos=dsos)


def disclosing(offered: MarketDay, true_day: MarketDay) -> MarketDay:
    """Each offer that differs from its true cost, with that cost beside it."""
    true_units = iter(true_day.all_units)

    def unit_of(unit: Unit) -> Unit:
        true = next(true_units)
        if costs_alike(unit, true):
            return unit
        return replace(unit, disclosed=Cost(true.cost_a, true.cost_b, true.steps))

    def store_of(store: Storage, true: Storage) -> Storage:
        return store if store.cost == true.cost else replace(store, disclosed_cost=true.cost)

    storage = tuple(map(store_of, offered.storage, true_day.storage))
    return replace(with_units(offered, unit_of), storage=storage)


def costs_alike(one: Unit, other: Unit) -> bool:
    if one is other or len(one.steps) != len(other.steps):
        return one is other
    return bool(np.all(one.cost_b == other.cost_b) and np.all(one.cost_a == other.cost_a))


def second_stage(day: MarketDay, rules: Rules) -> tuple[MarketDay, Rules]:
    """The costs that redispatch minimises and pays. Withheld capacity stays withheld. They are the
    arguments themselves if those costs are the offers."""
    if not rules.redispatches_at_cost:
        return day, rules
    if rules.offer_cap < inf:
        rules = replace(rules, offer_cap=inf)
    if any(unit.disclosed for unit in day.all_units):
        day = with_units(day, _unit_at_cost)
    if any(store.disclosed_cost is not None for store in day.storage):
        day = replace(day, storage=tuple(map(_store_at_cost, day.storage)))
    return day, rules


def _unit_at_cost(unit: Unit) -> Unit:
    return replace(unit, **vars(unit.disclosed), disclosed=None) if unit.disclosed else unit


def _store_at_cost(store: Storage) -> Storage:
    cost = store.disclosed_cost
    return store if cost is None else replace(store, cost=cost, disclosed_cost=None)
