"""Each agent's best lone deviation, and how far its gain can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from agents.search.game import Payoff
from agents.search.mixtures import Mixtures, combinations, likeliest, playing, pure
from agents.search.plans import Plan, expect, must_clear, together
from agents.search.replies import Hints, respond
from agents.search.requests import RESEEDED, Answer, Failure
from agents.search.study import Study
from market.offers import AnyOffer

Verdict = Literal["profitable", "inconclusive", "none_found"]
RECHECKED = 3  # of an agent's offers, at most


@dataclass(frozen=True)
class Rechecked:
    """One set of offers, cleared in three ways that an exact solver would not tell apart."""

    usual: Payoff
    tight: Payoff | None  # None if it did not clear
    reverse: Payoff | None
    recommitted: tuple[Payoff | None, ...] = ()  # with other commitments within the gap

    def noise(self, agent: str) -> float:
        return self.spread(agent, (self.tight, self.reverse, *self.recommitted))

    def spread(self, agent: str, others: Sequence[Payoff | None]) -> float:
        usual = self.usual.profits[agent]
        return max((abs(other.profits[agent] - usual) for other in others if other), default=0.0)

    @property
    def open_gap(self) -> float | None:
        gaps = [p.open_gap for p in (self.usual, self.tight) if p and p.open_gap is not None]
        return None if self.usual.commitment_gap is None else min(gaps, default=None)


@dataclass(frozen=True)
class Deviation:
    agent: str
    offer: AnyOffer  # the unchanged one, if nothing better was found
    before: Rechecked
    after: Rechecked
    at_edge: tuple[str, ...]
    tried: dict[AnyOffer, Answer]
    unchecked: float = 0.0  # the largest gain among the offers that were not cleared again
    gain_bound: float | None = None  # no offer in the ranges gains more
    proven_stable: bool = False  # that bound is within the tolerance
    why_no_bound: str = ""  # if one was asked for

    @property
    def first_gain(self) -> float:
        return self.after.usual.profits[self.agent] - self.before.usual.profits[self.agent]

    @property
    def tight_gain(self) -> float | None:
        return self._gain(self.before.tight, self.after.tight)

    @property
    def reversed_gain(self) -> float | None:
        return self._gain(self.before.reverse, self.after.reverse)

    @property
    def is_rechecked(self) -> bool:
        return all(s.tight and s.reverse and all(s.recommitted) for s in self._sides)

    @property
    def gain(self) -> float:
        """The least that the deviation gains, however the two markets are solved."""
        gains = self.first_gain, self.tight_gain, self.reversed_gain
        return max(min(gain for gain in gains if gain is not None), 0.0)

    @property
    def possible_gain(self) -> float:
        """The most that was seen and not refuted. A recheck that is missing refutes nothing."""
        return max(self.gain if self.is_rechecked else self.first_gain, self.unchecked)

    @property
    def noise(self) -> float:
        return sum(side.noise(self.agent) for side in self._sides)

    @property
    def is_swamped_by_commitment(self) -> bool:
        moved = sum(side.spread(self.agent, side.recommitted) for side in self._sides)
        return 0 < self.gain <= moved

    @property
    def open_gap(self) -> float | None:
        gaps = [side.open_gap for side in self._sides if side.open_gap is not None]
        return sum(gaps) if len(gaps) == len(self._sides) else None

    @property
    def verdict(self) -> Verdict:
        if self.first_gain <= 0:
            return "none_found"
        if not self.is_rechecked or self.open_gap is None:
            return "inconclusive"
        return "profitable" if self.gain > max(self.noise, self.open_gap) else "inconclusive"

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


def search_deviations(
    study: Study,
    mixtures: Mixtures,
    label: str = "",
    hints: Hints | None = None,
    recheck: bool = True,
) -> Plan[list[Deviation]]:
    """A full search for every agent, then a recheck of the unchanged offers and each winner."""
    return together(
        _deviation(study, agent, mixtures, label, (hints or {}).get(agent, ()), recheck)
        for agent in study.spaces
    )


def _deviation(
    study: Study,
    agent: str,
    mixtures: Mixtures,
    label: str,
    hints: Sequence[AnyOffer],
    recheck: bool,
) -> Plan[Deviation]:
    """If the winner's gain does not last, the next best offers get their turn."""
    reply = yield from respond(study, agent, mixtures, label, hints)
    before = yield from _cleared(study, mixtures, recheck)
    space, staying, gains = study.spaces[agent], likeliest(mixtures[agent]), reply.gains
    others = (offer for offer in gains if offer != reply.offer)
    waiting = [reply.offer, *sorted(others, key=lambda offer: -gains[offer])]
    slack = max(study.tolerance, 0.01 * reply.gain)
    found: list[Deviation] = []
    while reply.gain and waiting and len(found) < RECHECKED:
        if found and gains[waiting[0]] <= max(d.gain for d in found) + slack:
            break
        offer = waiting.pop(0)
        after = yield from _cleared(study, playing(mixtures, agent, offer), recheck)
        edges = space.edges(offer, staying)
        found.append(Deviation(agent, offer, before, after, edges, reply.tried))
    left = [gains[offer] for offer in waiting[:1] if found] + [d.possible_gain for d in found]
    none = Deviation(agent, staying, before, before, space.edges(staying, staying), reply.tried)
    best = max((d for d in found if d.first_gain > 0), key=lambda d: d.gain, default=none)
    return replace(best, unchecked=max([0.0, *left]))


def _cleared(study: Study, mixtures: Mixtures, recheck: bool) -> Plan[Rechecked]:
    usual = yield from must_clear(mixtures)
    if not recheck:
        return Rechecked(usual, None, None)
    draws = combinations(mixtures)
    # The first two rechecks are of the prices, so each draw keeps its own commitment.
    own = yield from together(must_clear(pure(offers)) for offers, _ in draws)
    held = [payoff.commitment for payoff in own]
    plans = [expect(draws, "tight", held), expect(draws, "reversed", held)]
    plans += [expect(draws, solve) for solve in RESEEDED if study.game.choices]
    answers = yield from together(plans)
    tight, reverse, *recommitted = (a if isinstance(a, Payoff) else None for a in answers)
    if tight and _is_worse(tight, usual, study.rounding):
        tight = None  # its short time limit ended it early, so it says nothing
    return Rechecked(usual, tight, reverse, tuple(recommitted))


def _is_worse(one: Payoff, other: Payoff, rounding: float) -> bool:
    """The operator first relaxes as few periods as it can, and then pays as little."""
    extra_relaxed = one.metrics["relaxed_periods"] - other.metrics["relaxed_periods"]
    if abs(extra_relaxed) > 1e-9:
        return extra_relaxed > 0
    return one.metrics["operator_payment"] > other.metrics["operator_payment"] + rounding
