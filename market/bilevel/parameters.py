"""The data of the Pyomo blocks, big-Ms included, looked up from the problem and its ranges."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from market.bilevel.formulation import PeriodShape, StoreShape, Terms
from market.bilevel.ranges import Ranges, value_range
from market.bilevel.rule import NEAR, Rule
from market.outcome import Relaxation
from market.problem.arrays import most_use
from market.problem.day_limits import Row
from market.records import Array, Index, Mask
from market.solvers.matrix import Matrix

Data = dict[str, Any]

_OVERFLOWS = 600.0  # an exponent
_NO_BOUND = 1e7  # $/MWh


@dataclass(frozen=True, eq=False)
class Selection:
    """The sides, feeder limits and setters that matter in some cell."""

    sides: Index
    feeder_rows: Index
    setters: Index

    @classmethod
    def of(cls, rule: Rule, cells: Ranges) -> "Selection":
        sides = cells.loadable | (cells.flow_high > rule.room[cells.period])
        masks = sides, cells.feeder_price_high > 0, rule.setter
        return cls(*(np.flatnonzero(mask.any(axis=0)) for mask in masks))


def _terms(matrix: Array | Matrix) -> tuple[Terms, ...]:
    rows = matrix if isinstance(matrix, Matrix) else Matrix.of(matrix)
    columns, values, starts = rows.column.tolist(), rows.value.tolist(), rows.starts().tolist()
    return tuple(tuple(zip(columns[i:j], values[i:j], strict=True)) for i, j in pairwise(starts))


def period_shape(rule: Rule, chosen: Selection) -> PeriodShape:
    problem = rule.problem
    return PeriodShape(
        weights=tuple(problem.weight.tolist()),
        bus=tuple(problem.bus.tolist()),
        flexible=tuple(problem.resources.flexible.tolist()),
        spills=tuple(np.flatnonzero(~problem.resources.injects).tolist()),
        links=tuple(np.flatnonzero(problem.resources.operated).tolist()),
        setters=tuple(chosen.setters.tolist()),
        sides=_terms(rule.ptdf[chosen.sides]),
        ends=tuple(tuple(np.flatnonzero(ends).tolist()) for ends in rule.ends[chosen.sides]),
        feeder_rows=tuple(tuple(np.flatnonzero(own).tolist()) for own in _in_feeder(rule, chosen)),
    )


def _in_feeder(rule: Rule, chosen: Selection) -> Mask:
    """By feeder limit and resource. All limits of one feeder look alike, so that the same
    compiled block serves whichever of them can bind."""
    return rule.problem.feeder_limits.dso[chosen.feeder_rows, None] == rule.problem.resources.dso


def _between(name: str, low: Any, high: Any) -> Data:
    return {f"{name}_low": low, f"{name}_high": high}


def _switch(name: str, possible: Mask, slack: Array, certain: Mask | bool = False) -> Data:
    largest = np.where(possible, np.maximum(slack, 0.0), np.inf)
    return _between(name, possible & certain, possible) | {f"{name}_slack": largest}


def _multiplier(name: str, least_slack: Array, most_slack: Array, largest: Array) -> Data:
    possible = (least_slack <= NEAR) & (largest > 0)
    data = _switch(name, possible, most_slack, certain=most_slack <= 1e-9)
    return data | {f"{name}_largest": np.where(possible, largest + NEAR, 0.0)}


def period_data(rule: Rule, cells: Ranges, chosen: Selection) -> Data:
    problem, t = rule.problem, cells.period
    stocked = np.unique(problem.bus[problem.resources.flexible])
    return {
        **_between("mcp", cells.mcp_low, cells.mcp_high),
        **_between("discount", 0.0, cells.discount_high),
        **_between("price", cells.price_low, cells.price_high),
        **_between("mw", cells.mw_low, cells.mw_high),
        **_between("sold", cells.sold_low, cells.sold_high),
        **_between("moved", cells.moved_low[:, stocked], cells.moved_high[:, stocked]),
        "unchosen": (problem.fixed - problem.must_run)[t],
        "fixed": problem.fixed[t],
        "must_run": problem.must_run[t],
        "bid_load": problem.bid_load[t],
        "intercept": problem.resources.b[t],
        "net_demand": (problem.demand - problem.must_run.sum(axis=1))[t],
        **_rule_data(rule, cells, chosen),
        **_follower_data(rule, cells, chosen),
    }


def _rule_data(rule: Rule, cells: Ranges, chosen: Selection) -> Data:
    t, sides, setters = cells.period, chosen.sides, chosen.setters
    res, room = rule.problem.resources.during(t), rule.room[cells.period]
    discounts = np.any(cells.discountable, axis=1)
    sets = rule.setter[t] & discounts[:, None]
    sets &= res.marginal(cells.mw_high) >= cells.mcp_low[:, None] - NEAR
    relaxed = cells.level == Relaxation.EVERY_BUS
    depth = np.maximum(rule.floor[t] - cells.price_low, 0.0) * rule.has_floors(cells.level)[:, None]
    above_offer = cells.mcp_high[:, None] - res.marginal(cells.mw_low)
    reaches = rule.may_reach(cells.level, t) & discounts
    return {
        "line_room": np.where(cells.flow_high > room, room, np.inf)[:, sides],
        "threshold": rule.threshold[t][:, sides],
        **_switch(
            "loaded", cells.loadable[:, sides], (rule.threshold[t] - cells.flow_low)[:, sides]
        ),
        **_between("opened", 1.0, 1.0),
        **_between("relaxed", relaxed & cells.settled, relaxed),
        "unconditional_discount": cells.discount_high * rule.everywhere,
        **_switch("sets", sets[:, setters], above_offer[:, setters]),
        "floor": np.where(depth > 0, rule.floor[t], -np.inf),
        "floor_depth": depth,
        "reach": np.where(reaches, rule.reach[t], 0.0),
        **_switch("reaches", reaches, cells.mcp_high - rule.reach[t]),
        "always_reaches": rule.always_reaches[t],
    }


def _follower_data(rule: Rule, cells: Ranges, chosen: Selection) -> Data:
    problem, t = rule.problem, cells.period
    blocks = ~problem.resources.unpriced
    res = problem.resources.take(blocks).during(t)
    lower, upper = res.lower, res.upper
    low, high = cells.mw_low[:, blocks], cells.mw_high[:, blocks]
    value_low, value_high = (value[:, blocks] for value in value_range(rule, cells))
    matrix = problem.feeder_matrix[chosen.feeder_rows]
    largest = cells.feeder_price_high[:, chosen.feeder_rows]
    room = problem.feeder_limits.room[t][:, chosen.feeder_rows]
    span = cells.mw_low, cells.mw_high
    return {
        "slope": 2 * res.a,
        "lower": lower,
        "upper": upper,
        **_between(
            "square",
            2 * res.a * np.clip(0.0, low, high) ** 2,
            2 * res.a * np.maximum(low**2, high**2),
        ),
        **_multiplier("at_max", upper - high, upper - low, value_high - res.marginal(upper)),
        **_multiplier("at_min", low - lower, high - lower, res.marginal(lower) - value_low),
        "feeder_factor": matrix[_in_feeder(rule, chosen)][None],
        "feeder_room": room,
        "feeder_room_watched": np.where(largest > 0, room, np.inf),
        **_multiplier(
            "binds", room - most_use(matrix, *span), room + most_use(-matrix, *span), largest
        ),
    }


def store_rows(rule: Rule) -> Mask:
    """The store limits that are levels, not the end of the day."""
    return rule.problem.day_limits.kind == Row.LEVEL


def store_shape(rule: Rule) -> StoreShape:
    problem, levels = rule.problem, store_rows(rule)
    matrix = problem.day_limits.matrix.columns(np.tile(problem.resources.flexible, problem.periods))
    return StoreShape(matrix.shape[1], _terms(matrix.rows(levels)), _terms(matrix.rows(~levels)))


def _highest_worth(rule: Rule, worth: Array) -> Array:
    """By period and store: the highest of its movements' `worth` in any period, carried to this
    one. Under a standing loss a MWh is worth less than one that arrives later."""
    problem, stores = rule.problem, rule.problem.day_limits
    own = np.full((len(problem.retention), problem.periods), -np.inf)
    np.maximum.at(own, problem.store, worth.T)
    highest = own.max(axis=1, keepdims=True).repeat(problem.periods, axis=1)
    for store in np.flatnonzero(problem.retention < 1):
        steps = np.arange(problem.periods)
        growth = (steps - steps[:, None]) * np.log(problem.retention[store])
        carried = (own[store] * np.exp(growth.clip(max=_OVERFLOWS))).max(axis=1)
        highest[store] = np.where(carried > _NO_BOUND, np.inf, carried.clip(min=-_NO_BOUND))
    # Beyond the end value, which is in the offers, what a store keeps is worth 0.
    free = stores.store[store_rows(rule) & (stores.last == problem.periods - 1)]
    highest[free] = highest[free].clip(min=0)
    return highest.T


def store_data(rule: Rule, cells: Ranges) -> Data:
    """Stored energy's worth can be clipped to the range of `value / drain` over the day, since
    that keeps every comparison in the KKT conditions. This bounds all the multipliers."""
    problem, levels = rule.problem, store_rows(rule)
    res, stores = problem.resources.take(problem.resources.flexible), problem.day_limits
    values = (value[:, problem.resources.flexible] for value in value_range(rule, cells))
    low, high = ((value - res.b) / res.drain for value in values)
    cheapest, dearest = -_highest_worth(rule, -low), _highest_worth(rule, high)
    spread = (dearest - cheapest)[stores.last[levels], stores.store[levels]]
    # A level limit beyond what the whole day could move stands in for a blank one.
    reach = 1.0 + (res.drain * (res.upper - res.lower)).sum()
    least, most = (np.clip(limit[levels], -reach, reach) for limit in (stores.lower, stores.upper))
    width = res.upper - res.lower
    data = {
        "lower": res.lower,
        "upper": res.upper,
        "cost": res.b,
        "final": stores.lower[~levels],
        "least": least,
        "most": most,
        **_multiplier(
            "at_max", 0 * width, width, res.drain * (high - cheapest[:, problem.store]) + NEAR
        ),
        **_multiplier(
            "at_min", 0 * width, width, res.drain * (dearest[:, problem.store] - low) + NEAR
        ),
        **_multiplier("empty", 0 * most, most - least, spread + NEAR),
        **_multiplier("full", 0 * most, most - least, spread + NEAR),
    }
    return {name: np.reshape(values, (1, -1)) for name, values in data.items()}
