"""What the searches of one day work with: the game, the players and the tolerances."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal
from zlib import crc32

import numpy as np

from agents.search.best_offer import ROUNDING, Effort
from agents.search.game import Game, Payoff
from agents.search.offer_space import OfferSpace
from agents.search.screen import Screen
from market.offers import Offer

LEAST_STAKE = 0.01  # of the operator's payment: gains are relative to this, or a larger profit
NEAR_TARGET = 5  # times strategy.relative_epsilon
RUGGED_EPSILON = 0.01
PRECISION = 2e-5  # of the agent's profit, in a full search


@dataclass(frozen=True)
class Settings:
    """The scenario's `strategy` keys, with their defaults filled in."""

    search_budget: int
    budget: int
    mixing_budget: int
    epsilon: float  # $
    epsilon_is_given: bool
    relative_epsilon: float
    play: Literal["sequential", "simultaneous"]
    damping: float
    max_rounds: int
    starts: int
    perturbation: float


@dataclass(frozen=True)
class Study:
    spaces: dict[str, OfferSpace]  # of the agents that may change their offers
    settings: Settings
    seed: int
    game: Game
    at_stake: float  # $
    hourly: bool  # whether replies are searched for each unit and period
    screened: dict[object, dict[Offer, float]] = field(default_factory=dict)  # a small cache

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.game)

    def stake(self, agent: str, payoff: Payoff) -> float:
        """What the agent's gain is measured against."""
        least = LEAST_STAKE * abs(payoff.metrics["operator_payment"])
        return max(abs(payoff.profits[agent]), least, self.rounding)

    @property
    def negligible(self) -> float:
        """The share of its stake for which no agent moves in a rugged game. Play would otherwise
        chase such gains for hours. They are still searched for, and reported."""
        if not self.game.is_rugged or self.settings.epsilon_is_given:
            return 0.0
        target = self.settings.relative_epsilon
        return max(target, min(NEAR_TARGET * target, RUGGED_EPSILON))

    def worth_moving(self, payoff: Payoff) -> dict[str, float]:
        """By agent, the gain in $ above which it changes its offer in best-response play."""
        share = self.negligible
        return {a: max(self.tolerance, share * self.stake(a, payoff)) for a in self.spaces}

    @property
    def rounding(self) -> float:
        return ROUNDING * self.at_stake

    @property
    def tolerance(self) -> float:
        """The gain, in $, for which no agent bothers to move."""
        return max(self.settings.epsilon, self.rounding)

    def full_effort(self, profit: float) -> Effort:
        precision = min(max(PRECISION * abs(profit), self.rounding), self.tolerance)
        return Effort(self.settings.search_budget, precision)

    def quick_effort(self, precision: float, stride: int = 1) -> Effort:
        """For one of many successive replies, each of which builds on the last."""
        budget = max(self.settings.search_budget // 4, 4)
        return Effort(budget, max(precision, self.rounding), thorough=False, stride=stride)

    def rng(self, *purpose: object) -> np.random.Generator:
        """A stream of its own for each purpose, so that no draw depends on the order of work."""
        return np.random.default_rng([self.seed, crc32(repr(purpose).encode())])
