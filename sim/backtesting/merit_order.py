"""An offer stack's prices, for all its days at once. They guide a fit, and are never reported."""

from collections.abc import Callable

import numpy as np

from market.records import Array, Index
from sim.backtesting.offer_stack import Stack

_STORE_TIERS = 3
# The shares of their power, from full discharge to full charge, at which stores see the price.
_LEVELS = np.linspace(-1.0, 1.0, 9)
_HALVINGS = 22


class _Supply:
    """Each period's supply curve: a step for each flat block, and a ramp for each rising one."""

    def __init__(self, stack: Stack) -> None:
        price, size, rise = stack["price"], np.maximum(stack["size"], 0.0), stack["rise"]
        rising = np.flatnonzero(rise.max(axis=0) > 0)
        self._rows, self._floor = np.arange(len(price))[:, None], stack["floor"][:, None]
        if len(rising):
            width = np.maximum(rise[:, rising], 1e-4)
            slope = size[:, rising] / width
            size[:, rising] = 0.0
            bends = np.hstack([np.zeros_like(size), -slope])
            bends[:, rising] = slope
            price = np.hstack([price, price[:, rising] + width])
            size = np.hstack([size, np.zeros_like(slope)])
        order = np.argsort(price, axis=1)
        order += self._rows * price.shape[1]
        self._price, self._step = price.take(order), size.take(order)
        added = self._step
        if len(rising):
            added = added.copy()
            added[:, 1:] += bends.take(order).cumsum(axis=1)[:, :-1] * np.diff(self._price, axis=1)
        self._total = added.cumsum(axis=1)

    def price_at(self, demand: Array) -> Array:
        """`demand` is by period and case."""
        rows, last = self._rows, self._total.shape[1] - 1
        low, high = np.zeros(demand.shape, dtype=np.intp), np.full(demand.shape, last)
        for _ in range(last.bit_length()):
            middle = (low + high) // 2
            is_short = self._total[rows, middle] < demand
            low, high = (
                np.where(is_short, np.minimum(middle + 1, last), low),
                np.where(is_short, high, middle),
            )
        before = np.maximum(high - 1, 0)
        start, end = self._total[rows, before], self._total[rows, high] - self._step[rows, high]
        share = np.clip((demand - start) / np.maximum(end - start, 1e-9), 0.0, 1.0)
        share[demand >= end] = 1.0
        price = self._price[rows, before] * (1 - share) + self._price[rows, high] * share
        return np.where(demand < 0, self._floor, price)


def store_tiers(stack: Stack) -> list[Index]:
    """A few groups of about equal power, the keenest first."""
    power = stack["discharge"].mean(axis=0)
    order = np.lexsort((-stack["efficiency"].mean(axis=0), stack["spread"].mean(axis=0)))
    order = order[power[order] > 0]
    middles = (power[order].cumsum() - power[order] / 2) / max(power.sum(), 1e-9)
    tiers = (order[(middles * _STORE_TIERS).astype(int) == tier] for tier in range(_STORE_TIERS))
    return [tier for tier in tiers if len(tier)]


def merit_order_prices(stack: Stack, tiers: list[Index]) -> Array:
    supply, demand = _Supply(stack), stack["demand"]
    prices = supply.price_at(demand[:, None])[:, 0]
    for tier in tiers:
        prices, bought = _with_stores(supply, demand, stack, tier)
        demand = demand + bought
    return prices


def _with_stores(supply: _Supply, demand: Array, stack: Stack, tier: Index) -> tuple[Array, Array]:
    """The prices, and the MW that the tier buys. Each day it sells above one price and buys below
    another, so that its energy balances, it earns its spread, and it cycles at most once."""
    day = stack["day"].round().astype(int)
    charge, discharge, energy = (
        np.maximum(stack[name][:, tier], 1e-9) for name in ("charge", "discharge", "energy")
    )
    efficiency, spread = (
        np.average(np.maximum(stack[name][:, tier], least), axis=1, weights=discharge)
        for name, least in (("efficiency", 0.01), ("spread", 0.0))
    )
    charge, discharge, energy = charge.sum(axis=1), discharge.sum(axis=1), energy.sum(axis=1)
    powers = _LEVELS * np.where(_LEVELS < 0, discharge[day, None], charge[day, None])
    seen = supply.price_at(demand[:, None] + powers).T
    idle = len(_LEVELS) // 2
    widths = np.maximum(np.diff(seen, axis=0), 1e-2)

    def sold(price: Array) -> Array:
        shares = np.clip((seen[1 : idle + 1] - price[day]) / widths[:idle], 0.0, 1.0)
        return shares.mean(axis=0) * discharge[day]

    def bought(price: Array) -> Array:
        return np.clip((price[day] - seen[idle:-1]) / widths[idle:], 0.0, 1.0).mean(0) * charge[day]

    def daily(mw: Array) -> Array:
        return np.bincount(day, mw * stack["hours"]).astype(float)

    def root(rising: Callable[[Array], Array]) -> Array:
        low, high = np.full(len(energy), seen.min() - 1), np.full(len(energy), seen.max() + 1)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_below = rising(middle) < 0
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return (low + high) / 2

    def worth_selling(buy: Array) -> Array:
        return np.maximum(buy / efficiency + spread, buy)

    buy = root(lambda p: efficiency * daily(bought(p)) - daily(sold(worth_selling(p))))
    sell = np.maximum(worth_selling(buy), root(lambda p: energy - daily(sold(p))))
    buy = np.minimum(buy, root(lambda p: efficiency * daily(bought(p)) - energy))
    prices = np.clip(np.clip(seen[idle], buy[day], sell[day]), seen[0], seen[-1])
    return prices, bought(buy) - sold(sell)
