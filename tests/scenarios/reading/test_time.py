from datetime import date
from zoneinfo import ZoneInfo

import pytest

from scenarios import InputError, load_scenario

BERLIN = ZoneInfo("Europe/Berlin")
BUSES = "bus,load_mw,profile\n1,0,\n2,1,load\n"


@pytest.fixture
def with_times(folder):
    def write(times):
        rows = "".join(f'"{time}",{index}\n' for index, time in enumerate(times))
        return folder(buses=BUSES, profiles="Time,Load\n" + rows)

    return write


def test_without_profiles_a_day_is_one_hour(folder):
    scenario = load_scenario(folder(), {"simulation.start": "2031-05-01", "simulation.days": "2"})
    day = scenario.forecast(scenario.dates[1])[0].day
    assert (day.periods, day.hours) == (("2031-05-02T00:00",), 1.0)


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_the_stamps_set_the_period(with_times, stamps, minutes):
    periods = 1440 // minutes
    scenario = load_scenario(with_times(stamps("2020-02-28", 2 * periods, minutes)))
    day = scenario.forecast(date(2020, 2, 29))[0].day
    assert day.hours == minutes / 60
    assert list(day.buses[1].load_mw) == list(range(periods, 2 * periods))
    assert not scenario.warnings


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d-%b-%y %H:%M",
        "%A, %B %d, %Y %I:%M:%S %p",
        "%Y%m%dT%H%M",
    ],
)
def test_date_spellings(with_times, stamps, spelling):
    times = stamps("2020-07-12", 48)
    scenario = load_scenario(with_times(time.strftime(spelling) for time in times))
    assert list(scenario.table("profiles").time) == [t.isoformat()[:16] for t in times]


def test_a_short_year_between_dashes_is_not_guessed(with_times, message):
    assert "four-digit year" in message(with_times(["20-07-13 00:00"]))


def test_an_ambiguous_date_is_not_guessed(with_times, message):
    path = with_times(["01/02/2020 00:00", "01/02/2020 01:00"])
    assert "row 2, column time" in message(path)
    assert "files.date_order" in message(path)
    assert load_scenario(path, {"files.date_order": "day_first"}).dates == (date(2020, 2, 1),)
    assert load_scenario(path, {"files.date_order": "month_first"}).dates == (date(2020, 1, 2),)


@pytest.mark.parametrize("style", ["offsets", "wall clock", "newest first", "utc"])
@pytest.mark.parametrize(("start", "hours"), [("2025-03-29T23:00Z", 23), ("2025-10-25T22:00Z", 25)])
def test_days_on_which_the_clocks_change(folder, stamps, first_day, style, start, hours):
    utc = stamps(start, hours + 24)
    local = [time.astimezone(BERLIN) for time in utc]
    times = {"offsets": local, "utc": utc}.get(style) or [t.replace(tzinfo=None) for t in local]
    rows = [f"{time},{index}\n" for index, time in enumerate(times)]
    text = "time,load\n" + "".join(reversed(rows) if style == "newest first" else rows)
    zone = {} if style == "offsets" else {"simulation.timezone": "Europe/Berlin"}
    day = first_day(load_scenario(folder(buses=BUSES, profiles=text), zone))
    assert day.periods == tuple(time.isoformat(timespec="minutes") for time in local[:hours])
    assert list(day.buses[1].load_mw) == list(range(hours))


@pytest.mark.parametrize(
    ("clocks", "expected"),
    [
        ("00:00 01:00 02:00 05:00", "row 5, column time: gap: 2025-03-30T03:00 is missing, and 1"),
        ("00:00 01:00 03:00 04:00", "02:00 is missing. If the clocks changed, set simulation.time"),
        (
            "08:00 09:00 09:00",
            "row 4, column time: repeated stamp: 2025-03-30T09:00 is also in row 3",
        ),
        ("00:00 01:00 02:00 02:30", "02:30 is 30 minutes after 2025-03-30T02:00, not 60"),
        ("00:00 00:05 00:10", "5 minutes apart, but periods must last 15, 30 or 60"),
        ("00:00 01:00 24:00", "has both 00:00 and 24:00"),
        ("00:00 01:00+01:00", "some stamps have an offset and others have none"),
        ("00:00 01:00:30", "must be a whole minute"),
    ],
)
def test_faulty_stamps_are_named(with_times, message, clocks, expected):
    assert expected in message(with_times(f"2025-03-30T{clock}" for clock in clocks.split()))


def test_an_hour_that_the_clocks_skip(with_times, stamps, message):
    path = with_times(stamps("2025-03-30", 24))
    assert "02:00 does not exist in Europe/Berlin" in message(
        path, {"simulation.timezone": "Europe/Berlin"}
    )


def test_a_gap_at_midnight_is_a_fault(with_times, stamps, message):
    times = stamps("2020-01-01", 48)
    assert "gap: 2020-01-01T23:00 is missing" in message(with_times(times[:23] + times[24:]))


def test_whole_days_may_be_missing_unless_they_are_run(with_times, stamps, message):
    path = with_times(stamps("2020-01-01", 24) + stamps("2020-01-05", 24))
    scenario = load_scenario(path)
    assert "no days between 2020-01-01 and 2020-01-05" in scenario.warnings[0]
    assert "2020-01-02 is in a gap of profiles.csv" in message(path, {"simulation.days": 2})
    with pytest.raises(InputError, match=r"2021-01-01 is outside profiles\.csv"):
        scenario.forecast(date(2021, 1, 1))


def test_a_short_day_is_run_with_a_warning(with_times, stamps, first_day):
    scenario = load_scenario(with_times(stamps("2020-01-01", 2)))
    assert len(first_day(scenario).periods) == 2
    assert scenario.warnings == ("profiles.csv: covers only part of 2020-01-01 (00:00 to 01:00)",)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("", "is blank"),
        ("nan", "not a finite"),
        ("1e9", "outside the range"),
        ("x", "not a number"),
    ],
)
def test_faulty_multipliers(folder, message, cell, expected):
    profiles = f"time,load\n2020-01-01T00:00,1\n2020-01-01T01:00,{cell}\n"
    text = message(folder(buses=BUSES, profiles=profiles))
    assert text.startswith("profiles.csv, row 3, column load: ")
    assert expected in text


@pytest.mark.parametrize(
    "text",
    [
        "time;load\n01.01.2020 00:00;0,3456\n01.01.2020 01:00;1,234\n",
        "time,load\n2020-01-01,34.56%\n2020-01-01 00:59:59.997,123.4%\n",
        ",load\n2020-01-01 01:00:00,1.234\n2020-01-01 00:00:00,0.3456\n",
    ],
)
def test_profiles_as_people_save_them(folder, first_day, text):
    day = first_day(load_scenario(folder(buses=BUSES, profiles=text)))
    assert list(day.buses[1].load_mw) == [0.3456, 1.234]
