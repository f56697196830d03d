"""The elements of the small PyPSA networks, and values at which their attributes can bind."""

from collections.abc import Collection
from typing import Any

from numpy.random import Generator

from benchmarks.differential.draws import Draw, between, one_of

# The elements that are varied, and their kinds.
KINDS = {
    "c": "buses",
    "coal": "carriers",
    "limit": "global_constraints",
    "town": "loads",
    "ab": "lines",
    "ca": "transformers",
    "shunt": "shunt_impedances",
    "process": "processes",
    **dict.fromkeys(("base", "unit", "bid", "well"), "generators"),
    **dict.fromkeys(("cable", "charger", "discharger", "plant"), "links"),
    "battery": "storage_units",
    "tank": "stores",
    "cells": "stores",
}
FIXED = ("name", "bus", "bus0", "bus1")
_GROUPS = (
    *(("unit",), ("bid",), ("battery",), ("tank",), ("shunt",)),
    ("well", "plant", "gas"),
    ("cells", "charger", "discharger", "behind"),
)
DROPPED_WHOLE = ("limit", "process")  # so a network has them only if they are varied


def elements(rng: Generator, wanted: Collection[str], snapshots: int) -> dict[str, dict[str, Any]]:
    """A triangle with a spur. Cheap power at `a` is short of `c`, and load swings widely."""

    def uniform(low: float, high: float) -> float:
        return round(rng.uniform(low, high), 3)

    def swings(low: float, high: float) -> Any:
        return rng.uniform(low, high, snapshots).round(2)

    def unit(bus: str, size: float, cost: float, **more: Any) -> dict[str, Any]:
        return {"bus": bus, "p_nom": size, "marginal_cost": cost, **more}

    def branch(ends: str, x: float, size: float, **more: Any) -> dict[str, Any]:
        return {"bus0": ends[0], "bus1": ends[1], "x": x, "s_nom": size, **more}

    def link(start: str, end: str, size: float, **more: Any) -> dict[str, Any]:
        return {"bus0": start, "bus1": end, "p_nom": size, **more}

    commitment = {"committable": True, "p_min_pu": uniform(0.2, 0.6), "start_up_cost": 200}
    commitment |= {"min_up_time": 2, "min_down_time": 2, "stand_by_cost": uniform(100, 900)}
    found: dict[str, dict[str, Any]] = {
        **{bus: {"kind": "buses", "v_nom": 110} for bus in "abcd"},
        "ab": branch("ab", uniform(20, 40), uniform(35, 60), r=4),
        "bc": branch("bc", uniform(20, 40), 80, r=4, kind="lines"),
        "ca": branch("ca", uniform(0.1, 0.2), uniform(45, 70), r=0.01),
        "cable": link("a", "d", uniform(15, 30), p_min_pu=-1),
        "town": {"bus": "c", "p_set": swings(20, 170)},
        **{f"at {b}": {"kind": "loads", "bus": b, "p_set": swings(15, 50)} for b in "abd"},
        **{f"peak {b}": unit(b, 400, uniform(90, 130), kind="generators") for b in "abcd"},
        "coal": {"co2_emissions": 0.3},
        "base": unit("a", uniform(120, 170), uniform(10, 20), carrier="coal"),
        "unit": unit("c", uniform(40, 70), uniform(25, 45), **commitment),
        "bid": unit("a", uniform(15, 30), -uniform(30, 80), sign=-1),
        "battery": {"bus": "c", "p_nom": uniform(10, 25), "state_of_charge_initial": 4},
        "tank": {"bus": "c", "e_nom": uniform(20, 40), "e_initial": 6},
        "behind": {"kind": "buses", "carrier": "battery"},
        "cells": {"bus": "behind", "e_nom": uniform(20, 40), "e_initial": 6},
        "charger": link("c", "behind", uniform(8, 20), efficiency=0.9),
        "discharger": link("behind", "c", uniform(8, 20), efficiency=0.9),
        "gas": {"kind": "buses", "carrier": "gas"},
        "well": unit("gas", 1000, uniform(15, 25)),
        "plant": link("gas", "c", uniform(60, 100), efficiency=uniform(0.4, 0.6)),
        "shunt": {"bus": "b"},
        "process": link("a", "c", 10),
        "limit": {"type": "operational_limit", "carrier_attribute": "coal", "sense": "<="},
    }
    found["limit"]["constant"] = 1e6
    if rng.random() < 0.5:
        found["plant"] |= commitment
    for group in (*_GROUPS, *zip(DROPPED_WHOLE)):
        is_drawn = rng.random() < 0.15 and group in _GROUPS
        if not is_drawn and not set(group) & set(wanted):
            found = {name: row for name, row in found.items() if name not in group}
    return {name: {"kind": KINDS.get(name)} | row for name, row in found.items()}


