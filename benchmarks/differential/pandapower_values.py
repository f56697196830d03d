"""The elements of the small pandapower networks, and values at which their columns can bind."""

from typing import Any

from benchmarks.differential.draws import Draw, between, one_of

# The elements that are varied. A unit's columns include those of its row of costs.
VARIED = (
    *("network", "bus 1", "bus 5", "line 0", "line 2", "trafo 0", "impedance 0", "dcline 0"),
    *("switch 0", "switch 1", "switch 2", "ext_grid 0", "gen 2", "sgen 0", "sgen 1"),
    *("load 1", "load 2", "storage 0", "storage 1", "shunt 0", "ward 0", "xward 0"),
)
# A network has these if they are varied, and else by chance.
OPTIONAL = (
    *("impedance 0", "dcline 0", "sgen 0", "sgen 1", "load 2", "storage 0", "storage 1"),
    *("shunt 0", "ward 0", "xward 0"),
)
FIXED = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus", "element", "et", "geo")
# pandapower adds these columns to a table only once an element sets them.
_DISPATCH = ("controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_SECOND_TAP = ("side", "neutral", "pos", "step_percent", "step_degree", "changer_type")
FURTHER = {
    **dict.fromkeys(("ext_grid", "sgen", "load", "storage"), _DISPATCH),
    "gen": (*_DISPATCH, "min_vm_pu", "max_vm_pu"),
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("temperature_degree_celsius", "alpha"),
    "trafo": (
        *(f"tap2_{part}" for part in _SECOND_TAP),
        *("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"),
    ),
    "network": ("sn_mva", "f_hz"),
}


def build(pp: Any, net: Any) -> None:
    """Two meshed voltage levels. Cheap power at bus 0 is short of the loads at buses 2 and 5."""
    for kv in (220, 220, 220, 110, 110, 110):
        pp.create_bus(net, kv)
    for ends in ((0, 1), (1, 2), (3, 4)):
        pp.create_line_from_parameters(net, *ends, 40, 0.05, 0.3, 0, 0.25, max_loading_percent=90)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5}
    taps |= {"tap_min": -9, "tap_max": 9, "tap_changer_type": "Ratio"}
    for ends in ((0, 3), (2, 4)):
        pp.create_transformer_from_parameters(
            net, *ends, 80, 220, 110, 0.3, 12, 0, 0, max_loading_percent=90, **taps
        )
    pp.create_impedance(net, 0, 2, 0.002, 0.02, 40)
    for bus, element, kind in ((4, 5, "b"), (3, 2, "l"), (0, 0, "t")):
        pp.create_switch(net, bus, element, kind)
    reactive = dict.fromkeys(("min_q_from_mvar", "min_q_to_mvar"), -50)
    reactive |= dict.fromkeys(("max_q_from_mvar", "max_q_to_mvar"), 50)
    pp.create_dcline(net, 0, 4, 5, 0, 0, 1, 1, max_p_mw=15, **reactive)
    free = {"min_p_mw": 0, "controllable": True}
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=260)
    for bus, size in ((5, 400), (2, 400), (1, 40)):
        pp.create_gen(net, bus, 10, max_p_mw=size, **free)
    pp.create_sgen(net, 3, 8, controllable=False)
    pp.create_sgen(net, 2, 8, max_p_mw=20, **free)
    for bus in (5, 2):
        pp.create_load(net, bus, 100, controllable=False)
    pp.create_load(net, 0, 8, max_p_mw=20, **free)
    pp.create_storage(net, 2, 4, 50, min_p_mw=-12, max_p_mw=12, controllable=True)
    pp.create_storage(net, 4, 4, 50, controllable=False)
    pp.create_shunt(net, 4, 1, 3)
    pp.create_ward(net, 2, 3, 1, 2, 1)
    pp.create_xward(net, 2, 3, 1, 2, 1, 1, 30, 1)
    for name in PRICES:
        table, index = name.split()
        pp.create_poly_cost(net, int(index), table, 0)


PRICES = {
    "ext_grid 0": (10, 20),
    "gen 0": (90, 130),
    "gen 1": (60, 90),
    "gen 2": (25, 55),
    "sgen 1": (5, 50),
    "load 2": (-80, -25),
    "storage 0": (-70, -30),
    "dcline 0": (0, 0),
}
PLAIN: dict[tuple[str, str], Draw] = {
    **{(name, "cp1_eur_per_mw"): between(*span) for name, span in PRICES.items()},
    **{(f"load {k}", "p_mw"): between(50, 130) for k in range(2)},
    **{(f"line {k}", "length_km"): between(20, 60) for k in range(3)},
    **{(f"line {k}", "max_i_ka"): between(0.15, 0.4) for k in range(3)},
}


