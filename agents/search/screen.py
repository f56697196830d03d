"""A rough market that values many offers in the time of one clearing.

It is a merit order with one price. It has no commitment, no lines but those of a bus that can
export only so much, and stores that keep their truthful schedule until load would be shed. Where
the real market is no more than that, it is exact. It only ever chooses what to clear.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agents.search.boxes import Trial
from agents.search.game import Game
from agents.search.mixtures import Draws
from market.clearing import clear
from market.horizon import kept
from market.offers import AnyOffer, Offer, with_offers
from market.outcome import ClearingError
from market.problem.blanks import ample_mw
from market.problem.curves import Blocks, blocks_of, table
from market.records import LOADS, Array, Index, MarketDay, Mask, Rules, Unit

_STORE_HOURS = 6  # over which a store is taken to spread its energy in a shortage
_CELLS = 500_000  # in one array, at most


class _Supply(NamedTuple):
    """Blocks, along the last axis: `width` MW each, offered from `start` to `start + rise`."""

    start: Array
    rise: Array
    width: Array

    def taken(self, price: Array) -> Array:
        share = (price[..., None] - self.start) / self.rise
        return self.width * np.minimum(np.maximum(share, 0.0), 1.0)


class _Residual(NamedTuple):
    """By draw, period and knot: rising prices, and the demand that the rivals leave at each."""

    prices: Array
    left: Array


class Screen:
    def __init__(self, game: Game) -> None:
        self._weights = game.weights
        self._days = [_RoughDay(_uncommitted(kept(day), game.rules), game) for day in game.days]

    def against(self, agent: str, rivals: Draws) -> Callable[[Sequence[Offer]], tuple[Array, ...]]:
        """A function of offers. By offer and draw, it gives the agent's profit, and its output and
        prices, which have a further axis."""
        residuals = [day.residual(agent, rivals) for day in self._days]

        def outcomes(offers: Sequence[Offer]) -> tuple[Array, ...]:
            levers = np.array([(offer.slope, offer.markup, offer.withhold) for offer in offers])
            days = zip(self._days, residuals, self._weights, strict=True)
            profit, mwh, price = zip(
                *(day.outcomes(agent, levers, left, weight) for day, left, weight in days),
                strict=True,
            )
            return (
                np.sum(profit, axis=0),
                np.concatenate(mwh, axis=2),
                np.concatenate(price, axis=2),
            )

        return outcomes


def expected_trials(outcomes: tuple[Array, ...], rivals: Draws) -> list[Trial]:
    profit, mwh, price = outcomes
    chances, count = np.array([chance for _, chance in rivals]), len(profit)
    sold = (mwh * chances[:, None]).reshape(count, -1)
    return list(map(Trial, (profit @ chances).tolist(), sold, price.reshape(count, -1)))


class _RoughDay:
    def __init__(self, day: MarketDay, game: Game) -> None:
        self.day, self.rules, self.ample = day, game.rules, ample_mw(day)
        units = day.all_units
        self.units: dict[str, list[Unit]] = {agent: [] for agent in (LOADS, *game.agents)}
        for unit in sorted(units, key=lambda unit: unit.bus):
            self.units[LOADS if unit.is_bid else unit.owner].append(unit)
        self.traded, self.reserve = self._stores(game)
        self.demand = table(len(day.periods), day.buses, "load_mw").sum(axis=1)
        self.demand -= sum(self.traded.values())
        self.export = self._export_limits()
        # Flat offers get this slope, so that equal ones share in proportion.
        cap = abs(self.rules.price_cap)
        self.tick = 1e-7 * min(max(*(np.abs(u.cost_b).max() for u in units), 1e-3 * cap), cap)
        self.blocks = lru_cache(maxsize=None)(self._blocks)
        self.rival = lru_cache(maxsize=2000)(self._rival)

    def _stores(self, game: Game) -> tuple[dict[str, Array], Array]:
        """What each agent sells besides its units' output, and what stores add in a shortage."""
        day, periods = self.day, len(self.day.periods)
        traded, reserve = {agent: np.zeros(periods) for agent in game.agents}, np.zeros(periods)
        for dso in day.dsos:
            traded[dso.name] -= table(periods, dso.nodes, "load_mw").sum(axis=1)
        if not day.storage and not day.dsos:
            return traded, reserve
        try:
            usual = with_offers(day, dict.fromkeys(game.agents, Offer()))
            outcome = clear(usual, replace(game.rules, pricing="lmp"), game.options).outcome
        except ClearingError:
            return traded, reserve
        for store, mw in zip(day.storage, (outcome.discharge - outcome.charge).T, strict=True):
            traded[store.owner] += mw
            reserve += np.clip(store.discharge_mw - mw, 0.0, self.ample)
        for dso, feeder in zip(day.dsos, outcome.feeders, strict=True):
            moved = (feeder.discharge - feeder.charge).sum(axis=1) - feeder.shift.sum(axis=1)
            traded[dso.name] += moved
            shifted = sum(node.shift_down * node.load_mw for node in dso.nodes)
            stored = sum(
                min(s.discharge_mw, (s.soc_max_mwh - s.soc_min_mwh) / _STORE_HOURS)
                for s in dso.storage
            )
            reserve += np.clip(shifted + stored - moved, 0.0, self.ample)
        return traded, reserve

    def _export_limits(self) -> dict[str, Array]:
        """By unit on the grid: the most that its bus can use or send away."""
        day = self.day
        most = {bus.name: np.maximum(bus.load_mw, 0.0) for bus in day.buses}
        outlets: list[tuple[str, Array | float]] = [
            *((bus, line.limit_mw) for line in day.lines for bus in (line.from_bus, line.to_bus)),
            *((link.from_bus, link.limit_mw) for link in day.links),
            *((link.to_bus, link.reverse_limit_mw) for link in day.links),
            *((unit.bus, -unit.min_mw) for unit in day.units if unit.is_bid),
            *((store.node, store.charge_mw) for store in day.storage),
            *((dso.bus, -self.traded[dso.name]) for dso in day.dsos),
        ]
        for bus, mw in outlets:
            most[bus] = most[bus] + mw
        return {unit.name: most[unit.bus] for unit in day.units}

    def _blocks(self, agent: str, offer: AnyOffer | None) -> tuple[Blocks, Array, Array]:
        """At true cost if there is no offer. For each block, also its unit's capacity and export
        limit."""
        periods, units = len(self.day.periods), self.units[agent]
        units = [offer.for_unit(unit) for unit in units] if offer else units
        blocks = blocks_of(units, Rules(price_cap=np.inf), periods, self.ample)
        exports = [self.export.get(unit.name, np.full(periods, np.inf)) for unit in units]
        limits = blocks.by_unit(blocks.upper), np.reshape(exports, (-1, periods)).T
        return blocks, limits[0][:, blocks.unit], limits[1][:, blocks.unit]

    def _supply(self, agent: str, found: tuple[Blocks, Array, Array], levers: Array) -> _Supply:
        """`levers` has slope, markup and withhold along its first axis."""
        (blocks, most, exports), (slope, markup, withhold) = found, levers
        most = np.minimum(np.where(most > 0, most * (1 - withhold), most), exports)
        width = np.clip(most - blocks.start, 0.0, blocks.end - blocks.start)
        start = blocks.marginal(blocks.lower) + 2 * blocks.a * blocks.start * (slope - 1) + markup
        cap = np.inf if agent == LOADS else self.rules.offer_cap
        top, start = np.minimum(start + 2 * blocks.a * slope * width, cap), np.minimum(start, cap)
        return _Supply(start, top - start + self.tick, width)

    def _rival(self, agent: str, offer: AnyOffer) -> tuple[Array, Array]:
        """Its must-run output, and its supply."""
        found = self._blocks(agent, offer)
        supply = self._supply(agent, found, np.array([1.0, 0.0, 0.0]))
        return found[0].lower.sum(axis=1), np.array(supply)

    def residual(self, agent: str, rivals: Draws) -> _Residual:
        floor, cap, curves = self.rules.price_floor, self.rules.price_cap, []
        ends = np.full((len(self.demand), 2), (floor, cap))
        for offers, _ in rivals:
            others = [self.rival(a, offers.get(a, Offer())) for a in self.units if a != agent]
            start, rise, width = np.concatenate([supply for _, supply in others], axis=2)
            knots = np.hstack([ends, start, start + rise])
            order = np.argsort(knots, axis=1)
            knots = np.take_along_axis(knots, order, axis=1)
            bends = np.hstack([0 * ends, width / rise, -width / rise]).astype(np.longdouble)
            slopes = np.take_along_axis(bends, order, axis=1).cumsum(axis=1)
            supplied = (slopes[:, :-1] * np.diff(knots)).cumsum(axis=1).astype(float)
            supplied = np.hstack([0 * ends[:, :1], supplied])
            left = (self.demand - sum(least for least, _ in others))[:, None] - supplied
            curves.append(np.array([knots, left]))
        size = max(curve.shape[2] for curve in curves)  # an offer can leave a block empty
        even = [curve[..., np.minimum(np.arange(size), curve.shape[2] - 1)] for curve in curves]
        return _Residual(*np.stack(even, axis=1))

    def outcomes(
        self, agent: str, levers: Array, residual: _Residual, weight: float
    ) -> tuple[Array, Array, Array]:
        found = self.blocks(agent, Offer())
        cells = len(levers) * len(residual.left) * found[1].size
        if cells > _CELLS and len(levers) > 1:
            halves = (
                self.outcomes(agent, half, residual, weight) for half in np.array_split(levers, 2)
            )
            profit, mwh, price = map(np.concatenate, zip(*halves, strict=True))
            return profit, mwh, price
        (blocks, _, exports), rules = found, self.rules
        offered = self._supply(agent, found, levers.T[:, :, None, None, None])
        least = blocks.lower.sum(axis=1)
        price = _crossing(offered, _Residual(residual.prices, residual.left - least[:, None]))
        taken = offered.taken(np.minimum(price, rules.price_cap))
        is_short = offered.width.sum(axis=3) + least + self.reserve < residual.left[..., -1] - 1e-7
        price = np.where(is_short, rules.price_cap, price.clip(rules.price_floor, rules.price_cap))

        mw = taken.sum(axis=3) + least + self.traded[agent]
        revenue = mw * price
        if agent in self.day.gencos and not rules.redispatches and taken.size:
            as_bid = rules.pricing in ("hybrid", "pay_as_bid") and rules.loading <= 0
            held = (blocks.start + taken >= exports - 1e-6) | as_bid
            if held.any():
                discounts = self._discounts(agent, blocks, offered, taken, price) * held
                revenue = revenue - (discounts * taken).sum(axis=3)
        hedged = sum(contract.mw for contract in self.day.contracts if contract.owner == agent)
        profit = revenue - hedged * price - self._cost(agent, blocks, taken)
        paid = np.divide(revenue, mw, out=price, where=np.abs(mw) > 1e-6)
        return profit.sum(axis=2) * self.day.hours * weight, mw * self.day.hours * weight, paid

    def _discounts(
        self, agent: str, blocks: Blocks, offered: _Supply, taken: Array, price: Array
    ) -> Array:
        """By block: how far the dearest offer that runs at its bus lies below the price."""
        buses = [self.units[agent][g].bus for g in blocks.unit]
        _, firsts, places = np.unique(buses, return_index=True, return_inverse=True)
        asked = offered.start + (offered.rise - self.tick) * taken / np.maximum(
            offered.width, 1e-12
        )
        dearest = np.maximum.reduceat(np.where(taken > 0, asked, -np.inf), firsts, axis=3)
        return np.where(taken > 0, np.maximum(price[..., None] - dearest[..., places], 0.0), 0.0)

    def _cost(self, agent: str, offered: Blocks, taken: Array) -> Array | float:
        """For an hour, up to a constant."""
        if not taken.size:
            return 0.0
        true = self.blocks(agent, None)[0]
        mw = np.add.reduceat(taken + offered.lower, np.flatnonzero(offered.first), axis=3)
        inside = np.minimum(np.maximum(mw[..., true.unit], true.start), true.end)
        return true.cost(inside - true.start * ~true.first).sum(axis=3)


