"""One committable unit's block in Pyomo, after Knueven, Ostrowski and Watson (2020).

Every row is homogeneous but for its data on the right. So the same block serves a group of
identical units, in which `on` counts them.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import pyomo.core as pyo

from market.solvers.modelling import Model, data, rule, variable


@dataclass(frozen=True)
class UnitShape:
    """Times are in periods."""

    periods: int
    scenarios: int
    blocks: int
    reserves: tuple[tuple[bool, bool], ...]  # whether each is up, and whether it shares the ramp
    min_up: int
    min_down: int
    cooling: tuple[int, ...]  # the times off from which each dearer start applies
    lasts: bool  # whether it is on for two periods at the least
    ramps: bool  # whether they can bind
    climb: int  # for how long after a start its ramp holds it below its capacity
    capped: bool = False  # whether its whole output needs a limit beside those of its blocks


def unit_model(shape: UnitShape) -> Model:
    """`mw` and `reserve` stand for the day's own columns, by scenario, period and block."""
    model, cells = Model(), list(product(range(shape.scenarios), range(shape.periods)))
    model.mw = pyo.Var(cells, range(shape.blocks))
    model.reserve = pyo.Var(cells, range(len(shape.reserves)))
    _states(model, shape)
    _minimum_times(model, shape)
    _costs(model, shape)
    _blocks(model, shape, cells)
    _room_for_reserves(model, shape, cells)
    if shape.ramps:
        _ramps(model, shape, cells)
    return model


def _states(model: Model, shape: UnitShape) -> None:
    periods = range(shape.periods)
    on = variable(model, "on", periods, pyo.Integers)
    # The minimum times make a lone unit's starts and stops whole.
    start, stop = variable(model, "start", periods), variable(model, "stop", periods)
    before = [data(model, "was_on", [0])[0], *on.values()]
    rule(model, "switching", periods, lambda t: on[t] - before[t] - start[t] + stop[t] == 0)


def _minimum_times(model: Model, shape: UnitShape) -> None:
    """The sides are 0 and the group's size, or more where a given commitment breaks them."""
    periods, on = range(shape.periods), model.on
    up, down = data(model, "up_side", periods), data(model, "down_side", periods)

    def latest(switches: Any, t: int, count: int) -> Any:
        return sum(switches[s] for s in range(max(t - count + 1, 0), t + 1))

    rule(
        model, "stays_on", periods, lambda t: latest(model.start, t, shape.min_up) - on[t] <= up[t]
    )
    rule(
        model,
        "stays_off",
        periods,
        lambda t: latest(model.stop, t, shape.min_down) + on[t] <= down[t],
    )


def _costs(model: Model, shape: UnitShape) -> None:
    """A start costs as a cold one, less a saving if the unit stopped lately."""
    periods, kinds = range(shape.periods), range(len(shape.cooling))
    starts, edges = list(product(periods, kinds)), (shape.min_down, *shape.cooling)
    warm = model.warm = pyo.Var(starts, within=pyo.NonNegativeReals)
    earlier, saving = data(model, "stopped_before", starts), data(model, "saving", kinds)

    def stopped(t: int, k: int) -> Any:
        return sum(model.stop[t - off] for off in range(edges[k], min(edges[k + 1], t + 1)))

    rule(model, "still_warm", starts, lambda t, k: warm[t, k] - stopped(t, k) <= earlier[t, k])
    if kinds:
        rule(model, "one_start", periods, lambda t: sum(warm[t, :]) <= model.start[t])
    cold, stopping = data(model, "cold_start", [0])[0], data(model, "shutdown", [0])[0]
    model.cost = pyo.Expression(
        expr=sum(cold * model.start[t] + stopping * model.stop[t] for t in periods)
        - sum(saving[k] * warm[t, k] for t, k in starts)
    )


