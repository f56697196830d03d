"""The bilevel optimum by brute force, sharing nothing with the solver.

Every either-or of the problem is enumerated: each limit met or its multiplier zero, each way to
justify discounts. There is no big-M and no duality: the payment is price times quantity, which is
convex on what the equations of one choice leave free.
"""

from itertools import product
from math import inf

import highspy
import numpy as np
from scipy import linalg

SIZE = 96  # room for the variables; the last place holds an expression's constant
_BASIS = np.eye(SIZE)


def constant(value):
    return value * _BASIS[-1]


class Problem:
    """Expressions are vectors. A condition is (expression, lower, upper)."""

    def __init__(self):
        self.count, self.conditions, self.choices = 0, [], []
        self.payment = np.zeros((SIZE, SIZE))

    def variable(self):
        self.count += 1
        assert self.count < SIZE
        return _BASIS[self.count - 1].copy()

    def follower(self, gradient, limits, equations=()):
        """KKT conditions of a minimisation. `gradient` pairs each variable with its derivative."""
        terms = [(slack, self.variable()) for slack in (*limits, *equations)]
        for slack, multiplier in terms[: len(limits)]:
            self.conditions += [(slack, 0, inf), (multiplier, 0, inf)]
            self.choices.append([[(multiplier, 0, 0)], [(slack, 0, 0)]])
        self.conditions += [(equation, 0, 0) for equation in equations]
        for variable, derivative in gradient:
            pull = sum((slack @ variable) * multiplier for slack, multiplier in terms)
            self.conditions.append((derivative - pull, 0, 0))

    def minimum(self):
        n, solver = self.count, _quiet_solver(self.count)
        active = []

        def explore(conditions, depth, point):
            """`point` meets all the conditions before these."""
            first = len(active)
            for row, lower, upper in conditions:
                used = np.flatnonzero(row[:n])
                solver.addRow(lower - row[-1], upper - row[-1], len(used), used, row[used])
            active.extend(conditions)
            if point is None or not _meets(point, conditions):
                point = feasible_point()
            if point is None:
                best = inf
            elif depth == len(self.choices):
                best = self._leaf(active, point[:n])
            else:
                best = min(explore(option, depth + 1, point) for option in self.choices[depth])
            solver.deleteRows(len(conditions), np.arange(first, len(active)))
            del active[first:]
            return best

        def feasible_point():
            solver.run()
            if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                return None
            point = constant(1.0)
            point[:n] = solver.getSolution().col_value
            return point

        return explore(self.conditions, 0, None)

    def _leaf(self, conditions, feasible):
        n = self.count
        origin = constant(1.0)
        origin[:n] = feasible
        free = linalg.null_space(
            np.array([row[:n] for row, low, high in conditions if low == high])
        )
        free = np.vstack([free, np.zeros((SIZE - n, free.shape[1]))])
        form = (self.payment + self.payment.T) / 2
        if not free.size:
            return origin @ form @ origin
        hessian = 2 * free.T @ form @ free
        assert linalg.eigvalsh(hessian)[0] > -1e-8
        sides = [
            (sign * row @ free, sign * (limit - row @ origin))
            for row, low, high in conditions
            for sign, limit in ((-1, low), (1, high))
            if abs(limit) < inf and np.abs(row @ free).max() > 1e-9
        ]
        rows, room = np.array([row for row, _ in sides]), np.array([room for _, room in sides])
        return origin @ form @ origin + _convex_minimum(
            hessian, 2 * origin @ form @ free, rows, room
        )


def _meets(point, conditions):
    return all(lower - 1e-9 <= row @ point <= upper + 1e-9 for row, lower, upper in conditions)


def _convex_minimum(hessian, gradient, rows, room):
    """Of `z·hessian·z/2 + gradient·z` with `rows·z ≤ room`, by cutting planes on each square."""
    values, vectors = linalg.eigh(hessian / 2)
    roots = (vectors * np.sqrt(np.abs(values))).T[values > 1e-9]
    n, squares = len(gradient), np.eye(len(roots))
    solver = _quiet_solver(n)
    solver.addVars(len(roots), np.zeros(len(roots)), np.full(len(roots), inf))
    size = n + len(roots)
    solver.changeColsCost(size, np.arange(size), np.append(gradient, np.ones(len(roots))))
    for row, most in zip(rows, room, strict=True):
        solver.addRow(-inf, max(most, 0.0), n, np.arange(n), row)
    while True:
        solver.run()
        assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        z, below = np.split(solver.getSolution().col_value, [n])
        if (roots @ z) @ (roots @ z) - below.sum() < 1e-5:
            return solver.getObjectiveValue()
        for root, square, at in zip(roots, squares, roots @ z, strict=True):
            solver.addRow(-(at**2), inf, size, np.arange(size), np.append(-2 * at * root, square))


