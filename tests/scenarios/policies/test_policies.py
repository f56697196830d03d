import os
import subprocess
import sys
from datetime import date, timedelta
from math import inf
from pathlib import Path

import numpy as np
import pytest

from market.records import CostStep
from scenarios import load_scenario

MONDAY = date(2025, 7, 14)


def unit(day, name):
    units = [*day.units, *(unit for dso in day.dsos for unit in dso.units)]
    return next(unit for unit in units if unit.name == name)


def test_a_file_and_set_reach_the_same(ieee, tmp_path):
    (tmp_path / "first.toml").write_text(
        'extend = "ieee14-34"\nmarket.threshold = 0.5\n[lines.7-8]\nlimit_mw = 12\n'
        '[storage."*"]\ncharge_mw = 2\n[agents.DSO]\nbehaviour = "fixed"\nslope = 2\n'
    )
    (tmp_path / "second.toml").write_text(
        'extend = "first.toml"\n[market]\nthreshold = 0.8\n[strategy]\nslope = [1, 2]\n'
    )
    texts = {
        "market.threshold": "0.8",
        "lines.7-8.limit_mw": "12",
        "storage.*.charge_mw": "2",
        "agents.DSO.behaviour": "fixed",
        "agents.DSO.slope": "2",
        "strategy.slope": "[1, 2]",
    }
    from_file = load_scenario(tmp_path / "second.toml")
    assert from_file.name == "second"
    assert from_file.fingerprint == ieee.with_overrides(texts).fingerprint != ieee.fingerprint
    assert list(from_file.table("storage").charge_mw) == [2, 2]
    assert list(ieee.table("storage").charge_mw) == [1, 1]


def test_a_later_layer_wins(folder, tmp_path, first_day):
    base = folder(toml='[generators.C]\nowner = "X"\nbus = 1\ncost_b = 5\nmax_mw = 1\n')
    policy = tmp_path / "policy.toml"
    policy.write_text(f'extend = "{base.name}"\n[generators."*"]\nmax_mw = 7\n')
    day = first_day(load_scenario(policy, {"generators.A.max_mw": 9, "generators.B.remove": True}))
    assert {unit.name: unit.max_mw[0] for unit in day.units} == {"A": 9, "C": 7}
    assert len(first_day(load_scenario(policy, {"extend": "triopoly"})).buses) == 1


def test_an_own_table_replaces_the_base_and_its_edits(folder, first_day):
    base = folder(toml="buses.2.load_mw = 99\n")
    child = folder(
        toml=f'extend = "../{base.name}"',
        buses="bus,load_mw\n1,0\n2,5\n",
        lines=None,
        generators=None,
    )
    day = first_day(load_scenario(child))
    assert (day.buses[1].load_mw[0], len(day.units)) == (5, 2)


def test_a_circle_of_extends(tmp_path, message):
    (tmp_path / "a.toml").write_text('extend = "b.toml"')
    (tmp_path / "b.toml").write_text('extend = "a.toml"')
    assert "extend each other in a circle" in message(tmp_path / "a.toml")


def test_names_with_dots_and_blanked_cells(folder, first_day):
    lines = "line,from_bus,to_bus,reactance_pu,limit_mw\nSt. Ann,1,2,0.1,5\nb,1,2,0.1,5\n"
    for blank in ("", "none", None, inf):
        scenario = load_scenario(folder(lines=lines), {"lines.St. Ann.limit_mw": blank})
        assert [line.limit_mw for line in first_day(scenario).lines] == [inf, 5]


def test_keys_for_one_agent(ieee):
    changes = {"agents.behaviour": "roth_erev", "agents.DSO.behaviour": "fixed"}
    scenario = ieee.with_overrides(changes).with_overrides({"strategy.DSO.slope": (1, 5)})
    dso, genco = scenario.agent_settings("DSO"), scenario.agent_settings("GENCO1")
    assert (dso.behaviour, dso.slope_range) == ("fixed", (1, 5))
    assert (genco.behaviour, genco.slope_range) == ("roth_erev", (1, 3))


