"""One agent's best reply to the others' offers, or to their mixtures.

The screen proposes offers, and the search goes on from them in the real market. Where that is
dear, it goes on in a *stand-in*: a few of the rivals' draws, or the linear relaxation of a
commitment. The stand-in's best offers are then cleared in full, and only such profits are kept.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from agents.search.best_offer import APART, Effort, answered, best_offer, landmarks, peaks
from agents.search.boxes import FAILED, Trial
from agents.search.brinks import brinks
from agents.search.game import LARGE_FLEET, Payoff
from agents.search.hourly import hourly_offers
from agents.search.mixtures import Mixtures, combinations, likeliest, rivals_of
from agents.search.plans import Plan, driven, together
from agents.search.requests import Answer, Request, Solve, expectation, trial_of
from agents.search.screen import expected_trials
from agents.search.study import Study
from market.offers import AnyOffer, Offer, daily_part
from market.records import Array

SCREENED = 8  # offers on the screen, for each one that may be cleared

Hints = Mapping[str, Sequence[AnyOffer]]


@dataclass(frozen=True)
class Reply:
    """The best offer found. It is one that the agent plays already, unless another earns more."""

    offer: AnyOffer
    gains: dict[AnyOffer, float]  # over the agent's expected profit now
    tried: dict[AnyOffer, Answer]  # in the real market, against all of the rivals' draws

    @property
    def gain(self) -> float:
        return self.gains[self.offer]


def respond(
    study: Study,
    agent: str,
    mixtures: Mixtures,
    label: str,
    hints: Sequence[AnyOffer] = (),
    effort: Effort | None = None,
) -> Plan[Reply]:
    """By default a full search. The mixtures must be known to clear."""
    return _Replying(study, agent, mixtures).run(label, hints, effort)


def refute(
    study: Study, mixtures: Mixtures, label: str, hints: Hints, enough: Mapping[str, float]
) -> Plan[dict[str, Reply]]:
    """Every agent's full search, given up as soon as one of them gains more than is `enough`."""
    searches = {agent: _Replying(study, agent, mixtures) for agent in study.spaces}
    plan = together(s.run(label, hints.get(agent, ()), None) for agent, s in searches.items())
    try:
        batch = next(plan)
        while not any(s.tried and s.reply().gain > enough[a] for a, s in searches.items()):
            batch = plan.send((yield batch))
    except StopIteration:
        pass
    return {agent: search.reply() for agent, search in searches.items()}


