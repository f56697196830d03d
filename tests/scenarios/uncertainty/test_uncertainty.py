from datetime import date, timedelta
from itertools import combinations
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from scenarios import InputError, load_scenario
from scenarios.uncertainty.reduction import reduce_sample

BUSES = "bus,load_mw,profile\n1,1,other\n2,1,load\n"


def loads(scenario, day, bus=1):
    forecasts = scenario.forecast(day)
    weights = np.array([forecast.weight for forecast in forecasts])
    return weights, np.array([forecast.day.buses[bus].load_mw for forecast in forecasts])


@pytest.fixture
def flat(folder):
    """Both profiles are forecast at 1. `actual` gives the load that happened, by time."""

    def write(times, actual=None, **tables):
        if actual:
            tables["actuals"] = "time,load\n" + "".join(f"{t},{actual(t)}\n" for t in times)
        profiles = "time,load,other\n" + "".join(f"{time},1,1\n" for time in times)
        return folder(buses=BUSES, profiles=profiles, **tables)

    return write


def test_history_is_the_errors_of_the_latest_whole_past_days(flat, stamps):
    def actual(time):
        return "" if (time.day, time.hour) == (8, 5) else time.day + time.hour / 100

    keys = {"source": "history", "scenarios": 3, "history_days": 3}
    changes = {"uncertainty": keys, "simulation.start": "2020-01-10"}
    scenario = load_scenario(flat(stamps("2020-01-01", 20 * 24), actual), changes)
    weights, values = loads(scenario, "2020-01-10")
    assert values == pytest.approx(np.add.outer([9, 7, 6], np.arange(24) / 100))
    assert weights == pytest.approx([1 / 3] * 3)
    assert (loads(scenario, "2020-01-10", bus=0)[1] == 1).all()
    with pytest.raises(InputError, match="2020-01-03 has 2"):
        scenario.forecast("2020-01-03")


def test_the_future_is_never_used(ieee):
    scenario = ieee.with_overrides({"uncertainty.scenarios": 4})
    future = {f"actuals.2025-{p}*.load_1": 0.1 for p in ("07-2", "07-3", "08", "09", "1")}
    changed = scenario.with_overrides(future)
    assert np.array_equal(loads(changed, "2025-07-20")[1], loads(scenario, "2025-07-20")[1])
    assert not np.array_equal(loads(changed, "2025-07-29")[1], loads(scenario, "2025-07-29")[1])


def test_past_errors_follow_the_clock_on_a_25_hour_day(flat, stamps):
    times = [t.astimezone(ZoneInfo("Europe/Berlin")) for t in stamps("2025-10-23T22:00Z", 73)]
    changes = {
        "uncertainty": {"source": "history", "scenarios": 2},
        "simulation.start": "2025-10-26",
    }
    scenario = load_scenario(flat(times, lambda time: time.hour), changes)
    assert list(loads(scenario, "2025-10-26")[1][0]) == [0, 1, 2, *range(2, 24)]


def test_the_model_stands_in_where_there_is_no_past(ieee):
    scenario = ieee.with_overrides({"uncertainty.scenarios": 3, "simulation.start": "2025-01-01"})
    assert "The error model stands in" in scenario.warnings[0]
    assert len(np.unique(loads(scenario, "2025-01-01")[1], axis=0)) == 3


