"""Small markets for tests."""

from dataclasses import replace
from math import inf

import numpy as np

from market.problem.islands import island_labels
from market.records import (
    Bus,
    CostStep,
    Dso,
    FeederLine,
    FeederNode,
    Line,
    Link,
    MarketDay,
    Reserve,
    Storage,
    Thermal,
    Unit,
    demand_bid,
)
from market.settlement.accounts import Delivery, period_costs, period_revenues, settle
from market.settlement.welfare import welfare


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


def link(name, one, other, limit, back=None, periods=1, **more):
    limits = series(limit, periods), series(limit if back is None else back, periods)
    return Link(name, one, other, *limits, **more)


def bid(name, bus, most, value, slope=0.0, periods=1):
    return demand_bid(name, bus, series(most, periods), value, slope)


def battery(bus, power, energy, start=0.0, owner="B", **more):
    return Storage("battery", bus, power, power, 0, energy, start, owner=owner, **more)


def with_traders(day, seed, kinds="bids stores links"):
    """The market with seeded records of these kinds; also `ramps`, `reserves` and `outages`."""
    rng, periods = np.random.default_rng([seed, 1]), len(day.periods)
    buses = [bus.name for bus in day.buses]

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def between(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 2)

    if "ramps" in kinds:
        limits = (
            Thermal(
                ramp_up_mw=between(3, 25), ramp_down_mw=between(5, 25), initial_mw=pick(None, 9)
            )
            for _ in day.units
        )
        ramped = (
            replace(u, thermal=pick(None, t, t)) for u, t in zip(day.units, limits, strict=True)
        )
        day = replace(day, units=tuple(ramped))
    if "bids" in kinds:
        most, slope = between(5, 25, periods), pick(0, between(0.2, 2))
        day = replace(
            day, units=(*day.units, bid("bid", pick(*buses), most, between(15, 60), slope, periods))
        )
    if "stores" in kinds:
        losses = dict.fromkeys(("charge_efficiency", "discharge_efficiency"), pick(1, 1, 0.9))
        end = pick({}, {}, {"ends_free": True}, {"soc_final_mwh": 1})
        store = battery(
            pick(*buses), between(3, 12), 12, 4, cost=pick(0, between(1, 5)), **losses, **end
        )
        day = replace(day, storage=(store,))
    if "links" in kinds:
        ends = rng.choice(buses, 2, replace=False).tolist()
        losses = dict.fromkeys(("efficiency", "reverse_efficiency"), pick(1, 1, 0.95))
        costs = dict.fromkeys(("cost", "reverse_cost"), pick(0, 0, 0, 1))
        limits = between(3, 20), pick(0, between(3, 20), between(3, 20))
        # It may join separate grids.
        apart = [line for line in day.lines if ends[0] not in (line.from_bus, line.to_bus)]
        lines = pick(day.lines, tuple(apart))
        day = replace(
            day, lines=lines, links=(link("link", *ends, *limits, periods, **losses, **costs),)
        )
    if "outages" in kinds:
        lines = (
            replace(
                line, contingency=pick(True, False), emergency_mw=pick(None, 1.2 * line.limit_mw)
            )
            for line in day.lines
        )
        day = replace(day, lines=tuple(lines))
    if "reserves" in kinds:
        labels = dict(zip(buses, island_labels(day), strict=True))
        units = [u for u in day.units if not u.is_bid and labels[u.bus] == labels[day.units[0].bus]]
        names = tuple(unit.name for unit in units)
        up = Reserve(
            "up", True, between(5, 30, periods), 200, names, pick(inf, 30), pick(True, False)
        )
        down = Reserve("down", False, between(0, 20, periods), 100, names[:3])
        day = replace(day, reserves=(up, down))
    return day


def period_profits(true_day, offered, rules, outcome):
    revenue, cost = period_revenues(offered, rules, outcome), period_costs(rules, true_day, outcome)
    return {agent: revenue[agent] - cost[agent] for agent in revenue}


def welfare_of(day, rules, outcome):
    return welfare(Delivery(day, outcome), rules, settle(day, day, rules, outcome))
