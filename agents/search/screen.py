"""A rough market that values hundreds of offers in the time of one clearing.

It has one price, no lines but those of a bus that can export only so much, and stores that keep
their truthful schedule until load would be shed. It only ever chooses what to clear.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from agents.search.game import Game
from agents.search.mixtures import Draws, Offers
from market.clearing import clear
from market.commitment.solve import Commitment
from market.horizon import kept
from market.offers import with_offers
from market.outcome import ClearingError
from market.problem.blanks import ample_mw
from market.problem.curves import Blocks, blocks_of, table
from market.problem.fleet import as_committed
from market.records import Array, MarketDay, Mask, Rules, Unit

_HALVINGS = 17
_STORE_HOURS = 6  # over which a store is taken to spread its energy in a shortage


@dataclass(frozen=True, eq=False)
class _Supply:
    """Blocks by period, after any leading axes: `width` MW, offered from `start` to `start +
    rise`."""

    least: Array  # by period: must-run output
    start: Array
    rise: Array
    width: Array

    def taken(self, price: Array) -> Array:
        return self.width * np.minimum(
            np.maximum((price[..., None] - self.start) / self.rise, 0.0), 1.0
        )


class _Fleet(NamedTuple):
    """Some units' blocks and, for each block, three limits of its unit."""

    blocks: Blocks
    capacity: Array
    export: Array
    offer_cap: Array


class Screen:
    def __init__(self, game: Game, commitment: str = "") -> None:
        self._game, held = game, Commitment.from_code(commitment, game.days[0])
        self._days = [_RoughDay(kept(as_committed(held.applied_to(d))), game) for d in game.days]

    def profits(self, agent: str, levers: Array, rivals: Draws) -> Array:
        """The agent's expected profit for each row of slope, markup and withhold."""
        total = np.zeros(len(levers))
        for day, weight in zip(self._days, self._game.weights, strict=True):
            own = day.own_supply(agent, levers)
            for offers, probability in rivals:
                total += weight * probability * day.profits(agent, own, offers)
        return total


