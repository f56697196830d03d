"""The test of conduct and impact, which puts true costs in the place of some offers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count, zip_longest
from typing import TypeVar

import numpy as np

from market.outcome import Mitigation, Outcome
from market.problem.blanks import ample_mw
from market.problem.curves import blocks_of
from market.problem.disclosure import costs_alike, with_units
from market.records import Array, CostStep, MarketDay, Mask, Rules, Unit
from market.verification.mitigation import check_mitigation

Cleared = TypeVar("Cleared")
_ROUNDING = 1e-9  # of a price: an offer or an impact exactly at its threshold passes


def mitigated(
    days: Sequence[MarketDay],
    true_days: Sequence[MarketDay],
    rules: Rules,
    clear: Callable[[Sequence[MarketDay]], tuple[Cleared, Sequence[Outcome]]],
    already: Mask | bool = False,
) -> tuple[Cleared, list[Mitigation]]:
    """`clear` clears a day's scenarios together, and each is judged on its own prices. Offers that
    were `already` replaced stay so."""
    pairs = list(zip(days, true_days, strict=True))
    tests = [_conduct(day, true_day, rules) for day, true_day in pairs]
    failed = [_exceeds(test.offer, test.cost + rules.conduct_threshold) for test in tests]
    tried: dict[bytes, tuple[Cleared, Sequence[Outcome], list[MarketDay]]] = {}

    def cleared(masks: Sequence[Mask]) -> tuple[Cleared, Sequence[Outcome], list[MarketDay]]:
        if (key := np.array(masks).tobytes()) not in tried:
            offers = [_at_cost(*pair, mask) for pair, mask in zip(pairs, masks, strict=True)]
            tried[key] = *clear(offers), offers
        return tried[key]

    before, after = cleared([own & already for own in failed])[1], cleared(failed)[1]
    for s, both in enumerate(zip(before, after, strict=True)):
        high, low = (_prices(rules, outcome) for outcome in both)
        matters = _exceeds(high, low + rules.impact_threshold).any(axis=1, keepdims=True)
        fall = np.fmax.reduce(high - low, axis=1)
        tests[s] = replace(tests[s], price_fall=fall, replaced=failed[s] & (matters | already))
    found, _, final = cleared([test.replaced for test in tests])
    for pair, day, test in zip(pairs, final, tests, strict=True):
        check_mitigation(*pair, day, rules, test, already)
    return found, tests


def _exceeds(price: Array, limit: Array) -> Mask:
    return price - limit > _ROUNDING * (1 + np.abs(limit))


def _prices(rules: Rules, outcome: Outcome) -> Array:
    """Redispatch at offers pays a local monopolist without moving its zone's price, so there the
    second stage's nodal prices count too."""
    if rules.redispatches_at_cost or not (outcome.unconstrained and outcome.least_cost):
        return outcome.price
    return np.hstack([outcome.price, (outcome.held or outcome.least_cost).price])


def _conduct(day: MarketDay, true_day: MarketDay, rules: Rules) -> Mitigation:
    """Where each offer lies furthest above its cost. That is at an end of one of its blocks."""
    units, true_units, periods = day.all_units, true_day.all_units, len(day.periods)
    offer, cost, at_mw = np.zeros((3, periods, len(units)))
    tested = [g for g, unit in enumerate(units) if not costs_alike(unit, true_units[g])]
    if tested:
        blocks = blocks_of([_free_to_stop(units[g]) for g in tested], rules, periods, ample_mw(day))
        start, end, rows = blocks.start, blocks.end, np.arange(periods)
        offered = np.array([blocks.marginal(blocks.lower), blocks.marginal(blocks.upper)])
    for n, g in enumerate(tested):
        own, true = blocks.unit == n, true_units[g]
        low, high = start[:, own].T, end[:, own].T
        middle, spread = true.marginal_cost((low + high) / 2), true.cost_a * (high - low)
        costs = np.vstack([middle - spread, middle + spread])
        offers = offered[:, :, own].transpose(0, 2, 1).reshape(costs.shape)
        excess = np.where(np.vstack([high > low] * 2), offers - costs, -np.inf)
        worst, has_choice = (excess.argmax(axis=0), rows), (high > low).any(axis=0)
        offer[:, g], cost[:, g] = offers[worst] * has_choice, costs[worst] * has_choice
        at_mw[:, g] = np.vstack([low, high])[worst]
    return Mitigation(offer, cost, at_mw, np.zeros(periods), np.zeros(offer.shape, dtype=bool))


def _free_to_stop(unit: Unit) -> Unit:
    """A unit that can be off offers its minimum output too."""
    return unit if unit.on is None else replace(unit, min_mw=np.minimum(unit.min_mw, 0.0))


def _at_cost(day: MarketDay, true_day: MarketDay, replaced: Mask) -> MarketDay:
    """`replaced` is by period and unit. Withheld capacity stays withheld."""
    if not replaced.any():
        return day
    true_units, columns = iter(true_day.all_units), count()

    def unit_of(unit: Unit) -> Unit:
        true, when = next(true_units), replaced[:, next(columns)]
        if not when.any():
            return unit

        def mixed(cost: float | Array, offer: float | Array) -> float | Array:
            return cost if when.all() or np.all(cost == offer) else np.where(when, cost, offer)

        # A usual offer can put a step of its own before the true ones.
        pairs = zip_longest(unit.steps[::-1], true.steps[::-1], fillvalue=CostStep(0.0, 0.0))
        steps = [CostStep(own.from_mw, mixed(real.rise, own.rise)) for own, real in pairs]
        return replace(
            unit,
            cost_a=mixed(true.cost_a, unit.cost_a),
            cost_b=mixed(true.cost_b, unit.cost_b),
            cost_c=mixed(true.cost_c, unit.cost_c),
            steps=true.steps if when.all() else tuple(steps[::-1]),
        )

    return with_units(day, unit_of)
