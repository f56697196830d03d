"""From the solvers' arrays back to the day's records."""

import numpy as np

from market.least_cost.solve import LeastCost, node_prices
from market.outcome import FeederSchedule, Outcome, Relaxation
from market.problem.arrays import Problem
from market.problem.point import Point
from market.problem.resources import GRID, Kind
from market.records import Array


def read_outcome(least: LeastCost, point: Point, price: Array, mcp: Array) -> Outcome:
    """The outcome of `point`, with no period relaxed. `price` and `mcp` are by period and bus."""
    problem, day = least.problem, least.problem.day
    return Outcome(
        price=price,
        mcp=mcp,
        lmp=least.lmp,
        dispatch=_by_record(problem, point.mw, GRID, Kind.BLOCK, len(day.units)),
        flow=problem.flows(point.mw),
        shed=np.array([bus.load_mw for bus in day.buses]).T - problem.load,
        feeders=tuple(_feeder(least, point, d) for d in range(len(day.dsos))),
        relaxed=("",) * problem.periods,
        relaxation=(Relaxation.NONE,) * problem.periods,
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
    stored = problem.store_limits.matrix.weighted(point.store_price).reshape(mw.shape)

    def of_storage(values: Array) -> Array:
        return _by_record(problem, values, d, Kind.STORAGE, len(dso.storage))

    drained = of_storage(mw * res.drain).cumsum(axis=0) * problem.day.hours
    return FeederSchedule(
        import_mw=net_load.sum(axis=1),
        dispatch=_by_record(problem, mw, d, Kind.BLOCK, len(dso.units)),
        shift=_by_record(problem, -mw, d, Kind.SHIFT, len(dso.nodes)),
        shed=shed,
        charge=of_storage(np.maximum(-mw, 0.0)),
        discharge=of_storage(np.maximum(mw, 0.0)),
        soc=np.array([store.soc_initial_mwh for store in dso.storage]) - drained,
        flow=feeder.flows(net_load),
        voltage=feeder.voltages(net_load),
        price=np.where(shed > 0, node_prices(problem, least.point, d), value)
        if shed.any()
        else value,
        value=value,
        worth=of_storage(stored) / np.maximum(of_storage(res.drain + 0 * mw[:1]), 1e-300),
    )
