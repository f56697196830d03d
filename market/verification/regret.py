"""Price-taking regret: what a follower would gain by re-solving its own problem at the prices.

The problems are written here from the records, with flows and voltages as variables. They share
only the offer curves and the numerical solver with the clearing.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from market.outcome import FeederSchedule, Outcome, VerificationError
from market.problem.curves import blocks, offered_cost
from market.records import Array, Dso, MarketDay, Rules, Unit
from market.settlement.payments import bus_columns, offered_costs
from market.solvers.convex import solve_convex
from market.solvers.program import Program

Columns = np.ndarray


def regret_tolerance(day: MarketDay, outcome: Outcome) -> float:
    """A hundredth of a cent, plus one ten-millionth of the money that changes hands."""
    turnover = np.abs(outcome.price[:, bus_columns(day, day.units)] * outcome.dispatch).sum()
    for column, feeder in zip(bus_columns(day, day.dsos), outcome.feeders, strict=True):
        volume = np.abs(feeder.import_mw) + np.abs(feeder.dispatch).sum(axis=1)
        turnover += np.abs(outcome.price[:, column]) @ volume
    return 1e-4 + 1e-7 * float(turnover) * day.hours


def agent_regret(day: MarketDay, rules: Rules, outcome: Outcome, agent: str) -> float:
    """In dollars for the day. Under redispatch, that of the schedule which was traded."""
    outcome = outcome.unconstrained or outcome
    regret = 0.0
    for g, (unit, column) in enumerate(zip(day.units, bus_columns(day, day.units), strict=True)):
        if unit.owner == agent:
            regret += _unit_regret(unit, rules, outcome.price[:, column], outcome.dispatch[:, g])
    for d, (dso, column) in enumerate(zip(day.dsos, bus_columns(day, day.dsos), strict=True)):
        if dso.name == agent:
            regret += _dso_regret(
                dso, day.hours, rules, outcome.price[:, column], outcome.feeders[d]
            )
    return max(regret, 0.0) * day.hours


def _unit_regret(unit: Unit, rules: Rules, price: Array, mw: Array) -> float:
    best = np.zeros_like(mw)
    for block in blocks(unit, rules.offer_cap):
        lower, upper = block.share(unit.min_mw), block.share(unit.max_mw)
        if block.a > 0:
            best += np.clip((price - block.b) / (2 * block.a), lower, upper)
        else:
            # Rounding in a price must not count as a margin on unlimited capacity.
            noise = np.where(np.isfinite(upper), 0.0, 1e-6)
            best += np.where(price > block.b + noise, upper, lower)
    if not np.isfinite(best).all():
        return np.inf
    saved = offered_cost(unit, mw, rules.offer_cap) - offered_cost(unit, best, rules.offer_cap)
    return float((price * (best - mw) + saved).sum())


@dataclass
class _Builder:
    """Collects variables and equations, one of each for every period."""

    periods: int
    columns: list[tuple[Array, ...]] = field(default_factory=list)
    entries: list[tuple[Columns, Columns, Array]] = field(default_factory=list)
    sides: list[Array] = field(default_factory=list)
    rows: int = 0

    def variable(
        self, lower: Array | float, upper: Array | float, a: float = 0.0, b: Array | float = 0.0
    ) -> Columns:
        zero = np.zeros(self.periods)
        self.columns.append((zero + b, zero + a, zero + lower, zero + upper))
        return np.arange(self.periods) + (len(self.columns) - 1) * self.periods

    def equation(self, terms: list[tuple[float, Columns]], side: Array | float = 0.0) -> None:
        rows = self.rows + np.arange(self.periods)
        self.entries += [(rows, columns, np.full(self.periods, k)) for k, columns in terms]
        self.sides.append(np.zeros(self.periods) + side)
        self.rows += self.periods

    def sums_to_zero(self, columns: Columns) -> None:
        self.entries.append((np.full(self.periods, self.rows), columns, np.ones(self.periods)))
        self.sides.append(np.zeros(1))
        self.rows += 1

    def program(self) -> Program:
        cost, curvature, lower, upper = map(np.concatenate, zip(*self.columns, strict=True))
        rows, columns, values = map(np.concatenate, zip(*self.entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self.rows, len(cost)))
        sides = np.concatenate(self.sides)
        return Program(cost, curvature, lower, upper, matrix, sides, sides)


def _dso_regret(dso: Dso, hours: float, rules: Rules, price: Array, given: FeederSchedule) -> float:
    cost = offered_costs(dso.units, given.dispatch, rules).sum() + price @ given.import_mw
    # Most feeders are far from their limits. Without them the problem is much smaller, and its
    # optimum is no higher: a schedule that matches it has no regret.
    for network in (False, True):
        program = _dso_program(dso, hours, rules, price, given.shed, network)
        best = solve_convex(program, exact=False, persist=network)
        if best is not None:
            regret = float(cost - program.objective(best.x))
            if network or regret < 1e-6:
                return regret
    raise VerificationError(f"{dso.name} has no best schedule at the posted prices")


def _dso_program(
    dso: Dso, hours: float, rules: Rules, price: Array, shed: Array, network: bool
) -> Program:
    model = _Builder(len(price))
    supply: dict[str, list[tuple[float, Columns]]] = {node.name: [] for node in dso.nodes}
    supply[dso.root_node].append((1.0, model.variable(-dso.limit_mw, dso.limit_mw, b=price)))
    for unit in dso.units:
        for block in blocks(unit, rules.offer_cap):
            limits = block.share(unit.min_mw), block.share(unit.max_mw)
            supply[unit.bus].append((1.0, model.variable(*limits, block.a, block.b)))
    for n, node in enumerate(dso.nodes):
        if node.shift_up and node.shift_down:
            load = np.maximum(node.load_mw, 0.0)
            lowest = -np.minimum(node.shift_down * load, load - shed[:, n])
            shift = model.variable(lowest, node.shift_up * load)
            model.sums_to_zero(shift)
            supply[node.name].append((-1.0, shift))
    for store in dso.storage:
        charge = model.variable(0.0, store.charge_mw)
        discharge = model.variable(0.0, store.discharge_mw)
        last = np.arange(len(price)) == len(price) - 1
        soc = model.variable(
            np.where(last, store.soc_initial_mwh, store.soc_min_mwh),
            np.where(last, store.soc_initial_mwh, store.soc_max_mwh),
        )
        # The last level is the initial one, so it also serves as the level before the first.
        gains = [(hours * store.charge_efficiency, charge), (1.0, np.roll(soc, 1))]
        model.equation([*gains, (-hours / store.discharge_efficiency, discharge), (-1.0, soc)])
        supply[store.node] += [(1.0, discharge), (-1.0, charge)]
    served = np.column_stack([node.load_mw for node in dso.nodes]) - shed
    if not network:
        model.equation([term for terms in supply.values() for term in terms], served.sum(axis=1))
        return model.program()
    # Voltages are in units of 1 / base_kv², so that a drop is resistance times flow.
    band = [(v - dso.v_root) * dso.base_kv**2 for v in (dso.v_min, dso.v_max)]
    voltage = {
        name: model.variable(0.0, 0.0)
        if name == dso.root_node
        else model.variable(band[0], band[1])
        for name in supply
    }
    for line in dso.lines:
        flow = model.variable(-line.limit_mw, line.limit_mw)
        supply[line.from_node].append((-1.0, flow))
        supply[line.to_node].append((1.0, flow))
        ends = [(1.0, voltage[line.from_node]), (-1.0, voltage[line.to_node])]
        model.equation([*ends, (-line.resistance_ohm, flow)])
    for n, node in enumerate(dso.nodes):
        model.equation(supply[node.name], served[:, n])
    return model.program()
