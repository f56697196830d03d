"""From the end of best-response play to an equilibrium, pure or mixed, for each start."""

from dataclasses import dataclass, replace
from typing import Literal

from agents.equilibrium.double_oracle import Mixing
from agents.equilibrium.dynamics import Play
from agents.equilibrium.starts import Equilibrium
from agents.search.deviations import Deviation, search_deviations
from agents.search.game import Payoff
from agents.search.mixtures import Mixtures, combinations, is_pure, pure
from agents.search.plans import Meter, Plan, must_clear, together
from agents.search.study import NEAR_TARGET, Study
from market.offers import AnyOffer

Kind = Literal["pure", "mixed", "none"]

WORST_EPSILON = 0.05  # relative: beyond it, offers are not called an equilibrium
SAME_COST = 0.01  # of consumers' cost
SAME_PROFIT = 0.1  # of each agent's stake
FIRST_SHARE = 0.7  # of the budget
REFUTATIONS = 12  # by a full search, for one start, at most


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
        found = [self.reported] * self.counts(self.reported)
        for solution in (ending.solution for ending in self.endings if not ending.like):
            if (
                solution
                and self.counts(solution)
                and not any(s.is_like(solution.payoff) for s in found)
            ):
                found.append(solution)
        return found

    def counts(self, solution: Solution | None) -> bool:
        """Whether it is about as good an equilibrium as the reported one."""
        if solution is None or solution.kind == "none":
            return False
        bar = max(SAME_COST, 2 * self.reported.relative_epsilon)
        return solution.on_target or solution.relative_epsilon <= bar


def search_solutions(study: Study, found: Equilibrium) -> Plan[Solutions]:
    meter, budget = Meter(), study.settings.mixing_budget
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
    """An end point is reported as a solution of its own only after a full search."""
    known = {e.start: e.solution for e in earlier if e.solution and not e.like}

    def like_an_earlier(payoff: Payoff) -> Ending | None:
        alike = (start for start, s in known.items() if s.kind != "none" and s.is_like(payoff))
        return next((Ending(play.label, known[start], start) for start in alike), None)

    mixing = Mixing(study, play.label, play.offers, _worth_a_look(play, list(known.values())))
    best = yield from _where_play_ended(study, play)
    at_rest = play.status == "settled" and not study.hourly
    # Once mixing has begun, its mixtures are checked even if a refutation used up the budget.
    stays = best and (_is_close(study, best) or meter.spent >= limit)
    for attempt in () if stays else range(1, REFUTATIONS + 1):
        for _ in range(study.settings.max_rounds):
            if at_rest or meter.spent >= limit or not (yield from mixing.round()):
                break
        if same := like_an_earlier((yield from must_clear(mixing.mixtures, "quick"))):
            return same
        if earlier and meter.spent >= limit:
            break
        at_rest, label = False, f"{play.label} confirming mixtures {attempt}"
        last = attempt == REFUTATIONS or meter.spent >= limit or mixing.is_finished
        if last or not (yield from mixing.is_refuted(label)):
            is_noisy = bool(study.game.choices)
            search = search_deviations(study, mixing.mixtures, label, mixing.hints, is_noisy)
            checked = yield from _solution(study, mixing.mixtures, (yield from search))
            best = min(filter(None, (best, checked)), key=lambda s: s.relative_epsilon)
            break
    same = like_an_earlier(best.payoff) if best else None
    if best and same and same.solution and (same.solution.on_target or not best.on_target):
        return same
    return Ending(play.label, best)


def _is_close(study: Study, solution: Solution) -> bool:
    return solution.on_target or solution.relative_epsilon <= study.negligible


def _where_play_ended(study: Study, play: Play) -> Plan[Solution | None]:
    if not play.deviations or study.hourly:
        return None
    found = yield from _solution(study, pure(play.offers), play.deviations)
    # The default tolerance of play follows the market's size, which can dwarf a firm's profit.
    near = found.relative_epsilon <= NEAR_TARGET * study.settings.relative_epsilon
    converged = play.status == "converged" and (near or study.settings.epsilon_is_given)
    return replace(found, converged=converged)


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
