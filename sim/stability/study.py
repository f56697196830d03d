"""What a stability analysis of one day works with: the game, the players and the tolerances."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from zlib import crc32

import numpy as np

from agents.search.best_offer import ROUNDING, Effort
from agents.search.offer_space import OfferSpace
from agents.search.requests import Solve
from agents.search.screen import Screen
from agents.strategies import Game, Payoff, ranges_of
from scenarios import Scenario
from scenarios.schema.agent_settings import Strategy as StrategySettings

LEAST_STAKE = 0.01  # of the operator's payment: gains are relative to this, or a larger profit
LARGE_GAME_TOLERANCE = 1e-4  # of the money at stake: a tenth of the default solver gap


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
    game: Game
    at_stake: float  # $
    hourly: bool  # whether replies are searched for each unit and period
    held: str = ""  # the code of the commitment that scans keep

    @property
    def small_game(self) -> bool:
        return self.game.is_small

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.game, self.held)

    @property
    def scanning(self) -> Solve:
        """How candidates are cleared. Only commitments and the hybrid rules take long to prove."""
        convex = self.game.rules.pricing in ("lmp", "redispatch")
        return "usual" if (self.small_game or convex) and not self.held else "quick"

    @cached_property
    def lighter(self) -> "Study":
        """For searches on which the reported solution does not rest, where clearings are dear."""
        if self.scanning == "usual":
            return self
        budget = max(self.full_effort.budget // 3, 4)
        return replace(self, settings=self.settings.model_copy(update={"search_budget": budget}))

    def stake(self, agent: str, payoff: Payoff) -> float:
        """What the agent's gain is measured against."""
        least = LEAST_STAKE * abs(payoff.metrics["operator_payment"])
        return max(abs(payoff.profits[agent]), least, self.rounding)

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
        budget = self.settings.search_budget
        return Effort.full(True, budget) if self.small_game else Effort.guided(budget)

    @property
    def quick_effort(self) -> Effort:
        budget = self.settings.search_budget
        return Effort.quick(True, budget) if self.small_game else Effort.guided(budget, False)

    @property
    def budget(self) -> int:
        return self.settings.budget or len(self.spaces) * (2000 if self.small_game else 300)

    @property
    def mixing_budget(self) -> int:
        given = self.settings.mixing_budget
        return (20_000 if self.small_game else 6000) if given is None else given

    def rng(self, *purpose: object) -> np.random.Generator:
        """A stream of its own for each purpose, so that no draw depends on the order of work."""
        return np.random.default_rng([self.seed, crc32(repr(purpose).encode())])
