"""The lowest of a relaxation's dual prices, chosen as `least_cost/prices.py` chooses a dispatch's.

They are the duals of a small step from the optimum toward less load. For so small a step, only
the limits that are met count.
"""

from dataclasses import replace

import numpy as np

from market.commitment.program import CommitmentProgram, add_columns
from market.commitment.vertex import Vertex, simplex
from market.least_cost.prices import PriceAim, off_the_floor
from market.problem.day_limits import Row
from market.records import Array
from market.solvers.linear import run_warm
from market.solvers.matrix import Matrix
from market.solvers.program import Program

_MET = 1e-9
_RESERVES = 1e-3  # their prices' weight beside that of energy


def lowest_duals(model: CommitmentProgram, vertex: Vertex) -> Array:
    """The vertex's own stand if the solver fails."""
    cells, steps = _cells(model), _steps(model, vertex)
    weight = np.repeat(model.weights, [p.periods * p.is_bus.sum() for p in model.problems])
    # Uneven weights leave no tie between two periods or buses.
    uneven = 1 + 0.01 * np.random.default_rng(0).random(len(weight))

    def prices(duals: Array) -> Array:
        return cells @ duals / weight

    def solved(aim: PriceAim, bounded: bool = True) -> Array | None:
        injected = cells.weighted(aim.weight * uneven)
        sides = steps.row_lower - injected, steps.row_upper - injected
        program = replace(steps, row_lower=sides[0], row_upper=sides[1])
        solver = simplex(program, vertex.basis)
        # A price stays within its bounds if energy can be bought and sold at them.
        for sign, price in ((-1.0, aim.low), (1.0, aim.high)) if bounded else ():
            own = np.isfinite(price)
            add_columns(solver, cells.rows(own), (price * weight)[own], *sorted((0, sign * np.inf)))
        value = run_warm(solver)
        return np.array(solver.getSolution().row_dual) if value not in (None, np.inf) else None

    floor = np.full(len(weight), model.problems[0].rules.price_floor)
    lowest = PriceAim(np.ones(len(weight)), floor, floor + np.inf)
    found = solved(lowest, bounded=False)
    if found is None or (prices(found) < floor).any():
        found = solved(lowest)
    if found is None:
        found = solved(lowest._replace(low=np.minimum(floor, prices(vertex.duals))))
    found = vertex.duals if found is None else found
    edges = np.cumsum([p.periods * p.is_bus.sum() for p in model.problems])[:-1]
    aims = [
        off_the_floor(problem, vertex.x[model.columns(s)], own.reshape(problem.periods, -1))
        for s, (problem, own) in enumerate(
            zip(model.problems, np.split(prices(found), edges), strict=True)
        )
    ]
    aim = PriceAim(*(np.concatenate(parts, axis=None) for parts in zip(*aims, strict=True)))
    raised = solved(aim) if aim.raises else None
    return found if raised is None else raised


def _steps(model: CommitmentProgram, vertex: Vertex) -> Program:
    """The directions that the limits met allow, with a little less reserve required."""
    program, x = vertex.program, vertex.x
    level = program.matrix @ x
    row_upper = np.where(level >= program.row_upper - _MET, 0.0, np.inf)
    for s, problem in enumerate(model.problems):
        kind = problem.day_limits.kind
        rows = model.first_row[s + 1] - len(kind) + np.flatnonzero(kind == Row.REQUIREMENT)
        row_upper[rows] += _RESERVES * (1 + 0.1 * np.random.default_rng(s).random(len(rows)))
    return replace(
        program,
        lower=np.where(x <= program.lower + _MET, 0.0, -np.inf),
        upper=np.where(x >= program.upper - _MET, 0.0, np.inf),
        row_lower=np.where(level <= program.row_lower + _MET, 0.0, -np.inf),
        row_upper=row_upper,
    )


def _cells(model: CommitmentProgram) -> Matrix:
    """By scenario, period and trading bus: what a MW injected there adds to each row."""
    parts = []
    for s, problem in enumerate(model.problems):
        periods, buses = np.arange(problem.periods), int(problem.is_bus.sum())
        terms = [(periods, model.first_row[s] + periods, np.ones((len(periods), buses)))]
        for scenario, first, watched in model.batches:
            if scenario == s:
                t, line = np.nonzero(watched.lines)
                terms.append((t, first + np.arange(len(t)), problem.ptdf[line, :buses]))
        t, row, values = map(np.concatenate, zip(*terms, strict=True))
        own, bus = np.nonzero(values)
        shape = len(periods) * buses, len(model.program.row_lower)
        parts.append(Matrix.unordered(t[own] * buses + bus, row[own], values[own, bus], shape))
    return Matrix.stack(*parts)
