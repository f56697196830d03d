"""How far a run's recent play is from equilibrium, and where its prices lie."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from math import nan
from typing import Any

import numpy as np

from agents.search.best_offer import best_offer, landmarks
from agents.search.boxes import FAILED, Trial
from agents.search.mixtures import Draws, Offers
from agents.search.offer_space import STEPS
from agents.search.plans import Plan, driven, expect, together
from agents.search.requests import Failure, Request, trial_of
from agents.strategies import Game, Payoff
from market.horizon import State
from market.offers import AnyOffer, Offer, daily_part, single_levers
from market.outcome import ClearingError
from scenarios import Scenario
from sim.search.evaluator import Evaluator
from sim.search.study import study_of
from sim.stability.analysis import find_equilibrium
from sim.workers import Pool

SCANNED_DAYS = 4  # of the recent ones; the best offer found is then tried on all
JOINT_ROUNDS = 3


class Assessment:
    """Every recent day's offers are cleared on one day, so that weather moves no comparison."""

    def __init__(
        self, scenario: Scenario, game: Game, recent: Sequence[Offers], pool: Pool | None
    ) -> None:
        self.scenario, self.recent, self.pool = scenario, recent, pool
        settings = scenario.settings
        self.evaluator = Evaluator(game, settings.strategy.recheck_time_limit, pool)
        self.played, self.truthful = self._cleared(_draws(recent)), self._cleared([({}, 1.0)])
        self.study = study_of(scenario, game, scenario.agents, self.truthful.size)

    def _cleared(self, draws: Draws) -> Payoff:
        answer = self.evaluator.run(expect(draws))
        if isinstance(answer, Failure):
            raise ClearingError(f"in the assessment of recent play: {answer.cause}")
        return answer

    def gains(self) -> list[dict[str, Any]]:
        """For each agent, what the best daily offer found would have earned beyond its own."""
        return self.evaluator.run(together(map(self._gain, self.study.spaces)))

    def _gain(self, agent: str) -> Plan[dict[str, Any]]:
        step = -(-len(self.recent) // SCANNED_DAYS)
        scanned, last = _draws(self.recent[::-step]), self.recent[-1][agent]
        found = yield from self._best(agent, daily_part(last), scanned, [agent])
        own = Counter(day[agent] for day in self.recent).most_common(1)[0][0]
        profits = yield from self._profits(agent, [found, own], _draws(self.recent), [agent])
        profit, best = self.played.profits[agent], max(profits)
        gain = best - profit if best - profit > self.study.rounding else 0.0
        return {
            "agent": agent,
            "days": len(self.recent),
            "profit": profit,
            "gain": gain,
            "relative_gain": gain / self.study.stake(agent, self.played),
            **single_levers((found, own)[profits.index(best)] if gain else own),
            "mean_price": self.played.metrics["mean_price"],
        }

    def _best(self, agent: str, start: Offer, draws: Draws, earners: Sequence[str]) -> Plan[Offer]:
        study, space = self.study, self.study.spaces[agent]

        def trials(offers: list[Offer]) -> Plan[list[Trial]]:
            return together(self._trial({agent: offer}, draws, earners) for offer in offers)

        effort = replace(study.quick_effort(1e-6 * study.at_stake), thorough=True)
        effort = replace(effort, budget=effort.budget + len(given := landmarks(space, start)))
        found = yield from driven(best_offer(space, start, effort, study.rng(agent), given), trials)
        return found.offer

    def _trial(self, change: Offers, draws: Draws, earners: Sequence[str]) -> Plan[Trial]:
        answers = yield [Request.of({**rivals, **change}, "quick") for rivals, _ in draws]
        chances = [chance for _, chance in draws]
        parts = (trial_of(self.study.game, earner, answers, chances) for earner in earners)
        profits, mwh, prices = zip(*parts, strict=True)
        return Trial(sum(profits), np.concatenate(mwh), np.concatenate(prices))

    def _profits(
        self, agent: str, offers: Sequence[AnyOffer], draws: Draws, earners: Sequence[str]
    ) -> Plan[list[float]]:
        answers = yield from together(
            expect([({**rivals, agent: offer}, chance) for rivals, chance in draws])
            for offer in offers
        )
        return [_sum(a.profits, earners) if isinstance(a, Payoff) else FAILED for a in answers]

    def benchmarks(self, day: date, state: State) -> list[dict[str, Any]]:
        """`position` is 0 at truthful play's price and 1 at that of the most joint profit."""
        gencos = self.scenario.gencos
        solution = find_equilibrium(self.scenario, day=day, pool=self.pool, state=state)
        found = solution.summary["solution"]
        figures = {
            conduct: (payoff.metrics["mean_price"], _sum(payoff.profits, gencos))
            for conduct, payoff in (
                ("truthful", self.truthful),
                ("played", self.played),
                ("joint_profit", self.evaluator.run(self._joint())),
            )
        }
        figures["equilibrium"] = (nan, nan)
        if found["kind"] != "none":
            figures["equilibrium"] = found["metrics"]["mean_price"], _sum(found["profits"], gencos)
        low, high = figures["truthful"][0], figures["joint_profit"][0]
        span = high - low if abs(high - low) > 1e-6 * abs(high) else nan
        return [
            {
                "conduct": conduct,
                "mean_price": figures[conduct][0],
                "genco_profit": figures[conduct][1],
                "position": (figures[conduct][0] - low) / span,
            }
            for conduct in ("truthful", "equilibrium", "played", "joint_profit")
        ]

    def _joint(self) -> Plan[Payoff]:
        """The GENCOs take turns to raise their summed profit, from the best of some starts."""
        gencos, spaces = self.scenario.gencos, self.study.spaces
        highest = {a: spaces[a].offer((STEPS,) * len(spaces[a].levers)) for a in gencos}
        lowest_withholding = {a: spaces[a].ranges.withhold[0] for a in gencos}
        dearest = {a: replace(o, withhold=lowest_withholding[a]) for a, o in highest.items()}
        played = {agent: daily_part(self.recent[-1][agent]) for agent in gencos}
        starts = [dict.fromkeys(gencos, Offer()), played, dearest, highest]
        answers = yield from together(expect([(start, 1.0)]) for start in starts)
        sums = [_sum(a.profits, gencos) if isinstance(a, Payoff) else FAILED for a in answers]
        offers = dict(starts[sums.index(max(sums))])
        for _ in range(JOINT_ROUNDS):
            before = dict(offers)
            for agent in gencos:
                offers[agent] = yield from self._best(agent, offers[agent], [(offers, 1.0)], gencos)
            if offers == before:
                break
        answer = yield from expect([(offers, 1.0)])
        assert isinstance(answer, Payoff)  # a search never ends on offers that do not clear
        return answer


def _draws(days: Sequence[Offers]) -> Draws:
    counts = Counter(tuple(offers.items()) for offers in days)
    return [(dict(offers), count / len(days)) for offers, count in counts.items()]


def _sum(profits: dict[str, float], agents: Sequence[str]) -> float:
    return sum(profits[agent] for agent in agents)