def test_scales(ieee, first_day):
    scales = {"load": 1.1, "renewable": 2, "line_rating": 1.5, "storage": 3, "shifting": 6}
    changes = {f"policy.{name}_scale": value for name, value in scales.items()}
    before = first_day(ieee)
    after = first_day(ieee.with_overrides(changes).with_overrides(changes))
    assert after.buses[2].load_mw == pytest.approx(1.1 * before.buses[2].load_mw)
    for name, factor in (("G7", 2), ("DG7", 2), ("G1", 1), ("DG1", 1)):
        assert unit(after, name).max_mw == pytest.approx(factor * unit(before, name).max_mw)
    assert next(line.limit_mw for line in after.lines if line.name == "7-8") == 24
    store = after.dsos[0].storage[0]
    assert (store.charge_mw, store.soc_min_mwh, store.soc_max_mwh) == (3, 3, 15)
    assert store.soc_initial_mwh == 15
    node, old = (next(n for n in d.dsos[0].nodes if n.name == "844") for d in (after, before))
    assert (node.shift_up, node.shift_down) == pytest.approx((1.2, 1))
    assert node.load_mw == pytest.approx(1.1 * old.load_mw)


def test_the_dso_switched_off(ieee, first_day):
    rigid = first_day(ieee.with_overrides({"policy.dso_flexibility": "false"})).dsos[0]
    assert {(n.shift_up, n.shift_down) for n in rigid.nodes} == {(0, 0)}
    assert {(s.charge_mw, s.discharge_mw) for s in rigid.storage} == {(0, 0)}
    assert rigid.units[0].max_mw[0] == 6
    passive = first_day(ieee.with_overrides({"policy.dso_generators": False})).dsos[0]
    assert not any(unit.max_mw.any() for unit in passive.units)
    assert passive.storage[0].charge_mw == 1


@pytest.mark.parametrize("merge", ["GENCO3+GENCO2", ["GENCO3", "GENCO2"]])
def test_ownership(ieee, first_day, merge):
    scenario = ieee.with_overrides({"policy.merge": merge, "generators.G5.owner": "New"})
    assert scenario.gencos == first_day(scenario).gencos
    assert [unit.owner for unit in first_day(scenario).units[1:5]] == [
        "GENCO3",
        "GENCO3",
        "GENCO4",
        "New",
    ]
    assert "GENCO2" in scenario.with_overrides({"policy.merge": "none"}).gencos


def test_blocks_carbon_and_fuel_add_up(folder):
    path = folder(
        generators=(
            "name,owner,bus,cost_a,cost_b,max_mw,cost_c,emission_rate,fuel\n"
            "A,X,1,0.1,20,100,7,0.5,gas\nB,X,2,0,70,100,,,oil\n"
        ),
        offer_blocks="unit,from_mw,price\nA,80,45\nA,40,25\nA,60,25\n",
        events=(
            "kind,target,start,end,factor\n"
            "fuel_price,gas,2020-01-02,2020-01-03,2\nfuel_price,A,2020-01-03,,150%\n"
        ),
    )
    scenario = load_scenario(path, {"policy.carbon_price": 10, "simulation.days": 4})
    days = [scenario.forecast(day)[0].day for day in scenario.dates]
    assert days[0].units[0].steps == (CostStep(40, 5), CostStep(80, 20))
    fuel = 0.1 * 90**2 + 40 * 20 + 40 * 25 + 10 * 45 + 7
    costs = [day.units[0].hourly_cost(np.array([90.0]))[0] for day in days]
    assert costs == pytest.approx([factor * fuel + 90 * 0.5 * 10 for factor in (1, 2, 3, 1)])
    assert {day.units[1].cost_b for day in days} == {70}


