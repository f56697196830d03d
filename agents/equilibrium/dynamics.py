"""Iterated best response from one starting point, until it rests, cycles or runs out."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

from agents.search.deviations import Deviation, search_deviations
from agents.search.game import Payoff
from agents.search.mixtures import pure
from agents.search.offer_space import STEPS, STRIDES, apart
from agents.search.plans import Plan, ask, must_clear, together
from agents.search.replies import Hints, refute, respond
from agents.search.study import Study
from market.offers import Offer, daily_part

Offers = Mapping[str, Offer]
Status = Literal["converged", "settled", "cycle", "budget"]

SAME_OFFER = STEPS // 100

# Agents who undercut each other by a hair need thousands of rounds to go once round a cycle.
# So when play stalls it moves to a coarse grid, where it must soon rest or repeat itself.
STALL_ROUNDS = 3
STALL_RATIO = 0.7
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
        self._finer = list(STRIDES)
        self._seen: dict[tuple[Offer, ...], int] = {}
        self._hints: dict[str, list[Offer]] = {agent: [] for agent in study.spaces}

    @property
    def offers(self) -> Offers:
        return self.rounds[-1].offers

    def run(
        self, offers: Offers, budget: int, reserve: int = 0, home: Offers | None = None
    ) -> Plan["Play"]:
        """Plays until a full search agrees that it is at rest. It is only `settled` if it rests at
        `home`, or with no more than `reserve` offers left for that search."""
        yield from self._record(offers, {}, "")
        while len(self.rounds) <= self.study.settings.max_rounds and self.spent < budget:
            if (yield from self._quick_round()):
                if self._has_cycled():
                    self.status = "cycle"
                    break
                if self._has_stalled():
                    if not self._finer:  # the grids led nowhere, so mixing takes over
                        break
                    self._next_grid()
            elif self._stride > 1:
                self._next_grid()
            elif self.spent + reserve >= budget or (
                home and self.distance(self.offers, home) <= SAME_OFFER
            ):
                self.status = "settled"
                break
            elif not (yield from self._full_round()):
                break
        return self

    def examine(self) -> Plan[list[Deviation]]:
        """A fresh full search at the last offers. Only this can call play converged."""
        if self.deviations is None:
            found = yield from search_deviations(self.study, pure(self.offers), *self._check)
            self.deviations = found
            self.spent += sum(len(deviation.tried) - 1 for deviation in found)
            if self.status != "cycle":
                at_rest = all(d.possible_gain <= self.study.tolerance for d in found)
                self.status = "converged" if at_rest else "budget"
        return self.deviations

    @property
    def _check(self) -> tuple[str, Hints]:
        """The label and the hints of a full search at the last offers."""
        cycle = self.rounds[self.cycle_start :] if self.cycle_start is not None else []
        hints = {a: [*own, *(r.offers[a] for r in cycle)] for a, own in self._hints.items()}
        return f"{self.label} confirming round {len(self.rounds)}", hints

    def distance(self, one: Offers, other: Offers) -> int:
        """The most lattice steps between the two, on any lever of any agent."""
        spaces = self.study.spaces.items()
        return max(apart(space.point(one[a]), space.point(other[a])) for a, space in spaces)

    def _quick_round(self) -> Plan[bool]:
        """Each agent responds once. Returns whether any of them moved."""
        study, before = self.study, self.offers
        agents = list(study.spaces)
        turns = [agents] if study.settings.play == "simultaneous" else [[a] for a in agents]
        effort = study.quick_effort(study.tolerance, self._stride)
        label = f"{self.label} round {len(self.rounds)}"
        offers, gains = before, {}
        enough = study.worth_moving((yield from must_clear(pure(before), "quick")))
        for turn in turns:
            found = yield from together(
                respond(study, agent, pure(offers), label, self._hints[agent], effort)
                for agent in turn
            )
            targets = {}
            for agent, reply in zip(turn, found, strict=True):
                self.spent += len(reply.tried) - 1
                gains[agent] = reply.gain
                self._hints[agent] = [daily_part(reply.offer)]
                if reply.gain > enough[agent]:
                    targets[agent] = daily_part(reply.offer)
            offers = yield from self._move(offers, targets, gains)
        yield from self._record(offers, gains, "quick")
        return offers != before

    def _full_round(self) -> Plan[bool]:
        """Whether a full search finds a gain. If so, the agent who gains most moves, and the others
        try what was found for them in their next turn."""
        enough = self.study.worth_moving((yield from must_clear(pure(self.offers), "quick")))
        found = yield from refute(self.study, pure(self.offers), *self._check, enough)
        gains = {agent: reply.gain for agent, reply in found.items()}
        gainers = [agent for agent in gains if gains[agent] > enough[agent]]
        if not gainers:
            yield from self.examine()
            return False
        best = max(gainers, key=gains.__getitem__)
        self.spent += sum(len(reply.tried) - 1 for reply in found.values())
        self._hints = {agent: [daily_part(reply.offer)] for agent, reply in found.items()}
        offers = yield from self._move(self.offers, {best: self._hints[best][0]}, gains)
        yield from self._record(offers, gains, "full")
        return True

    def _move(self, offers: Offers, targets: Offers, gains: dict[str, float]) -> Plan[Offers]:
        if not targets:
            return offers
        moved = {**offers, **{a: self._damped(a, offers[a], to) for a, to in targets.items()}}
        if isinstance((yield from ask(moved, "quick")), Payoff):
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
        payoff = yield from must_clear(pure(offers), "quick")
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
        """Whether the gains have stopped shrinking. On a grid, play must soon end anyway."""
        fine = takewhile(lambda played: played.stride == 1, reversed(self.rounds))
        epsilons = [r.epsilon for r in fine if r.epsilon > self.study.tolerance][::-1]
        earlier, recent = epsilons[:-STALL_ROUNDS], epsilons[-STALL_ROUNDS:]
        ratio = STALL_RATIO ** (1 - self.study.settings.damping)  # damped play is slow anyway
        return bool(earlier) and min(recent) > ratio * min(earlier)

    def _next_grid(self) -> None:
        self._stride = self._finer.pop(0)
        self._seen.clear()
