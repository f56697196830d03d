"""From the end of best-response play to an equilibrium, pure or mixed, for each start."""

from dataclasses import dataclass, replace
from typing import Literal

from agents.search.mixtures import Mixtures, combinations, is_pure, pure
from agents.strategies import Payoff
from market.offers import AnyOffer
from sim.stability.deviations import Deviation, search_deviations
from sim.stability.double_oracle import REMEMBERED, Mixing
from sim.stability.dynamics import Play
from sim.stability.equilibrium import Equilibrium
from sim.stability.plans import Meter, Plan, must_clear, together
from sim.stability.replies import respond
from sim.stability.study import Study

Kind = Literal["pure", "mixed", "none"]

WORST_EPSILON = 0.05  # relative: beyond it, offers are not called an equilibrium
NEAR_TARGET = 5  # times strategy.relative_epsilon
SAME_COST = 0.01  # of consumers' cost
SAME_PROFIT = 0.1  # of each agent's stake
FIRST_SHARE = 0.7  # of the budget
FULL_SEARCHES = 4  # for one start, at most
ROUNDS = 12  # of quick replies between two full searches, at most


@dataclass(frozen=True)
class Solution:
    """Mixtures, and what a fresh full search found against them."""

    study: Study
    mixtures: Mixtures
    deviations: list[Deviation]
    draws: list[tuple[Payoff, float]]  # every outcome, with its probability
    converged: bool = False  # to the tolerance of best-response play

    @property
    def payoff(self) -> Payoff:
        return self.deviations[0].before.usual

    @property
    def gains(self) -> dict[str, float]:
        return {deviation.agent: deviation.possible_gain for deviation in self.deviations}

    @property
    def relative_gains(self) -> dict[str, float]:
        return {a: gain / self.study.stake(a, self.payoff) for a, gain in self.gains.items()}

    @property
    def relative_epsilon(self) -> float:
        return max(self.relative_gains.values())

    @property
    def on_target(self) -> bool:
        return self.converged or self.relative_epsilon <= self.study.settings.relative_epsilon

    @property
    def kind(self) -> Kind:
        if not self.on_target and self.relative_epsilon > WORST_EPSILON:
            return "none"
        return "pure" if is_pure(self.mixtures) else "mixed"

    def is_like(self, other: Payoff) -> bool:
        ours, slack = self.payoff, max(SAME_COST, min(self.relative_epsilon, WORST_EPSILON))
        cost, other_cost = (payoff.metrics["consumer_cost"] for payoff in (ours, other))
        return abs(other_cost - cost) <= slack * abs(cost) and all(
            abs(other.profits[agent] - ours.profits[agent])
            <= SAME_PROFIT * self.study.stake(agent, ours)
            for agent in self.study.spaces
        )


@dataclass(frozen=True)
class Ending:
    """Where one start led. If that is like an earlier start's solution, it shares it."""

    start: str
    solution: Solution | None  # None if the budget ran out first
    like: str = ""


@dataclass(frozen=True)
class Solutions:
    reported: Solution
    endings: list[Ending]

    @property
    def equilibria(self) -> list[Solution]:
        """The different ones."""
        own = (ending.solution for ending in self.endings if not ending.like)
        return [solution for solution in own if solution and self.counts(solution)]

    def counts(self, solution: Solution | None) -> bool:
        """Whether it is about as good an equilibrium as the reported one."""
        if solution is None or solution.kind == "none":
            return False
        bar = max(SAME_COST, 2 * self.reported.relative_epsilon)
        return solution.on_target or solution.relative_epsilon <= bar


def search_solutions(study: Study, found: Equilibrium) -> Plan[Solutions]:
    meter, budget = Meter(), study.mixing_budget
    others = [play for play in found.starts if play is not found.reported]
    endings: list[Ending] = []
    for play in (found.reported, *others):
        limit = budget * FIRST_SHARE if others and not endings else budget
        endings.append((yield from meter.counting(_follow(study, play, endings, meter, limit))))
    solutions = [ending.solution for ending in endings if ending.solution]
    closest = min(solutions, key=lambda solution: solution.relative_epsilon)
    return Solutions(next((s for s in solutions if s.on_target), closest), endings)


