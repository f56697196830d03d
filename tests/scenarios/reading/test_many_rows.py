"""Many warnings of one kind are one line, and events are found without a search through all."""

from datetime import date, timedelta

import numpy as np
import pytest

from scenarios import load_scenario
from scenarios.policies.events import extreme_fuel_factors, fuel_factors

EVENTS = "kind,target,start,end,factor\n"
BUSES = "bus,load_mw,profile\n1,0,\n2,1,load\n"


def test_warnings_of_one_kind_are_counted(folder):
    lines = "line,from_bus,to_bus,reactance_pu,limit_mw\n"
    lines += "".join(f"L{n},1,2,0.1,0\n" for n in range(1200))
    (warning,) = load_scenario(folder(lines=lines)).warnings
    assert warning.startswith("lines.csv, row 2, column limit_mw: 0 lets nothing flow (and 1,199 ")


def test_a_warning_from_each_of_many_downloads_is_one_line(folder):
    path = folder(buses=BUSES)
    (path / "profiles").mkdir()
    for day in range(1, 6):
        rows = (f"2024-01-0{day} {n // 2:02}:{n % 2 * 30:02},1" for n in range(48))
        (path / "profiles" / f"{day}.csv").write_text("\n".join(["time,load", *rows]))
    (warning,) = load_scenario(path, {"simulation.period_minutes": 60}).warnings
    assert "averaged to 60 minutes on 2024-01-01 (and 4 more of this kind)" in warning


def test_an_event_within_the_profiles_is_no_cause_for_a_warning(folder, stamps):
    profiles = "time,load\n" + "".join(f"{time},1\n" for time in stamps("2024-01-01", 72))
    events = EVENTS + "unit_outage,A,2024-01-03,,\nunit_outage,A,2024-01-04,,\n"
    (warning,) = load_scenario(folder(buses=BUSES, profiles=profiles, events=events)).warnings
    assert "row 3, column start: the event is outside the profiles" in warning


def test_overlapping_shocks_against_a_plain_search(folder):
    random, first = np.random.default_rng(1), date(2020, 1, 1)
    shocks = [
        (target, first + timedelta(int(start)), first + timedelta(int(start + length)), factor)
        for target, start, length, factor in zip(
            random.choice(["A", "B", "*"], 60),
            random.integers(0, 100, 60),
            random.geometric(0.1, 60) - 1,
            random.uniform(0.5, 2, 60),
            strict=True,
        )
    ]
    events = EVENTS + "".join("fuel_price,{},{},{},{}\n".format(*shock) for shock in shocks)
    inputs = load_scenario(folder(events=events))._inputs
    days = [first + timedelta(n) for n in range(200)]
    expected = [
        np.prod([f for target, start, end, f in shocks if target != "B" and start <= day <= end])
        for day in days
    ]
    assert [fuel_factors(inputs, day).get("A", 1) for day in days] == pytest.approx(expected)
    extremes = [factors.get("A", 1) for factors in extreme_fuel_factors(inputs)]
    assert (min(extremes), max(extremes)) == pytest.approx((min(expected), max(expected)))
