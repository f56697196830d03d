"""The bound for a whole day, under each pricing rule."""

from dataclasses import replace

import numpy as np

from market.best_reply.leader import Leader
from market.best_reply.period import Period
from market.best_reply.relaxable import may_be_relaxed, price_taking_bound
from market.best_reply.stores import day_bound
from market.least_cost.solve import least_cost
from market.offers import AnyOffer, Offer, with_offers
from market.problem import islands
from market.problem.scale import Scale
from market.records import MarketDay, Rules

ROUNDING = 1e-6  # added for each period, in the solvers' units: ten times their tolerance


def profit_bound(
    day: MarketDay,
    rules: Rules,
    agent: str,
    levers: tuple[Offer, Offer],
    best: tuple[AnyOffer, float],
    tolerance: float,
) -> float:
    """No hourly offer between the lowest and highest `levers` earns the GENCO more. Inf if that
    could not be shown.

    `day` holds its true costs and the others' offers. `best` is the best offer known, which must
    clear, and its profit. Work ends within `tolerance` $ of that, or of what the method can show.
    """
    scale = Scale.of(day, rules)
    unit = scale.money * day.hours
    lowest, highest = (replace(offer, markup=offer.markup / scale.price) for offer in levers)
    parts = [
        [part for part in islands.split(scale.day(whole)) if agent in part.gencos]
        for whole in (day, with_offers(day, {agent: best[0]}))
    ]
    goal = (best[1] + tolerance) / unit if len(parts[0]) == 1 else -np.inf
    return unit * sum(
        _island(
            Leader(island, scale.rules(rules), agent, lowest, highest),
            offered,
            goal,
            tolerance / unit / len(parts[0]),
        )
        for island, offered in zip(*parts, strict=True)
    )


def _island(leader: Leader, offered: MarketDay, goal: float, tolerance: float) -> float:
    rules, extra = leader.rules, ROUNDING * len(offered.periods) - leader.fixed_cost
    if rules.pricing == "redispatch" and len(leader.sides[0]):
        lines = tuple(replace(line, limit_mw=np.inf) for line in offered.lines)
        extra += _redispatch_margin(leader)
        leader = replace(leader, day=replace(leader.day, lines=lines))
        offered = replace(offered, lines=lines)
    least = least_cost(offered, rules)
    hybrid = rules.pricing not in ("lmp", "redispatch")
    if hybrid and (rules.loading <= 0 or may_be_relaxed(leader)):
        return price_taking_bound(leader) + extra
    leader = replace(leader, shedding=not hybrid)
    periods = [Period(leader, t, hybrid) for t in range(leader.problem.periods)]
    plan = least.point.mw[:, least.problem.resources.flexible]
    start = plan, least.point.store_price
    return day_bound(leader.problem, periods, *start, goal - extra, tolerance) + extra


def _redispatch_margin(leader: Leader) -> float:
    """The most that changes of output can earn, being paid at the offer and not at cost."""
    costs, levers, cap = leader.costs, (leader.lowest, leader.highest), leader.rules.offer_cap
    mw = np.maximum(np.abs(costs.start), np.abs(costs.end))
    steeper = 2 * costs.a * mw * max(abs(offer.slope - 1) for offer in levers)
    capped = np.maximum(costs.marginal(costs.upper) - min(cap, leader.rules.price_cap), 0.0)
    margin = steeper + max(abs(offer.markup) for offer in levers) + capped
    return float((margin * (costs.end - costs.start)).sum())
