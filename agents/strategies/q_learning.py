"""Tabular Q-learning on past prices."""

from dataclasses import dataclass, field
from math import asinh, exp, log1p
from statistics import fmean
from typing import Any

from agents.search.offer_space import OfferSpace
from agents.strategies.knowledge import LastDay
from agents.strategies.protocol import Situation
from market.offers import Offer


@dataclass
class QLearning:
    """Its state is the level of the mean price on each of the last `memory` days."""

    actions: int
    learning_rate: float
    discount: float
    exploration_days: float
    memory: int
    price_step: float
    state: dict[str, Any] = field(default_factory=dict)

    def offer(self, situation: Situation) -> Offer:
        if not self.state:
            space = OfferSpace.of(situation.agent, situation.ranges, situation.game.days)
            if not space.levers:
                return space.offer(())
            self.state = {"offers": space.grid(self.actions), "values": {}, "levels": [], "days": 0}
        state, rng = self.state, situation.rng
        values = state["values"].get(str(state["levels"]))
        if values is None or rng.random() < exp(-state["days"] / self.exploration_days):
            state["chosen"] = int(rng.integers(len(state["offers"])))
        else:
            best = [n for n, value in enumerate(values) if value == max(values)]
            state["chosen"] = best[int(rng.integers(len(best)))]
        return Offer(*state["offers"][state["chosen"]])

    def learn(self, offer: Offer, profit: float) -> None:
        """The update needs the next state, so it waits for `observe`."""

    def observe(self, last_day: LastDay) -> None:
        state = self.state
        if not state:
            return
        state["days"] += 1
        state["earned"] = state.get("earned", 0.0) + last_day.profit
        before = self._values()
        levels = [*state["levels"], self._level(last_day.prices)]
        state["levels"] = levels[len(levels) - min(self.memory, len(levels)) :]
        target = last_day.profit + self.discount * max(self._values())
        before[state["chosen"]] += self.learning_rate * (target - before[state["chosen"]])

    def _values(self) -> list[float]:
        """A new state starts from the worth of earning the mean profit for ever."""
        state = self.state
        worth = state["earned"] / state["days"] / (1 - self.discount)
        return state["values"].setdefault(str(state["levels"]), [worth] * len(state["offers"]))

    def _level(self, prices: list[float]) -> int:
        """Logarithmic but for prices near zero, which may also be negative."""
        price = fmean([price for price in prices if price == price] or [0.0])
        return round(asinh(price) / log1p(self.price_step))
