"""The hybrid rules on days when a period might be relaxed, or load shed."""

from dataclasses import replace

import numpy as np

from market.best_reply.leader import Leader
from market.best_reply.period import Period
from market.bilevel.feeder_screen import screen_feeders
from market.least_cost.solve import least_cost
from market.offers import with_offers
from market.problem.arrays import Problem
from market.problem.resources import Kind
from market.records import Array, Mask

_NIL = 1e-6


def may_be_relaxed(leader: Leader) -> bool:
    """False only if, under all of the agent's offers, the least-cost prices obey the rule.

    A full line out of a leaf lowers that bus's price alone, which the rule allows. If the market
    with no other limit on its lines, and no shedding, keeps within them all, it is the real one.
    """
    if leader.day.links:
        return True
    calm = replace(leader, shedding=False, leaves_only=True)
    dearest = least_cost(with_offers(leader.day, {leader.agent: leader.highest}), leader.rules)
    load = np.array([bus.load_mw for bus in leader.day.buses]).T
    if (dearest.problem.load < load).any() or any(shed.any() for shed in dearest.feeder_shed):
        return True
    return any(_may_break_rule(calm, t, price) for t, price in enumerate(dearest.lmp.max(axis=1)))


def _may_break_rule(calm: Leader, t: int, usual_price: float) -> bool:
    problem, res, rules = calm.problem, calm.problem.resources, calm.rules
    period, (line, ptdf, room) = Period(calm, t, False), calm.sides
    sides = calm.reachable_sides(t, 1.0)
    meshed = sides[~calm.leaf_exports[sides]]
    if any(period.can_reach(period.injection, ptdf[s], room[t, s] - _NIL) for s in meshed):
        return True
    exporting = line[sides[calm.leaf_exports[sides]]]
    cut_off = calm.is_leaf & problem.touches[exporting].any(axis=0)
    offers = res.marginal(res.lower)[t, calm.rivals], calm.offers[0].b[t]
    cheapest = min(own.min(initial=np.inf) for own in offers)
    if cut_off[problem.is_bus].all() or cheapest < rules.price_floor:
        return True
    low, high = (
        rules.price_floor - _NIL,
        min(_dearest_offer(calm, t, calm.rivals) + 1, rules.price_cap),
    )
    if cut_off.any() and len(problem.anchored):
        # Beside a discount, a GENCO must set the MCP that a DSO pays.
        setters = calm.on_grid & calm.rivals & ~cut_off[problem.bus]
        starts, tops = (res.marginal(mw)[t, setters] for mw in (res.lower, res.upper))
        start, top = _covered(starts + _NIL, tops - _NIL, usual_price)
        low, high = max(low, start), min(high, top)
        if cut_off[problem.anchored].any():
            return True
    price = period.price[~cut_off][:1]
    if period.can_reach(price, -1.0, -low) or period.can_reach(price, 1.0, high):
        return True
    return not high + _feeder_premium(calm.problem, t, low, high) <= rules.price_cap


def _feeder_premium(problem: Problem, t: int, low: float, high: float) -> float:
    """The most that limits on imports add to a node's price. At the cap, load would be shed."""
    res, buses = problem.resources, np.ones((1, len(problem.trading)))
    box = res.lower[t : t + 1], res.upper[t : t + 1]
    largest = screen_feeders(problem, np.array([t]), box, (low * buses, high * buses))
    return float(largest[0, (problem.feeder_matrix < 0).any(axis=1)].sum())


def _dearest_offer(leader: Leader, t: int, rivals: Mask) -> float:
    res, own = leader.problem.resources, leader.offers[1]
    return float(max([-np.inf, *res.marginal(res.upper)[t, rivals], *own.marginal(own.upper)[t]]))


def _covered(starts: Array, tops: Array, price: float) -> tuple[float, float]:
    """The widest span around the price that overlapping ranges cover."""
    low = high = price
    for _ in starts:
        meeting = (starts < tops) & (starts <= high) & (tops >= low)
        low, high = starts[meeting].min(initial=low), tops[meeting].max(initial=high)
    return low, high


def price_taking_bound(leader: Leader) -> float:
    """The agent's best at the highest MCP that any level of the rule allows."""
    problem, costs = leader.problem, leader.costs
    rules, total = problem.rules, 0.0
    for t in range(problem.periods):
        price = max(_dearest_offer(leader, t, leader.on_grid & leader.rivals), rules.price_floor)
        price = max(price, _highest_nodal_price(leader, t, price))
        lowest = leader.offers[0].marginal(leader.offers[0].lower)[t].min(initial=rules.price_floor)
        # A pump gains from the lowest price instead.
        total += sum(
            max(_best_profit(leader, t, costs.unit == g, p) for p in (price, lowest))
            for g in range(len(leader.units))
        )
        res, own = problem.resources, leader.own_stores
        margins = [p * res.injects - res.b[t] for p in (price, lowest)]
        moves = [margin * mw[t] for margin in margins for mw in (res.lower, res.upper)]
        total += float(np.max(moves, axis=0) @ own)
        if leader.sold_forward is not None:
            total -= float(np.minimum(*np.outer((price, lowest), leader.sold_forward[t])).sum())
    return total


def _highest_nodal_price(leader: Leader, t: int, known: float) -> float:
    """No MCP is above the cap. With a DSO, a store or a link, showing less would take a long
    search."""
    problem, cap = leader.problem, leader.rules.price_cap
    if len(problem.anchored) or problem.day.links:
        return cap
    period = Period(leader, t, False)
    if period.can_reach(period.mw[problem.resources.kind == Kind.SHED], 1.0, _NIL):
        return cap
    return min(period.largest(period.price[problem.bus[leader.own[0]]], known), cap)


def _best_profit(leader: Leader, t: int, blocks: Mask, price: float) -> float:
    costs = leader.costs
    a, b, lower, upper = (v[t, blocks] for v in (costs.a, costs.b, costs.lower, costs.upper))
    share = np.clip((price - b) / np.maximum(2 * a, 1e-12), lower, upper)
    return float(((price - b - a * share) * share).sum())
