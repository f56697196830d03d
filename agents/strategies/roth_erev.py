"""Roth-Erev reinforcement learning, in the variant that the AMES test bed uses.

The update is that of Nicolaisen, Petrov and Tesfatsion (2001), and choice follows a Boltzmann
distribution, as in the JReLM library behind AMES.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.search.offer_space import OfferSpace
from agents.strategies.protocol import Situation
from market.offers import Offer

# With experimentation / (actions - 1) above recency, propensities grow without limit.
LARGEST_PROPENSITY = 1e100


@dataclass
class RothErev:
    """Learns from its own profit alone which offer on a grid to prefer."""

    actions: int
    recency: float
    experimentation: float
    initial_propensity: float
    temperature: float
    profit_scale: float | None = None
    state: dict[str, Any] = field(default_factory=dict)

    def offer(self, situation: Situation) -> Offer:
        if not self.state:
            space = OfferSpace.of(situation.agent, situation.ranges, situation.game.days)
            if not space.levers:  # its units are out, say: the grid waits for a day that counts
                return space.offer(())
            grid = space.grid(self.actions)
            self.state = {"offers": grid, "propensities": [self.initial_propensity] * len(grid)}
        chosen = int(situation.rng.choice(len(self.state["offers"]), p=self.probabilities()))
        self.state["chosen"] = chosen
        return Offer(*self.state["offers"][chosen])

    def probabilities(self) -> list[float]:
        levels = np.array(self.state["propensities"]) / self.temperature
        weights = np.exp(levels - levels.max())
        return (weights / weights.sum()).tolist()

    def learn(self, offer: Offer, profit: float) -> None:
        if not self.state:
            return
        old = np.array(self.state["propensities"], dtype=float)
        experience = old * self.experimentation / (len(old) - 1)
        experience[self.state["chosen"]] = (1 - self.experimentation) * self._reward(profit)
        new = (1 - self.recency) * old + experience
        self.state["propensities"] = new.clip(-LARGEST_PROPENSITY, LARGEST_PROPENSITY).tolist()

    def _reward(self, profit: float) -> float:
        if self.profit_scale is not None:
            return profit / self.profit_scale
        # One set of parameters then suits agents of any size, and a DSO, whose profit is negative.
        worst = self.state["worst"] = min(self.state.get("worst", profit), profit)
        best = self.state["best"] = max(self.state.get("best", profit), profit)
        return (profit - worst) / (best - worst) if best - worst > 1e-6 else 0.5
