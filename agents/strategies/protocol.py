"""What a strategy is told, and what it must answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from agents.search.game import Game
from agents.search.offer_space import Ranges
from agents.strategies.knowledge import LastDay, Outlook
from market.offers import AnyOffer, Offer


@dataclass(frozen=True)
class Situation:
    """What an agent knows when it makes the day's offer."""

    agent: str
    ranges: Ranges
    game: Game  # today's forecast
    yesterday: Mapping[str, Offer]  # everybody's offers; empty on the first day
    rng: np.random.Generator
    last_day: LastDay | None = None  # None on the first day

    @cached_property
    def outlook(self) -> Outlook:
        return Outlook.of(self.game)

    def profit_of(self, offer: Offer) -> float:
        """Today's expected profit if the rivals repeat yesterday's offers. Clears the market."""
        return self.game.payoff({**self.yesterday, self.agent: offer}).profits[self.agent]


class Strategy(Protocol):
    """Chooses one agent's offer each day.

    Keep all memory in `state`, as plain JSON values, and draw from `situation.rng` only:
    an interrupted run then resumes exactly. A strategy that has a method `observe(last_day)` is
    given the day's prices and its dispatch after `learn`.
    """

    state: dict[str, Any]

    def offer(self, situation: Situation) -> AnyOffer: ...

    def learn(self, offer: Offer, profit: float) -> None:
        """Called after settlement, with the day's expected profit at true cost."""


@dataclass
class Fixed:
    """The same offer every day. The default is truthful."""

    always: AnyOffer = field(default_factory=Offer)
    state: dict[str, Any] = field(default_factory=dict)

    def offer(self, situation: Situation) -> AnyOffer:
        return self.always

    def learn(self, offer: Offer, profit: float) -> None:
        pass
