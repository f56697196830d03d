"""Best response to yesterday's offers, with inertia."""

from dataclasses import dataclass, field, replace
from typing import Any

from agents.search.best_offer import FAILED, ROUNDING, Effort, best_offer
from agents.search.offer_space import OfferSpace
from agents.strategies.protocol import Situation
from market.offers import Offer
from market.outcome import ClearingError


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

        known: dict[Offer, float] = {}
        at_stake = 1.0
        try:
            unchanged = game.payoff(situation.yesterday)
            known[current], at_stake = unchanged.profits[agent], unchanged.size
        except ClearingError:
            known[current] = FAILED

        space = OfferSpace.of(agent, situation.ranges, game.days)
        effort = Effort.quick(game.is_small)
        effort = replace(effort, budget=self.budget or effort.budget)
        search = best_offer(space, current, effort, ROUNDING * at_stake, situation.rng)
        batch = next(search)
        try:
            while True:
                profits = [known[o] if o in known else _profit(situation, o) for o in batch]
                batch = search.send(profits)
        except StopIteration as finished:
            return finished.value.offer

    def learn(self, offer: Offer, profit: float) -> None:
        pass


def _profit(situation: Situation, offer: Offer) -> float:
    try:
        return situation.profit_of(offer)
    except ClearingError:
        return FAILED
