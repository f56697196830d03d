"""Time and peak memory for 24 hours on PGLib grids with DSOs on the 34-node feeder.

    python -m benchmarks.scale targets [--buses 118 --dsos 10]
    python -m benchmarks.scale growth [--buses 14 30 57 118 300 --dsos 1 2 5 10]

Each measurement has a process of its own, so that its peak memory is its own.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import imported_day, pglib_case
from market.clearing import clear
from market.outcome import ClearingError
from market.records import Dso, MarketDay, Rules, SolverOptions
from scenarios import load_scenario

Solver = Literal["pypsa", "lmp", "hybrid"]

GRIDS = (14, 30, 57, 118, 300)
LMP_TIMES_PEER, HYBRID_TIMES_PEER, HYBRID_GAP, MEMORY_MB = 0.5, 30.0, 0.01, 4000.0
PEER_TIME_LIMIT = 600.0


def scale_system(buses: int = 118, dsos: int = 10) -> MarketDay:
    """PGLib's IEEE case, with copies of the bundled DSO at its largest loads.

    Loads follow the bundled scenario's first day, and reach the case's values at its peak.
    """
    bundled = load_scenario("ieee14-34")
    template = bundled.forecast(bundled.dates[0])[0].day
    total = np.sum([bus.load_mw for bus in template.buses], axis=0)
    shape, flat = total / total.max(), np.ones_like(total)
    grid = imported_day(pglib_case(f"case{buses}_ieee"))
    hosts = sorted(grid.buses, key=lambda bus: -bus.load_mw[0])
    return replace(
        template,
        buses=tuple(replace(bus, load_mw=bus.load_mw * shape) for bus in grid.buses),
        lines=grid.lines,
        units=tuple(replace(u, min_mw=u.min_mw * flat, max_mw=u.max_mw * flat) for u in grid.units),
        dsos=tuple(
            _copy(template.dsos[0], f"DSO{k + 1}", hosts[k % buses].name) for k in range(dsos)
        ),
    )


def _copy(dso: Dso, name: str, bus: str) -> Dso:
    units = tuple(replace(unit, name=f"{name}_{unit.name}", owner=name) for unit in dso.units)
    storage = tuple(replace(store, name=f"{name}_{store.name}") for store in dso.storage)
    return replace(dso, name=name, bus=bus, units=units, storage=storage)


@dataclass(frozen=True)
class Measurement:
    seconds: float = np.nan
    peak_mb: float = np.nan
    gap: float | None = None
    relaxed_periods: int = 0
    failure: str = ""

    def __str__(self) -> str:
        return self.failure or f"{self.seconds:.2f} s, {self.peak_mb:.0f} MB"

    @property
    def gap_text(self) -> str:
        return "not proven" if self.gap is None else f"{self.gap:.3%}"


def measure(solver: Solver, buses: int, dsos: int, time_limit: float) -> Measurement:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
        return process.submit(_measure_here, solver, buses, dsos, time_limit).result()


def _measure_here(solver: Solver, buses: int, dsos: int, time_limit: float) -> Measurement:
    day = scale_system(buses, dsos)
    try:
        with threadpool_limits(1):
            found = _time_peer(day) if solver == "pypsa" else _time_market(day, solver, time_limit)
    except (ClearingError, RuntimeError) as error:
        return Measurement(failure="failed: " + " ".join(str(error).split()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return replace(found, peak_mb=peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def _time_peer(day: MarketDay) -> Measurement:
    from benchmarks import peer  # here, so that PyPSA is not in the market's memory

    peer.solve(scale_system(14, 1))  # pays for its lazy imports
    return Measurement(peer.solve(day, PEER_TIME_LIMIT).seconds)


def _time_market(
    day: MarketDay, pricing: Literal["lmp", "hybrid"], time_limit: float
) -> Measurement:
    started = time.perf_counter()
    clearing = clear(day, Rules(pricing=pricing), SolverOptions(time_limit=time_limit))
    seconds = time.perf_counter() - started
    relaxed = sum(map(bool, clearing.outcome.relaxed))
    return Measurement(seconds, gap=clearing.gap, relaxed_periods=relaxed)


def print_targets(buses: int, dsos: int, time_limit: float) -> None:
    peer, lmp, hybrid = (measure(s, buses, dsos, time_limit) for s in ("pypsa", "lmp", "hybrid"))
    print(f"{buses} buses, {dsos} DSOs. PyPSA: {peer}. lmp: {lmp}. Hybrid: {hybrid}.\n")
    print("| Measure | Target | Found | Met |\n|---|---|---|---|")
    gap = np.nan if hybrid.gap is None else hybrid.gap
    for name, found, target, style in (
        ("lmp: time over PyPSA's", lmp.seconds / peer.seconds, LMP_TIMES_PEER, ".2f"),
        ("Hybrid: time over PyPSA's", hybrid.seconds / peer.seconds, HYBRID_TIMES_PEER, ".2f"),
        ("Hybrid: proven gap", gap, HYBRID_GAP, ".3%"),
        ("Hybrid: peak memory, MB", hybrid.peak_mb, MEMORY_MB, ".0f"),
    ):
        shown = "none" if np.isnan(found) else format(found, style)
        print(f"| {name} | ≤ {target:{style}} | {shown} | {'yes' if found <= target else 'no'} |")
    print(f"| Hybrid: relaxed periods | | {hybrid.failure or hybrid.relaxed_periods} | |")


def print_growth(sizes: list[tuple[int, int]], time_limit: float) -> None:
    print("| Buses | DSOs | PyPSA | lmp | Hybrid | Gap | Relaxed periods |\n|" + "---|" * 7)
    for buses, dsos in sizes:
        peer, lmp, hybrid = (
            measure(solver, buses, dsos, time_limit) for solver in ("pypsa", "lmp", "hybrid")
        )
        outcome = " | " if hybrid.failure else f"{hybrid.gap_text} | {hybrid.relaxed_periods}"
        print(f"| {buses} | {dsos} | {peer} | {lmp} | {hybrid} | {outcome} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time and peak memory on larger systems.")
    parser.add_argument("table", choices=["targets", "growth"])
    parser.add_argument("--buses", nargs="+", type=int, choices=GRIDS)
    parser.add_argument("--dsos", nargs="+", type=int)
    parser.add_argument("--time-limit", type=float, default=SolverOptions().time_limit)
    arguments = parser.parse_args()
    if arguments.table == "targets":
        buses, dsos = (arguments.buses or [118])[0], (arguments.dsos or [10])[0]
        print_targets(buses, dsos, arguments.time_limit)
        return
    # Grids grow with the fewest DSOs; DSOs grow on the 118-bus grid, or on the last one given.
    grids, counts = arguments.buses or GRIDS, arguments.dsos or (1, 2, 5, 10)
    host = 118 if 118 in grids else grids[-1]
    sizes = [(buses, counts[0]) for buses in grids] + [(host, dsos) for dsos in counts[1:]]
    print_growth(sizes, arguments.time_limit)


if __name__ == "__main__":
    main()
