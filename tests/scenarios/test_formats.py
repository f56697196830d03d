"""The stored forms of a scenario, the bundled ones, and the documentation."""

import json
import pickle
import re
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from market.clearing import clear
from scenarios import InputError, Scenario, bundled_scenarios, load_scenario, write_scenario
from scenarios.reading.sources import BUNDLED
from scenarios.schema.tables import ADDED_IN, ADDED_TABLES, TABLES
from scripts.bundled_profiles import make_thermal_days, make_year
from scripts.input_reference import PAGE, updated

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("form", ["folder", "json"])
def test_format_1_still_opens(form):
    if form == "folder":
        scenario = load_scenario(FIXTURES / "format-1")
    else:
        scenario = Scenario.from_json((FIXTURES / "format-1.json").read_text(encoding="utf-8"))
    assert all(len(scenario.table(name)) for name in TABLES.keys() - set(ADDED_TABLES))
    low, high = scenario.forecast("2025-10-26")
    assert (low.weight, high.weight, high.day.hours) == (0.25, 0.75, 0.5)
    assert high.day.periods == ("2025-10-26T02:30+02:00", "2025-10-26T02:00+01:00")
    assert list(high.day.buses[1].load_mw) == [91, 101]
    assert (high.day.units[0].cost_b, high.day.lines[0].limit_mw) == (20 * 2 + 5, inf)
    assert high.day.dsos[0].storage[0].charge_efficiency == 0.9
    assert scenario.agent_settings("North").slope == 1.5
    assert scenario.fingerprint == load_scenario(FIXTURES / "format-1").fingerprint


@pytest.mark.parametrize("form", ["folder", "json"])
def test_format_2_still_opens(form):
    scenario = load_scenario(FIXTURES / "format-2")
    if form == "json":
        stored = Scenario.from_json((FIXTURES / "format-2.json").read_text(encoding="utf-8"))
        assert stored.fingerprint == scenario.fingerprint
        scenario = stored
    assert all(len(scenario.table(name)) for name in ADDED_IN[2])
    day = scenario.forecast("2025-01-01")[0].day
    assert day.buses[1].load_mw == pytest.approx([72, 81, 90])
    assert (day.lookahead, day.links[0].efficiency, day.units[1].on[0]) == (1, 0.9, 1)
    assert scenario.actual("2025-01-01").buses[1].load_mw[0] == pytest.approx(0.9 * 82)


@pytest.mark.parametrize("form", ["folder", "json"])
def test_format_3_still_opens(form):
    scenario = load_scenario(FIXTURES / "format-3")
    if form == "json":
        stored = Scenario.from_json((FIXTURES / "format-3.json").read_text(encoding="utf-8"))
        assert stored.fingerprint == scenario.fingerprint
        scenario = stored
    assert all(len(scenario.table(name)) for name in ADDED_IN[3])
    day = scenario.forecast("2025-01-15")[0].day
    (gas, other), (lake,) = day.units, day.storage
    assert [*gas.cost_b, *other.cost_b, *gas.max_mw] == pytest.approx([47, 83, 2, 1, 180, 90])
    assert (gas.usual.markup, gas.usual.at_minimum, lake.usual_markup) == (4, -20, 5)
    assert (list(lake.inflow_mw), lake.standing_loss, lake.end_value) == ([4, 2], 0.01, 30)


def test_json_and_pickle_keep_everything(ieee):
    scenario = ieee.with_overrides({"uncertainty.scenarios": 2, "strategy.DSO.slope": "[1, 2]"})
    for copy in (Scenario.from_json(scenario.to_json()), pickle.loads(pickle.dumps(scenario))):
        assert (copy.fingerprint, copy.settings) == (scenario.fingerprint, scenario.settings)
        assert repr(copy.forecast("2025-03-01")) == repr(scenario.forecast("2025-03-01"))


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (lambda d: d.update(format_version=4), "needs a newer gridgame"),
        (lambda d: d.pop("tables"), "is damaged"),
        (lambda d: d["tables"]["buses"][0].update(load_mw="1"), "is damaged"),
        (lambda d: d["tables"]["buses"][0].update(load_mw=float("nan")), "is damaged"),
        (lambda d: d["series"]["profiles"]["time"].pop(), "is damaged"),
        (lambda d: d["tables"]["generators"][0].update(bus="9"), "unknown bus"),
        (lambda d: d["settings"].update({"market.pricing": 3}), "market.pricing"),
    ],
)
def test_damaged_json_is_refused(damage, expected):
    document = json.loads((FIXTURES / "format-1.json").read_text(encoding="utf-8"))
    damage(document)
    with pytest.raises(InputError, match=expected):
        Scenario.from_json(json.dumps(document))