def _blocks(model: Model, shape: UnitShape, cells: list[tuple[int, int]]) -> None:
    each = [(*cell, j) for cell in cells for j in range(shape.blocks)]
    least = data(model, "least", cells)
    rule(model, "minimum", cells, lambda s, t: model.mw[s, t, 0] >= least[s, t] * model.on[t])
    _capacity(model, shape, "block", each, lambda *i: model.mw[i])


def _room_for_reserves(model: Model, shape: UnitShape, cells: list[tuple[int, int]]) -> None:
    ups = [k for k, (up, _) in enumerate(shape.reserves) if up]
    downs = [k for k, (up, _) in enumerate(shape.reserves) if not up]
    if ups or shape.capped:
        _capacity(model, shape, "unit", cells, lambda s, t: _output(model, s, t, ups))
    if downs:
        rule(
            model,
            "footroom",
            cells,
            lambda s, t: (
                _output(model, s, t) - sum(model.reserve[s, t, k] for k in downs)
                >= model.least[s, t] * model.on[t]
            ),
        )


def _capacity(model: Model, shape: UnitShape, name: str, index: list[Any], used: Any) -> None:
    """While it is on; and less in the period in which it starts, and in that before it stops."""
    most, first, last = (data(model, f"{name}_{part}", index) for part in ("most", "first", "last"))

    def row(at_start: Any, at_stop: Any, *i: int) -> Any:
        t = i[1]
        cut = at_stop[i] * model.stop[t + 1] if t + 1 < shape.periods else 0
        return used(*i) + at_start[i] * model.start[t] + cut <= most[i] * model.on[t]

    cuts = [(first, last)]
    if not shape.lasts:  # on for one period alone, it loses only the larger of the two
        beyond = [data(model, f"{name}_{part}_beyond", index) for part in ("first", "last")]
        cuts = [(first, beyond[1]), (beyond[0], last)]
    for n, cut in enumerate(cuts):
        rule(model, f"{name}_capacity_{n}", index, lambda *i, cut=cut: row(*cut, *i))


def _ramps(model: Model, shape: UnitShape, cells: list[tuple[int, int]]) -> None:
    """As Damcı-Kurt and others (2016) write them. The sides hold the output before the day."""
    on, start, stop = model.on, model.start, model.stop
    sharing = [k for k, (_, shares) in enumerate(shape.reserves) if shares]
    up, down = data(model, "ramp_up", [0])[0], data(model, "ramp_down", [0])[0]
    first, last, earlier, rise, fall = (
        data(model, name, cells)
        for name in ("startup_mw", "shutdown_mw", "least_before", "rise_side", "fall_side")
    )

    def before(s: int, t: int) -> Any:
        return _output(model, s, t - 1) if t else 0

    def rises(s: int, t: int) -> Any:
        allowed = up * (on[t] - start[t]) + first[s, t] * start[t] - earlier[s, t] * stop[t]
        return _output(model, s, t, sharing) - before(s, t) - allowed <= rise[s, t]

    def falls(s: int, t: int) -> Any:
        allowed = down * (on[t] - start[t]) + last[s, t] * stop[t] - model.least[s, t] * start[t]
        return before(s, t) - _output(model, s, t) - allowed <= fall[s, t]

    rule(model, "rises", cells, rises)
    rule(model, "falls", cells, falls)
    if shape.climb:
        since = [(*cell, i) for cell in cells for i in range(shape.climb + 1)]
        most, short = data(model, "most", cells), data(model, "short", since)

        def climbs(s: int, t: int) -> Any:
            cut = sum(short[s, t, i] * start[t - i] for i in range(min(shape.climb, t) + 1))
            return _output(model, s, t, sharing) + cut <= most[s, t] * on[t]

        rule(model, "climbs", cells, climbs)


def _output(model: Model, s: int, t: int, reserves: list[int] | None = None) -> Any:
    blocks = range(len(model.mw) // len(model.least))
    return sum(model.mw[s, t, j] for j in blocks) + sum(
        model.reserve[s, t, k] for k in reserves or ()
    )