def _quiet_solver(variables):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("simplex_scale_strategy", 0)
    solver.addVars(variables, np.full(variables, -inf), np.full(variables, inf))
    return solver


def optimum(day, rules, least):
    """The fewest relaxed periods, and the least payment with so few. `least` is the lmp outcome."""
    threshold = {"uniform": inf, "pay_as_bid": 0}.get(rules.pricing, rules.threshold)
    ladder = (0, 1, 2) if threshold > 1 else (0, 2)

    def counts(levels):
        return sum(level > 0 for level in levels), levels.count(2)

    options = list(product(ladder, repeat=len(day.periods)))
    for count in sorted(set(map(counts, options))):
        payment = min(
            _problem(day, rules, least, threshold, levels).minimum()
            for levels in options
            if counts(levels) == count
        )
        if payment < inf:
            return count[0], payment * day.hours
    raise AssertionError("a physically feasible day always clears")


def _problem(day, rules, least, threshold, levels):
    problem, names = Problem(), [bus.name for bus in day.buses]
    periods = range(len(levels))
    mcp = [problem.variable() for _ in periods]
    price = [{name: problem.variable() for name in names} for _ in periods]
    served = np.array([bus.load_mw for bus in day.buses]).T - least.shed
    net = [dict(zip(names, map(constant, -served[t]), strict=True)) for t in periods]
    nodal = [dict(zip(names, least.price[t], strict=True)) for t in periods]
    at_cap = [{name for name, mw in zip(names, least.shed[t], strict=True) if mw} for t in periods]
    reach, needs, marginal = ([[] for _ in periods] for _ in range(3))
    for t, (g, unit) in product(periods, enumerate(day.units)):
        mw, paid, must_run = problem.variable(), price[t][unit.bus], constant(unit.min_mw[t])
        offer = 2 * unit.cost_a * mw + constant(unit.cost_b)
        problem.follower([(mw, offer - paid)], [mw - must_run, constant(unit.max_mw[t]) - mw])
        problem.payment += np.outer(paid, mw - must_run) + np.outer(mcp[t], must_run) * (
            not unit.is_bid
        )
        net[t][unit.bus] += mw
        if least.dispatch[t, g] > unit.min_mw[t] + 1e-6:
            reach[t].append(offer)
            needs[t].append(unit.marginal_cost(least.dispatch[t, g]))
            marginal[t].append(least.dispatch[t, g] < unit.max_mw[t] - 1e-6)
    for dso, feeder in zip(day.dsos, least.feeders, strict=True):
        paid = [p[dso.bus] for p in price]
        for t, imported in enumerate(_dso(problem, dso, paid, day.hours, feeder.shed)):
            problem.payment -= np.outer(price[t][dso.bus], imported)
            net[t][dso.bus] -= imported
            needs[t].append(nodal[t][dso.bus])
            if levels[t] == 2 or not any(marginal[t]):
                reach[t].append(constant(nodal[t][dso.bus]))
            if feeder.shed[t].any() and nodal[t][dso.bus] > rules.price_cap - 1e-6:
                at_cap[t].add(dso.bus)
    for store in day.storage:
        for t, sold in enumerate(_store(problem, store, [p[store.node] for p in price], day.hours)):
            problem.payment += np.outer(price[t][store.node], sold)
            net[t][store.node] += sold
            needs[t].append(nodal[t][store.node])
            if levels[t] == 2 or not any(marginal[t]):
                reach[t].append(constant(nodal[t][store.node]))
    transfers = [[] for _ in periods]
    for t, link in product(periods, day.links):
        sent, back = problem.variable(), problem.variable()
        problem.conditions += [(sent, 0, link.limit_mw[t]), (back, 0, link.reverse_limit_mw[t])]
        problem.payment += np.outer(constant(1.0), link.cost * sent + link.reverse_cost * back)
        net[t][link.from_bus] += link.reverse_efficiency * back - sent
        net[t][link.to_bus] += link.efficiency * sent - back
        transfers[t] += [
            (link, sent - back, link.limit_mw[t]),
            (link, back - sent, link.reverse_limit_mw[t]),
        ]
    ends = np.array([[(n == ln.from_bus) - (n == ln.to_bus) for n in names] for ln in day.lines])
    weighted = ends / np.array([[line.reactance_pu] for line in day.lines])
    ptdf = weighted @ np.linalg.pinv(ends.T @ weighted)
    for t, level in enumerate(levels):
        flows = list(zip(day.lines, ptdf @ np.array(list(net[t].values())), strict=True))
        problem.conditions += [(flow, -line.limit_mw, line.limit_mw) for line, flow in flows]
        balances = linalg.null_space(ends).T @ np.array(list(net[t].values()))
        problem.conditions += [*((b, 0, 0) for b in balances), (mcp[t], -inf, rules.price_cap)]
        for paid in price[t].values():
            problem.conditions += [(mcp[t] - paid, 0, inf), (paid, rules.price_floor, inf)]
        problem.conditions += [(price[t][name], rules.price_cap, inf) for name in at_cap[t]]
        reach[t] += [constant(rules.price_cap)] * bool(at_cap[t])
        plain = {name: [(mcp[t] - paid, 0, 0)] for name, paid in price[t].items()}
        ways = [[c for name in names for c in plain[name]]]
        problem.choices.append(ways + [[(offer - mcp[t], 0, inf)] for offer in reach[t]])
        u = (threshold, 1, 0)[level]
        if level == 2 and rules.relaxation == "nodal":
            u, highest = min(threshold, 1), rules.price_cap if at_cap[t] else max(needs[t])
            plain = {name: [(price[t][name], min(nodal[t][name], highest), inf)] for name in names}
        for name in names if u > 0 else ():
            loaded = [
                [(sign * flow, u * line.limit_mw, inf)]
                for line, flow in flows
                for sign in (1, -1)
                if name in (line.from_bus, line.to_bus) and line.limit_mw < inf and u <= 1
            ]
            loaded += [
                [(mw, u * limit, inf)]
                for link, mw, limit in transfers[t]
                if name in (link.from_bus, link.to_bus) and u <= 1
            ]
            problem.choices.append([plain[name], *loaded])
    return problem


