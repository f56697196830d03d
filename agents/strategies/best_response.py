"""Best response to yesterday's offers, with inertia."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

from agents.search.best_offer import ROUNDING, Effort, answered, best_offer
from agents.search.boxes import Trial
from agents.search.game import Payoff
from agents.search.offer_space import OfferSpace
from agents.search.requests import Answer, Request, answer_to, trial_of
from agents.strategies.protocol import Situation
from market.offers import Offer


@dataclass
class BestResponse:
    """Keeps yesterday's offer with probability `inertia`, and otherwise searches for a better one.

    It starts truthful. It never chooses an offer with which today's market would not clear.
    """

    inertia: float
    budget: int | None = None
    state: dict[str, Any] = field(default_factory=dict)

    def offer(self, situation: Situation) -> Offer:
        agent, game = situation.agent, situation.game
        if agent not in situation.yesterday:
            return situation.ranges.clip(Offer())
        current = situation.yesterday[agent]
        if situation.rng.random() < self.inertia:
            return current

        @cache
        def cleared(offer: Offer) -> Answer:
            return answer_to(game, Request.of({**situation.yesterday, agent: offer}))

        def trials(offers: list[Offer]) -> list[Trial]:
            return [trial_of(game, agent, [cleared(offer)], [1.0]) for offer in offers]

        unchanged = cleared(current)
        at_stake = unchanged.size if isinstance(unchanged, Payoff) else 1.0
        effort = Effort(self.budget or (40 if game.is_small else 17), ROUNDING * at_stake)
        space = OfferSpace.of(agent, situation.ranges, game.days)
        return answered(best_offer(space, current, effort, situation.rng), trials).offer

    def learn(self, offer: Offer, profit: float) -> None:
        pass
