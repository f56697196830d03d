import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.pypower.idx_bus import LAM_P
from pandapower.pypower.idx_gen import PG

from market.clearing import clear
from scenarios import InputError
from scenarios.importers import import_case


def editable(net):
    """With pandas 3, pandapower can add a row only to a table of objects."""
    for name, table in list(net.items()):
        if hasattr(table, "columns"):
            net[name] = table.astype(object)
    return net


def typed(net):
    empty = pp.create_empty_network()
    for name, table in list(net.items()):
        if hasattr(table, "columns"):
            net[name] = table.infer_objects() if len(table) else empty.get(name, table)
    return net


def mixed_network():
    net = editable(pp.create_empty_network(sn_mva=7))
    high = [pp.create_bus(net, 220) for _ in range(3)]
    low = [pp.create_bus(net, 110) for _ in range(3)]
    for a, b, km in ((0, 1, 30), (1, 2, 45), (3, 4, 20), (0, 2, 10)):
        pp.create_line_from_parameters(
            net, a, b, km, 0.05, 0.3, 0, 0.2, parallel=2, df=0.9, max_loading_percent=80
        )
    pp.create_switch(net, 0, 3, "l", closed=False)
    pp.create_switch(net, low[1], low[2], "b")
    for a, b, tap in ((high[0], low[0], 3), (high[2], low[1], -2)):
        pp.create_transformer(net, a, b, "100 MVA 220/110 kV", tap_pos=tap, max_loading_percent=70)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=300)
    pp.create_gen(net, low[2], 0, min_p_mw=0, max_p_mw=200, controllable=True)
    pp.create_sgen(net, low[0], 20, scaling=0.5)
    pp.create_load(net, low[2], 200, scaling=0.8)
    pp.create_load(net, high[1], 500, in_service=False)
    bid = pp.create_load(net, high[1], 0, min_p_mw=0, max_p_mw=30, controllable=True)
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    pp.create_poly_cost(net, 0, "gen", 60)
    pp.create_poly_cost(net, bid, "load", -90)
    return typed(net)


def imported(net, tmp_path, **options):
    pp.to_json(net, tmp_path / "net.json")
    return import_case(tmp_path / "net.json", tmp_path / "out", **options)


@pytest.mark.parametrize("make", [mixed_network, networks.case5, networks.case39, networks.case118])
def test_prices_and_dispatch_are_those_of_pandapower(make, tmp_path, monkeypatch):
    net = make()
    scenario, _ = imported(net, tmp_path, keys={"market.pricing": "lmp"})
    day = scenario.forecast(scenario.dates[0])[0].day
    outcome = clear(day, scenario.rules, scenario.solver_options).outcome
    # With pandas 3, pandapower fails to write its results, so they are taken from its solver.
    solved = {}
    monkeypatch.setattr(pp.optimal_powerflow, "_extract_results", lambda _, r: solved.update(r))
    pp.rundcopp(net)
    prices = solved["bus"][net._pd2ppc_lookups["bus"][net.bus.index], LAM_P]
    assert outcome.price[0] == pytest.approx(prices, abs=2e-3)
    made = dict(zip((unit.name for unit in day.units), outcome.dispatch[0], strict=True))
    theirs = solved["gen"][net._pd2ppc_lookups["gen"][net.gen.index], PG]
    assert [made[f"gen {k}"] for k in net.gen.index] == pytest.approx(theirs, abs=0.02)


def test_a_feeder_keeps_its_ohms_loads_and_open_ties(tmp_path):
    feeder = editable(networks.case33bw())
    pp.create_sgen(feeder, 17, 0.4)
    pp.to_json(typed(feeder), tmp_path / "feeder.json")
    scenario, _ = imported(networks.case5(), tmp_path, feeders=[(tmp_path / "feeder.json", "1")])
    lines = feeder.line[feeder.line.in_service]
    ohms = scenario.table("feeder_lines").resistance_ohm
    assert np.allclose(ohms, lines.r_ohm_per_km * lines.length_km)
    assert scenario.table("feeder_nodes").load_mw.sum() == pytest.approx(3.715)
    assert list(scenario.table("feeder_generators").max_mw) == [0.4]


def test_a_class_that_the_file_names_is_not_loaded(tmp_path):
    document = json.loads(pp.to_json(networks.case5()))
    marker = tmp_path / "made"
    document["_object"]["name"] = {"_module": "os", "_class": "mkdir", "_object": str(marker)}
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert len(import_case(tmp_path / "net.json", tmp_path / "out")[0].table("buses")) == 5
    assert not marker.exists()


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda net: net.update(poly_cost=net.poly_cost.iloc[:0]), "--cost"),
        (lambda net: net.line.__setitem__("length_km", np.nan), "line 0: length_km is 'None'"),
        (lambda net: net.bus.__setitem__("vn_kv", 0.0), "bus 0: vn_kv is 0"),
        (lambda net: net.load.__setitem__("bus", 77), "load 0: bus 77 is no bus"),
        (lambda net: net.line.__setitem__("to_bus", 77), "line 0: to_bus 77 is no bus"),
        (lambda net: net.gen.__setitem__("min_p_mw", 1e4), "gen 0: min_p_mw is above"),
        (lambda net: pp.create_motor(editable(net), 1, 1.0, 0.9), "cannot be imported: motor 0"),
        (lambda net: net.__setitem__("line", "text"), "line is not as pandapower"),
    ],
)
def test_faults_name_the_element(spoil, expected, tmp_path):
    net = networks.case5()
    spoil(net)
    with pytest.raises(InputError, match=expected):
        imported(net, tmp_path)


def test_buses_that_closed_switches_join_make_no_loop_in_a_feeder(tmp_path):
    feeder = editable(pp.create_empty_network())
    high, low = ([pp.create_bus(feeder, kv) for _ in range(2)] for kv in (110, 20))
    for pair in (high, low):
        pp.create_switch(feeder, *pair, "b")
    for ends in zip(high, low, strict=True):
        pp.create_transformer(feeder, *ends, "25 MVA 110/20 kV")
    pp.create_ext_grid(feeder, high[0])
    pp.create_load(feeder, low[1], 4)
    pp.to_json(typed(feeder), tmp_path / "feeder.json")
    scenario, _ = imported(networks.case5(), tmp_path, feeders=[(tmp_path / "feeder.json", "1")])
    assert (scenario.count("feeder_lines"), scenario.table("feeder_nodes").load_mw.sum()) == (1, 4)