def test_the_fingerprint_sees_every_kind_of_change(ieee):
    changes = ["simulation.days", "buses.3.load_mw", "agents.DSO.markup"]
    changes += ["profiles.2025-12-31T23:00.load_1", "actuals.2025-01-01T00:00.load_1"]
    prints = {ieee.with_overrides({key: 2}).fingerprint for key in changes}
    assert len(prints | {ieee.fingerprint}) == len(changes) + 1


def test_a_caller_cannot_change_a_scenario(ieee, first_day):
    before = first_day(ieee).buses[2].load_mw.copy()
    first_day(ieee).buses[2].load_mw[:] = 0
    profiles = ieee.table("profiles")
    profiles.loc[:, "load_1"] = 0.0
    assert np.array_equal(first_day(ieee).buses[2].load_mw, before)


def test_written_scenarios_read_back_exactly_and_hold_no_formula(tmp_path):
    names = ["=cmd()", "-1", "@x", "'=y", "# z", 'a,"b"']
    buses = pd.DataFrame({"bus": names, "load_mw": [1 / 3, -2e-9, 0, np.nan, 1, 1]})
    unit = {"name": "A", "owner": "X", "bus": "-1", "cost_b": -3.5, "max_mw": inf}
    write_scenario(tmp_path / "out", {}, {"buses": buses, "generators": pd.DataFrame([unit])})
    scenario = load_scenario(tmp_path / "out")
    assert list(scenario.table("buses").bus) == names
    assert list(scenario.table("buses").load_mw) == [1 / 3, -2e-9, 0, 0, 1, 1]
    assert scenario.table("generators").max_mw[0] == inf
    assert not re.search(r"(?m)^[=@-]", (tmp_path / "out" / "buses.csv").read_text())


def test_writing_loses_nothing(tmp_path):
    with pytest.raises(InputError, match="generators"):
        write_scenario(tmp_path / "out", {}, {"buses": pd.DataFrame({"bus": ["1"]})})
    assert not (tmp_path / "out").exists()
    (tmp_path / "mine.txt").touch()
    with pytest.raises(InputError, match="is not empty"):
        write_scenario(tmp_path, {}, {})


OUR_OWN = {"thermal4", "valley", "north-south", "ieee14-34-zones"}


@pytest.mark.parametrize("name", sorted(set(bundled_scenarios()) - OUR_OWN))
def test_bundled_networks_are_the_reference_ones(name, shared_cases):
    ours, theirs = load_scenario(name), load_scenario(shared_cases / name)
    assert not ours.warnings + theirs.warnings
    assert ours.rules == theirs.with_overrides({"market.relaxation": "nodal"}).rules
    for table in (name for name, table in TABLES.items() if not table.has_profiles):
        pd.testing.assert_frame_equal(ours.table(table), theirs.table(table))


def test_a_results_folder_does_not_hide_a_bundled_scenario(tmp_path, monkeypatch):
    (tmp_path / "triopoly" / "tables").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    assert load_scenario("triopoly").gencos == ("A", "B", "C")


def test_the_bundled_profiles_are_those_of_their_generator():
    for name, files in (("ieee14-34", make_year()), ("thermal4", make_thermal_days())):
        for file, text in files.items():
            assert (BUNDLED / name / file).read_text().splitlines() == text.splitlines()


def test_the_default_week_is_congested_but_not_short(ieee):
    scenario = ieee.with_overrides({"market.pricing": "lmp", "market.shedding": False})
    congested = []
    for date in scenario.dates:
        day = scenario.forecast(date)[0].day
        peaks = abs(clear(day, scenario.rules, scenario.solver_options).outcome.flow).max(axis=0)
        congested += [
            x.name for x, mw in zip(day.lines, peaks, strict=True) if mw > x.limit_mw - 1e-5
        ]
    assert (congested.count("7-8"), congested.count("2-4")) == (7, 4)


def test_the_reference_is_current():
    page = PAGE.read_text(encoding="utf-8")
    assert page == updated(page), "run: python -m scripts.input_reference"


def test_the_policy_page_runs(ieee, tmp_path):
    page = (PAGE.parent / "policies.md").read_text(encoding="utf-8")
    files = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert len(files) >= 3
    for text in files:
        (tmp_path / "policy.toml").write_text(text)
        scenario = load_scenario(tmp_path / "policy.toml")
        assert scenario.fingerprint != ieee.fingerprint
        assert not scenario.warnings
    changes = re.findall(r"`((?!scenarios\.)\w+\.[^`= ]+)=([^` ]*)`", page)
    assert len(changes) > 20
    for key, value in changes:
        assert ieee.with_overrides({key: value}).forecast("2025-07-14")