def companions(element: str, attribute: str) -> tuple[str, ...]:
    """The attributes without which this one does nothing, or is an error."""
    if attribute.startswith("maint"):
        return tuple(name for name in ("maintainable", "maintenance_duration") if name != attribute)
    if attribute[1:] in ("_nom_set", "_nom_min", "_nom_max", "_nom_extendable"):
        parts = ("_nom_extendable", "_nom_max")
        return tuple(attribute[0] + part for part in parts if part != attribute[1:])
    return {
        "p_init": ("ramp_limit_up", "ramp_limit_down"),
        "overnight_cost": ("discount_rate", "lifetime"),
        "spill_cost": ("inflow",),
        "phase_shift_min": ("phase_shift_max",),
        "type": ("length",) * (element == "ab"),
    }.get(attribute, ())


_STORES = dict.fromkeys(("battery", "tank", "cells"))
VALUES: dict[str, Draw] = {
    "active": one_of(False),
    "v_nom": between(90, 130),
    "carrier": one_of("other", c=("AC", "electricity")),
    "type": one_of(
        "other",
        ab=("243-AL1/39-ST1A 110.0",),
        ca=("63 MVA 110/20 kV",),
        limit=("operational_limit",),
    ),
    "length": between(50, 100),
    "control": one_of("PV", "Slack"),
    "model": one_of("pi"),
    "sense": one_of("<="),
    "carrier_attribute": one_of("coal"),
    "constant": between(200, 500),
    "x": between(10, 60, ca=(0.05, 0.3)),
    "r": between(1, 9, ca=(0.01, 0.05)),
    **dict.fromkeys("gb", between(0.001, 0.2)),
    "tap_ratio": between(0.8, 1.2),
    "tap_side": one_of(1),
    "phase_shift": between(-3, 3),
    "phase_shift_min": between(-3, -1),
    "phase_shift_max": between(1, 3),
    "v_ang_min": between(-6, -2),
    "v_ang_max": between(2, 7),
    "s_max_pu": between(0.4, 1.1),
    **dict.fromkeys(("p_nom", "s_nom", "e_nom"), between(10, 70)),
    **{f"{letter}_nom_extendable": one_of(True) for letter in "pse"},
    **{f"{letter}_nom_min": between(10, 40) for letter in "pse"},
    **{f"{letter}_nom_set": between(10, 40) for letter in "pse"},
    **{f"{letter}_nom_max": between(40, 90) for letter in "pse"},
    "p_nom_mod": one_of(0.001),
    "p_min_pu": between(0, 0.6, battery=(-1, 0), cable=(-1, 0.3), base=(-0.2, 0.3)),
    "p_max_pu": between(0.1, 1.2, base=(0.3, 1.2), bid=(0.6, 1.2)),
    "p_set": between(
        2, 14, town=(20, 170), unit=(35, 40), plant=(45, 60), **dict.fromkeys(_STORES, (-1, 1))
    ),
    **dict.fromkeys(("p_dispatch_set", "p_store_set"), between(0, 2)),
    "p_init": between(5, 40),
    "e_sum_min": between(20, 120),
    "e_sum_max": between(30, 200),
    "sign": one_of(0.5, 2, -1, bid=(-0.5, -2), town=(-0.5, -1.2)),
    "marginal_cost": between(-2, 12, base=(-5, 60), unit=(5, 99), bid=(-99, -5), well=(5, 50)),
    "marginal_cost_quadratic": between(0.01, 0.5),
    **dict.fromkeys(("marginal_cost_storage", "spill_cost"), between(1, 9)),
    **dict.fromkeys(("efficiency", "efficiency_store", "efficiency_dispatch"), between(0.4, 1)),
    "co2_emissions": between(0.2, 0.4),
    "committable": one_of(True, unit=(False,)),
    "maintainable": one_of(True),
    "maintenance_duration": one_of(1, 3),
    "maintenance_events": one_of(2),
    **dict.fromkeys(("start_up_cost", "shut_down_cost", "stand_by_cost"), between(0, 2500)),
    **dict.fromkeys(("min_up_time", "min_down_time"), one_of(0, 3, 4, 9)),
    "up_time_before": one_of(0, 0, 2, 5),
    "down_time_before": one_of(1, 1, 2, 5),
    **dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), between(0.05, 0.7)),
    **dict.fromkeys(("ramp_limit_start_up", "ramp_limit_shut_down"), between(0.05, 0.9)),
    **dict.fromkeys(("delay", "delay0", "delay1"), one_of(1, 3)),
    "rate0": between(-1.5, -1),
    **dict.fromkeys(("state_of_charge_initial", "e_initial"), between(0, 20)),
    **dict.fromkeys(("state_of_charge_set", "e_set"), between(2, 8)),
    **dict.fromkeys(("cyclic_state_of_charge", "e_cyclic"), one_of(True)),
    "max_hours": between(0.5, 6),
    "standing_loss": between(0.01, 0.3),
    "inflow": between(0, 30),
    "e_min_pu": between(-0.3, 0.3),
    "e_max_pu": between(0.35, 1.2),
}
