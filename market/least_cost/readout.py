"""From the solvers' arrays back to the day's records."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from market.least_cost.solve import LeastCost, node_prices
from market.outcome import FeederSchedule, FleetSchedule, Outcome, Relaxation
from market.problem.arrays import Problem
from market.problem.day_limits import Row
from market.problem.levels import left_at_end, levels
from market.problem.point import Point
from market.problem.resources import GRID, Kind
from market.records import Array, Storage


def read_outcome(least: LeastCost, point: Point, price: Array, mcp: Array) -> Outcome:
    """The outcome of `point`, with no period relaxed. `price` and `mcp` are by period and bus."""
    problem, day = least.problem, least.problem.day
    return Outcome(
        price=price,
        mcp=mcp,
        lmp=least.lmp,
        dispatch=_by_record(problem, point.mw, GRID, Kind.BLOCK, len(day.units)),
        flow=problem.flows(point.mw)[:, : len(day.lines)],
        shed=np.array([bus.load_mw for bus in day.buses]).T - problem.load,
        feeders=tuple(_feeder(least, point, d) for d in range(len(day.dsos))),
        relaxed=("",) * problem.periods,
        relaxation=(Relaxation.NONE,) * problem.periods,
        **(_grid_storage(problem, point) if day.storage else {}),
        **(_links(problem, point.mw) if day.links else {}),
        fleet=_fleet(problem, point) if day.has_fleet_limits and problem.unbanded is None else None,
    )


def nodal_outcome(least: LeastCost) -> Outcome:
    return read_outcome(least, least.point, least.lmp, np.full_like(least.lmp, np.nan))


def _by_record(problem: Problem, mw: Array, dso: int, kind: Kind, count: int) -> Array:
    res = problem.resources
    own = (res.dso == dso) & (res.kind == kind)
    return mw[:, own] @ (res.record[own, None] == np.arange(count))


def _feeder(least: LeastCost, point: Point, d: int) -> FeederSchedule:
    problem, mw = least.problem, point.mw
    res, feeder, dso = problem.resources, problem.feeders[d], problem.day.dsos[d]
    own, shed = res.dso == d, least.feeder_shed[d]
    at_node = res.place[own, None] == np.arange(len(dso.nodes))
    net_load = problem.feeder_load[d] - shed - mw[:, own] @ at_node
    value = node_prices(problem, point, d)
    return FeederSchedule(
        import_mw=net_load.sum(axis=1),
        dispatch=_by_record(problem, mw, d, Kind.BLOCK, len(dso.units)),
        shift=_by_record(problem, -mw, d, Kind.SHIFT, len(dso.nodes)),
        shed=shed,
        flow=feeder.flows(net_load),
        voltage=feeder.voltages(net_load),
        price=np.where(shed > 0, node_prices(problem, least.point, d), value)
        if shed.any()
        else value,
        value=value,
        **_storage(problem, point, d, dso.storage),
    )


def _grid_storage(problem: Problem, point: Point) -> dict[str, Any]:
    stores = problem.day.storage
    spill = _by_record(problem, point.mw, GRID, Kind.OVERFLOW, len(stores))
    return _storage(problem, point, GRID, stores) | {"spill": spill}


def _storage(problem: Problem, point: Point, d: int, stores: Sequence[Storage]) -> dict[str, Any]:
    day, res, mw = problem.day, problem.resources, point.mw
    stored = problem.day_limits.matrix.weighted(point.store_price).reshape(mw.shape)

    def of_storage(values: Array) -> Array:
        return _by_record(problem, values, d, Kind.STORAGE, len(stores))

    def with_spill(values: Array) -> Array:
        return of_storage(values) + _by_record(problem, values, d, Kind.OVERFLOW, len(stores))

    drained = with_spill(mw * res.drain)
    worth = with_spill(stored) / np.maximum(with_spill(res.drain + 0 * mw[:1]), 1e-300)
    soc = np.empty(drained.shape)
    for s, store in enumerate(stores):
        soc[:, s] = levels(day, store, drained[:, s])
        if store.end_value:
            worth[:, s] += store.end_value * left_at_end(day, store)
    return {
        "charge": of_storage(np.maximum(-mw, 0.0)),
        "discharge": of_storage(np.maximum(mw, 0.0)),
        "soc": soc,
        "worth": worth,
    }


def _links(problem: Problem, mw: Array) -> dict[str, Any]:
    forward, count = np.where(problem.resources.place, -mw, mw), len(problem.day.links)
    return {
        "sent": _by_record(problem, np.maximum(forward, 0.0), GRID, Kind.LINK, count),
        "sent_back": _by_record(problem, np.maximum(-forward, 0.0), GRID, Kind.LINK, count),
    }


def _fleet(problem: Problem, point: Point) -> FleetSchedule:
    res, rows, day = problem.resources, problem.day_limits, problem.day

    def prices(kind: Row, count: int) -> Array:
        found, own = np.zeros((problem.periods, count)), rows.kind == kind
        found[rows.last[own], rows.store[own]] = np.maximum(point.store_price[own], 0.0)
        return found

    held, own = (
        np.zeros((problem.periods, len(day.units), len(day.reserves))),
        res.kind == Kind.RESERVE,
    )
    held[:, res.record[own], res.place[own]] = point.mw[:, own]
    of_units = (Row.RAMP_UP, Row.RAMP_DOWN, Row.HEADROOM, Row.FOOTROOM)
    return FleetSchedule(
        held,
        prices(Row.REQUIREMENT, len(day.reserves)),
        _by_record(problem, point.mw, GRID, Kind.SHORTFALL, len(day.reserves)),
        *(prices(kind, len(day.units)) for kind in of_units),
    )
