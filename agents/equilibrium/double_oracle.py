"""A mixed equilibrium by double oracle: solve the game of a few offers, and add best replies."""

from collections.abc import Mapping, Sequence
from itertools import combinations as pairs_of
from itertools import product

import numpy as np

from agents.equilibrium import finite_game
from agents.equilibrium.dynamics import SAME_OFFER
from agents.search.best_offer import peaks
from agents.search.game import Payoff
from agents.search.mixtures import Mixtures, Offers, combinations, playing, pure
from agents.search.offer_space import STRIDES, apart
from agents.search.plans import Plan, expect, must_clear, together
from agents.search.replies import Hints, Reply, refute, respond
from agents.search.requests import Request
from agents.search.study import Study
from market.offers import AnyOffer, Offer
from market.records import Array

CONTINUUM = 12  # a mixture of so many offers stands for a range, and is refined no further
MOVE_SHARE = 0.5  # of the target: an agent takes up a new offer for this gain


class Mixing:
    def __init__(
        self, study: Study, label: str, offers: Offers, earlier: Mapping[str, Sequence[AnyOffer]]
    ) -> None:
        """`earlier` holds offers that are worth another look, the likeliest last."""
        self.study, self.label = study, label
        self.mixtures: Mixtures = pure(offers)
        self.left = {agent: list(dict.fromkeys(earlier.get(agent, ()))) for agent in study.spaces}
        self._rounds = 0
        # Where offers are flat, every hair of undercutting pays. A grid spreads them evenly.
        self._strides = list(STRIDES)
        self._content: dict[str, Mixtures] = {}  # the mixtures that an agent last had no reply to

    @property
    def is_finished(self) -> bool:
        """Whether offers spread over a range so finely that more would only cost time."""
        is_range = max(map(len, self.mixtures.values())) >= CONTINUUM
        return is_range and self._strides[0] < STRIDES[0]

    @property
    def hints(self) -> Hints:
        return {agent: left[-2:] for agent, left in self.left.items()}

    def round(self) -> Plan[bool]:
        """Each agent replies once. Returns whether there is more to do."""
        study, largest = self.study, 0.0
        for agent in study.spaces:
            if self._content.get(agent) == self.mixtures:
                continue
            worthwhile = (yield from self._targets())[agent] * MOVE_SHARE
            effort = study.quick_effort(worthwhile / 2, self._strides[0])
            label = f"{self.label} mixing {self._rounds}"
            reply = yield from respond(
                study, agent, self.mixtures, label, self.left[agent][-1:], effort
            )
            if reply.gain > worthwhile:
                largest = max(largest, MOVE_SHARE * reply.gain / worthwhile)
                yield from self.take_up({agent: self._worth_adding(agent, reply)})
            else:
                self._content[agent] = self.mixtures
        self._rounds += 1
        if largest <= 1 and self._strides[1:] and not self.is_finished:
            del self._strides[0]
            self._content.clear()
            return True
        return largest > 1

    def is_refuted(self, label: str) -> Plan[bool]:
        """Whether a full search finds a gain above the target. Such offers are taken up."""
        targets = yield from self._targets()
        found = yield from refute(self.study, self.mixtures, label, self.hints, targets)
        gainers = [agent for agent, reply in found.items() if reply.gain > targets[agent]]
        yield from self.take_up({agent: [found[agent].offer] for agent in gainers})
        return bool(gainers)

    def _targets(self) -> Plan[dict[str, float]]:
        """By agent, the gain in $ that may be left."""
        study, now = self.study, (yield from must_clear(self.mixtures, "quick"))
        share = max(study.settings.relative_epsilon, study.negligible)
        return {agent: share * study.stake(agent, now) for agent in study.spaces}

    def _worth_adding(self, agent: str, reply: Reply) -> list[AnyOffer]:
        """A wide mixture takes up several offers at once."""
        gains = {o: gain for o, gain in reply.gains.items() if gain > 0 and isinstance(o, Offer)}
        count, spacing = len(self.mixtures[agent]), max(self._strides[0], SAME_OFFER)
        return [reply.offer, *peaks(self.study.spaces[agent], gains, count, spacing)[1:]]

    def take_up(self, new: Mapping[str, Sequence[AnyOffer]]) -> Plan[None]:
        """Solves the game of the offers played and the new ones, and of any left that then pay."""
        pools = {agent: list(mixture) for agent, mixture in self.mixtures.items()}
        while new:
            for agent, offers in new.items():
                pools[agent] = list(dict.fromkeys([*pools[agent], *offers]))
            yield from self._solve(pools)
            new = yield from self._tempting(pools)
        for agent in self.left:
            unused = [
                o for o in (*self.left[agent], *pools[agent]) if o not in self.mixtures[agent]
            ]
            self.left[agent] = list(dict.fromkeys(reversed(unused)))[::-1]

    def _tempting(self, pools: dict[str, list[AnyOffer]]) -> Plan[dict[str, list[AnyOffer]]]:
        """The offers that were left lately, and pay again."""
        pairs = [
            (agent, offer)
            for agent, left in self.left.items()
            for offer in left[-2 * len(self.mixtures[agent]) :]
            if offer not in pools[agent]
        ]
        now, targets = (yield from must_clear(self.mixtures, "quick")), (yield from self._targets())
        answers = yield from together(
            expect(combinations(playing(self.mixtures, *pair)), "quick") for pair in pairs
        )
        found: dict[str, list[AnyOffer]] = {}
        for (agent, offer), answer in zip(pairs, answers, strict=True):
            least = now.profits[agent] + MOVE_SHARE * targets[agent]
            if isinstance(answer, Payoff) and answer.profits[agent] > least:
                found.setdefault(agent, []).append(offer)
        return found

    def _solve(self, pools: dict[str, list[AnyOffer]]) -> Plan[None]:
        """Keeps the old mixtures if the new ones would draw offers that do not clear together."""
        study, players = self.study, [agent for agent in pools if len(pools[agent]) > 1]
        now = yield from must_clear(self.mixtures, "quick")
        cells = [dict(zip(pools, cell, strict=True)) for cell in product(*pools.values())]
        answers = yield [Request.of(cell, "quick") for cell in cells]
        if not players:
            return
        table = np.array(
            [
                [a.profits[agent] if isinstance(a, Payoff) else np.nan for a in answers]
                for agent in players
            ]
        ) / [[study.stake(agent, now)] for agent in players]
        table = np.where(np.isnan(table), np.nanmin(table, axis=1, keepdims=True) - 100, table)
        prior = [
            np.array([self.mixtures[agent].get(offer, 0.0) for offer in pools[agent]]) * 0.9
            + 0.1 / len(pools[agent])
            for agent in players
        ]
        shape = [len(players), *(len(pools[agent]) for agent in players)]
        payoffs = table.reshape(shape)
        solved = finite_game.equilibrium(payoffs, prior)
        mixtures = dict(self.mixtures)
        for number, agent in enumerate(players):
            solved[number] = self._merged(agent, pools[agent], payoffs, solved, number)
            pairs = zip(pools[agent], solved[number].tolist(), strict=True)
            mixtures[agent] = {offer: chance for offer, chance in pairs if chance > 0}
        if isinstance((yield from expect(combinations(mixtures), "quick")), Payoff):
            self.mixtures = mixtures

    def _merged(
        self, agent: str, offers: list[AnyOffer], payoffs: Array, solved: list[Array], number: int
    ) -> Array:
        """The agent's probabilities, with offers that differ by a hair, and pay everybody alike
        in every draw, merged into the likelier one."""
        played = [np.flatnonzero(chances) for chances in solved]
        pay = np.moveaxis(payoffs[np.ix_(np.arange(len(payoffs)), *played)], number + 1, 0)
        chances, space = solved[number].copy(), self.study.spaces[agent]
        daily = [
            (n, space.point(offer), row)
            for n, row in zip(played[number], pay, strict=True)
            if isinstance(offer := offers[n], Offer)
        ]
        daily.sort(key=lambda entry: -chances[entry[0]])
        for (kept, point, row), (other, near, other_row) in pairs_of(daily, 2):
            alike = np.abs(row - other_row).max() <= self.study.settings.relative_epsilon
            if alike and chances[kept] and apart(point, near) <= SAME_OFFER:
                chances[kept], chances[other] = chances[kept] + chances[other], 0.0
        return chances