def _follow(
    study: Study, play: Play, earlier: list[Ending], meter: Meter, limit: float
) -> Plan[Ending]:
    known = {e.start: e.solution for e in earlier if e.solution and not e.like}
    mixing = Mixing(study, play.label, play.offers, _worth_a_look(play, list(known.values())))
    best = None
    if play.deviations and not study.hourly:
        best = yield from _solution(study, mixing.mixtures, play.deviations)
        # The default tolerance of play follows the market's size, which can dwarf a firm's profit.
        near = best.relative_epsilon <= NEAR_TARGET * study.settings.relative_epsilon
        if play.status == "converged" and (near or study.settings.epsilon is not None):
            best = replace(best, converged=True)
    at_rest = play.status == "settled" and not study.hourly
    # Once there is an answer, another start only shows how far apart equilibria lie.
    checking = study.lighter if any(s.on_target for s in known.values()) else study
    attempts = FULL_SEARCHES if checking is study else 1
    for attempt in range(1, attempts + 1):
        if best and (best.on_target or meter.spent >= limit):
            break
        for _ in range(ROUNDS * (1 + 3 * study.small_game)):
            if at_rest or meter.spent >= limit or not (yield from mixing.round()):
                break
        now = yield from must_clear(mixing.mixtures, study.scanning)
        for start, solution in known.items():
            if solution.kind != "none" and solution.is_like(now):
                return Ending(play.label, solution, start)
        if earlier and meter.spent >= limit:
            break
        at_rest = False
        last = attempt == attempts or meter.spent >= limit or mixing.is_finished
        label = f"{play.label} confirming mixtures {attempt}"
        if last or not (yield from _is_refuted(mixing, label)):
            search = search_deviations(checking, mixing.mixtures, label, _hints(mixing), False)
            checked = yield from _solution(study, mixing.mixtures, (yield from search))
            best = min(filter(None, (best, checked)), key=lambda s: s.relative_epsilon)
            if last or checked.on_target:
                break
            worst = max(checked.deviations, key=lambda d: checked.relative_gains[d.agent])
            yield from mixing.take_up({worst.agent: [worst.offer]})
    return Ending(play.label, best)


def _is_refuted(mixing: Mixing, label: str) -> Plan[bool]:
    """The full search, one agent at a time, so that the first to gain saves the others' work."""
    study, mixtures = mixing.study, mixing.mixtures
    now = yield from must_clear(mixtures, study.scanning)
    for agent in sorted(study.spaces, key=lambda agent: -len(mixtures[agent])):
        hints = _hints(mixing)[agent]
        reply = yield from respond(study, agent, mixtures, study.full_effort, label, hints)
        if reply.gain > study.settings.relative_epsilon * study.stake(agent, now):
            yield from mixing.take_up({agent: [reply.offer]})
            return True
    return False


def _hints(mixing: Mixing) -> dict[str, list[AnyOffer]]:
    return {agent: left[-REMEMBERED:] for agent, left in mixing.left.items()}


def _worth_a_look(play: Play, known: list[Solution]) -> dict[str, list[AnyOffer]]:
    found = {deviation.agent: [deviation.offer] for deviation in play.deviations or ()}
    return {
        agent: [
            *(played.offers[agent] for played in play.rounds[1:]),
            *found.get(agent, ()),
            *(offer for solution in known for offer in solution.mixtures[agent]),
        ]
        for agent in play.study.spaces
    }


def _solution(study: Study, mixtures: Mixtures, deviations: list[Deviation]) -> Plan[Solution]:
    draws = combinations(mixtures)
    payoffs = yield from together(must_clear(pure(offers)) for offers, _ in draws)
    outcomes = [(payoff, chance) for payoff, (_, chance) in zip(payoffs, draws, strict=True)]
    return Solution(study, mixtures, deviations, outcomes)
