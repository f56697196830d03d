"""A quick start for a huge fleet: only the units near the margin are left to choose."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy

from market.commitment.program import CommitmentProgram
from market.problem.fleet import limits_of
from market.records import Array
from market.solvers.linear import load, run_warm

WHOLE = 1e-6  # so near to a whole number, a unit is on or off
_SURELY_ON, _SURELY_OFF = 0.85, 1.2  # places in the merit order, as shares of the load
_WINDOW = 6  # hours either way, over which the load counts


def far_from_margin(model: CommitmentProgram) -> Array:
    """By column: 1 or 0 for a unit that the merit order keeps as it began, and otherwise NaN."""
    day, program = model.problems[0].day, model.program
    most = np.array([unit.max_mw.clip(0, 1e7) for unit in day.units])
    full = [replace(u, on=None).hourly_cost(mw) for u, mw in zip(day.units, most, strict=True)]
    order = np.argsort(np.sum(full, axis=1) / np.maximum(most.sum(axis=1), 1e-9), kind="stable")
    through = np.empty_like(most)
    through[order] = most[order].cumsum(axis=0)
    demand, size = day.demand().sum(axis=1), 2 * round(_WINDOW / day.hours) + 1
    need = _SURELY_OFF * demand + sum(r.requirement_mw for r in day.reserves if r.up)
    wanted = scipy.ndimage.minimum_filter(through <= _SURELY_ON * demand, (1, size))
    spare = scipy.ndimage.minimum_filter(through - most >= need, (1, size))
    was_on = np.array([[limits_of(unit).initial_hours > 0] for unit in day.units])
    state = np.where(wanted & was_on, 1.0, np.where(spare & ~was_on, 0.0, np.nan))
    held = np.full(len(program.cost), np.nan)
    held[model.on] = state[model.open].T
    return np.clip(held, program.lower, program.upper)


def answers_to(model: CommitmentProgram, duals: Array) -> tuple[float, Array | None]:
    """The rows that tie the units together are priced at the duals and dropped, so that each unit
    answers alone. The cost of those answers bounds any commitment's, whatever the duals are."""
    program, shared = model.program, np.arange(model.first_row[-1])
    prices = np.zeros(len(program.row_lower))
    prices[shared] = duals[shared]
    limits = np.where(prices > 0, program.row_lower, program.row_upper)
    prices[~np.isfinite(limits)] = 0.0
    matrix = program.matrix
    paid = np.bincount(matrix.column, matrix.value * prices[matrix.row], len(program.cost))
    solver = load(replace(program.without_rows(shared), cost=program.cost - paid))
    if (value := run_warm(solver)) is None or value == np.inf:
        return -np.inf, None
    bound = value + float(prices @ np.where(prices != 0, limits, 0.0))
    return bound, np.array(solver.getSolution().col_value)


def all_on(model: CommitmentProgram, x: Array) -> Array:
    """Every unit that is partly on in `x` is on, and stays on through a stop that is too short."""
    day, on = model.problems[0].day, np.ceil(x[model.on] - WHOLE)
    for column, g in zip(on.T, model.open, strict=True):
        limits = limits_of(day.units[g])
        running = np.flatnonzero(np.append(limits.initial_hours > 0, column)) - 1
        for last, again in pairwise(running):
            if (again - last - 1) * day.hours < limits.min_down_hours:
                column[last + 1 : again] = 1.0
    return on
