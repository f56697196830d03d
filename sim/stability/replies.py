"""One agent's best reply to the others' offers, or to their mixtures."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from agents.search.best_offer import FAILED, Effort, best_offer
from agents.search.guided import guided_offer
from agents.search.hourly import hourly_offers
from agents.search.mixtures import (
    Draws,
    Mixtures,
    combinations,
    likeliest,
    representatives,
    rivals_of,
)
from agents.search.offer_space import apart
from agents.search.requests import Answer
from agents.strategies import Payoff
from market.offers import AnyOffer, Offer, daily_part
from market.records import Array
from sim.stability.plans import Plan, driven, expect, together
from sim.stability.study import Study

# For a thorough search and a quick one: the rivals' combinations on which an offer is first
# cleared in a large market, and how many offers then meet all of them.
SAMPLED = {True: 4, False: 3}
FINALISTS = {True: 3, False: 1}
WORTHWHILE = {True: 2e-4, False: 6e-4}  # of the agent's stake
MIXED_SHARE = 0.4  # of a full search's budget, against mixtures in a large market
UNDERCUT = 12  # offers of the rivals
CLEARINGS = 800  # about the most for a scan against mixtures in a small market


@dataclass(frozen=True)
class Reply:
    """The best offer found. It is one that the agent plays already, unless another earns more."""

    offer: AnyOffer
    gains: dict[AnyOffer, float]  # over the agent's expected profit now
    tried: dict[AnyOffer, Answer]  # against all of the rivals' combinations

    @property
    def gain(self) -> float:
        return self.gains[self.offer]


def respond(
    study: Study,
    agent: str,
    mixtures: Mixtures,
    effort: Effort,
    label: str,
    hints: Sequence[AnyOffer] = (),
) -> Plan[Reply]:
    """The mixtures must be known to clear."""
    return _Replying(study, agent, mixtures, effort).run(label, hints)


class _Replying:
    def __init__(self, study: Study, agent: str, mixtures: Mixtures, effort: Effort) -> None:
        self.study, self.agent, self.effort = study, agent, effort
        self.own, self.space = mixtures[agent], study.spaces[agent]
        self.others = rivals_of(agent, mixtures)
        self.rivals = self.sample = combinations(self.others)
        if not study.small_game and len(self.rivals) > SAMPLED[effort.thorough] + 1:
            self.sample = representatives(self.others, SAMPLED[effort.thorough])
        self.tried: dict[AnyOffer, Answer] = {}
        self.errors: dict[AnyOffer, float] = {}  # of the sample, where the truth is known

    def run(self, label: str, hints: Sequence[AnyOffer]) -> Plan[Reply]:
        played = yield from self.profits(list(self.own))
        now = float(np.dot(played, list(self.own.values())))
        best = yield from self.daily(label, [daily_part(offer) for offer in (*self.own, *hints)])
        if self.study.hourly:
            best = yield from self.hourly([best, *self.own, *hints])
        gains = {offer: self.profit(answer) - now for offer, answer in self.tried.items()}
        best = max([best, *self.own], key=gains.__getitem__)
        if gains[best] <= self.study.rounding:
            best = likeliest(self.own)
            gains[best] = 0.0
        return Reply(best, gains, self.tried)

    def daily(self, label: str, hints: list[Offer]) -> Plan[AnyOffer]:
        study, current = self.study, daily_part(likeliest(self.own))
        rng, unchanged = study.rng(self.agent, label), self.tried[likeliest(self.own)]
        hints = [offer for offer in hints if offer != current]
        if study.small_game or not isinstance(unchanged, Payoff):
            effort = self.effort
            if effort.thorough and len(self.rivals) > 1:
                hints += self.undercutting()
                affordable = min(effort.budget, CLEARINGS // len(self.rivals))
                effort = replace(effort, budget=len(hints) + max(affordable, 12))
            search = best_offer(self.space, current, effort, study.rounding, rng, hints)
        else:
            worthwhile = WORTHWHILE[self.effort.thorough] * study.stake(self.agent, unchanged)
            effort = self.effort
            if effort.thorough and len(self.rivals) > 1:  # mixing smooths the teeth of profit
                effort = replace(effort, budget=max(int(effort.budget * MIXED_SHARE), 4))
            search = guided_offer(
                *(self.space, current, effort, study.rounding),
                *(self.rough, worthwhile, rng, hints),
            )
        if self.sample is self.rivals:
            return (yield from driven(search, self.profits)).offer
        own = list(self.own)
        sampled = yield from self.estimates(own)
        self.errors = {o: self.profit(self.tried[o]) - e for o, e in zip(own, sampled, strict=True)}
        estimates = (yield from driven(search, self.estimates)).tried
        yield from self.profits(self.finalists(estimates))
        return max(self.tried, key=lambda offer: self.profit(self.tried[offer]))

    def undercutting(self) -> list[Offer]:
        """A hair below the offers that rivals mix most: profit jumps there if offers are flat."""
        mixed = [item for mix in self.others.values() if len(mix) > 1 for item in mix.items()]
        likely = sorted(mixed, key=lambda item: -item[1])[:UNDERCUT]
        lower = slice(len(self.space.levers))
        return [o for offer, _ in likely for o in self.space.beside(daily_part(offer), 1)[lower]]

    def finalists(self, estimates: dict[Offer, float]) -> list[AnyOffer]:
        """The best offers that are new and differ, unless they promise clearly less than now."""
        staying = self.tried[likeliest(self.own)]
        assert isinstance(staying, Payoff)
        slack = 0.005 if self.effort.thorough else -WORTHWHILE[False]
        least = self.profit(staying) - slack * self.study.stake(self.agent, staying)
        found: list[Offer] = []
        for offer in sorted(estimates, key=lambda offer: -estimates[offer]):
            point = self.space.point(offer)
            is_new = all(apart(point, self.space.point(other)) > 500 for other in found)
            if is_new and offer not in self.tried and estimates[offer] > least:
                found.append(offer)
        return [*found[: FINALISTS[self.effort.thorough]]]

    def hourly(self, known: list[AnyOffer]) -> Plan[AnyOffer]:
        day = self.study.game.days[0]
        units = [unit.name for unit in day.units_of(self.agent)]
        best = known[0]
        if not units or not self.space.levers:
            return best

        def by_period(offers: list[AnyOffer]) -> Plan[list[Array]]:
            failed = np.full(day.kept, FAILED)
            answers = yield from self.answers(offers, self.rivals)
            self.tried.update(zip(offers, answers, strict=True))
            return [
                np.array(a.period_profits[self.agent]) if isinstance(a, Payoff) else failed
                for a in answers
            ]

        cuts = max(self.effort.budget // 2, 4)
        known = list(dict.fromkeys([*known, *self.tried]))
        search = hourly_offers(self.space, units, day.kept, known, cuts, self.effort.thorough)
        yield from driven(search, by_period)
        top = max(self.tried, key=lambda offer: self.profit(self.tried[offer]))
        extra = self.profit(self.tried[top]) - self.profit(self.tried[best])
        return top if extra > self.study.rounding else best

    def answers(self, offers: Sequence[AnyOffer], rivals: Draws) -> Plan[list[Answer]]:
        return together(
            expect([({**d, self.agent: offer}, p) for d, p in rivals], self.study.scanning)
            for offer in offers
        )

    def profit(self, answer: Answer) -> float:
        return answer.profits[self.agent] if isinstance(answer, Payoff) else FAILED

    def profits(self, offers: Sequence[AnyOffer]) -> Plan[list[float]]:
        answers = yield from self.answers(offers, self.rivals)
        self.tried.update(zip(offers, answers, strict=True))
        return list(map(self.profit, answers))

    def rough(self, levers: Array) -> Array:
        return self.study.screen.profits(self.agent, levers, self.sample)

    def estimates(self, offers: Sequence[AnyOffer]) -> Plan[list[float]]:
        """Profit on the sample. The rough model and the offers played say what the sample lacks."""
        answers = yield from self.answers(offers, self.sample)
        levers = np.array([astuple(daily_part(offer)) for offer in offers])
        others = [*self.rivals, *((drawn, -chance) for drawn, chance in self.sample)]
        found = self.study.screen.profits(self.agent, levers, others)
        found += list(map(self.profit, answers))
        if self.errors:
            points, known = (
                np.array([self.space.point(daily_part(offer)) for offer in group], float)
                for group in (offers, self.errors)
            )
            nearness = 1 / (1e-6 + ((points[:, None] - known) ** 2).sum(axis=2))
            found += nearness @ list(self.errors.values()) / nearness.sum(axis=1)
        return found.tolist()
