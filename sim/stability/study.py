"""What a stability analysis of one day works with: the game, the players and the tolerances."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from zlib import crc32

import numpy as np

from agents.search.best_offer import FAILED, ROUNDING, Effort, Response, best_offer
from agents.search.offer_space import OfferSpace
from agents.strategies import Game, Payoff, ranges_of
from market.offers import Offer
from scenarios import Scenario
from scenarios.schema.agent_settings import Strategy as StrategySettings
from sim.stability.plans import Answer, Offers, Plan, Request

LARGE_GAME_TOLERANCE = 1e-4  # of the money at stake: a tenth of the default solver gap


def game_of(scenario: Scenario, day: date) -> Game:
    forecasts = scenario.forecast(day)
    return Game(
        days=tuple(forecast.day for forecast in forecasts),
        weights=tuple(forecast.weight for forecast in forecasts),
        rules=scenario.rules,
        options=scenario.solver_options,
    )


def known_agents(scenario: Scenario, names: Iterable[str]) -> tuple[str, ...]:
    """The names in the scenario's order. Raises InputError if one is not an agent's."""
    wanted = {names} if isinstance(names, str) else set(names)
    for name in sorted(wanted):
        scenario.agent_settings(name)
    return tuple(agent for agent in scenario.agents if agent in wanted)


def spaces_of(scenario: Scenario, game: Game, agents: Iterable[str]) -> dict[str, OfferSpace]:
    return {
        agent: OfferSpace.of(agent, ranges_of(scenario.agent_settings(agent)), game.days)
        for agent in agents
    }


@dataclass(frozen=True)
class Study:
    spaces: dict[str, OfferSpace]  # of the agents that may change their offers
    settings: StrategySettings
    seed: int
    small_game: bool
    at_stake: float  # $

    @property
    def rounding(self) -> float:
        return ROUNDING * self.at_stake

    @property
    def tolerance(self) -> float:
        """The gain, in $, for which no agent bothers to move."""
        if self.settings.epsilon is not None:
            return max(self.settings.epsilon, self.rounding)
        return self.rounding if self.small_game else LARGE_GAME_TOLERANCE * self.at_stake

    @property
    def full_effort(self) -> Effort:
        return Effort.full(self.small_game, self.settings.search_budget)

    @property
    def quick_effort(self) -> Effort:
        return Effort.quick(self.small_game, self.settings.search_budget)

    @property
    def budget(self) -> int:
        return self.settings.budget or len(self.spaces) * (2000 if self.small_game else 300)

    def rng(self, *purpose: object) -> np.random.Generator:
        """A stream of its own for each purpose, so that no draw depends on the order of work."""
        return np.random.default_rng([self.seed, crc32(repr(purpose).encode())])

    def respond(
        self, agent: str, offers: Offers, effort: Effort, label: str, hints: Sequence[Offer] = ()
    ) -> Plan[tuple[Response, dict[Offer, Answer]]]:
        """The agent's best response to the others' offers, and the outcome of each offer tried."""
        rng = self.rng(agent, label)
        search = best_offer(self.spaces[agent], offers[agent], effort, self.rounding, rng, hints)
        return _clearing_each(search, agent, offers)


def _clearing_each(
    search: Generator[list[Offer], list[float], Response], agent: str, offers: Offers
) -> Plan[tuple[Response, dict[Offer, Answer]]]:
    outcomes: dict[Offer, Answer] = {}
    batch = next(search)
    while True:
        answers = yield [Request.of({**offers, agent: offer}) for offer in batch]
        outcomes.update(zip(batch, answers, strict=True))
        try:
            batch = search.send(
                [a.profits[agent] if isinstance(a, Payoff) else FAILED for a in answers]
            )
        except StopIteration as finished:
            return finished.value, outcomes
