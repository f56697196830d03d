"""The commitment's linear relaxation as a market: who is how far on, the dispatch, and prices."""

import pickle
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import sha256

import numpy as np

from market.commitment.basis import Basis
from market.commitment.failure import failure
from market.commitment.linear_program import Unsolved, solve_relaxed, start_for_others
from market.commitment.program import CommitmentProgram
from market.commitment.solve import Commitment, Switches
from market.least_cost.readout import nodal_outcome
from market.least_cost.solve import LeastCost, least_cost, set_shed_aside
from market.outcome import ClearingError, Outcome
from market.problem import islands
from market.problem.arrays import Problem
from market.problem.fleet import as_committed, is_open, limits_of
from market.problem.point import Point
from market.problem.resources import Kind
from market.problem.scale import Scale
from market.problem.shares import switches
from market.records import Array, MarketDay, Rules, SolverOptions
from market.solvers.program import Solution

_WHOLE = 1e-10  # a share this near to 0 or 1 is rounding
_MOST_STARTS = 8
_starts: dict[bytes, Basis | None] = {}  # by a digest of all that each follows from


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Not yet verified. The outcomes are by scenario, and have the relaxation's duals as prices."""

    commitment: Commitment
    outcomes: tuple[Outcome, ...]


def relax(
    days: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    options: SolverOptions,
    near: Sequence[MarketDay] = (),
) -> Relaxed:
    """`near` are the same days with other offers. A large fleet's solve starts from theirs."""
    started, scale, given = time.monotonic(), Scale.of(days[0], rules), _given(days[0])
    scaled = [scale.day(as_committed(given.applied_to(day))) for day in days]
    on, switched, solved = dict(given.on), dict(given.switches), []
    for island in islands.split(scaled[0], reverse=options.reverse):
        parts = [island, *(islands.like(day, island) for day in scaled[1:])]
        found, outcomes = _island(parts, weights, scale.rules(rules), scale, near)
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
    days: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    scale: Scale,
    near: Sequence[MarketDay],
) -> tuple[Commitment, list[Outcome]]:
    units = days[0].units
    if not any(map(is_open, units)):
        return Commitment({}), [nodal_outcome(least_cost(d, rules, mw_unit=scale.mw)) for d in days]
    model = _model(days, weights, rules)
    # Tangents depend on the path that led to them, so a curved cost gets no start.
    warm = near and model.is_large and not model.is_curved
    try:
        found = solve_relaxed(model, _start(near, days[0], weights, rules, scale) if warm else None)
    except Unsolved as error:
        raise failure(days, rules, scale, infeasible=error.infeasible) from None
    on, start, stop = (_shares(found.x[own]).T for own in (model.on, model.start, model.stop))
    names = [units[g].name for g in model.open]
    lasts = [block.shape.lasts for block in model.blocks]
    switched = dict(zip(names, map(Switches.of, start, stop, lasts), strict=True))
    outcomes = [_outcome(model, s, found, scale) for s in range(len(days))]
    return Commitment(dict(zip(names, on, strict=True)), switches=switched), outcomes


def _model(days: Sequence[MarketDay], weights: Sequence[float], rules: Rules) -> CommitmentProgram:
    alone = np.ones(len(days[0].units), np.intp)
    return CommitmentProgram(days, weights, rules, alone, linear=True)


def _start(
    near: Sequence[MarketDay],
    island: MarketDay,
    weights: Sequence[float],
    rules: Rules,
    scale: Scale,
) -> Basis | None:
    """The optimal basis of this island in the days `near`."""
    buses = [bus.name for bus in island.buses]
    key = sha256(pickle.dumps((near, buses, weights, rules, scale))).digest()
    if key not in _starts:
        given = _given(near[0])
        days = (scale.day(as_committed(given.applied_to(day))) for day in near)
        model = _model([islands.like(day, island) for day in days], weights, rules)
        try:
            basis = start_for_others(model)
        except Unsolved:
            basis = None
        if len(_starts) >= _MOST_STARTS:
            del _starts[next(iter(_starts))]
        _starts[key] = basis
    return _starts[key]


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
    point = Point(
        _without_spare_reserve(problem, found.x[model.columns(s)]),
        mcp,
        discount,
        feeder_price,
        -of_limits,
    )
    lmp = mcp[:, None] - problem.network.congestion_prices(line_price)
    least = LeastCost(problem, point, lmp, tuple(map(np.zeros_like, problem.feeder_load)))
    outcome = nodal_outcome(set_shed_aside(least, scale.mw))
    return _with_limits_priced(outcome, model, s, duals)


def _without_spare_reserve(problem: Problem, mw: Array) -> Array:
    res = problem.resources
    for k, reserve in enumerate(problem.day.reserves):
        own = (res.kind == Kind.RESERVE) & (res.place == k)
        held, need = mw[:, own].sum(axis=1), reserve.requirement_mw
        mw[:, own] *= np.divide(need, held, out=np.ones(len(mw)), where=held > need)[:, None]
    return mw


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
