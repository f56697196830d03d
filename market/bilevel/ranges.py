"""Proven ranges of prices, outputs and flows. Every big-M comes from them, and most limits and
binaries drop out. No outcome that could be optimal lies outside them."""

from dataclasses import dataclass, fields, replace

import numpy as np

from market.bilevel.feeder_screen import node_price_spread, screen_feeders
from market.bilevel.response import crossing, least_mw, most_mw
from market.bilevel.rule import NEAR, Rule
from market.bilevel.store_reach import power_reach
from market.problem.arrays import most_use
from market.records import Array, Index, Mask


@dataclass(frozen=True, eq=False)
class Ranges:
    """A *cell* is a period with a relaxation level and ranges. Each array is by cell first."""

    period: Index
    level: Index
    settled: Mask  # whether it is held to that level, or may also have a lower one
    mcp_low: Array
    mcp_high: Array
    price_low: Array  # by trading bus
    price_high: Array
    mw_low: Array  # by resource
    mw_high: Array
    moved_low: Array  # by trading bus: its stores together
    moved_high: Array
    sold_low: Array  # by trading bus
    sold_high: Array
    discountable: Mask  # by trading bus
    flow_low: Array  # by side, as `ptdf · sold`
    flow_high: Array
    loadable: Mask  # by side
    feeder_price_high: Array  # by feeder limit

    def __len__(self) -> int:
        return len(self.period)

    def take(self, cells: Index | Mask) -> "Ranges":
        return Ranges(*(getattr(self, f.name)[cells] for f in fields(self)))

    @property
    def discount_high(self) -> Array:
        return np.maximum(self.mcp_high[:, None] - self.price_low, 0.0) * self.discountable


def whole_periods(rule: Rule, levels: Index, reach: tuple[Array, Array] | None = None) -> Ranges:
    """One cell for each period, with the ranges that the data give before any reasoning."""
    problem = rule.problem
    rules, res, count = problem.rules, problem.resources, problem.periods
    buses, sides = problem.fixed.shape, rule.room.shape
    moved_low, moved_high = reach or power_reach(problem)
    return Ranges(
        period=np.arange(count),
        level=levels,
        settled=np.ones(count, dtype=bool),
        mcp_low=np.where(rule.scarce, rules.price_cap, rules.price_floor),
        mcp_high=np.full(count, rules.price_cap),
        price_low=rule.lowest,
        price_high=np.full(buses, rules.price_cap),
        mw_low=res.lower,
        mw_high=res.upper,
        moved_low=moved_low,
        moved_high=moved_high,
        sold_low=np.full(buses, -np.inf),
        sold_high=np.full(buses, np.inf),
        discountable=problem.has_follower & ~rule.at_cap,
        flow_low=np.full(sides, -np.inf),
        flow_high=np.full(sides, np.inf),
        loadable=rule.lines_count(levels)[:, None] & rule.ends.any(axis=1),
        feeder_price_high=np.full(problem.feeder_limits.room.shape, np.inf),
    )


def tighten(rule: Rule, cells: Ranges, rounds: int = 4) -> Ranges:
    """Fewer eligible buses narrow the prices, which narrow the flows, which leaves fewer."""
    # Feeder screening asks what the DSO would do without a limit, so it needs the first box.
    res = rule.problem.resources.during(cells.period)
    box = (
        np.where(res.flexible, cells.mw_low, res.lower),
        np.where(res.flexible, cells.mw_high, res.upper),
    )
    screened: Array | float = np.inf  # the widths of the DSOs' price ranges at the last screening
    # A screening is dear, and says little before the flows have narrowed the prices.
    cells = _narrow_flows(rule, _narrow_prices(rule, _narrow_eligibility(rule, cells)))
    for _ in range(rounds):
        before = cells
        cells = _narrow_prices(rule, _narrow_eligibility(rule, cells))
        price = cells.price_low, cells.price_high
        width = (price[1] - price[0])[:, rule.problem.dso_bus]
        if (width < 0.8 * screened - NEAR).any():
            largest = screen_feeders(rule.problem, cells.period, box, price)
            cells, screened = replace(cells, feeder_price_high=largest), width
        cells = _narrow_flows(rule, cells)
        same_limits = np.array_equal(cells.feeder_price_high > 0, before.feeder_price_high > 0)
        if same_limits and (cells.loadable == before.loadable).all():
            break
    return _narrow_eligibility(rule, cells)


