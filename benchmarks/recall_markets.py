"""Seeded families of markets, in which the recall benchmark looks for each firm's best offer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from sim import Offer, Scenario, load_scenario

Mixtures = dict[str, dict[Any, float]]  # by firm, each offer's probability
Rows = list[dict[str, Any]]
Tables = dict[str, Rows]

HYBRID_DAYS = ("07-17", "07-13", "04-15", "07-27")


@dataclass(frozen=True)
class Market:
    scenario: Scenario
    offers: Mixtures = field(default_factory=dict)  # of the firms that are not truthful


def market(family: str, seed: int, folder: Path, case: str = "ieee14-34") -> Market:
    """Writes the scenario into `folder`. `case` is the hybrid family's 14/34-bus system."""
    if family == "hybrid":
        year = load_scenario(case).dates[0].year
        day = f"{year}-{HYBRID_DAYS[seed % len(HYBRID_DAYS)]}"
        return Market(load_scenario(case, {"simulation.start": day, "simulation.days": 1}))
    rng = np.random.default_rng([seed, crc32(family.encode())])
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in _TABLES[family](rng).items():
        pd.DataFrame(rows).round(4).to_csv(folder / f"{name}.csv", index=False)
    (folder / "scenario.toml").write_text('[market]\npricing = "lmp"\n', encoding="utf-8")
    scenario = load_scenario(folder)
    if family == "mixing":
        return Market(scenario, {firm: _mixture(rng, 3) for firm in scenario.agents[:2]})
    return Market(scenario, {firm: _mixture(rng, 1) for firm in scenario.agents if seed % 2})


def _mixture(rng: np.random.Generator, size: int) -> dict[Offer, float]:
    levers = rng.uniform((1, 0, -0.2), (1.8, 8, 0.1), (size, 3)).clip(min=0).round(3).tolist()
    chances = rng.dirichlet(np.full(size, 3.0)).tolist()
    return {Offer(*row): chance for row, chance in zip(levers, chances, strict=True)}


def _units(rng: np.random.Generator, firms: int, curved: float, buses: int = 1) -> Rows:
    """One to three for each firm. `curved` is the share whose costs are quadratic."""
    return [
        {
            "name": f"F{firm}-{number}",
            "owner": f"F{firm}",
            "bus": f"b{rng.integers(buses)}",
            "cost_a": rng.uniform(0.01, 0.08) * (rng.random() < curved),
            "cost_b": round(rng.uniform(15, 42), 2),
            "max_mw": round(rng.uniform(30, 150), 2),
        }
        for firm in range(firms)
        for number in range(rng.integers(1, 4))
    ]


def _system(rng: np.random.Generator, units: Rows, periods: int, buses: int = 1) -> Tables:
    """The peak takes 60 to 90 % of all capacity, so that some firms can cause a shortage."""
    peak = rng.uniform(0.6, 0.9) * sum(unit["max_mw"] for unit in units)
    loads = peak * rng.dirichlet(np.full(buses, 2.0))
    return {
        "generators": units,
        "buses": [{"bus": f"b{n}", "load_mw": mw, "profile": "load"} for n, mw in enumerate(loads)],
        "profiles": [
            {"time": f"2025-01-01T{hour:02}:00", "load": share}
            for hour, share in enumerate(rng.uniform(0.45, 1, periods))
        ],
    }


def _stepped(rng: np.random.Generator) -> Tables:
    return _system(rng, _units(rng, 5, curved=0), 24)


def _quadratic(rng: np.random.Generator) -> Tables:
    return _system(rng, _units(rng, 4, curved=0.8), 12)


def _mixing(rng: np.random.Generator) -> Tables:
    return _system(rng, _units(rng, 4, curved=rng.choice([0, 0.6])), 8)


def _network(rng: np.random.Generator) -> Tables:
    tables = _system(rng, _units(rng, 3, rng.choice([0, 0.5, 1]), buses=4), 4, buses=4)
    peak = sum(bus["load_mw"] for bus in tables["buses"])
    tables["lines"] = [
        {
            "line": f"l{start}{end}",
            "from_bus": f"b{start}",
            "to_bus": f"b{end}",
            "reactance_pu": rng.uniform(0.05, 0.2),
            "limit_mw": peak * rng.uniform(0.1, 0.3),
        }
        for start, end in ((0, 1), (1, 2), (2, 3), (3, 0), (0, 2))
    ]
    return tables


def _stores(rng: np.random.Generator) -> Tables:
    tables = _system(rng, _units(rng, 3, curved=rng.choice([0, 0.6])), 6)
    tables["grid_storage"] = [
        {"name": f"S{firm}", "owner": f"F{firm}", "bus": "b0", "charge_mw": mw, "discharge_mw": mw}
        | {"soc_max_mwh": 3 * mw, "soc_initial_mwh": mw, "charge_efficiency": 0.9}
        for firm, mw in enumerate(rng.uniform(15, 60, 2))
    ]
    return tables


def _thermal(rng: np.random.Generator) -> Tables:
    units = [
        unit
        | {"committable": 1, "min_mw": unit["max_mw"] * rng.uniform(0.2, 0.5)}
        | {"startup_cost": rng.uniform(100, 900), "min_up_hours": rng.integers(1, 3)}
        for unit in _units(rng, 3, curved=0)
        if not unit["name"].endswith("2")
    ]
    return _system(rng, units, 3)


_TABLES: dict[str, Callable[[np.random.Generator], Tables]] = {
    "stepped": _stepped,
    "quadratic": _quadratic,
    "network": _network,
    "stores": _stores,
    "thermal": _thermal,
    "mixing": _mixing,
}