class _RoughDay:
    def __init__(self, day: MarketDay, game: Game) -> None:
        self.day, self.rules, periods = day, game.rules, len(day.periods)
        self.ample = ample_mw(day)
        self.bought = {
            dso.name: table(periods, dso.nodes, "load_mw").sum(axis=1) for dso in day.dsos
        }
        self.reserve = np.zeros(periods)
        self.stored = {owner: np.zeros(periods) for owner in day.gencos}
        try:
            truthful = clear(day, replace(game.rules, pricing="lmp"), game.options).outcome
            feeders = truthful.feeders
            for store, mw in zip(
                day.storage, (truthful.discharge - truthful.charge).T, strict=True
            ):
                self.stored[store.owner] += mw
                self.reserve += np.clip(store.discharge_mw - mw, 0.0, self.ample)
        except ClearingError:
            feeders = ()
        for dso, feeder in zip(day.dsos, feeders, strict=False):
            moved = (feeder.discharge - feeder.charge).sum(axis=1) - feeder.shift.sum(axis=1)
            self.bought[dso.name] = self.bought[dso.name] - moved
            shifted = sum(node.shift_down * node.load_mw for node in dso.nodes)
            stored = sum(
                min(s.discharge_mw, (s.soc_max_mwh - s.soc_min_mwh) / _STORE_HOURS)
                for s in dso.storage
            )
            self.reserve += np.clip(shifted + stored - moved, 0.0, self.ample)
        self.demand = table(periods, day.buses, "load_mw").sum(axis=1) + sum(self.bought.values())
        self.demand -= sum(self.stored.values())
        self.export = {bus.name: np.maximum(bus.load_mw, 0.0) for bus in day.buses}
        for line in day.lines:
            for bus in (line.from_bus, line.to_bus):
                self.export[bus] = self.export[bus] + line.limit_mw
        for link in day.links:
            self.export[link.from_bus] = self.export[link.from_bus] + link.limit_mw
            self.export[link.to_bus] = self.export[link.to_bus] + link.reverse_limit_mw
        for bus, most in [(u.bus, -u.min_mw) for u in day.units if u.is_bid]:
            self.export[bus] = self.export[bus] + most
        for dso in day.dsos:
            self.export[dso.bus] = self.export[dso.bus] + self.bought[dso.name]
        self._fleets: dict[str, _Fleet] = {}
        self._rivals: dict[tuple[object, ...], tuple[Array, Array]] = {}
        # Flat offers get this slope, so that supply is a function of the price.
        cap = abs(self.rules.price_cap)
        self.tick = 1e-4 * min(max(*(np.abs(u.cost_b).max() for u in _units(day)), 1e-3 * cap), cap)

    def _fleet(self, units: list[Unit]) -> _Fleet:
        periods = len(self.day.periods)
        blocks = blocks_of(units, Rules(price_cap=np.inf), periods, self.ample)
        on_grid = {unit.name for unit in self.day.units}
        exports = [
            self.export[u.bus] if u.name in on_grid else np.full(periods, np.inf) for u in units
        ]
        return _Fleet(
            blocks,
            blocks.by_unit(blocks.upper)[:, blocks.unit],
            np.reshape(exports, (-1, periods)).T[:, blocks.unit],
            np.where([units[g].is_bid for g in blocks.unit], np.inf, self.rules.offer_cap),
        )

    def _own(self, agent: str) -> _Fleet:
        if agent not in self._fleets:
            self._fleets[agent] = self._fleet(self.day.units_of(agent))
        return self._fleets[agent]

    def _supply(self, fleet: _Fleet, levers: Array | None = None) -> _Supply:
        """With `levers`, one for each row."""
        blocks, most, exports, cap = fleet
        slope, markup, withhold = (1.0, 0.0, 0.0) if levers is None else levers.T[:, :, None, None]
        most = np.minimum(np.where(most > 0, most * (1 - withhold), most), exports)
        width = np.clip(most - blocks.start, 0.0, blocks.end - blocks.start)
        start = blocks.marginal(blocks.lower) + 2 * blocks.a * blocks.start * (slope - 1) + markup
        top, start = np.minimum(start + 2 * blocks.a * slope * width, cap), np.minimum(start, cap)
        return _Supply(blocks.lower.sum(axis=1), start, top - start + self.tick, width)

    def own_supply(self, agent: str, levers: Array) -> tuple[_Supply, _Supply]:
        """As offered, and at true cost."""
        own = self._own(agent)
        return self._supply(own, levers), self._supply(own)

    def _residual(self, agent: str, offers: Offers) -> tuple[Array, Array]:
        """By period: rising prices, and the demand that the rivals leave at each."""
        key = (agent, *offers.items())
        if key not in self._rivals:
            units = _units(with_offers(self.day, offers))
            others = self._supply(self._fleet([u for u in units if u.owner != agent or u.is_bid]))
            ends = np.full((len(self.demand), 2), (self.rules.price_floor, self.rules.price_cap))
            prices = np.sort(np.hstack([ends, others.start, others.start + others.rise]), axis=1)
            prices = np.clip(prices, *ends[0])
            if len(self._rivals) > 500:
                self._rivals.clear()
            self._rivals[key] = (
                prices,
                (self.demand - others.least - others.taken(prices.T).sum(axis=2)).T,
            )
        return self._rivals[key]

    def profits(self, agent: str, own: tuple[_Supply, _Supply], offers: Offers) -> Array:
        (offered, true), rules = own, self.rules
        prices, left = self._residual(agent, offers)
        left = left - offered.least[:, None]
        # One table serves all periods, if each period's prices are moved past the last one's.
        apart = np.arange(len(prices)) * 2.0 * (rules.price_cap - rules.price_floor)
        known = (prices + apart[:, None]).ravel(), left.ravel()
        tops = (offered.start + offered.rise).max(axis=2, initial=-np.inf)
        inner = prices[:, [1, -2]]
        low = np.minimum(offered.start.min(axis=2, initial=np.inf), inner[:, 0]).clip(
            min=rules.price_floor
        )
        step = (
            np.maximum(tops, inner[:, 1] * (inner[:, 1] < rules.price_cap)).clip(
                max=rules.price_cap
            )
            - low
        )
        for _ in range(_HALVINGS):
            step = step / 2
            short = offered.taken(low + step).sum(axis=2) < np.interp(low + step + apart, *known)
            low = low + step * short
        taken = offered.taken(low + step / 2)
        price = np.where(
            offered.width.sum(axis=2) + self.reserve < left[:, -1], rules.price_cap, low + step / 2
        )
        paid = price[..., None] + 0 * taken
        # A block that its bus's lines hold back, or any under pay-as-bid, gets only its own offer.
        at_offer = offered.start + offered.rise * taken / np.maximum(offered.width, 1e-12)
        if agent not in self.bought and rules.pricing != "redispatch":
            as_bid = rules.pricing != "lmp" and rules.loading <= 0
            held = self._held(agent, taken) | as_bid
            paid = np.where(held, np.minimum(at_offer, paid), paid)
        cost = taken * (
            true.start + (true.rise - self.tick) * taken / np.maximum(2 * true.width, 1e-12)
        )
        hedged = sum(contract.mw for contract in self.day.contracts if contract.owner == agent)
        traded = self.stored.get(agent, 0.0) - self.bought.get(agent, 0.0) - hedged
        fixed = price * (offered.least + traded)
        return ((paid * taken - cost).sum(axis=(1, 2)) + fixed.sum(axis=1)) * self.day.hours

    def _held(self, agent: str, taken: Array) -> Mask:
        own = self._own(agent)
        return own.blocks.start + taken >= own.export - 1e-6


def _units(day: MarketDay) -> list[Unit]:
    return [*day.units, *(unit for dso in day.dsos for unit in dso.units)]
