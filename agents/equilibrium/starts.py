"""The search for an equilibrium: several starts, then a push to see whether play returns."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from agents.equilibrium.dynamics import SAME_OFFER, Offers, Play
from agents.search.deviations import Deviation
from agents.search.game import Payoff
from agents.search.offer_space import STEPS
from agents.search.plans import Plan, ask, together
from agents.search.study import Study
from market.offers import Offer

PERTURBED = "perturbed"
FIRST_START_SHARE = 0.55  # of the budget
SAME_PROFIT = 0.005
# In lattice steps. The ratio of small moves is partly rounding, so larger ones are preferred.
MEASURABLE_MOVES = (STEPS // 360, STEPS // 2048)


@dataclass(frozen=True)
class Equilibrium:
    """The end of the search, which need not be an equilibrium: see `reported.status`."""

    starts: list[Play]
    reported: Play  # the first start that converged, or else the first
    deviations: list[Deviation]  # at its last offers
    perturbed: Play | None

    def distance(self, offers: Offers) -> float:
        """From the reported offers, as a share of the lever's range."""
        return self.reported.distance(offers, self.reported.offers) / STEPS

    def same_offers(self, play: Play) -> bool:
        return self.reported.distance(play.offers, self.reported.offers) <= SAME_OFFER

    def same_profits(self, play: Play) -> bool:
        ours, theirs = self.reported.rounds[-1].profits, play.rounds[-1].profits
        slack = self.reported.study.tolerance
        return all(abs(theirs[a] - p) <= slack + SAME_PROFIT * abs(p) for a, p in ours.items())

    def ends_alike(self, play: Play) -> bool:
        """Equal profits are enough, as a lever that has no effect stays wherever it was put."""
        return play.status != "cycle" and (self.same_offers(play) or self.same_profits(play))

    @property
    def edges(self) -> dict[str, tuple[str, ...]]:
        """The levers of each agent that are at the edge of their range."""
        offers, spaces = self.reported.offers, self.reported.study.spaces
        return {agent: space.edges(offers[agent], Offer()) for agent, space in spaces.items()}

    @property
    def starts_agree(self) -> bool | None:
        """None if too few starts ended to tell."""
        ended = [play for play in self.starts if play.status != "budget"]
        if self.reported.status != "converged" or len(ended) < 2:
            return None
        return all(map(self.ends_alike, ended))

    @property
    def returned(self) -> bool | None:
        """None if there was no push, or the budget ended before the answer."""
        if self.perturbed is None:
            return None
        back = self.ends_alike(self.perturbed)
        return None if self.perturbed.status == "budget" and not back else back

    @property
    def contraction(self) -> float | None:
        """The ratio of successive moves after the push, if it is steady."""
        if self.perturbed is None:
            return None
        spaces = self.reported.study.spaces.items()
        points = [
            [step for agent, space in spaces for step in space.point(played.offers[agent])]
            for played in takewhile(lambda played: played.stride == 1, self.perturbed.rounds)
        ]
        sizes = np.sqrt(np.mean(np.diff(points, axis=0) ** 2, axis=1))
        for least in MEASURABLE_MOVES:
            moves = sizes[np.logical_and.accumulate(sizes >= least)][-3:]
            if len(moves) == 3:
                earlier, later = (moves[1:] / moves[:-1]).tolist()
                rate = (earlier + later) / 2
                if abs(later - earlier) <= max(0.05, 0.2 * rate):
                    # Moves that shrink toward another point say nothing of this one.
                    return None if rate < 1 and self.returned is False else rate
        return None


def search_equilibrium(study: Study, unchanged: Offers) -> Plan[Equilibrium]:
    settings = study.settings
    own = {**unchanged, **{a: s.ranges.clip(unchanged[a]) for a, s in study.spaces.items()}}
    has_levers = any(space.levers for space in study.spaces.values())
    other_starts = settings.starts - 1 if has_levers else 0
    will_push = has_levers and settings.perturbation > 0
    later_plays = other_starts + will_push

    first_budget = round(settings.budget * FIRST_START_SHARE) if later_plays else settings.budget
    share = (settings.budget - first_budget) // max(later_plays, 1) + 1
    others = (_random_start(study, str(n + 2), own, share) for n in range(other_starts))
    starts = yield from together([Play(study, "1").run(own, first_budget), *others])
    first = starts[0]
    for play in starts:
        if play.status == "settled" and all(other.status != "converged" for other in starts):
            yield from play.examine()
    reported = next((play for play in starts if play.status == "converged"), first)
    deviations, perturbed = (yield from reported.examine()), None
    if will_push and reported.status == "converged":
        perturbed = yield from _push(study, reported.offers, share)
    return Equilibrium(starts, reported, deviations, perturbed)


def _random_start(study: Study, label: str, own: Offers, budget: int) -> Plan[Play]:
    drawn = {
        agent: study.rng("start", label, agent).integers(0, STEPS + 1, len(space.levers))
        for agent, space in study.spaces.items()
    }
    offers = yield from _clearing_toward(study, own, drawn)
    full_search = len(study.spaces) * study.settings.search_budget
    return (yield from Play(study, label).run(offers, budget, full_search))


def _push(study: Study, resting: Offers, budget: int) -> Plan[Play]:
    """Unequal pushes, so that symmetric agents do not hide an unstable direction."""
    pushed = {}
    for agent, space in study.spaces.items():
        point = np.array(space.point(resting[agent]))
        sizes = study.rng("push", agent).uniform(0.5, 1, len(point))
        push = sizes * study.settings.perturbation * STEPS
        pushed[agent] = np.where(point + push <= STEPS, point + push, point - push)
    offers = yield from _clearing_toward(study, resting, pushed)
    return (yield from Play(study, PERTURBED).run(offers, budget, home=resting))


def _clearing_toward(study: Study, safe: Offers, goals: dict[str, np.ndarray]) -> Plan[Offers]:
    """The offers at the goal points or, if those do not clear, part of the way there."""
    for share in (1, 1 / 2, 1 / 4, 1 / 16):
        offers = dict(safe)
        for agent, space in study.spaces.items():
            point = np.array(space.point(safe[agent]))
            offers[agent] = space.offer(tuple(map(round, point + share * (goals[agent] - point))))
        if isinstance((yield from ask(offers, "quick")), Payoff):
            return offers
    return safe
