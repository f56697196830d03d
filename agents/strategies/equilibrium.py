"""An agent's part in the day's equilibrium."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.search.mixtures import Mixture
from agents.strategies.protocol import Situation
from market.offers import AnyOffer, HourlyOffer, Offer, daily_part


@dataclass
class EquilibriumPlay:
    """Draws from the mixture that it is given each day, and remembers nothing."""

    mixture: Mixture = field(default_factory=lambda: {Offer(): 1.0})
    state: dict[str, Any] = field(default_factory=dict)

    def offer(self, situation: Situation) -> AnyOffer:
        offers = in_order(self.mixture)
        reached = np.cumsum([self.mixture[offer] for offer in offers])
        return offers[int(np.searchsorted(reached / reached[-1], situation.rng.random(), "right"))]

    def learn(self, offer: Offer, profit: float) -> None:
        pass


def in_order(mixture: Mixture) -> list[AnyOffer]:
    """From low to high, so that one random number draws similar offers under two policies."""

    def levers(offer: AnyOffer) -> tuple[Any, ...]:
        daily = daily_part(offer)
        hourly = offer.units if isinstance(offer, HourlyOffer) else ()
        return daily.markup, daily.slope, daily.withhold, hourly

    return sorted(mixture, key=levers)
