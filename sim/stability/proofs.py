"""Upper bounds on the GENCOs' gains, beside the lower ones that the searches give."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from math import isfinite

from agents.search.deviations import Deviation
from agents.search.mixtures import Mixtures, combinations, rivals_of
from agents.search.study import Study
from agents.strategies import Game, Payoff
from market.best_reply.bound import profit_bound, why_no_bound, why_not_under
from market.offers import AnyOffer, Offer, with_offers
from market.outcome import ClearingError
from sim.workers import Pool

AIM = 0.004  # of the agent's stake: how near the gain found a bound is worth pushing
SMALL_SHARE = 0.01  # of its profit

_Task = tuple[str, dict[str, AnyOffer], AnyOffer, tuple[Offer, Offer], float]


def with_proofs(
    study: Study, mixtures: Mixtures, deviations: Sequence[Deviation], pool: Pool
) -> list[Deviation]:
    """Against mixtures or scenarios, the agent is granted knowledge of the draw."""
    reasons = {d.agent: _why_no_bound(study, d.agent) for d in deviations}
    covered = [d for d in deviations if not reasons[d.agent]]
    draws = {d.agent: combinations(rivals_of(d.agent, mixtures)) for d in covered}
    tasks = [_task(study, d, dict(offers)) for d in covered for offers, _ in draws[d.agent]]
    found = pool.map(_bound, tasks, pool.share(study.game))
    bounds = {agent: sum(chance * next(found) for _, chance in own) for agent, own in draws.items()}
    return [
        _bracketed(study, d, bounds[d.agent])
        if d.agent in bounds
        else replace(d, why_no_bound=reasons[d.agent])
        for d in deviations
    ]


def _why_no_bound(study: Study, agent: str) -> str:
    game = study.game
    if agent not in game.days[0].gencos:
        return "only a GENCO's profit is bounded"
    if game.actual:
        return "the market has a real-time stage"
    day = game.days[0]
    return why_not_under(game.rules, day) or why_no_bound(day, agent, _ends(study, agent)[1])


def _ends(study: Study, agent: str) -> tuple[Offer, Offer]:
    lowest, highest = zip(*astuple(study.spaces[agent].ranges), strict=True)
    return Offer(*lowest), Offer(*highest)


def _task(study: Study, deviation: Deviation, rivals: dict[str, AnyOffer]) -> _Task:
    agent = deviation.agent
    tolerance = AIM * study.stake(agent, deviation.after.usual)
    if (room := _negligible(study, deviation) - deviation.possible_gain) > 0:
        tolerance = min(tolerance, room / 2)
    return agent, rivals, deviation.offer, _ends(study, agent), tolerance


def _negligible(study: Study, deviation: Deviation) -> float:
    """The default tolerance follows the market's size, and can be all that a small firm earns."""
    if study.settings.epsilon_is_given:
        return study.tolerance
    profit = abs(deviation.before.usual.profits[deviation.agent])
    return min(study.tolerance, max(SMALL_SHARE * profit, study.rounding))


def _bound(game: Game, task: _Task) -> float:
    agent, rivals, offer, levers, tolerance = task
    total = 0.0
    for day, weight in zip(game.days, game.weights, strict=True):
        try:
            known = replace(game, days=(day,), weights=(1.0,)).payoff({**rivals, agent: offer})
            best = offer, known.profits[agent]
            offered = with_offers(day, rivals, but_for=agent)
            total += weight * profit_bound(offered, game.rules, agent, levers, best, tolerance)
        except ClearingError:
            return float("inf")
    return total


def _bracketed(study: Study, deviation: Deviation, most: float) -> Deviation:
    """A bound below a profit that was cleared is a numerical failure, and is not shown."""
    agent, ranges = deviation.agent, study.spaces[deviation.agent].ranges
    profit = deviation.before.usual.profits[agent]
    cleared = [
        answer.profits[agent]
        for offer, answer in deviation.tried.items()
        if isinstance(answer, Payoff) and ranges.holds(offer)
    ]
    slack = 1e-6 * study.stake(agent, deviation.after.usual) + study.rounding
    if not isfinite(most) or most < max(cleared, default=most) - slack:
        return replace(deviation, why_no_bound="the solver did not find one")
    bound = max(most - profit, deviation.possible_gain)
    return replace(
        deviation, gain_bound=bound, proven_stable=bound <= _negligible(study, deviation)
    )
