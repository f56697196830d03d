"""The bound for a whole day, under each pricing rule."""

from dataclasses import replace

import numpy as np

from market.best_reply.leader import Leader
from market.best_reply.period import Period
from market.best_reply.relaxable import may_be_relaxed, price_taking_bound
from market.best_reply.stores import day_bound
from market.horizon import kept
from market.least_cost.solve import least_cost
from market.offers import AnyOffer, Offer, with_offers
from market.problem import islands
from market.problem.arrays import without_line_limits
from market.problem.levels import level_limits
from market.problem.scale import Scale
from market.problem.zones import zones_of
from market.records import Array, MarketDay, Rules, UsualOffer
from market.settlement.payments import contract_weights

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
    if why_no_bound(day, agent, levers[1]) or why_not_under(rules, day):
        return np.inf
    whole = kept(day), kept(with_offers(day, {agent: best[0]}))
    day, scale = whole[0], Scale.of(day, rules)
    unit = scale.money * day.hours
    lowest, highest = (replace(offer, markup=offer.markup / scale.price) for offer in levers)
    parts = [[p for p in islands.split(scale.day(one)) if agent in p.gencos] for one in whole]
    forward, strikes = _contracts(day, agent)
    if forward and (len(parts[0]) > 1 or forward.keys() - {b.name for b in parts[0][0].buses}):
        return np.inf
    goal = (best[1] + tolerance - strikes) / unit if len(parts[0]) == 1 else -np.inf
    total = 0.0
    for island, offered in zip(*parts, strict=True):
        leader = Leader(island, scale.rules(rules), agent, lowest, highest)
        if forward:
            sold = [forward.get(bus.name, 0 * bus.load_mw) for bus in island.buses]
            leader = replace(leader, sold_forward=np.column_stack(sold) / scale.mw)
        offered = replace(offered, storage=island.storage)
        total += _island(leader, offered, goal, tolerance / unit / len(parts[0]))
    return unit * total + strikes


def why_no_bound(day: MarketDay, agent: str, highest: Offer) -> str:
    """What the bound does not cover on this day, or "" if it covers all."""
    if day.commits or day.has_fleet_limits:
        return "the market has a commitment, ramps or reserves"
    if day.lookahead and (day.storage or any(dso.storage for dso in day.dsos)):
        return "stores look ahead"
    for store in day.storage:
        if store.owner == agent and store.standing_loss:
            withheld = level_limits(day, highest.for_store(store))
            if not np.array_equal(level_limits(day, store), withheld):
                return (
                    f"by withholding, {agent} could leave the standing loss of {store.name} "
                    "unreplaced; give it an end_value and a soc_min_mwh of 0"
                )
    return ""


def why_not_under(rules: Rules, day: MarketDay) -> str:
    """What the bound does not cover in these rules, or "" if it covers all."""
    if rules.mitigation != "none":
        return "mitigation replaces offers, the rivals' too, depending on the prices they lead to"
    if rules.redispatches and zones_of(day, rules).several:
        return "the market has several zones"
    if rules.redispatches_at_cost:
        return f'redispatch is settled at "{rules.redispatch_at}", and not at the offers'
    return ""


def _contracts(day: MarketDay, agent: str) -> tuple[dict[str, Array], float]:
    """The agent's MW on each bus's price, and what it is paid at the strikes."""
    own = [contract for contract in day.contracts if contract.owner == agent]
    if not own:
        return {}, 0.0
    mw = np.sum([contract_weights(day, c) * c.mw[:, None] for c in own], axis=0)
    sold = {bus.name: column for bus, column in zip(day.buses, mw.T, strict=True) if column.any()}
    return sold, float(sum(c.mw @ c.strike for c in own)) * day.hours


def _island(leader: Leader, offered: MarketDay, goal: float, tolerance: float) -> float:
    rules, extra = leader.rules, ROUNDING * len(offered.periods) - leader.fixed_cost
    if rules.redispatches and len(leader.sides[0]):
        extra += _redispatch_margin(leader)
        leader = replace(leader, day=without_line_limits(leader.day))
        offered = without_line_limits(offered)
    least = least_cost(offered, rules)
    hybrid = not (rules.is_nodal or rules.redispatches)
    if hybrid and (rules.loading <= 0 or may_be_relaxed(leader)):
        return price_taking_bound(leader) + extra
    leader = replace(leader, shedding=not hybrid)
    periods = [Period(leader, t, hybrid) for t in range(leader.problem.periods)]
    plan = least.point.mw[:, least.problem.resources.flexible]
    start = plan, least.point.store_price
    return day_bound(leader, periods, *start, goal - extra, tolerance) + extra


def _redispatch_margin(leader: Leader) -> float:
    """The most that changes of output can earn, being paid at the offer and not at cost."""
    costs, levers, cap = leader.costs, (leader.lowest, leader.highest), leader.rules.offer_cap
    mw = np.maximum(np.abs(costs.start), np.abs(costs.end))
    steeper = 2 * costs.a * mw * max(abs(offer.slope - 1) for offer in levers)
    own = [unit.usual or UsualOffer() for unit in leader.units]
    usual = np.array([max(abs(u.markup), abs(u.at_minimum or 0.0)) for u in own])
    usual += [np.max(np.abs(u.swing)) for u in own]
    capped = np.maximum(costs.marginal(costs.upper) - min(cap, leader.rules.price_cap), 0.0)
    markup = max(abs(offer.markup) for offer in levers)
    margin = steeper + markup + usual[costs.unit] + capped
    res = leader.problem.resources
    stored = res.upper[:, leader.own_stores & res.injects].sum()
    spread = (markup + max((abs(s.usual_markup) for s in leader.stores), default=0.0)) * stored
    return float((margin * (costs.end - costs.start)).sum() + spread)
