"""Iterated best response from one starting point, until it rests, cycles or runs out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from agents.search.mixtures import pure
from agents.search.offer_space import STEPS, apart
from agents.strategies import Payoff
from market.offers import Offer, daily_part
from sim.stability.deviations import Deviation, search_deviations
from sim.stability.plans import Plan, ask, must_clear, together
from sim.stability.replies import respond
from sim.stability.study import Study

Offers = Mapping[str, Offer]
Status = Literal["converged", "settled", "cycle", "budget"]

SAME_OFFER = STEPS // 100
CLEAR_GAIN = 0.06  # of an agent's stake: a light search that finds this need not look further

# Agents who undercut each other by a hair need thousands of rounds to go once round a cycle.
# So when play stalls it moves to a coarse grid, where it must soon rest or repeat itself.
STALL_ROUNDS = 3
STALL_RATIO = 0.7
COARSE_STRIDES = (STEPS // 16, STEPS // 64, STEPS // 320)
REAL_CYCLE_STRIDES = 3  # a narrower cycle may be the grid's own doing


@dataclass(frozen=True)
class Round:
    """The offers and profits after a round, and the gains that the agents saw in it."""

    offers: Offers
    profits: dict[str, float]
    gains: dict[str, float]
    search: Literal["", "quick", "full"]
    stride: int
    spent: int  # offers tried so far

    @property
    def epsilon(self) -> float:
        return max(self.gains.values(), default=0.0)


class Play:
    """`rounds[0]` holds the starting offers."""

    def __init__(self, study: Study, label: str) -> None:
        self.study = study
        self.label = label
        self.rounds: list[Round] = []
        self.status: Status = "budget"
        self.cycle_start: int | None = None
        self.deviations: list[Deviation] | None = None  # of a full search at the last offers
        self.spent = 0
        self._stride = 1
        self._finer = [*COARSE_STRIDES, 1]
        self._seen: dict[tuple[Offer, ...], int] = {}
        self._hints: dict[str, list[Offer]] = {agent: [] for agent in study.spaces}

    @property
    def offers(self) -> Offers:
        return self.rounds[-1].offers

    def run(self, offers: Offers, budget: int, home: Offers | None = None) -> Plan["Play"]:
        """Plays until a full search agrees that it is at rest, or it rests at `home`."""
        yield from self._record(offers, {}, "")
        while len(self.rounds) <= self.study.settings.max_rounds and self.spent < budget:
            if (yield from self._quick_round()):
                if self._has_cycled():
                    self.status = "cycle"
                    break
                if self._has_stalled():
                    if not self.study.small_game:
                        break  # a whole cycle would cost more clearings than mixing does
                    self._next_grid()
            elif self._stride > 1:
                self._next_grid()
            elif self.spent >= budget or (home and self.distance(self.offers, home) <= SAME_OFFER):
                self.status = "settled"
                break
            else:
                deviations = yield from self.examine()
                if self.status == "converged" or self._was_refuted_before():
                    break
                yield from self._take_best_deviation(deviations)
        return self

    def examine(self) -> Plan[list[Deviation]]:
        """A fresh full search at the last offers. Only this can call play converged."""
        if self.deviations is None:
            label = f"{self.label} confirming round {len(self.rounds)}"
            cycle = self.rounds[self.cycle_start :] if self.cycle_start is not None else []
            hints = {a: [*h, *(r.offers[a] for r in cycle)] for a, h in self._hints.items()}
            for study in (self.study.lighter, self.study):
                self.deviations = yield from search_deviations(
                    study, pure(self.offers), label, hints
                )
                if study is self.study or any(map(self._is_clear_gain, self.deviations)):
                    break
            assert self.deviations is not None
            self.spent += sum(len(deviation.tried) - 1 for deviation in self.deviations)
            if self.status != "cycle":
                at_rest = all(d.possible_gain <= self.study.tolerance for d in self.deviations)
                self.status = "converged" if at_rest else "budget"
        return self.deviations

    def distance(self, one: Offers, other: Offers) -> int:
        """The most lattice steps between the two, on any lever of any agent."""
        spaces = self.study.spaces.items()
        return max(apart(space.point(one[a]), space.point(other[a])) for a, space in spaces)

    def _quick_round(self) -> Plan[bool]:
        """Each agent responds once. Returns whether any of them moved."""
        study, before = self.study, self.offers
        agents = list(study.spaces)
        turns = [agents] if study.settings.play == "simultaneous" else [[a] for a in agents]
        effort = replace(study.quick_effort, stride=self._stride)
        label = f"{self.label} round {len(self.rounds)}"
        offers, gains = before, {}
        for turn in turns:
            found = yield from together(
                respond(study, agent, pure(offers), effort, label, self._hints[agent])
                for agent in turn
            )
            targets = {}
            for agent, reply in zip(turn, found, strict=True):
                self.spent += len(reply.tried) - 1
                gains[agent] = reply.gain
                self._hints[agent] = [daily_part(reply.offer)]
                if reply.gain > study.tolerance:
                    targets[agent] = daily_part(reply.offer)
            offers = yield from self._move(offers, targets, gains)
        yield from self._record(offers, gains, "quick")
        return offers != before

    def _take_best_deviation(self, deviations: Sequence[Deviation]) -> Plan[None]:
        """One agent moves. The others try what was found for them in their next turn."""
        self._hints = {deviation.agent: [daily_part(deviation.offer)] for deviation in deviations}
        best = max(deviations, key=lambda deviation: (deviation.gain, deviation.first_gain))
        gains = {deviation.agent: deviation.gain for deviation in deviations}
        offers = yield from self._move(self.offers, {best.agent: daily_part(best.offer)}, gains)
        yield from self._record(offers, gains, "full")

    def _move(self, offers: Offers, targets: Offers, gains: dict[str, float]) -> Plan[Offers]:
        if not targets:
            return offers
        moved = {**offers, **{a: self._damped(a, offers[a], to) for a, to in targets.items()}}
        if isinstance((yield from ask(moved, self.study.scanning)), Payoff):
            return moved
        # Joint or partial moves may not clear. A lone, whole move is known to.
        agent = max(targets, key=lambda name: gains[name])
        return {**offers, agent: targets[agent]}

    def _damped(self, agent: str, current: Offer, target: Offer) -> Offer:
        space, stride, damping = self.study.spaces[agent], self._stride, self.study.settings.damping

        def step(start: int, end: int) -> int:
            held_back = int((end - start) * damping / stride)  # toward zero, so that it moves
            return end - held_back * stride

        return space.offer(tuple(map(step, space.point(current), space.point(target))))

    def _record(
        self, offers: Offers, gains: dict[str, float], search: Literal["", "quick", "full"]
    ) -> Plan[None]:
        payoff = yield from must_clear(pure(offers), self.study.scanning)
        self.rounds.append(Round(offers, payoff.profits, gains, search, self._stride, self.spent))
        self._seen.setdefault(tuple(offers.values()), len(self.rounds) - 1)
        self.deviations = None

    def _has_cycled(self) -> bool:
        first = self._seen[tuple(self.offers.values())]
        lap = self.rounds[first:-1]
        if not lap:
            return False
        width = max(self.distance(one.offers, other.offers) for one in lap for other in lap)
        if self._stride > 1 and width < REAL_CYCLE_STRIDES * self._stride:
            self._next_grid()
            return False
        self.cycle_start = first
        return True

    def _has_stalled(self) -> bool:
        """True once at most: after that, grids only get finer."""
        epsilons = [r.epsilon for r in self.rounds if r.epsilon > self.study.tolerance]
        patience = STALL_ROUNDS if self.study.small_game else STALL_ROUNDS - 1
        earlier, recent = epsilons[:-patience], epsilons[-patience:]
        untried = len(self._finer) > len(COARSE_STRIDES)
        ratio = STALL_RATIO ** (1 - self.study.settings.damping)  # damped play is slow anyway
        return untried and bool(earlier) and min(recent) > ratio * min(earlier)

    def _is_clear_gain(self, deviation: Deviation) -> bool:
        stake = self.study.stake(deviation.agent, deviation.before.usual)
        return deviation.gain > max(CLEAR_GAIN * stake, self.study.tolerance)

    def _was_refuted_before(self) -> bool:
        """A large market cannot afford many full searches."""
        return not self.study.small_game and any(r.search == "full" for r in self.rounds)

    def _next_grid(self) -> None:
        self._stride = self._finer.pop(0)
        self._seen.clear()
