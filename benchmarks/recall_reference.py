"""A firm's best offer, found with none of the product's search code.

With one price and flat costs every offer that can be best is enumerated. Elsewhere over 2,000
offers are tried, and the best few are refined. A one-bus market is scanned with the merit order
below, and any other with real clearings. The profit reported always comes from a real clearing.
"""

from collections.abc import Callable, Mapping
from dataclasses import astuple, replace
from itertools import product
from math import prod

import numpy as np
from scipy.stats import qmc

from market.offers import Offer
from market.outcome import ClearingError
from market.records import Array, MarketDay
from sim import Scenario
from sim.games import game_of

Mixtures = Mapping[str, Mapping[Offer, float]]
Draws = list[tuple[dict[str, Offer], float]]
Profits = Callable[[Array], Array]  # for rows of slope, markup and withhold

HAIR = 1e-5
SCANNED = 1024  # on a grid, and as many again spread between its points


def best_profit(scenario: Scenario, mixtures: Mixtures, firm: str) -> tuple[float, Offer]:
    game = game_of(scenario, scenario.dates[0])
    game = replace(game, options=replace(game.options, prove=False, explain=False))
    rivals = {name: mixture for name, mixture in mixtures.items() if name != firm}
    draws = [
        (dict(zip(rivals, (offer for offer, _ in drawn), strict=True)), prod(p for _, p in drawn))
        for drawn in product(*(mixture.items() for mixture in rivals.values()))
    ]

    def cleared(levers: Array) -> float:
        offer = Offer(*levers.round(6).tolist())
        try:
            return sum(p * game.payoff({**d, firm: offer}).profits[firm] for d, p in draws)
        except ClearingError:
            return -np.inf

    day, settings = game.days[0], scenario.agent_settings(firm)
    low, high = np.array([settings.slope_range, settings.markup_range, settings.withhold_range]).T
    if not any(np.any(unit.cost_a) for unit in day.units_of(firm)):
        high[0] = low[0]
    if len(day.buses) > 1 or day.storage or day.commits:
        best = _dense(lambda rows: np.array([cleared(row) for row in rows]), low, high)
        return cleared(best), Offer(*best.round(6).tolist())

    order = MeritOrder(day, firm, draws, game.rules.price_cap)
    if order.a.any():
        best = _dense(order.profits, low, high)
    else:
        corners = order.corners(low, high)
        best = corners[order.profits(corners).argmax()]
    found, expected = cleared(best), order.profits(best[None])[0]
    if abs(found - expected) > 1e-4 * abs(found) + 0.1:
        raise RuntimeError(f"{firm} earns {found} at {best}, and {expected} in the merit order")
    return found, Offer(*best.round(6).tolist())


def _dense(profits: Profits, low: Array, high: Array) -> Array:
    free = np.flatnonzero(high > low)
    if not len(free):
        return low

    def levers(shares: Array) -> Array:
        rows = np.tile(low, (len(shares), 1))
        rows[:, free] += shares * (high - low)[free]
        return rows.round(6)

    side = round(SCANNED ** (1 / len(free)))
    grid = np.array(list(product(np.linspace(0, 1, side), repeat=len(free))))
    shares = np.vstack([grid, qmc.Sobol(len(free), seed=0).random(SCANNED)])
    values, rng, peaks = profits(levers(shares)), np.random.default_rng(0), []
    for _ in range(3):
        centre, top = shares[values.argmax()], values.max()
        values = np.where(np.abs(shares - centre).max(axis=1) < 1.5 / side, -np.inf, values)
        for radius in np.geomspace(1 / side, 1e-5, 14):
            along = np.vstack([np.eye(len(free)), -np.eye(len(free))]) * rng.uniform(0.5, 1)
            near = centre + radius * np.vstack([along, rng.uniform(-1, 1, (3, len(free)))])
            found = profits(levers(near.clip(0, 1)))
            if found.max() > top:
                centre, top = near.clip(0, 1)[found.argmax()], found.max()
        peaks.append((top, centre))
    return levers(max(peaks, key=lambda peak: peak[0])[1][None])[0]


class MeritOrder:
    """One bus with inelastic load, where a shortage sets the price at the cap."""

    def __init__(self, day: MarketDay, firm: str, draws: Draws, cap: float) -> None:
        self.load, self.cap = day.buses[0].load_mw, cap
        self.own = np.array([unit.owner == firm for unit in day.units])
        self.a, self.b, self.most = np.array(
            [(unit.cost_a, unit.cost_b, unit.max_mw[0]) for unit in day.units]
        ).T
        self.draws = [
            (np.array([astuple(offers.get(unit.owner, Offer())) for unit in day.units]), chance)
            for offers, chance in draws
        ]

    def profits(self, rows: Array) -> Array:
        return sum(
            (chance * self._profits(rows, others) for others, chance in self.draws), 0 * rows[:, 0]
        )

    def _profits(self, rows: Array, others: Array) -> Array:
        levers = np.where(self.own[:, None], rows[:, None], others)
        slope, markup, withhold = np.moveaxis(levers, 2, 0)
        most, first = self.most * (1 - withhold), self.b + markup
        rise = np.maximum(2 * self.a * slope * most, HAIR / 100)
        knots = np.sort(np.hstack([first, first + rise]), axis=1)

        def output(prices: Array) -> Array:
            return most[:, None] * ((prices[..., None] - first[:, None]) / rise[:, None]).clip(0, 1)

        curves = zip(output(knots).sum(axis=2), knots, strict=True)
        price = np.array([np.interp(self.load, *curve, right=self.cap) for curve in curves])
        mw = output(price)
        return ((price[..., None] - self.b - self.a * mw) * mw * self.own).sum(axis=(1, 2))

    def corners(self, low: Array, high: Array) -> Array:
        """With flat costs, profit is linear in each lever until the firm passes a rival's offer or
        the load uses up a step. So the best offer lies at, or a hair from, such a corner."""
        passes = [(self.b + o[:, 1])[~self.own, None] - self.b[self.own] for o, _ in self.draws]
        found = []
        for markup in _beside(np.ravel(passes), low[1], high[1]):
            used_up = []
            for others, _ in self.draws:
                order = np.argsort(self.b + np.where(self.own, markup, others[:, 1]))
                own = (self.most * self.own)[order].cumsum()
                rivals = (self.most * (1 - others[:, 2]) * ~self.own)[order].cumsum()
                used_up.append(1 - ((self.load[:, None] - rivals[own > 0]) / own[own > 0]).ravel())
            shares = _beside(np.concatenate(used_up), low[2], high[2])
            found += [(low[0], markup, withhold) for withhold in shares]
        return np.array(found)


def _beside(values: Array, low: float, high: float) -> Array:
    near = np.concatenate([[low, high], values - HAIR, values + HAIR])
    return np.unique(near.clip(low, high).round(6))