class _Replying:
    def __init__(self, study: Study, agent: str, mixtures: Mixtures) -> None:
        self.study, self.agent, self.mixtures = study, agent, mixtures
        self.own, self.space = mixtures[agent], study.spaces[agent]
        self.current = daily_part(likeliest(self.own))
        self.rivals = combinations(rivals_of(agent, mixtures))
        self.chances = np.array([chance for _, chance in self.rivals])
        self.screen = study.screen.against(agent, self.rivals)
        self.tried: dict[AnyOffer, Answer] = {}
        self.by_draw: dict[AnyOffer, list[float]] = {}  # profits, of the offers that cleared

    def run(self, label: str, hints: Sequence[AnyOffer], effort: Effort | None) -> Plan[Reply]:
        yield from self.clear(list(self.own))
        effort = effort or self.study.full_effort(self.now)
        daily = [self.space.on_grid(daily_part(hint), effort.stride) for hint in hints]
        best = yield from self.daily(effort, label, daily)
        if self.study.hourly:
            best = yield from self.hourly(effort, [best, *self.own, *hints])
        return self.reply(best)

    @property
    def now(self) -> float:
        return sum(chance * self.profit(offer) for offer, chance in self.own.items())

    def reply(self, best: AnyOffer | None = None) -> Reply:
        now = self.now
        gains = {offer: self.profit(offer) - now for offer in self.tried}
        best = max([best, *self.own] if best else gains, key=gains.__getitem__)
        if gains[best] <= self.study.rounding:
            best = likeliest(self.own)
            gains[best] = 0.0
        return Reply(best, gains, self.tried)

    def daily(self, effort: Effort, label: str, hints: list[Offer]) -> Plan[AnyOffer]:
        choices = self.study.game.choices
        floor = landmarks(self.space, self.current) if effort.thorough else []
        proposed = self.proposals(effort, hints)
        given = list(dict.fromkeys([*floor, *proposed, *hints]))
        yield from self.clear(floor if choices else [*floor, *proposed, *hints[: len(proposed)]])
        if not effort.thorough and self.screen_is_right(effort.precision):
            return max(self.tried, key=self.profit)
        best = yield from self.search(effort, label, given, relaxed=bool(choices))
        if effort.thorough and 0 < choices <= LARGE_FLEET:
            given = list(dict.fromkeys([*given, daily_part(best)]))
            # Each offer costs a commitment for every draw, so the draws share the budget. Where
            # profits have luck in them, the finest steps of a climb would follow only that.
            shares = len(self.rivals) * (4 if self.study.game.has_luck else 1)
            budget = min(len(given) + effort.budget // shares, effort.budget)
            best = yield from self.search(replace(effort, budget=budget), label, given, False)
            best = yield from self.at_brinks(best, effort.budget // shares // 4)
        return best

    def at_brinks(self, best: AnyOffer, count: int) -> Plan[AnyOffer]:
        """From the commitments seen against the rivals' likeliest offers, the best paid first."""
        draw = int(self.chances.argmax())
        offers = [offer for offer in self.by_draw if isinstance(offer, Offer)]
        offers.sort(key=self.profit, reverse=True)
        answers = yield from self.answers(offers, [draw], "quick")
        codes = {
            o: a.commitment
            for o, (a,) in zip(offers, answers, strict=True)
            if isinstance(a, Payoff)
        }
        guesses = brinks(self.study.game, self.agent, self.space, self.rivals[draw][0], codes)
        new = [offer for offer in dict.fromkeys(guesses) if offer not in self.tried][:count]
        yield from self.clear(new)
        return max([best, *new], key=self.profit)

    def screen_is_right(self, precision: float) -> bool:
        errors = self.errors()
        return len(errors) > 1 and np.ptp(errors, axis=0).max() < precision

    def search(
        self, effort: Effort, label: str, given: list[Offer], relaxed: bool
    ) -> Plan[AnyOffer]:
        sample, rng = self.sample(self.errors(), effort), self.study.rng(self.agent, label)
        search = best_offer(self.space, self.current, effort, rng, given)
        found = yield from driven(search, lambda batch: self.trials(batch, sample, relaxed))
        if relaxed or len(sample) < len(self.rivals):
            yield from self.confirm(found.offer, found.tried, effort)
        top = max(self.tried, key=self.profit)
        is_as_good = found.offer in self.tried and (
            self.profit(found.offer) >= self.profit(top) - effort.precision
        )
        return found.offer if is_as_good else top

    def proposals(self, effort: Effort, hints: list[Offer]) -> list[Offer]:
        """The screen's best offer, and its next best peaks. A wide mixture gets more of them."""
        key = self.agent, repr(self.mixtures), effort, *hints
        if key not in self.study.screened:
            if len(self.study.screened) > 2 * len(self.study.spaces):
                self.study.screened.clear()
            on_screen = replace(effort, budget=SCREENED * effort.budget, at_once=effort.budget // 4)
            given = [*landmarks(self.space, self.current), *map(daily_part, self.own), *hints]
            search = best_offer(
                self.space, self.current, on_screen, self.study.rng("screen"), given
            )
            found = answered(search, lambda batch: expected_trials(self.screen(batch), self.rivals))
            self.study.screened[key] = found.tried | {found.offer: np.inf}
        rough = self.study.screened[key]
        wide = peaks(self.space, rough, 4 if effort.thorough else 2, APART)
        new = {offer: profit for offer, profit in rough.items() if offer not in self.own}
        near = peaks(self.space, new, len(self.own), effort.stride) * (effort.stride > 1)
        return list(dict.fromkeys([*wide, *near]))

    def errors(self) -> Array:
        """By offer cleared and draw: the real profit less the screen's."""
        offers = [offer for offer in self.by_draw if isinstance(offer, Offer)]
        if not offers:
            return np.zeros((0, len(self.rivals)))
        return np.array([self.by_draw[offer] for offer in offers]) - self.screen(offers)[0]

    def sample(self, errors: Array, effort: Effort) -> dict[int, float]:
        """The fewest draws, with weights, on which the screen errs as it does on all of them."""
        most = 8 if effort.thorough else 2
        if len(self.rivals) <= most // 2:
            return dict(enumerate(self.chances.tolist()))
        errors = errors - errors.sum(axis=0) / max(len(errors), 1)
        scale = 10 * max(np.abs(errors).max(initial=0.0), effort.precision)
        rows = np.vstack([errors / scale, np.ones(len(self.rivals))])  # the weights sum to one
        wanted, chosen = rows @ self.chances, [int(self.chances.argmax())]
        while True:
            weights = nnls(rows[:, chosen], wanted)[0]
            left = wanted - rows[:, chosen] @ weights
            if len(chosen) == most or scale * np.abs(left).max() < effort.precision:
                break
            chosen.append(int((left @ rows).argmax()))
        return {n: w for n, w in zip(chosen, weights / weights.sum(), strict=True) if w > 0}

    def trials(
        self, offers: list[Offer], sample: dict[int, float], relaxed: bool
    ) -> Plan[list[Trial]]:
        """The screen makes up for the draws that the sample leaves out."""
        if not relaxed and len(sample) == len(self.rivals):
            sample = dict(enumerate(self.chances.tolist()))
            yield from self.clear(offers)
        answers = yield from self.answers(offers, list(sample), "relaxed" if relaxed else "quick")
        weights, added = list(sample.values()), np.zeros(len(offers))
        if len(sample) < len(self.rivals):
            rough = self.screen(offers)[0]
            added = rough @ self.chances - rough[:, list(sample)] @ weights
        found = [trial_of(self.study.game, self.agent, own, weights) for own in answers]
        return [t._replace(profit=t.profit + more) for t, more in zip(found, added, strict=True)]

    def confirm(self, best: Offer, estimates: dict[Offer, float], effort: Effort) -> Plan[None]:
        """Clears the stand-in's best offers in full. Each shows its error for those nearby."""
        offers = [offer for offer in estimates if estimates[offer] > FAILED]
        points = np.array([self.space.point(offer) for offer in offers], dtype=float)
        yield from self.clear([best])
        for _ in range(effort.budget // 16):
            known = [n for n, offer in enumerate(offers) if offer in self.by_draw]
            if not known:
                return
            errors = [self.profit(offers[n]) - estimates[offers[n]] for n in known]
            nearness = 1 / (1 + ((points[:, None] - points[known]) ** 2).sum(axis=2))
            corrected = nearness @ errors / nearness.sum(axis=1) + [estimates[o] for o in offers]
            corrected[[offer in self.tried for offer in offers]] = FAILED
            if corrected.max() <= max(map(self.profit, self.tried)) + effort.precision:
                return
            yield from self.clear([offers[corrected.argmax()]])

    def hourly(self, effort: Effort, known: list[AnyOffer]) -> Plan[AnyOffer]:
        day = self.study.game.days[0]
        units = [unit.name for unit in day.units_of(self.agent)]
        best = known[0]
        if not units or not self.space.levers:
            return best

        def by_period(offers: list[AnyOffer]) -> Plan[list[Array]]:
            yield from self.clear(offers)
            failed = np.full(day.kept, FAILED)
            return [
                np.array(a.period_profits[self.agent]) if isinstance(a, Payoff) else failed
                for a in map(self.tried.get, offers)
            ]

        cuts = max(effort.budget // 4, 4)
        known = list(dict.fromkeys([*known, *self.tried]))
        search = hourly_offers(self.space, units, day.kept, known, cuts, effort.thorough)
        yield from driven(search, by_period)
        top = max(self.tried, key=self.profit)
        return top if self.profit(top) - self.profit(best) > self.study.rounding else best

    def clear(self, offers: Sequence[AnyOffer]) -> Plan[None]:
        new = [offer for offer in dict.fromkeys(offers) if offer not in self.tried]
        answers = yield from self.answers(new, range(len(self.rivals)), "quick")
        for offer, own in zip(new, answers, strict=True):
            self.tried[offer] = expectation(own, self.chances.tolist())
            if isinstance(self.tried[offer], Payoff):
                self.by_draw[offer] = [a.profits[self.agent] for a in own if isinstance(a, Payoff)]

    def answers(
        self, offers: Sequence[AnyOffer], draws: Sequence[int], solve: Solve
    ) -> Plan[list[list[Answer]]]:
        """By offer and draw."""
        if not offers:
            return []
        found = yield [
            Request.of({**self.rivals[n][0], self.agent: offer}, solve)
            for offer in offers
            for n in draws
        ]
        return [found[first : first + len(draws)] for first in range(0, len(found), len(draws))]

    def profit(self, offer: AnyOffer) -> float:
        answer = self.tried[offer]
        return answer.profits[self.agent] if isinstance(answer, Payoff) else FAILED
