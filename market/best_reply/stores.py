"""The day's bound from its periods', with the stores priced in by a proximal bundle method."""

from collections.abc import Sequence

import numpy as np

from market.best_reply.leader import Leader
from market.best_reply.period import Period
from market.records import Array
from market.solvers.convex import solve_convex
from market.solvers.matrix import Matrix
from market.solvers.program import Program

ROUNDS = 25


def day_bound(
    leader: Leader,
    periods: Sequence[Period],
    plan: Array,
    store_price: Array,
    goal: float,
    tolerance: float,
) -> float:
    """Any feasible `plan` of the stores' movements, and any price on their limits, give a true
    bound. They are improved until it is below `goal`, or would fall by less than `tolerance`."""
    bundle = _Bundle(leader, periods, tolerance / (4 * len(periods)))
    centre = plan, store_price
    best, step = bundle.bound(*centre), 1.0
    for _ in range(ROUNDS * bool(plan.size)):
        if best <= goal or not np.isfinite(best) or not (proposed := bundle.proposal(centre, step)):
            break
        *point, hoped = proposed
        if best - hoped <= tolerance:
            if step > 10:
                break
            step *= 4
            continue
        found = bundle.bound(*point)
        step *= 2 if best - found > 0.5 * (best - hoped) else 1 if found < best else 0.6
        if found < best:
            centre, best = (point[0], point[1]), found
    return best


class _Bundle:
    """Each solution of a period is a plane below that period's bound, in the plan and prices."""

    def __init__(self, leader: Leader, periods: Sequence[Period], tolerance: float) -> None:
        problem = leader.problem
        self.periods, self.tolerance, self.stores = periods, tolerance, problem.day_limits
        self.movers = problem.resources.flexible
        self.follows = ~leader.own_stores[self.movers]  # the agent's own need not follow a plan
        self.spreads = problem.resources.b[:, self.movers] * self.follows
        self.limits = self.stores.matrix.columns(np.tile(self.movers, len(periods)))
        self.range = [
            ends[:, self.movers] for ends in (problem.resources.lower, problem.resources.upper)
        ]
        self.solutions: list[list[Array]] = [[] for _ in periods]

    def bound(self, plan: Array, price: Array) -> float:
        limit = np.where(price > 0, self.stores.upper, np.where(price < 0, self.stores.lower, 0.0))
        total, costs = float(price @ limit), self.limits.weighted(price).reshape(plan.shape)
        total += float((self.spreads * plan).sum())
        for period, seen, planned, cost in zip(
            self.periods, self.solutions, plan, costs, strict=True
        ):
            gains = period.profit.copy()
            gains[period.value[self.movers]] -= planned * self.follows
            gains[period.mw[self.movers]] -= cost
            found = period.maximise(gains, self.tolerance)
            # The market clears, so a period with no solution is a numerical failure.
            total += found.bound if found.bound > -np.inf else np.inf
            seen += [found.x] if found.x is not None else []
        return total

    def proposal(
        self, centre: tuple[Array, Array], step: float
    ) -> tuple[Array, Array, float] | None:
        """The best plan and prices near `centre` by the planes, and their bound by the planes."""
        (plan, price), stores, count = centre, self.stores, len(self.periods)
        dense = self.limits.dense().reshape(len(price), *plan.shape)
        planes, heights = [], []
        for t, (period, seen) in enumerate(zip(self.periods, self.solutions, strict=True)):
            for x in seen:
                values, moved = np.zeros(plan.shape), dense[:, t] @ x[period.mw[self.movers]]
                values[t] = x[period.value[self.movers]] * self.follows
                planes.append(np.concatenate([values.ravel(), moved, -moved, np.eye(count)[t]]))
                heights.append(period.profit @ x)
        # Columns: the plan, the prices' positive and negative parts, and each period's bound.
        ends = np.append(stores.upper, -stores.lower)
        cost = np.concatenate([self.spreads.ravel(), np.nan_to_num(ends, posinf=0), np.ones(count)])
        near = np.concatenate(
            [plan.ravel(), price.clip(min=0), (-price).clip(min=0), np.zeros(count)]
        )
        width = (self.range[1] - self.range[0]).ravel()
        curvature = (
            np.concatenate(
                [
                    0.05 / np.maximum(width, 1e-3),
                    np.full(len(ends), 0.3 * width.mean() * count),
                    np.zeros(count),
                ]
            )
            / step
        )
        program = Program(
            cost - 2 * curvature * near,
            curvature,
            np.concatenate([self.range[0].ravel(), np.zeros(len(ends)), np.full(count, -np.inf)]),
            np.concatenate(
                [self.range[1].ravel(), np.where(np.isinf(ends), 0, np.inf), np.full(count, np.inf)]
            ),
            Matrix.of(np.array(planes)),
            np.array(heights),
            np.full(len(heights), np.inf),
        ).with_rows(self.limits, stores.lower, stores.upper)
        found = solve_convex(program, exact=False) if all(self.solutions) else None
        if found is None:
            return None
        plan, above, below, _ = np.split(found.x, np.cumsum([plan.size, len(price), len(price)]))
        lost = self.limits @ plan
        if (np.maximum(stores.lower - lost, lost - stores.upper) > 1e-7).any():
            return None
        return plan.reshape(count, -1), above - below, float(cost @ found.x)