def test_optional_columns_and_negative_values(folder, first_day):
    path = folder(
        buses="bus,load_mw,profile,constant_load_mw\n1,-5,,\n2,100,sun,3\n",
        lines="line,from_bus,to_bus,reactance_pu,tap,phase_shift_deg\nT,1,2,-0.1,1.25,-3\n",
        generators=(
            "name,owner,bus,cost_b,min_mw,max_mw,profile\nA,X,1,0,30,100,sun\nP,X,2,9,-20,,\n"
        ),
        profiles="time,sun\n2020-01-01T00:00,0.1\n2020-01-01T01:00,0.5\n",
    )
    day = first_day(load_scenario(path, {"policy.load_scale": 2}))
    assert [list(bus.load_mw) for bus in day.buses] == [[-10, -10], [23, 103]]
    assert (day.lines[0].reactance_pu, day.lines[0].phase_shift_deg) == (-0.125, -3)
    assert (list(day.units[0].min_mw), list(day.units[0].max_mw)) == ([10, 30], [10, 50])
    assert (day.units[1].min_mw[0], day.units[1].max_mw[0]) == (-20, inf)


def test_dated_outages(ieee):
    events = [
        {"kind": "unit_outage", "target": "G1", "start": "2025-07-15", "end": "2025-07-16"},
        {"kind": "Line outage", "target": "4-*", "start": date(2025, 7, 16)},
    ]
    changes = {"events": events, "generators.G1.min_mw": 5, "generators.G1.cost_c": 9}
    scenario = ieee.with_overrides(changes)
    assert [scenario.outages(day) for day in scenario.dates[:4]] == [
        (),
        ("unit G1",),
        ("line 4-5", "line 4-7", "line 4-9", "unit G1"),
        (),
    ]
    day = scenario.forecast("2025-07-16")[0].day
    out = unit(day, "G1")
    assert (out.min_mw.max(), out.max_mw.max(), out.cost_c, len(day.lines)) == (0, 0, 0, 17)


def outage_calendar(scenario, days):
    return [set(scenario.outages(date(2020, 1, 1) + timedelta(day))) for day in range(days)]


@pytest.mark.parametrize("length", [1, 4])
def test_forced_outages_come_at_their_rate_and_length(folder, length):
    changes = {"outages.unit_rate": 0.2, "outages.days": length, "generators.B.outage_rate": 0}
    calendar = outage_calendar(load_scenario(folder(), changes), 4000)
    assert set().union(*calendar) == {"unit A"}
    assert np.mean([bool(day) for day in calendar]) == pytest.approx(0.2, abs=0.02 * length**0.5)
    spells = "".join("x" if day else " " for day in calendar).split()[1:-1]
    assert min(map(len, spells)) == length


def test_forced_outages_are_common_to_policies_and_row_orders(folder):
    rates = {"outages.unit_rate": 0.3, "outages.line_rate": 0.3}
    base = load_scenario(folder(), rates)
    expected = outage_calendar(base, 60)
    reordered = folder(generators="name,owner,bus,cost_b,max_mw\nB,Z,1,1,1\nA,Z,1,1,1\n")
    policy = rates | {"market.pricing": "lmp", "simulation.start": "2020-02-01"}
    assert outage_calendar(load_scenario(reordered, policy), 60) == expected
    assert outage_calendar(base.with_overrides({"simulation.seed": 1}), 60) != expected
    worse = outage_calendar(base.with_overrides({"outages.unit_rate": 0.5}), 60)
    assert all(few <= more for few, more in zip(expected, worse, strict=True))


def test_another_process_draws_the_same(ieee):
    changes = {"outages.unit_rate": 0.4, "uncertainty.scenarios": 3, "uncertainty.source": "model"}
    loads_code = "[f.day.buses[2].load_mw.tolist() for f in s.forecast('2025-07-14')]"
    probe = f"(s.outages('2025-07-14'), {loads_code})"
    code = f"import scenarios; s = scenarios.load_scenario('ieee14-34', {changes}); print({probe})"
    output = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"PYTHONHASHSEED": "123"},
        text=True,
    )
    scenario = ieee.with_overrides(changes)
    loads = [f.day.buses[2].load_mw.tolist() for f in scenario.forecast(MONDAY)]
    assert output.strip() == str((scenario.outages(MONDAY), loads))
