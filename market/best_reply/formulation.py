"""One period of a GENCO's best reply, in Pyomo. docs/proofs.md has the argument.

The model is linear but for three lists, which the solver enforces by branching and by tangents.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo

from market.best_reply.leader import Leader
from market.problem.curves import Blocks

PRICE_BOX = 100.0  # prices and multipliers are sought up to this many times the cap or the floor


class PeriodModel:
    def __init__(self, leader: Leader, period: int, hybrid: bool) -> None:
        self.leader, self.problem, self.t = leader, leader.problem, period
        self.res = leader.problem.resources.during(np.array(period))
        self.box = PRICE_BOX * max(abs(leader.rules.price_cap), abs(leader.rules.price_floor))
        model = self.model = pyo.ConcreteModel()
        model.x, model.rows = pyo.VarList(), pyo.ConstraintList()
        self.clauses: list[list[Any]] = []  # at least one of these variables is zero
        self.squares: list[tuple[Any, Any, float]] = []  # square = factor · base²
        self.products: list[tuple[Any, Any, Any]] = []  # product = first · second
        self.mw = [self._var(*ends) for ends in zip(self.res.lower, self.res.upper, strict=True)]
        injection = self.injection = self._balance()
        collected = self._hybrid_prices(injection) if hybrid else self._nodal_prices(injection)
        paid = self._feeders()
        for j in np.flatnonzero(leader.rivals).tolist():
            paid += self._rival(j)
        cost = sum(self._own_unit(g) for g in range(len(leader.units)))
        cost += _dot(self.res.b * self.res.flexible, self.mw)
        # The agent's revenue is what all injections are paid, less the others' part. What the
        # rivals' stores earn over their spread is not in this yet.
        model.profit = pyo.Expression(expr=collected - paid - cost)

    def _var(self, low: float | None = 0.0, high: float | None = None) -> Any:
        variable = self.model.x.add()
        variable.bounds = (low, high)
        return variable

    def _named(self, value: Any, low: float | None = 0.0, high: float | None = None) -> Any:
        variable = self._var(low, high)
        self.model.rows.add(variable == value)
        return variable

    def _multiplier(self, slack: Any) -> Any:
        price = self._var(0.0, 2 * self.box)
        self.clauses.append([price, self._named(slack)])
        return price

    def _square(self, factor: float, base: Any) -> Any:
        if not factor:
            return 0.0
        self.squares.append((self._var(), base, factor))
        return self.squares[-1][0]

    def _balance(self) -> list[Any]:
        problem, t = self.problem, self.t
        low, high = (ends[t] for ends in self.leader.injections)
        injection = [
            self._named(_dot(at_bus, self.mw) + problem.fixed[t, k], low[k], high[k])
            for k, at_bus in enumerate(problem.at_bus.T)
        ]
        self.model.rows.add(_dot(problem.weight, injection) == problem.demand[t])
        return injection

    def _nodal_prices(self, injection: list[Any]) -> Any:
        """The least-cost dispatch's conditions. Returns Σ price · injection, less what the
        agent pays on its contracts."""
        box, (_, ptdf, room) = self.box, self.leader.sides
        sides, reference = self.leader.reachable_sides(self.t, 1.0), self._var(-box, box)
        if self.leader.leaves_only:
            sides = sides[self.leader.leaf_exports[sides]]
        congestion = [self._multiplier(room[self.t, s] - _dot(ptdf[s], injection)) for s in sides]
        problem = self.problem
        self.price = [
            self._named(weight * reference - _dot(factors, congestion), -reach, reach)
            for weight, factors, reach in zip(
                problem.weight, ptdf[sides].T, box * np.where(problem.is_bus, 1, 3), strict=True
            )
        ]
        collected = reference * problem.demand[self.t] - _dot(room[self.t, sides], congestion)
        if (forward := self.leader.sold_forward) is not None:
            lines = problem.network.ptdf(np.arange(problem.network.size)) @ forward[self.t]
            line = self.leader.sides[0]
            pushes = (np.repeat([1.0, -1.0], len(line) // 2) * lines[line])[sides]
            collected -= float(forward[self.t].sum()) * reference - _dot(pushes, congestion)
        return collected

    def _hybrid_prices(self, injection: list[Any]) -> Any:
        """Any discounts at the ends of loaded lines. Returns Σ price · injection, and what the
        agent's must-run output is paid on top."""
        problem, rules, (line, ptdf, room) = self.problem, self.problem.rules, self.leader.sides
        loading, limits = min(rules.loading, 1.0), (rules.price_floor, rules.price_cap)
        unloaded = {}
        for s in self.leader.reachable_sides(self.t, loading):
            slack = self._named(room[self.t, s] - _dot(ptdf[s], injection))
            unloaded[s] = self._var()
            self.model.rows.add(
                unloaded[s] >= slack - (1 - loading) * problem.network.limit[line[s]]
            )
        mcp, self.price = self._var(*limits), []
        forward = self.leader.sold_forward
        forward = np.zeros(problem.network.size) if forward is None else forward[self.t]
        collected = mcp * float(problem.demand[self.t] - forward.sum())
        own = self.leader.own
        must_run = np.maximum(self.res.lower[own], 0.0) @ problem.at_bus[own]
        must_run += forward[problem.trading]  # a discount lowers the price of its contracts too
        for k, sold in enumerate(injection):
            reasons = [short for s, short in unloaded.items() if problem.touches[line[s], k]]
            discount = self._var(0.0, (limits[1] - limits[0]) * bool(reasons))
            self.price.append(self._named(mcp - discount, *limits))
            if reasons:
                self.clauses.append([discount, *reasons])
                self.products.append((self._var(None), discount, sold))
                collected += must_run[k] * discount - self.products[-1][0]
        return collected

    def _feeders(self) -> Any:
        """Sets each resource's `value`, the price at its node. Returns what the feeders are paid
        beside that."""
        problem = self.problem
        matrix, room = problem.feeder_matrix, problem.feeder_limits.room[self.t]
        prices = [
            self._multiplier(r - _dot(row, self.mw)) for row, r in zip(matrix, room, strict=True)
        ]
        self.value = [
            self._named((self.price[k] if paid else 0.0) - _dot(column, prices), None)
            for k, paid, column in zip(problem.bus, self.res.injects, matrix.T, strict=True)
        ]
        return _dot(room, prices) + _dot(problem.fixed[self.t], self.price)

    def _rival(self, j: int) -> Any:
        """A price taker's conditions. Returns value · mw."""
        res, mw = self.res, self.mw[j]
        if res.lower[j] >= res.upper[j]:
            return res.lower[j] * self.value[j]
        at_max, at_min = self._multiplier(res.upper[j] - mw), self._multiplier(mw - res.lower[j])
        self.model.rows.add(2 * res.a[j] * mw + res.b[j] + at_max - at_min == self.value[j])
        rents = res.upper[j] * at_max - res.lower[j] * at_min
        return self._square(2 * res.a[j], mw) + res.b[j] * mw + rents

    def _own_unit(self, g: int) -> Any:
        """Its output lies between what its highest and its lowest offer would sell at the price.
        Returns its true cost."""
        leader, t, rows = self.leader, self.t, self.model.rows
        mw, price = self.mw[leader.own[g]], self.value[leader.own[g]]
        if leader.ordered[g]:
            lowest, highest = leader.offers
            rows.add(mw <= self._sold(lowest, g, price, 1))
            rows.add(mw >= self._sold(highest, g, price, -1))
        costs = leader.costs
        shares = {i: self._share(costs, i) for i in np.flatnonzero(costs.unit == g).tolist()}
        rows.add(sum(shares.values()) == mw)
        return sum(self._square(costs.a[t, i], x) + costs.b[t, i] * x for i, x in shares.items())

    def _sold(self, blocks: Blocks, g: int, price: Any, sign: int) -> Any:
        """With `sign` 1, at most what these blocks would sell at the price; with -1, at least."""
        total, t = 0, self.t
        for i in np.flatnonzero(blocks.unit == g).tolist():
            share, limit = (
                self._share(blocks, i),
                (blocks.lower if sign > 0 else blocks.upper)[t, i],
            )
            loss = self._multiplier(sign * (share - limit))
            marginal = 2 * blocks.a[t, i] * share + blocks.b[t, i]
            self.model.rows.add(sign * (price - marginal) + loss >= 0)
            total += share
        return total

    def _share(self, blocks: Blocks, i: int) -> Any:
        return self._var(blocks.lower[self.t, i], blocks.upper[self.t, i])


def _dot(factors: Iterable[float], variables: Iterable[Any]) -> Any:
    return pyo.quicksum(float(k) * x for k, x in zip(factors, variables, strict=True) if k)
