"""Small markets for tests."""

from dataclasses import replace
from math import inf

import numpy as np

from market.records import (
    Bus,
    CostStep,
    Dso,
    FeederLine,
    FeederNode,
    Line,
    MarketDay,
    Storage,
    Unit,
)


def series(values, periods):
    return np.broadcast_to(np.asarray(values, dtype=float), periods).copy()


def unit(name, bus, b, most, *, a=0.0, least=0.0, periods=1, owner=None, **more):
    limits = series(least, periods), series(most, periods)
    return Unit(name, owner or name, bus, a, b, *limits, **more)


def market(loads, units, lines=(), dsos=(), hours=1.0):
    """`loads` maps each bus to its load, or to one for each period."""
    periods = max(np.size(load) for load in loads.values())
    buses = tuple(Bus(name, series(load, periods)) for name, load in loads.items())
    stamps = tuple(f"T{t}" for t in range(periods))
    return MarketDay(stamps, hours, buses, tuple(lines), tuple(units), tuple(dsos))


def feeder(bus, loads, lines=(), units=(), storage=(), **more):
    """`loads` maps each node to its load. The first is the root."""
    periods = max(np.size(load) for load in loads.values())
    nodes = tuple(FeederNode(name, series(load, periods)) for name, load in loads.items())
    return Dso("D", bus, nodes[0].name, nodes, tuple(lines), tuple(units), tuple(storage), **more)


def triangle(limits, reactances=(0.25, 0.25, 0.25)):
    ends = ("12", "13", "23")
    return [
        Line(f"{i}-{j}", i, j, x, limit)
        for (i, j), x, limit in zip(ends, reactances, limits, strict=True)
    ]


def three_bus(number):
    """The companion's three examples."""
    limits = {1: (inf, inf, inf), 2: (20, 100, 100), 3: (100, 50, 100)}[number]
    units = [
        unit("G1", "1", 10, 200),
        unit("G2", "2", 12, 200),
        unit("G3", "3", 5, 200 if number == 1 else 50),
    ]
    return market({"1": 0, "2": 0, "3": 150}, units, triangle(limits))


def random_market(seed, periods=1, dso=False):
    """Three buses, with congestion more often than not. Costs are mostly distinct."""
    rng = np.random.default_rng(seed)

    def between(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 2)

    limits = [between(10, 45) if rng.random() < 0.5 else inf for _ in range(3)]
    places = ["1", "2", "3", *rng.choice(["1", "2", "3"], 0 if periods > 1 else rng.integers(2))]
    units = [
        unit(
            f"G{g}",
            str(bus),
            between(5, 40),
            between(60, 110) if bus == "3" else between(20, 90),
            a=between(0.02, 0.2) * (rng.random() < 0.6),
            least=between(0, 10) * (rng.random() < 0.2),
            periods=periods,
        )
        for g, bus in enumerate(places)
    ]
    loads = {
        "1": between(0, 10, periods),
        "2": between(0, 15, periods),
        "3": between(25, 60, periods),
    }
    dsos = [_random_dso(rng, between, periods)] if dso else []
    return market(loads, units, triangle(limits, between(0.1, 0.4, 3)), dsos)


def _random_dso(rng, between, periods):
    share = between(0.1, 0.5) if rng.random() < 0.5 else 0.0
    efficiency = 1.0 if rng.random() < 0.6 else 0.9
    store = Storage("S", "end", between(2, 6), between(2, 6), 0, between(4, 8), 3, efficiency)
    generator = unit(
        "DG",
        "end",
        between(8, 35),
        between(12, 25),
        a=between(0.05, 0.5),
        periods=periods,
        owner="D",
    )
    return Dso(
        "D",
        str(rng.choice(["1", "2", "3"])),
        "root",
        (
            FeederNode("root", between(0, 5, periods)),
            FeederNode("end", between(4, 16, periods), share, share),
        ),
        (FeederLine("root", "end", 1.0, between(6, 14) if rng.random() < 0.6 else inf),),
        (generator,),
        () if share else (store,),
        base_kv=20.0,
    )


def awkward_market(seed, periods=3):
    """Five buses with what real cases hold: ties, cost steps, pumps, unlimited units, phase
    shifts, islands, lossy storage, tight voltages, and now and then a shortage."""
    rng = np.random.default_rng(seed)
    names = list("abcde")

    def sometimes(value, chance, otherwise=0.0):
        return value if rng.random() < chance else otherwise

    def generator(name, bus, owner):
        size = float(rng.choice([20, 40, 80]))
        return unit(
            name,
            str(bus),
            float(rng.choice([0, 10, 20, 20, 30, 45])),
            size * (rng.uniform(0.5, 1, periods) if rng.random() < 0.3 else 1),
            a=sometimes(rng.uniform(0.01, 0.2), 0.5),
            least=sometimes(rng.choice([-10.0, 3.0]), 0.25),
            periods=periods,
            owner=owner,
            steps=sometimes((CostStep(size / 4, 3), CostStep(size / 2, 7)), 0.3, ()),
        )

    def feeder(name):
        share, efficiency = sometimes(0.25, 0.6), sometimes(0.9, 0.5, 1.0)
        nodes = [FeederNode(n, rng.uniform(1, 9, periods), share, share) for n in "xyz"]
        lines = [
            FeederLine(*ends, rng.uniform(0.5, 2), sometimes(rng.uniform(8, 20), 0.5, inf))
            for ends in ("xy", rng.choice(["xz", "yz"]))
        ]
        own = replace(generator(f"{name} unit", "z", name), min_mw=series(0, periods))
        store = Storage(f"{name} store", "y", 3, 4, 1, 9, 4, efficiency, efficiency)
        stores, bus = sometimes((store,), 0.7, ()), str(rng.choice(names))
        return Dso(
            name, bus, "x", tuple(nodes), tuple(lines), (own,), stores, 25, 20, 1, 0.93, 1.05
        )

    units = [generator(f"G{g}", bus, f"F{g % 3}") for g, bus in enumerate(rng.choice(names, 6))]
    units += sometimes([unit("import", "a", 90, inf, periods=periods)], 0.5, [])
    lines = [
        Line(ends, *ends, rng.uniform(0.1, 0.3), sometimes(rng.uniform(15, 50), 0.5, inf))
        for ends in ("ab", "bc", "cd", "da", "de", "bd")
        if rng.random() < 0.9
    ]
    lines[0] = replace(lines[0], phase_shift_deg=sometimes(1.0, 0.2))
    loads = {name: rng.uniform(8, 35, periods) for name in names}
    dsos = [feeder(f"D{d}") for d in range(rng.integers(3))]
    return market(loads, units, lines, dsos, hours=sometimes(0.5, 0.3, 1.0))