def companions(element: str, column: str) -> tuple[str, ...]:
    """The columns without which this one does nothing, or is an error."""
    if column.startswith("tap2_"):
        needed = (f"tap2_{part}" for part in _SECOND_TAP if part != "step_degree")
        return tuple(name for name in needed if name != column)
    if column == "controllable" and element in ("sgen 0", "load 1", "storage 1"):
        return "min_p_mw", "max_p_mw"
    if column.startswith("leakage"):
        return "pfe_kw", "i0_percent"
    return {"power_type": ("points",)}.get(column, ())


def _points(rng: Any, element: str) -> list[list[float]]:
    edges = [0, *sorted(rng.integers(1, 20, rng.integers(3)) + rng.random(1)), 300]
    prices = sorted(rng.uniform(*PRICES.get(element, (5, 50)), len(edges) - 1).round(2))
    return [[*map(float, row)] for row in zip(edges, edges[1:], prices, strict=False)]


def _or_blank(draw: Draw) -> Draw:
    return lambda rng, element: float("nan") if rng.random() < 0.25 else draw(rng, element)


_FIXED_UNITS = dict.fromkeys(("sgen 0", "load 1", "storage 1", "ext_grid 0"), (True,))
VALUES: dict[str, Draw] = {
    **dict.fromkeys(("in_service", "closed"), one_of(False)),
    "controllable": one_of(False, False, None, **_FIXED_UNITS),
    "vn_kv": between(100, 120, **{"bus 1": (200, 240)}),
    "sn_mva": between(30, 100),
    "f_hz": one_of(60),
    "p_mw": between(-10, 30),
    "scaling": between(0, 1.5),
    "min_p_mw": _or_blank(between(-15, 10)),
    "max_p_mw": _or_blank(between(11, 90)),
    **dict.fromkeys(("ps_mw", "pz_mw", "loss_mw"), between(0.5, 4)),
    "loss_percent": between(1, 15),
    "step": one_of(0, 2, 3),
    "length_km": between(5, 120),
    "x_ohm_per_km": between(0.1, 0.6),
    "max_i_ka": between(0.08, 0.5),
    "max_loading_percent": _or_blank(one_of(0, 40, 60, 120)),
    "df": between(0.4, 0.9),
    "parallel": one_of(2, 3),
    "z_ohm": between(1, 20),
    **dict.fromkeys(("xft_pu", "xtf_pu", "rft_pu", "rtf_pu"), between(0.005, 0.06)),
    "vn_hv_kv": between(200, 240),
    "vn_lv_kv": between(100, 120),
    "vk_percent": between(6, 20),
    "vkr_percent": between(1, 5),
    "pfe_kw": between(50, 3000),
    "i0_percent": between(1, 20),
    "shift_degree": between(-4, 4),
    **dict.fromkeys(("tap_side", "tap2_side"), one_of("lv", "hv", None)),
    **dict.fromkeys(("tap_neutral", "tap2_neutral"), one_of(-1, 1)),
    **dict.fromkeys(("tap_pos", "tap2_pos"), _or_blank(one_of(-4, 3, 5))),
    **dict.fromkeys(("tap_step_percent", "tap2_step_percent"), _or_blank(between(0.5, 2.5))),
    **dict.fromkeys(("tap_step_degree", "tap2_step_degree"), one_of(1.0, 30.0, 90.0)),
    "tap_changer_type": one_of("Symmetrical", "Ideal", None),
    "tap2_changer_type": one_of("Ratio", "Symmetrical", "Ideal"),
    **dict.fromkeys(
        ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"), between(0.1, 0.9)
    ),
    **dict.fromkeys(("vm_pu", "vm_from_pu", "vm_to_pu"), between(0.96, 1.04)),
    "va_degree": between(-5, 5),
    "min_vm_pu": one_of(0.9),
    "max_vm_pu": one_of(1.1),
    "cp0_eur": between(-100, 300),
    "cp1_eur_per_mw": between(-60, 99),
    "cp2_eur_per_mw2": between(
        0.02, 0.9, **dict.fromkeys(("load 2", "storage 0", "dcline 0"), (-0.9, 0.3))
    ),
    "points": _points,
    "power_type": one_of("q"),
    "slack": one_of(True),
}