def _store(problem, store, price, hours):
    """A GENCO's. Returns what it sells."""
    gradient, limits, sold, level = [], [], [], constant(store.soc_initial_mwh)
    for t, paid in enumerate(price, start=1):
        charge, discharge = problem.variable(), problem.variable()
        kept = (1 - store.standing_loss) ** hours
        left = constant(store.end_value * kept ** (len(price) - t))
        gradient += [
            (charge, paid - left * store.charge_efficiency),
            (discharge, constant(store.cost) - paid + left / store.discharge_efficiency),
        ]
        limits += [
            charge,
            constant(store.charge_mw) - charge,
            discharge,
            constant(store.discharge_mw) - discharge,
        ]
        level = kept * level + hours * (
            store.charge_efficiency * charge - discharge / store.discharge_efficiency
        )
        if store.inflow_mw is not None:
            arrives, spill = constant(store.inflow_mw[t - 1]), problem.variable()
            gradient.append((spill, left))
            limits += [spill, arrives - spill]
            level = level + hours * (arrives - spill)
        if t < len(price) or store.ends_free:
            limits += [level - constant(store.soc_min_mwh), constant(store.soc_max_mwh) - level]
        sold.append(discharge - charge)
    final = constant(store.soc_initial_mwh if store.soc_final_mwh is None else store.soc_final_mwh)
    problem.follower(gradient, limits, [] if store.ends_free else [level - final])
    return sold


def _dso(problem, dso, price, hours, shed):
    """A feeder of one line, with everything that can move at its far end. Returns the imports."""
    (root, end), (line,), (generator,) = dso.nodes, dso.lines, dso.units
    gradient, limits, imports = [], [], []
    shifted, stored = constant(0.0), constant(0.0)

    def between(low, high, derivative):
        variable = problem.variable()
        limits.extend([variable - constant(low), constant(high) - variable])
        gradient.append((variable, derivative(variable)))
        return variable

    for t, paid in enumerate(price):
        load = end.load_mw[t]
        slope, base = 2 * generator.cost_a, constant(generator.cost_b) - paid
        flow = constant(load - shed[t, 1]) - between(
            0, generator.max_mw[t], lambda x, s=slope, b=base: s * x + b
        )
        if end.shift_up:
            shift = between(
                -min(end.shift_down * load, load - shed[t, 1]),
                end.shift_up * load,
                lambda _, p=paid: p,
            )
            flow, shifted = flow + shift, shifted + shift
        for store in dso.storage:
            if store.charge_efficiency == 1:
                drawn = gained = between(-store.discharge_mw, store.charge_mw, lambda _, p=paid: p)
            else:
                charge = between(0, store.charge_mw, lambda _, p=paid: p)
                discharge = between(0, store.discharge_mw, lambda _, p=paid: -p)
                drawn, gained = charge - discharge, store.charge_efficiency * charge - discharge
            flow, stored = flow + drawn, stored + hours * gained
            if t < len(price) - 1:
                level = stored + constant(store.soc_initial_mwh)
                limits += [level - constant(store.soc_min_mwh), constant(store.soc_max_mwh) - level]
        if line.limit_mw < inf:
            limits += [constant(line.limit_mw) - flow, constant(line.limit_mw) + flow]
        imports.append(flow + constant(root.load_mw[t] - shed[t, 0]))
    problem.follower(gradient, limits, [total for total in (shifted, stored) if total.any()])
    return imports
