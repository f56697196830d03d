"""Seeded markets with all that makes clearing hard. Each physically feasible one must clear.

python -m benchmarks.awkward [--count N] [--first SEED] [--workers N]

Odd seeds also have zones, mitigation, reservoirs, moving costs and committable units.
"""

import argparse
from collections import Counter
from dataclasses import replace
from math import inf
from time import perf_counter
from typing import Any, get_args

import numpy as np

from benchmarks.feasibility import is_feasible
from market.clearing import clear
from market.offers import Offer, with_offers
from market.outcome import ClearingError
from market.records import (
    Array,
    Bus,
    CostStep,
    Dso,
    FeederLine,
    FeederNode,
    Line,
    MarketDay,
    Pricing,
    RedispatchRule,
    Rules,
    SolverOptions,
    Storage,
    Thermal,
    Unit,
)
from market.trading import trade
from sim.workers import open_pool

REALISTIC_EVERY = 41  # such a seed has 24 periods, and up to 30 buses


class _Maker:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        realistic = seed % REALISTIC_EVERY == REALISTIC_EVERY - 1
        self.periods = 24 if realistic else self.pick(1, 2, 2, 3, 3, 4)
        self.buses = [
            f"b{i}"
            for i in range(self.pick(9, 14, 30) if realistic else self.pick(1, 2, 3, 3, 4, 5))
        ]
        self.price, self.mw = self.pick(1, 1, 1, 0.01, 25_000), self.pick(1, 1, 1, 0.001, 30, 1000)
        self.cheap = self.pick(1, 1, 1, 0.001)  # costs, beside the cap
        self.rounded = self.chance(0.5)  # round figures make ties
        self.shape = 0.75 + 0.25 * np.sin(np.arange(self.periods) * np.pi / 12 - 2)

    def pick(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def size(self, low: float, high: float) -> float:
        value = self.rng.uniform(low, high)
        return float(self.mw * (round(value) if self.rounded else value))

    def limit(self, low: float, high: float, share: float = 0.5) -> float:
        return self.size(low, high) if self.chance(share) else inf

    def series(self, low: float, high: float) -> Array:
        if self.periods == 24:
            return self.size(low, high) * self.shape * self.rng.uniform(0.95, 1.05, 24)
        return np.array([self.size(low, high) for _ in range(self.periods)])

    def unit(self, name: str, owner: str, bus: str, size: float) -> Unit:
        ones, money = np.ones(self.periods), self.price * self.cheap
        b = self.pick(0, 0, 10, 15, 20, 20, 30, 45, 90, -20, self.rng.uniform(5, 60)) * money
        most, least = (
            self.series(0, size) if self.chance(0.3) else self.size(size / 4, size) * ones,
            0 * ones,
        )
        if self.chance(0.08):
            b = self.pick(2500, 3000, 4000) * self.price
        if self.chance(0.12):
            least = np.minimum(most, self.size(0, size / 12))
        elif self.chance(0.12):  # it can consume, and may bid above the cap
            least, most = -self.size(1, size / 3) * ones, most * self.pick(0, 1)
            b = self.pick(b, 5000 * self.price)
        elif self.chance(0.06) and b >= 0:
            most = inf * ones
        steps = (
            CostStep(self.size(1, size / 3), 3 * money),
            CostStep(self.size(size / 3, size), self.pick(7 * money, 2600 * self.price)),
        )
        a = self.rng.uniform(0.005, 0.3) * money / self.mw * self.chance(0.45)
        return Unit(name, owner, bus, a, b, least, most, steps=steps if self.chance(0.2) else ())

    def store(self, name: str, node: str) -> Storage:
        power, energy = self.limit(1, 12, 0.8), self.limit(4, 30, 0.9)
        level = self.pick(0.0, 2.0, 4.0) * self.mw
        losses = self.pick((1, 1), (0.9, 0.9), (0.8, 1))
        return Storage(
            name, node, power, self.pick(power, self.limit(1, 12)), 0.0, energy, level, *losses
        )

    def dso(self, name: str) -> Dso:
        names = [f"n{i}" for i in range(self.pick(1, 2, 3, 8 if self.periods == 24 else 3))]
        shares = (self.pick(0.0, 0.0, 0.25, 1.0) for _ in names)
        nodes = tuple(
            FeederNode(n, self.series(0, 10), s, s) for n, s in zip(names, shares, strict=True)
        )
        lines = tuple(
            FeederLine(
                self.pick(*names[:i]), names[i], self.rng.uniform(0, 2) / self.mw, self.limit(4, 20)
            )
            for i in range(1, len(names))
        )
        units = (
            self.unit(f"{name} unit {g}", name, self.pick(*names), 15)
            for g in range(self.pick(0, 1, 2))
        )
        stores = (
            self.store(f"{name} store {s}", self.pick(*names)) for s in range(self.pick(0, 1, 1, 2))
        )
        voltages = self.pick((-inf, inf), (0.95, 1.05))
        bus, limit = self.pick(*self.buses), self.limit(8, 30)
        return Dso(
            name, bus, "n0", nodes, lines, tuple(units), tuple(stores), limit, 20, 1.0, *voltages
        )

    def lines(self) -> tuple[Line, ...]:
        buses, large = self.buses, self.periods == 24
        ends = [(self.pick(*buses[max(i - 4, 0) : i]), buses[i]) for i in range(1, len(buses))]
        ends += [
            tuple(self.rng.choice(buses, 2, replace=False)) for _ in range((len(buses) - 1) // 2)
        ]
        lines = [
            Line(
                f"l{i}",
                str(one),
                str(other),
                self.rng.uniform(0.05, 0.3) / self.mw,
                self.limit(25, 70, 0.15) if large else self.limit(5, 50),
            )
            for i, (one, other) in enumerate(ends)
            if self.chance(0.96)
        ]
        if lines and self.chance(0.1):
            lines[0] = replace(lines[0], phase_shift_deg=0.5)
        return tuple(lines)


def awkward_market(seed: int) -> tuple[MarketDay, Rules]:
    make = _Maker(seed)
    count = len(make.buses) + make.pick(0, 1, 2)
    day = MarketDay(
        tuple(f"T{t}" for t in range(make.periods)),
        make.pick(1.0, 1.0, 0.5, 0.25),
        tuple(Bus(name, make.series(0, 45) * make.chance(0.7)) for name in make.buses),
        make.lines(),
        tuple(make.unit(f"G{g}", f"F{g % 3}", make.pick(*make.buses), 80) for g in range(count)),
        tuple(make.dso(f"D{d}") for d in range(make.pick(0, 1, 1, 1, 2))),
    )
    return day, Rules(
        get_args(Pricing)[seed % 5],
        make.pick(1.0, 1.0, 0.7),
        -500 * make.price,
        3000 * make.price,
        offer_cap=make.pick(inf, inf, inf, 25 * make.price * make.cheap),
        relaxation=make.pick("every_bus", "nodal"),
    )


def with_features(seed: int, day: MarketDay, rules: Rules) -> tuple[MarketDay, Rules]:
    """Zones, mitigation, a reservoir, moving costs and commitment. None takes an option away, so
    a market that was feasible stays so."""
    make = _Maker(seed)
    make.rng = np.random.default_rng([seed, 1])
    money, ones = make.price * make.cheap, np.ones(make.periods)

    def changed(unit: Unit) -> Unit:
        if make.chance(0.3):
            unit = replace(unit, cost_b=unit.cost_b * make.rng.uniform(0.8, 1.2, make.periods))
        if not (make.chance(0.25) and unit.min_mw.min() >= 0 and np.isfinite(unit.max_mw).all()):
            return unit
        limits = Thermal(((0, make.pick(0, 100) * money * make.mw),))
        return replace(unit, thermal=limits, on=np.nan * ones, cost_c=make.pick(0, make.mw * money))

    lake = replace(
        make.store("lake", make.pick(*make.buses)),
        owner="F0",
        inflow_mw=make.series(0, 8) * make.chance(0.7),
        standing_loss=(loss := make.pick(0.0, 0.02)),
        end_value=(value := make.pick(0, 25) * money),
        ends_free=bool(value or loss),  # there may be no energy to make up for a loss
    )
    day = replace(
        day,
        buses=tuple(replace(bus, zone=make.pick("north", "south")) for bus in day.buses),
        units=tuple(map(changed, day.units)),
        storage=(lake,) * make.chance(0.4),
    )
    return day, replace(
        rules,
        pricing=make.pick(*get_args(Pricing), "zonal"),
        commitment=make.pick("integer", "linear", "none"),
        redispatch_at=make.pick(*get_args(RedispatchRule)),
        transfer_share=make.pick(0.7, 1.0),
        mitigation=make.pick("none", "none", "conduct_impact"),
        conduct_threshold=5 * money,
        impact_threshold=2 * money,
    )


def _status(seed: int, day: MarketDay, rules: Rules, options: SolverOptions, features: bool) -> str:
    if not features:
        return str(clear(day, rules, options).status)
    day, rules = with_features(seed, day, rules)
    offered = with_offers(day, {"F0": Offer(markup=rules.conduct_threshold * (seed % 4))})
    (session,) = trade([offered], [1.0], rules, options, costs=[day]).sessions
    return str(session.clearing.status)


def ending(seed: int, time_limit: float = 1.0, features: bool = False) -> tuple[str, str, float]:
    """The day's status, or `infeasible`, or `failed`; the error; and the seconds. A time limit
    changes how much is proven, and must not change whether the day clears."""
    day, rules = awkward_market(seed)
    started, options = perf_counter(), SolverOptions(time_limit=time_limit)
    try:
        status, error = _status(seed, day, rules, options, features), ""
    except ClearingError as fault:
        status, error = "failed" if is_feasible(day) else "infeasible", str(fault)
    return status, error, perf_counter() - started


def _ending_of_a_mix(seed: int) -> tuple[str, str, float]:
    return ending(seed, features=seed % 2 == 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    seeds, endings = range(args.first, args.first + args.count), Counter[str]()
    with open_pool(args.workers) as pool:
        for seed, (status, error, _) in zip(seeds, pool.map(_ending_of_a_mix, seeds), strict=True):
            endings[status] += 1
            if status == "failed":
                print(f"seed {seed}: {error}", flush=True)
    print(", ".join(f"{count:,} {status}" for status, count in endings.most_common()))
    raise SystemExit(endings["failed"] > 0)


if __name__ == "__main__":
    main()