def _crossing(offered: _Supply, residual: _Residual) -> Array:
    """By offer, draw and period: the lowest price at which the agent supplies what is left.

    Both curves are straight between their knots. So the price is narrowed down to two neighbouring
    knots of the residual demand, and then to two of the agent's own.
    """
    shape = (len(offered.width), *residual.left.shape[:2])
    rows = np.arange(shape[1] * shape[2]).reshape(shape[1:]) * residual.left.shape[2]

    def supplied(price: Array) -> Array:
        return offered.taken(price).sum(axis=3) + 1e-7

    prices, left = residual.prices.ravel(), residual.left.ravel()
    below = rows + _last(
        lambda n: supplied(prices[rows + n]) < left[rows + n], residual.left.shape[2] - 1, shape
    )
    low, high = prices[below], prices[below + 1]
    slope = (left[below + 1] - left[below]) / np.maximum(high - low, 1e-300)

    def shortfall(price: Array) -> Array:
        return left[below] + slope * (price - low) - supplied(price)

    ends = np.full((*offered.rise.shape[:3], 2), (-np.inf, np.inf))
    starts = np.broadcast_to(offered.start, offered.rise.shape)
    knots = np.sort(np.concatenate([ends, starts, starts + offered.rise], axis=3))
    own_rows = np.arange(knots[..., 0].size).reshape(knots.shape[:3]) * knots.shape[3]

    def knot(number: Index) -> Array:
        return np.minimum(np.maximum(knots.ravel()[own_rows + number], low), high)

    number = _last(lambda n: shortfall(knot(n)) > 0, knots.shape[3] - 1, shape)
    first, last = knot(number), knot(number + 1)
    before, after = np.maximum(shortfall(first), 0.0), np.minimum(shortfall(last), 0.0)
    return first + (last - first) * before / np.maximum(before - after, 1e-300)


def _last(holds: Callable[[Index], Mask], count: int, shape: tuple[int, ...]) -> Index:
    """By bisection: the last number below `count` for which something holds, or else 0."""
    found = np.zeros(shape, dtype=np.intp)
    for bit in reversed(range((count - 1).bit_length())):
        further = np.minimum(found + 2**bit, count - 1)
        found = np.where(holds(further), further, found)
    return found


def _uncommitted(day: MarketDay, rules: Rules) -> MarketDay:
    """Any unit may run from zero, and its cost of being on is spread over its capacity."""

    def freed(unit: Unit) -> Unit:
        if unit.on is None:
            return replace(unit, thermal=None)
        fixed = unit.cost_c * (rules.commitment != "none") / np.maximum(unit.max_mw, 1e-6)
        most = np.where(unit.on == 0, 0.0, unit.max_mw)
        cost = unit.cost_b + np.where(most > 0, fixed, 0.0)
        least = np.where(unit.on == 1, unit.min_mw, 0.0)
        return replace(unit, cost_b=cost, min_mw=least, max_mw=most, on=None, thermal=None)

    return replace(day, units=tuple(map(freed, day.units)), reserves=())
