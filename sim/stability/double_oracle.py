"""A mixed equilibrium by double oracle: solve the game of a few offers, and add best replies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from agents.search import finite_game
from agents.search.best_offer import Effort
from agents.search.mixtures import Mixtures, Offers, combinations, playing, pure
from agents.search.offer_space import STEPS
from agents.search.requests import Request
from agents.strategies import Payoff
from market.offers import AnyOffer, daily_part
from sim.stability.plans import Plan, expect, must_clear, together
from sim.stability.replies import Reply, respond
from sim.stability.study import Study

# Where offers are flat, every hair of undercutting pays. A small market can afford many offers,
# and a grid spreads them evenly.
STRIDES = (STEPS // 16, STEPS // 32, STEPS // 64, STEPS // 320, 1)
CONTINUUM = 12  # a mixture of so many offers stands for a range, and is refined no further
MOVE_SHARE = 0.5  # of the target: an agent takes up a new offer for this gain
REMEMBERED = 2  # offers that an agent has left, and checks again whenever the mixtures change


class Mixing:
    def __init__(
        self, study: Study, label: str, offers: Offers, earlier: Mapping[str, Sequence[AnyOffer]]
    ) -> None:
        """`earlier` holds offers that are worth another look, the likeliest last."""
        self.study, self.label = study, label
        self.mixtures: Mixtures = pure(offers)
        self.left = {agent: list(dict.fromkeys(earlier.get(agent, ()))) for agent in study.spaces}
        self._rounds = 0
        self._strides = list(STRIDES) if study.small_game else [1]
        self._content: dict[str, Mixtures] = {}  # the mixtures that an agent last had no reply to

    @property
    def is_finished(self) -> bool:
        """Whether offers spread over a range so finely that more would only cost time."""
        is_range = max(map(len, self.mixtures.values())) >= CONTINUUM
        return is_range and self._strides[0] <= STRIDES[2]

    def round(self) -> Plan[bool]:
        """Each agent replies once. Returns whether there is more to do."""
        study, largest, moved = self.study, 0.0, False
        effort = replace(study.quick_effort, stride=self._strides[0])
        for agent in study.spaces:
            if self._content.get(agent) == self.mixtures:
                continue
            reply, gain = yield from self._reply(agent, effort)
            largest = max(largest, gain)
            if gain > MOVE_SHARE * study.settings.relative_epsilon:
                moved = True
                yield from self.take_up({agent: self._worth_adding(reply)})
            else:
                self._content[agent] = self.mixtures
        self._rounds += 1
        if not moved and self._strides[1:] and not self.is_finished:
            del self._strides[0]
            self._content.clear()
            return True
        return moved and (len(self._strides) > 1 or largest > study.settings.relative_epsilon)

    def _reply(self, agent: str, effort: Effort) -> Plan[tuple[Reply, float]]:
        now = yield from self._payoff(self.mixtures)
        label = f"{self.label} mixing {self._rounds}"
        hints = [*self.left[agent][-1:], *self._neighbours(agent)]
        effort = replace(effort, budget=effort.budget + len(hints[1:]))
        reply = yield from respond(self.study, agent, self.mixtures, effort, label, hints)
        return reply, reply.gain / self.study.stake(agent, now)

    def _neighbours(self, agent: str) -> list[AnyOffer]:
        """On a grid, the offers that fill the gaps of a mixture."""
        space, stride, own = self.study.spaces[agent], self._strides[0], self.mixtures[agent]
        if stride == 1 or len(own) == 1:
            return []
        return [near for offer in own for near in space.beside(daily_part(offer), stride)]

    def _worth_adding(self, reply: Reply) -> list[AnyOffer]:
        ranked = sorted(reply.gains, key=lambda offer: -reply.gains[offer])
        others = [offer for offer in ranked if reply.gains[offer] > 0]
        return [reply.offer, *others[: CONTINUUM * self.study.small_game]]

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
        study = self.study
        kept = slice(None) if study.small_game else slice(-REMEMBERED, None)
        pairs = [(a, o) for a, left in self.left.items() for o in left[kept] if o not in pools[a]]
        now = yield from self._payoff(self.mixtures)
        answers = yield from together(
            expect(combinations(playing(self.mixtures, *pair)), study.scanning) for pair in pairs
        )
        found: dict[str, list[AnyOffer]] = {}
        for (agent, offer), answer in zip(pairs, answers, strict=True):
            if isinstance(answer, Payoff):
                gain = (answer.profits[agent] - now.profits[agent]) / study.stake(agent, now)
                if gain > MOVE_SHARE * study.settings.relative_epsilon:
                    found.setdefault(agent, []).append(offer)
        return found

    def _solve(self, pools: dict[str, list[AnyOffer]]) -> Plan[None]:
        """Keeps the old mixtures if the new ones would draw offers that do not clear together."""
        study, players = self.study, [agent for agent in pools if len(pools[agent]) > 1]
        now = yield from self._payoff(self.mixtures)
        cells = [dict(zip(pools, cell, strict=True)) for cell in product(*pools.values())]
        answers = yield [Request.of(cell, study.scanning) for cell in cells]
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
        solved = finite_game.equilibrium(table.reshape(shape), prior)
        mixtures = dict(self.mixtures)
        for agent, chances in zip(players, solved, strict=True):
            pairs = zip(pools[agent], chances.tolist(), strict=True)
            mixtures[agent] = {offer: chance for offer, chance in pairs if chance > 0}
        if isinstance((yield from expect(combinations(mixtures), study.scanning)), Payoff):
            self.mixtures = mixtures

    def _payoff(self, mixtures: Mixtures) -> Plan[Payoff]:
        return must_clear(mixtures, self.study.scanning)
