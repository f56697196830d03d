"""The commitment's linear relaxation as a market: who is how far on, the dispatch, and prices."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from market.commitment.failure import failure
from market.commitment.linear_program import solve_relaxed
from market.commitment.program import CommitmentProgram
from market.commitment.solve import Commitment, Switches
from market.least_cost.readout import nodal_outcome
from market.least_cost.solve import LeastCost, _set_shed_aside, least_cost
from market.outcome import ClearingError, Outcome
from market.problem import islands
from market.problem.fleet import as_committed, is_open, limits_of
from market.problem.point import Point
from market.problem.scale import Scale
from market.problem.shares import switches
from market.records import Array, MarketDay, Rules, SolverOptions
from market.solvers.program import Solution

_WHOLE = 1e-10  # a share this near to 0 or 1 is rounding


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Not yet verified. The outcomes are by scenario, and have the relaxation's duals as prices."""

    commitment: Commitment
    outcomes: tuple[Outcome, ...]


def relax(
    days: Sequence[MarketDay], weights: Sequence[float], rules: Rules, options: SolverOptions
) -> Relaxed:
    started, scale, given = time.monotonic(), Scale.of(days[0], rules), _given(days[0])
    scaled = [scale.day(as_committed(given.applied_to(day))) for day in days]
    on, switched, solved = dict(given.on), dict(given.switches), []
    for island in islands.split(scaled[0], reverse=options.reverse):
        parts = [island, *(islands.like(day, island) for day in scaled[1:])]
        found, outcomes = _island(parts, weights, scale.rules(rules), scale)
        on, switched = on | dict(found.on), switched | dict(found.switches)
        solved.append(list(zip(parts, outcomes, strict=True)))
    return Relaxed(
        Commitment(on, seconds=time.monotonic() - started, switches=switched),
        tuple(
            scale.restore(islands.join(day, [parts[s] for parts in solved]))
            for s, day in enumerate(scaled)
        ),
    )


def _given(day: MarketDay) -> Commitment:
    """The units that leave no choice. One that was partly on pays only to switch the rest."""
    on, switched = {}, {}
    for unit in day.units:
        if is_open(unit) and np.isinf(unit.max_mw).any():
            raise ClearingError(
                f"{unit.name} has no max_mw, so no share of it can be on. Linear commitment and "
                "elmp need a capacity for each committable unit"
            )
        if unit.on is not None and not is_open(unit):
            on[unit.name] = unit.on
            if limits_of(unit).initial_shares and np.isfinite(unit.max_mw).all():
                switched[unit.name] = Switches.of(*switches(unit), lasts=False)
    return Commitment(on, switches=switched)


def _island(
    days: Sequence[MarketDay], weights: Sequence[float], rules: Rules, scale: Scale
) -> tuple[Commitment, list[Outcome]]:
    units = days[0].units
    if not any(map(is_open, units)):
        return Commitment({}), [nodal_outcome(least_cost(d, rules, mw_unit=scale.mw)) for d in days]
    model = CommitmentProgram(days, weights, rules, np.ones(len(units), np.intp), linear=True)
    found = solve_relaxed(model)
    if not isinstance(found, Solution):
        raise failure(days, rules, scale, infeasible=found)
    on, start, stop = (_shares(found.x[own]).T for own in (model.on, model.start, model.stop))
    names = [units[g].name for g in model.open]
    lasts = [block.shape.lasts for block in model.blocks]
    switched = dict(zip(names, map(Switches.of, start, stop, lasts), strict=True))
    outcomes = [_outcome(model, s, found, scale) for s in range(len(days))]
    return Commitment(dict(zip(names, on, strict=True)), switches=switched), outcomes


def _shares(values: Array) -> Array:
    return np.where(values < _WHOLE, 0.0, np.where(values > 1 - _WHOLE, 1.0, values))


def _outcome(model: CommitmentProgram, s: int, found: Solution, scale: Scale) -> Outcome:
    problem, duals = model.problems[s], found.duals / model.weights[s]
    own = duals[model.first_row[s] : model.first_row[s + 1]]
    line_price, feeder_price = (np.zeros(m.shape) for m in vars(model.watched[s]).values())
    for scenario, first, watched in model.batches:
        if scenario == s:
            lines, rows = watched.lines.sum(), watched.feeder_rows.sum()
            line_price[watched.lines] = -duals[first : first + lines]
            feeder_price[watched.feeder_rows] = -duals[first + lines : first + lines + rows]
    mcp, of_limits = own[: problem.periods], own[len(own) - len(problem.day_limits.kind) :]
    discount = line_price @ problem.ptdf + np.outer(mcp, 1 - problem.weight)
    point = Point(found.x[model.columns(s)], mcp, discount, feeder_price, -of_limits)
    lmp = mcp[:, None] - problem.network.congestion_prices(line_price)
    least = LeastCost(problem, point, lmp, tuple(map(np.zeros_like, problem.feeder_load)))
    outcome = nodal_outcome(_set_shed_aside(least, scale.mw))
    return _with_limits_priced(outcome, model, s, duals)


def _with_limits_priced(
    outcome: Outcome, model: CommitmentProgram, s: int, duals: Array
) -> Outcome:
    """The open units' ramps and room for reserves are rows of their own blocks."""
    if outcome.fleet is None:
        return outcome
    rows = {
        "ramp_up_price": ("rises",),
        "ramp_down_price": ("falls",),
        "headroom_price": ("unit_capacity_0", "unit_capacity_1"),
        "footroom_price": ("footroom",),
    }
    prices = {name: getattr(outcome.fleet, name).copy() for name in rows}
    first = model.first_row[-1]
    for g, block in zip(model.open, model.blocks, strict=True):
        for name, kinds in rows.items():
            for kind in block.rows.keys() & kinds:
                places = block.rows[kind].reshape(len(model.problems), -1)[s]
                prices[name][:, g] += np.abs(duals[first + places])
        first += len(block.program.row_lower)
    return replace(outcome, fleet=replace(outcome.fleet, **prices))
