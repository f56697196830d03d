"""Each agent's best lone deviation, and how far its gain can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from agents.strategies import Payoff
from market.offers import Offer
from market.outcome import ClearingError
from sim.stability.plans import Answer, Failure, Offers, Plan, Request, ask, together
from sim.stability.study import Study

Verdict = Literal["profitable", "inconclusive", "none_found"]
Hints = Mapping[str, Sequence[Offer]]


@dataclass(frozen=True)
class Rechecked:
    """One set of offers, cleared in three ways that an exact solver would not tell apart."""

    usual: Payoff
    tight: Payoff | None  # None if it did not clear
    reordered: Payoff | None

    def noise(self, agent: str) -> float:
        others = [payoff for payoff in (self.tight, self.reordered) if payoff]
        return max((abs(p.profits[agent] - self.usual.profits[agent]) for p in others), default=0)

    @property
    def open_gap(self) -> float | None:
        gaps = [p.open_gap for p in (self.usual, self.tight) if p and p.open_gap is not None]
        return min(gaps, default=None)


@dataclass(frozen=True)
class Deviation:
    agent: str
    offer: Offer  # the unchanged one, if nothing better was found
    before: Rechecked
    after: Rechecked
    at_edge: tuple[str, ...]
    tried: dict[Offer, Answer]

    @property
    def gain(self) -> float:
        return self.after.usual.profits[self.agent] - self.before.usual.profits[self.agent]

    @property
    def tight_gain(self) -> float | None:
        return self._gain(self.before.tight, self.after.tight)

    @property
    def lasting_gain(self) -> float:
        """The least that the deviation gains, however the two markets are solved."""
        reordered = self._gain(self.before.reordered, self.after.reordered)
        return min(gain for gain in (self.gain, self.tight_gain, reordered) if gain is not None)

    @property
    def noise(self) -> float:
        return sum(side.noise(self.agent) for side in self._sides)

    @property
    def open_gap(self) -> float | None:
        gaps = [side.open_gap for side in self._sides if side.open_gap is not None]
        return sum(gaps) if len(gaps) == len(self._sides) else None

    @property
    def verdict(self) -> Verdict:
        if self.gain <= 0:
            return "none_found"
        return "profitable" if self.gain > max(self.noise, self.open_gap or 0) else "inconclusive"

    @property
    def failures(self) -> list[Failure]:
        return [answer for answer in self.tried.values() if isinstance(answer, Failure)]

    def change(self, metric: str) -> float:
        return self.after.usual.metrics[metric] - self.before.usual.metrics[metric]

    @property
    def forces_relaxation(self) -> bool:
        return self.change("relaxed_periods") > 1e-9

    @property
    def forces_shortage(self) -> bool:
        return self.change("shed_mwh") > 1e-6

    @property
    def _sides(self) -> tuple[Rechecked, ...]:
        return (self.before,) if self.after is self.before else (self.before, self.after)

    def _gain(self, before: Payoff | None, after: Payoff | None) -> float | None:
        return after.profits[self.agent] - before.profits[self.agent] if before and after else None


def must_clear(offers: Offers) -> Plan[Payoff]:
    answer = yield from ask(offers)
    if isinstance(answer, Failure):
        raise ClearingError(answer.cause)
    return answer


def search_deviations(
    study: Study, offers: Offers, label: str = "", hints: Hints | None = None
) -> Plan[list[Deviation]]:
    """A full search for every agent, then a recheck of the unchanged offers and each winner."""
    searches = yield from together(
        study.respond(agent, offers, study.full_effort, label, (hints or {}).get(agent, ()))
        for agent in study.spaces
    )
    found = dict(zip(study.spaces, searches, strict=True))
    winners = {agent: response.offer for agent, (response, _) in found.items() if response.gain}
    profiles = [offers, *({**offers, agent: offer} for agent, offer in winners.items())]
    before, *rechecked = yield from together(_recheck(study, profile) for profile in profiles)
    after = dict(zip(winners, rechecked, strict=True))
    return [
        Deviation(
            agent=agent,
            offer=response.offer,
            before=before,
            after=after.get(agent, before),
            at_edge=study.spaces[agent].edges(response.offer, offers[agent]),
            tried=tried,
        )
        for agent, (response, tried) in found.items()
    ]


def _recheck(study: Study, offers: Offers) -> Plan[Rechecked]:
    usual = yield from must_clear(offers)
    answers = yield [Request.of(offers, "tight"), Request.of(offers, "reordered")]
    tight, reordered = (answer if isinstance(answer, Payoff) else None for answer in answers)
    if tight and _is_worse(tight, usual, study.rounding):
        tight = None  # its short time limit ended it early, so it says nothing
    return Rechecked(usual, tight, reordered)


def _is_worse(one: Payoff, other: Payoff, rounding: float) -> bool:
    """The operator first relaxes as few periods as it can, and then pays as little."""
    extra_relaxed = one.metrics["relaxed_periods"] - other.metrics["relaxed_periods"]
    if abs(extra_relaxed) > 1e-9:
        return extra_relaxed > 0
    return one.metrics["operator_payment"] > other.metrics["operator_payment"] + rounding
