"""Ranges that take the whole day into account. They cost far more than `tighten`, so they serve
only where a gap or a doubt is left."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from market.bilevel.models import CellModels, DayModel
from market.bilevel.monolithic import with_slater_bounds
from market.bilevel.ranges import Ranges, tighten, value_range
from market.bilevel.rule import NEAR, Rule
from market.bilevel.store_reach import physical_reach, willing_reach
from market.records import Array, Mask
from market.solvers.effort import Effort
from market.solvers.mixed import solve_mixed
from market.solvers.tangents import NO_SQUARES

_ROUNDS = 8
_HALVINGS = 30
_PROGRESS = 1e-3  # MW


def narrowed(rule: Rule, cells: Ranges, first: Mask, effort: Effort) -> Iterator[Ranges | None]:
    """Ever narrower ranges of the whole day, beginning with the `first` periods. They end with None
    if the day has no solution.

    Each period's MILP, the day's energy and the stores' own interest narrow them in turn.
    """
    problem, periods = rule.problem, first
    for number in range(_ROUNDS if problem.resources.flexible.any() else 0):
        probed = _probe(rule, cells, periods, effort)
        if probed is None:
            yield None
            return
        found = _with_willing_stores(rule, tighten(rule, probed))
        mw, moved = (found.mw_low - NEAR, found.mw_high + NEAR), (found.moved_low, found.moved_high)
        reach = physical_reach(problem, mw, moved, rule.least.mw, periods)
        if reach is None:
            yield None
            return
        found = _with_willing_stores(rule, replace(found, moved_low=reach[0], moved_high=reach[1]))
        yield found
        cells, periods = (
            found,
            (_widths(cells) - _widths(found) > _PROGRESS).any(axis=1) | (number == 0),
        )
        if not periods.any() or effort.late:
            return


def is_empty(rule: Rule, cells: Ranges, effort: Effort) -> bool:
    """Whether the root node of the day's MILP shows that nothing lies within these ranges."""
    model = DayModel(rule, with_slater_bounds(rule, cells))
    program = replace(model.program, cost=0 * model.program.cost)
    at_the_root = replace(effort, plain_nodes=0, most_nodes=1)
    return solve_mixed(program, model.integer, NO_SQUARES, at_the_root).bound == np.inf


def without_lower_prices(rule: Rule, cells: Ranges, t: int, price: Array, effort: Effort) -> Ranges:
    """Raise each DSO's lowest price in this period nearly to `price`, if no solution lies below."""
    for k in rule.problem.anchored:
        high, low, edge = (
            cells.price_high.copy(),
            cells.price_low.copy(),
            price[k] - 1e-3 * abs(price[k]),
        )
        high[t, k] = low[t, k] = edge
        if edge > cells.price_low[t, k] and is_empty(
            rule, tighten(rule, replace(cells, price_high=high)), effort
        ):
            cells = tighten(rule, replace(cells, price_low=low))
    return cells


def _widths(cells: Ranges) -> np.ndarray:
    return np.hstack([cells.mw_high - cells.mw_low, cells.moved_high - cells.moved_low])


def _with_willing_stores(rule: Rule, cells: Ranges) -> Ranges:
    """Prices limit what the stores do, and what they must do limits the prices."""
    problem, value = rule.problem, value_range(rule, cells)
    low, high = willing_reach(problem, (cells.mw_low, cells.mw_high), value)
    at_bus = problem.at_bus * problem.resources.flexible[:, None]
    below, above = (
        cells.price_low[:, problem.bus] - value[0],
        value[1] - cells.price_high[:, problem.bus],
    )
    paid = problem.resources.injects
    too_low, enough, not_too_high, too_high = (cells.price_low, cells.price_high) * 2
    for _ in range(_HALVINGS):
        floor, ceiling = (too_low + enough) / 2, (not_too_high + too_high) / 2
        own = (ceiling[:, problem.bus] - below) * paid, (floor[:, problem.bus] + above) * paid
        least, most = (mw @ at_bus for mw in willing_reach(problem, (low, high), value, own))
        short, over = most < cells.moved_low - 10 * NEAR, least > cells.moved_high + 10 * NEAR
        too_low, enough = np.where(short, floor, too_low), np.where(short, enough, floor)
        not_too_high, too_high = (
            np.where(over, not_too_high, ceiling),
            np.where(over, ceiling, too_high),
        )
    return tighten(
        rule, replace(cells, mw_low=low, mw_high=high, price_low=too_low, price_high=too_high)
    )


def _probe(rule: Rule, cells: Ranges, periods: Mask, effort: Effort) -> Ranges | None:
    """Narrow each DSO's price and movement to what these periods' own MILPs allow. None if one of
    them is infeasible."""
    if not periods.any():
        return cells
    problem, flexible = rule.problem, rule.problem.resources.flexible
    models, effort = (
        CellModels(rule, cells.take(periods)),
        replace(effort, tolerance=1e-4, enough=1e-2),
    )
    ends = {
        f"{name}_{end}": getattr(cells, f"{name}_{end}").copy()
        for name in ("price", "moved")
        for end in ("low", "high")
    }
    for i, t in enumerate(models.cells.period):
        program = models.batch.program(slice(i, i + 1))
        for k in np.unique(problem.bus[flexible]):
            price, moved = np.zeros((2, len(program.cost)))
            price[[models.columns["mcp"][0], models.columns["discount"][k]]] = 1.0, -1.0
            moved[models.columns["mw"][flexible & (problem.bus == k)]] = 1.0
            for name, cost in (("price", price), ("moved", moved)):
                low, high = ends[f"{name}_low"], ends[f"{name}_high"]
                for end, sign in ((low, 1.0), (high, -1.0)):
                    if high[t, k] - low[t, k] < 100 * NEAR or effort.late:
                        continue
                    aimed = replace(program, cost=sign * cost)
                    bound = solve_mixed(aimed, models.template.integer, NO_SQUARES, effort).bound
                    if bound == np.inf:
                        return None
                    end[t, k] = sign * max(sign * end[t, k], bound - 10 * NEAR)
    return replace(cells, **ends)