def value_spread(rule: Rule, cells: Ranges) -> tuple[Array, Array]:
    """How far below and above its bus's price a resource's reasons to inject can lie."""
    problem = rule.problem
    alive = cells.feeder_price_high.any(axis=0)
    return node_price_spread(problem.feeder_matrix[alive], cells.feeder_price_high[:, alive])


def value_range(rule: Rule, cells: Ranges) -> tuple[Array, Array]:
    """The price at each resource's own node."""
    below, above = value_spread(rule, cells)
    bus, paid = rule.problem.bus, rule.problem.resources.injects
    return cells.price_low[:, bus] * paid - below, cells.price_high[:, bus] * paid + above


def _narrow_eligibility(rule: Rule, cells: Ranges) -> Ranges:
    at_line = cells.loadable @ rule.ends
    eligible = at_line | rule.all_eligible(cells.level)[:, None]
    held = (rule.has_floors(cells.level) & cells.settled)[:, None] & ~at_line
    cells = replace(
        cells,
        price_low=np.maximum(cells.price_low, np.where(held, rule.floor[cells.period], -np.inf)),
    )
    useful = rule.useful_price[cells.period]
    deep = np.maximum(useful, cells.price_low) < cells.mcp_high[:, None]
    allowed = _discounted_mcp_limit(rule, cells) >= cells.mcp_low - NEAR
    discountable = cells.discountable & eligible & deep & allowed[:, None]
    mcp_low = cells.mcp_low[:, None]
    return replace(
        cells,
        discountable=discountable,
        loadable=cells.loadable
        & (discountable @ rule.ends.T | rule.has_floors(cells.level)[:, None]),
        price_low=np.maximum(
            cells.price_low, np.where(discountable, np.minimum(useful, mcp_low), mcp_low)
        ),
    )


def _discounted_mcp_limit(rule: Rule, cells: Ranges) -> Array:
    offers = rule.problem.resources.during(cells.period).marginal(cells.mw_high)
    highest = np.where(rule.setter[cells.period], offers, -np.inf).max(axis=1, initial=-np.inf)
    reach = np.where(rule.may_reach(cells.level, cells.period), rule.reach[cells.period], -np.inf)
    return np.maximum(highest, reach)


def _out_of_reach(rule: Rule, cells: Ranges) -> tuple[Array, Array]:
    """By cell and trading bus: how far its stores stay from the sum of their limits, at each
    end."""
    problem = rule.problem
    low, high = (
        mw * problem.resources.flexible @ problem.at_bus for mw in (cells.mw_low, cells.mw_high)
    )
    return np.maximum(high - cells.moved_high, 0.0), np.maximum(cells.moved_low - low, 0.0)