@pytest.mark.parametrize("minutes", [15, 60])
def test_the_model_has_its_stated_moments(flat, stamps, minutes):
    keys = {"scenarios": 1000, "load_sigma": 0.05, "autocorrelation": 0.7, "correlation": 0.4}
    path = flat(stamps("2020-01-01", 1440 // minutes, minutes))
    scenario = load_scenario(path, {"uncertainty": keys})
    one, other = (loads(scenario, "2020-01-01", bus)[1] - 1 for bus in (0, 1))
    lag = 60 // minutes
    assert one.std(axis=0) == pytest.approx(0.05, rel=0.1)
    assert np.mean(one[:, lag:] * one[:, :-lag]) / 0.05**2 == pytest.approx(0.7, abs=0.03)
    assert np.mean(one * other) / 0.05**2 == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("count", [2, 5, 20])
def test_a_few_modelled_scenarios_keep_mean_and_variance(flat, stamps, count):
    scenario = load_scenario(flat(stamps("2020-01-01", 24)), {"uncertainty.scenarios": count})
    weights, values = loads(scenario, "2020-01-01")
    assert (len(weights), weights.sum()) == (count, pytest.approx(1))
    assert weights @ values == pytest.approx(1)
    assert np.mean(weights @ (values - 1) ** 2) == pytest.approx(0.03**2)


def test_policies_see_the_same_weather(ieee):
    base = ieee.with_overrides({"uncertainty.scenarios": 4, "uncertainty.source": "model"})
    policy = base.with_overrides({"policy.load_scale": 2, "policy.renewable_scale": 5})
    (weights, values), (same_weights, doubled) = (loads(s, "2025-07-15") for s in (base, policy))
    assert np.array_equal(weights, same_weights)
    assert doubled == pytest.approx(2 * values)
    assert not np.allclose(
        loads(base.with_overrides({"simulation.seed": 2}), "2025-07-15")[1], values
    )


@pytest.fixture
def own_table(flat, stamps):
    def write(levels, skip=None):
        times = stamps("2020-01-01", 24)
        rows = [f"{t},{name},{w},{load}\n" for t in times for name, (w, load) in levels.items()]
        rows = [row for row in rows if not skip or skip not in row]
        return flat(times, scenarios="time,scenario,weight,load\n" + "".join(rows))

    return write


def test_own_scenarios_are_kept_or_reduced(own_table):
    path = own_table({"a": (1, 0.5), "b": (4, 0.6), "c": (5, 2)})
    weights, values = loads(load_scenario(path, {"uncertainty.scenarios": 3}), "2020-01-01")
    assert (list(weights), list(values[:, 7])) == ([0.1, 0.4, 0.5], [0.5, 0.6, 2])
    weights, values = loads(load_scenario(path, {"uncertainty.scenarios": 2}), "2020-01-01")
    assert (list(weights), list(values[:, 7])) == ([0.5, 0.5], [0.6, 2])
    assert "is not used" in load_scenario(path).warnings[0]


def test_faults_in_own_scenarios(own_table, message):
    levels, two = {"a": (1, 0.5), "b": (1, 2)}, {"uncertainty.scenarios": 2}
    assert "has 2 scenarios for 2020-01-01" in message(
        own_table(levels), {"uncertainty.scenarios": 3}
    )
    assert "'b' lacks 2020-01-01T05:00" in message(own_table(levels, skip="05:00:00,b"), two)
    uneven = two | {"scenarios.a.2020-01-01T05:00.weight": 3}
    assert "weight: changes within 2020-01-01" in message(own_table(levels), uneven)


def test_without_profiles_all_scenarios_are_the_same():
    scenario = load_scenario("triopoly", {"uncertainty.scenarios": 2})
    assert [forecast.weight for forecast in scenario.forecast(scenario.dates[0])] == [0.5, 0.5]
    assert "are all the same" in scenario.warnings[0]


@pytest.mark.parametrize("seed", range(10))
def test_reduction_against_enumeration(seed):
    random = np.random.default_rng(seed)
    sample, weights = random.normal(size=(8, 3)), random.dirichlet(np.ones(8))
    distances = np.linalg.norm(sample[:, None] - sample, axis=2)

    def loss(kept):
        return weights @ distances[:, list(kept)].min(axis=1)

    previous = set()
    for count in range(1, 8):
        kept, shares = reduce_sample(sample, weights, count)
        candidates = [c for c in combinations(range(8), count) if previous <= set(c)]
        assert loss(kept) == pytest.approx(min(map(loss, candidates)))
        homes = distances[:, kept].argmin(axis=1)
        assert shares == pytest.approx([weights[homes == k].sum() for k in range(count)])
        previous = set(kept)


def test_equal_candidates_all_keep_a_weight():
    kept, weights = reduce_sample(np.zeros((5, 2)), np.ones(5), 3)
    assert len(set(kept)) == 3
    assert weights.min() > 0


def test_scenarios_on_the_reference_year(shared_cases):
    scenario = load_scenario(shared_cases / "ieee14-34", {"uncertainty.scenarios": "10"})
    for offset in (0, 1, 9, 10, 60, 200, 365):
        forecasts = scenario.forecast(date(2020, 1, 1) + timedelta(offset))
        assert sum(forecast.weight for forecast in forecasts) == pytest.approx(1)
        solar, wind = (np.array([f.day.units[u].max_mw for f in forecasts]) for u in (5, 6))
        assert len(np.unique(wind, axis=0)) == 10
        assert 0 <= wind.min() <= wind.max() <= 15
        assert solar[:, 0].max() == 0 < solar[:, 12].std()