def _in_balance(weight: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The range of what these add to the grid's balance. A link adds only its losses."""
    return np.minimum(weight * low, weight * high), np.maximum(weight * low, weight * high)


def _narrow_prices(rule: Rule, cells: Ranges) -> Ranges:
    """The MCP must call forth the load, and no more than discounts can hold back."""
    problem = rule.problem
    res, bus = problem.resources.during(cells.period), problem.bus
    free = np.where(res.unpriced, np.inf, 0.0)
    below, above = (spread + free for spread in value_spread(rule, cells))
    need = (problem.demand - problem.fixed.sum(axis=1))[cells.period]
    low, high = _in_balance(problem.weight[bus], cells.mw_low, cells.mw_high)
    short_of_high, above_low = (
        (part * problem.is_bus).sum(axis=1) for part in _out_of_reach(rule, cells)
    )

    def enough(mcp: Array) -> Mask:
        price = np.minimum(mcp[..., None], cells.price_high[:, bus])
        return most_mw(res, price + above, low, high).sum(axis=-1) >= need + short_of_high - NEAR

    def too_much(mcp: Array, discounted: Mask) -> Mask:
        price = np.where(discounted, cells.price_low[:, bus], mcp[..., None])
        return least_mw(res, price - below, low, high).sum(axis=-1) > need - above_low + NEAR

    mcp_low = np.maximum(cells.mcp_low, cells.price_low.max(axis=1))
    mcp_low = crossing(enough, mcp_low, np.maximum(mcp_low, cells.mcp_high), rounds=5)[0]
    span = mcp_low, np.maximum(mcp_low, cells.mcp_high)
    mcp_high = crossing(lambda mcp: too_much(mcp, np.zeros(1, dtype=bool)), *span, rounds=5)[1]
    if (discounts := cells.discountable.any(axis=1)).any():
        top = np.clip(_discounted_mcp_limit(rule, cells), *span)
        held = crossing(lambda mcp: too_much(mcp, cells.discountable[:, bus]), mcp_low, top, 3)[1]
        mcp_high = np.where(discounts, np.maximum(mcp_high, held), mcp_high)
    undiscounted = np.where(cells.discountable, np.inf, cells.price_high).min(axis=1)
    mcp_high = np.minimum(mcp_high, np.minimum(cells.mcp_high, undiscounted))
    price_high = np.minimum(cells.price_high, mcp_high[:, None])
    cells = replace(cells, mcp_low=mcp_low, mcp_high=mcp_high, price_high=price_high)
    return _narrow_eligibility(rule, cells)


def _narrow_flows(rule: Rule, cells: Ranges) -> Ranges:
    problem = rule.problem
    res, bus, periods = problem.resources.during(cells.period), problem.bus, cells.period
    free = np.where(res.unpriced, np.inf, 0.0)
    below, above = (spread + free for spread in value_spread(rule, cells))
    mw_low = least_mw(res, cells.price_low[:, bus] - below, cells.mw_low, cells.mw_high)
    mw_high = most_mw(res, cells.price_high[:, bus] + above, mw_low, cells.mw_high)
    short_of_high, above_low = _out_of_reach(rule, cells)
    unchosen = (problem.fixed - problem.must_run)[periods]
    low = np.maximum(cells.sold_low, mw_low @ problem.at_bus + above_low + unchosen)
    high = np.minimum(cells.sold_high, mw_high @ problem.at_bus - short_of_high + unchosen)
    least, most = _in_balance(problem.weight, low, high) if len(problem.ports) else (low, high)
    spare = (problem.demand - problem.must_run.sum(axis=1))[periods] - least.sum(axis=1)
    ptdf = rule.ptdf * problem.is_bus
    # A side's largest flow: fill the load from the buses that push on it hardest.
    order = np.argsort(-ptdf, axis=1, kind="stable")
    width = np.maximum(most - least, 0.0)[:, order]
    filled = np.clip(spare[:, None, None] - (width.cumsum(axis=2) - width), 0.0, width)
    flow_high = low @ ptdf.T + (filled * np.take_along_axis(ptdf, order, 1)).sum(axis=2)
    if len(problem.ports):
        flow_high += most_use(rule.ptdf - ptdf, low, high)
    return replace(
        cells,
        mw_low=mw_low,
        mw_high=mw_high,
        sold_low=low,
        sold_high=high,
        flow_low=-np.roll(flow_high, len(rule.ptdf) // 2, axis=1),
        flow_high=flow_high,
        loadable=cells.loadable & (flow_high >= rule.threshold[periods] - NEAR),
    )
