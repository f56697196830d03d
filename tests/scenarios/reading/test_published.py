"""Each publisher's layout, with figures of our own: period n of the day holds 1000.5 + n."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from scenarios import InputError, Scenario, load_scenario

HOUR = timedelta(hours=1)
BUSES = "bus,load_mw,profile\n1,10,load\n2,30,load\n"
SOURCES = "profile,column,holds,zone,file,actual\n"


def utc(time):
    return time.astimezone(UTC)


def wall(time):
    return time.replace(tzinfo=None)


def after(time):
    return (utc(time) + HOUR).astimezone(time.tzinfo)


def ending(time):
    return f"{time.hour + 1:02}:00"


def american(time):
    return f"{time.month}/{time.day}/{time.year} {time:%I:%M:%S %p}"


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


# The market's zone, the header, the rows of one period, the column and the zone to pick.
LAYOUTS = {
    "entsoe": (
        "Europe/Berlin",
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|DE-LU",'
        '"Actual Total Load [MW] - BZN|DE-LU"',
        lambda t, v: f'"{t:%d.%m.%Y %H:%M} - {wall(t) + HOUR:%d.%m.%Y %H:%M}","{v}","n/e"',
        "Day-ahead Total Load Forecast [MW] - BZN|DE-LU",
        "",
    ),
    "entsoe by type": (
        "Europe/Berlin",
        '"MTU (CET/CEST)","Area","Production Type","Generation (MW)"',
        lambda t, v: "\n".join(
            f'"{t:%d/%m/%Y %H:%M:%S (%Z)} - {after(t):%d/%m/%Y %H:%M:%S (%Z)}","BZN|FR",{rest}'
            for rest in ('"Marine","n/e"', f'"Wind Onshore","{v}"')
        ),
        "Generation (MW)",
        "Wind Onshore",
    ),
    "smard": (
        "Europe/Berlin",
        "Datum von;Datum bis;Netzlast [MWh] Berechnete Auflösungen;Kernenergie [MWh] Auflösungen",
        lambda t, v: f"{t:%d.%m.%Y %H:%M};{after(t):%d.%m.%Y %H:%M};{german(v)};-",
        "Netzlast [MWh] Berechnete Auflösungen",
        "",
    ),
    "smard in english": (
        "Europe/Berlin",
        "Date;Start;End;Total [MWh] Calculated resolutions",
        lambda t, v: f"{t:%b %d, %Y};{t:%I:%M %p};{after(t):%I:%M %p};{v:,.2f}",
        "Total [MWh] Calculated resolutions",
        "",
    ),
    "opsd": (
        "Europe/Berlin",
        "utc_timestamp,cet_cest_timestamp,AT_solar_profile,DE_load_actual_entsoe_transparency",
        lambda t, v: f"{utc(t):%Y-%m-%dT%H:%M:%SZ},{t:%Y-%m-%dT%H:%M:%S%z},,{v}",
        "DE_load_actual_entsoe_transparency",
        "",
    ),
    "ninja": (
        "Europe/London",
        '# Wind (Point API)\n# Units: time in UTC\n# {"units": {"time": "UTC", "a": "b"}}\n'
        "time,local_time,electricity",
        lambda t, v: f"{utc(t):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{v}",
        "electricity",
        "",
    ),
    "ercot": (
        "America/Chicago",
        "OperDay,HourEnding,COAST,TOTAL,DSTFlag",
        lambda t, v: f"{t:%m/%d/%Y},{ending(t)},5,{v},{'Y' if t.fold else 'N'}",
        "TOTAL",
        "",
    ),
    "ercot archive": (
        "America/Chicago",
        "Hour Ending,COAST,ERCOT",
        lambda t, v: f'{t:%m/%d/%Y} {ending(t)}{" DST" * t.fold},5,"{v:,.2f}"',
        "ERCOT",
        "",
    ),
    "pjm": (
        "America/New_York",
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,zone,load_area,mw,is_verified",
        lambda t, v: "\n".join(
            f"{american(utc(t))},{american(t)},RFC,{rest},True"
            for rest in ("AE,AECO,7", "AE,VMEU,8", f"CE,CE,{v}")
        ),
        "CE",
        "",
    ),
    "hour ending on the new clock": (
        "America/New_York",
        "Datetime Ending EPT,MW",
        lambda t, v: f"{after(t):%Y-%m-%d %H:%M},{v}",
        "MW",
        "",
    ),
    "nyiso": (
        "America/New_York",
        '"Time Stamp","Time Zone","Name","PTID","Integrated Load"',
        lambda t, v: "\n".join(
            f'"{t:%m/%d/%Y %H:%M:%S}","{t:%Z}",{rest}'
            for rest in ('"CAPITL",61757,7', f'"N.Y.C.",61761,{v}')
        ),
        "Integrated Load",
        "N.Y.C.",
    ),
    "caiso": (
        "America/Los_Angeles",
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,MARKET_RUN_ID,TAC_AREA_NAME,MW",
        lambda t, v: "\n".join(
            f"{utc(t):%Y-%m-%dT%H:%M:%S}-00:00,{utc(t) + HOUR:%Y-%m-%dT%H:%M:%S}-00:00,"
            f"{t:%Y-%m-%d},{t.hour + 1},DAM,{rest}"
            for rest in (f"CA ISO-TAC,{v}", "PGE-TAC,7")
        ),
        "CA ISO-TAC",
        "",
    ),
    "eia-930": (
        "America/Chicago",
        '"Balancing Authority","Data Date","Hour Number","Local Time at End of Hour",'
        '"UTC Time at End of Hour","Demand Forecast (MW)","Demand (MW)","Region"',
        lambda t, v: "\n".join(
            f"{name},{t:%m/%d/%Y},{t.hour + 1},{american(local)},{american(utc(t) + HOUR)},{rest}"
            for name, local, rest in (
                ("AZPS", utc(t) - 6 * HOUR, ",,SW"),
                ("ERCO", after(t), f'"{v:,.1f}","9,000",TEX'),
            )
        ),
        "Demand Forecast (MW)",
        "ERCO",
    ),
}


def periods(zone, day):
    first = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
    times = [(utc(first) + n * HOUR).astimezone(first.tzinfo) for n in range(25)]
    return [time for time in times if time.date() == first.date()]


def total_load(scenario, day=None):
    built = scenario.forecast(day or scenario.dates[0])[0].day
    return built.periods, sum(bus.load_mw for bus in built.buses)


@pytest.fixture
def downloads(folder):
    def write(sources="", buses=BUSES, toml=None, **files):
        path = folder(toml, buses=buses, profile_sources=SOURCES + sources if sources else None)
        (path / "profiles").mkdir()
        for name, text in files.items():
            (path / "profiles" / f"{name}.csv").write_text(text, encoding="utf-8")
        return path

    return write


def hourly(header, day, values, minutes=60):
    first = datetime.fromisoformat(day)
    rows = (f"{first + n * timedelta(minutes=minutes)},{v}" for n, v in enumerate(values))
    return "\n".join([header, *rows])


@pytest.mark.parametrize("season", ["winter", "spring", "autumn"])
@pytest.mark.parametrize("publisher", LAYOUTS)
def test_a_download_loads_as_it_is(downloads, publisher, season):
    zone, header, row, column, area = LAYOUTS[publisher]
    days = {"spring": "2024-03-10", "autumn": "2024-11-03"}
    if zone.startswith("Europe"):
        days = {"spring": "2024-03-31", "autumn": "2024-10-27"}
    times = periods(zone, days.get(season, "2024-02-01"))
    lines = [row(time, 1000.5 + n) for n, time in enumerate(times)]
    if (publisher, season) == ("entsoe", "spring"):
        lines.insert(2, '"31.03.2024 02:00 - 31.03.2024 03:00","",""')
    path = downloads(f"load,{column},mw,{area},,\n", download="\n".join([header, *lines]))
    stamps, load = total_load(load_scenario(path))
    assert stamps == tuple(time.isoformat(timespec="minutes") for time in times)
    assert load == pytest.approx(1000.5 + np.arange(len(times)))


@pytest.mark.parametrize(
    ("text", "first", "warning"),
    [
        ("Year,Month,Day,Period,load\n2024,1,15,1,2\n2024,1,15,2,3", "00:00", "taken to last 60"),
        ("date,hour,load\n2024-01-15,0,2\n2024-01-15,1,3", "00:00", ""),
        ("date,hour,load\n2024-01-15,1,2\n2024-01-15,2,3", "01:00", "taken to start"),
        ("Date,Hour Ending,load\n2024-01-15,1,2\n2024-01-15,2,3", "00:00", ""),
        ("time,load\n2024-01-15 23:00,2\n2024-01-15 24:00,3", "22:00", "taken to end"),
        ("time (UTC+1),load\n2024-01-15 00:00,2\n2024-01-15 01:00,3", "00:00+01:00", ""),
        ("time,load,other\n2024-01-15 00:00,2,5\n2024-01-15 01:00,3,-", "00:00", "in other"),
    ],
)
def test_other_layouts_and_what_is_assumed(folder, text, first, warning):
    scenario = load_scenario(folder(buses=BUSES, profiles=text))
    stamps, load = total_load(scenario)
    assert (stamps[0], list(load)) == (f"2024-01-15T{first}", [80, 120])
    assert warning in scenario.warnings[0]
    assert bool(warning) == ("covers only part" not in scenario.warnings[0])


def test_the_user_says_that_stamps_end_their_periods(folder):
    path = folder(buses=BUSES, profiles=hourly("time,load", "2024-01-15 01:00", range(24)))
    assert "begins at 01:00" in load_scenario(path).warnings[0]
    scenario = load_scenario(path, {"files.stamps": "end"})
    assert list(total_load(scenario)[1]) == [40 * n for n in range(24)]
    assert not scenario.warnings


def test_faults_count_only_on_the_days_in_use(folder, message):
    values = [1] * 30 + ["n/e"] + [1] * 41
    path = folder(buses=BUSES, profiles=hourly("time,load", "2024-01-15", values))
    scenario = load_scenario(path)
    fault = "profiles.csv, row 32, column load: 'n/e' is not a number"
    assert fault in message(path, {"simulation.days": 2})
    assert fault in message(path, {"simulation.lookahead_hours": 8})
    with pytest.raises(InputError, match=fault):
        scenario.forecast(date(2024, 1, 16))
    with pytest.raises(InputError, match="no value at 2024-01-16T06:00"):
        Scenario.from_json(scenario.to_json()).with_overrides({"simulation.days": 2})
    later = load_scenario(path, {"simulation.start": "2024-01-17", "uncertainty.scenarios": 3})
    assert all(np.isfinite(f.day.buses[0].load_mw).all() for f in later.forecast("2024-01-17"))


def test_short_gaps_are_filled_on_request_and_reported(folder, message):
    text = hourly("time,load", "2024-01-15", [1, "", "-", 4, 5, 6, 7])
    path = folder(buses=BUSES, profiles=text.replace("2024-01-15 05:00:00,6\n", ""))
    assert "files.fill_gaps" in message(path)
    assert "row 3" in message(path, {"files.fill_gaps": 1})
    scenario = load_scenario(path, {"files.fill_gaps": 2})
    assert list(total_load(scenario)[1]) == [40 * n for n in range(1, 8)]
    assert "3 missing values are interpolated" in scenario.warnings[0]
    spoiled = folder(buses=BUSES, profiles=hourly("time,load", "2024-01-15", [1, "2x", 3]))
    assert "'2x' is not a number" in message(spoiled, {"files.fill_gaps": 2})


def test_a_step_that_changes_later(folder, message):
    quarters = hourly("", "2024-01-16", [1, 2, 3, 6] * 24 + [1, 1, 1], 15)
    path = folder(buses=BUSES, profiles=hourly("time,load", "2024-01-15", [2] * 24) + quarters)
    scenario = load_scenario(path)
    assert list(total_load(scenario, "2024-01-16")[1]) == [120] * 24
    assert "averaged to 60 minutes on 2024-01-16" in scenario.warnings[0]
    assert "lacks some of its rows" in message(path, {"simulation.days": 3})
    fine = load_scenario(path, {"simulation.period_minutes": 15, "simulation.start": "2024-01-16"})
    assert list(total_load(fine)[1][:4]) == [40, 80, 120, 240]


def test_several_files_are_joined_by_time_and_by_column(downloads):
    path = downloads(
        "load,Load [MWh],mwh,,,Actual [MWh]\nwind,electricity,shape,,north*,\n",
        BUSES.replace("1,10,load", "1,10,wind"),
        "[market]\nreal_time = true",
        first=hourly("time,Load [MWh],Actual [MWh]", "2024-01-14", ["5,6"] * 192, 15),
        second=hourly("time,Load [MWh],Actual [MWh]", "2024-01-16", ["7,-"] * 96, 15),
        north_site=hourly("time,electricity", "2024-01-15", [2, 8] * 24),
        south_site=hourly("time,electricity", "2024-01-15", [1] * 48),
    )
    scenario = load_scenario(path)
    assert scenario.dates == (date(2024, 1, 15),)
    assert total_load(scenario)[1][:2] == pytest.approx([20 + 2.5, 20 + 10])
    assert total_load(scenario, "2024-01-16")[1][0] == pytest.approx(28 + 2.5)
    assert scenario.actual("2024-01-15").buses[1].load_mw == pytest.approx([24] * 24)


def test_an_override_changes_a_load_and_not_its_share(downloads):
    path = downloads("load,MW,mw,,,\n", a=hourly("time,MW", "2024-01-15", [80] * 24))
    more = {"buses.1.load_mw": 20}
    for scenario in (load_scenario(path, more), load_scenario(path).with_overrides(more)):
        assert total_load(scenario)[1][0] == 100
    with pytest.raises(InputError, match="decides how the files are read"):
        scenario.with_overrides({"profile_sources.load.holds": "shape"})


@pytest.mark.parametrize("header", ["load", "MW"])
def test_actuals_are_found_by_the_profile_s_name_or_its_column_s(downloads, header):
    path = downloads("load,MW,mw,,,\n", a=hourly("time,MW", "2024-01-15", [80] * 24))
    (path / "actuals.csv").write_text(hourly(f"time,{header}", "2024-01-15", [100] * 24))
    day = load_scenario(path, {"market.real_time": True}).actual("2024-01-15")
    assert day.buses[0].load_mw[0] == 25


def test_a_column_in_mw_that_is_followed_as_multipliers(folder):
    text = hourly("time,Load [MW]", "2024-01-15", [80] * 24)
    scenario = load_scenario(folder(buses=BUSES.replace("load\n", "Load [MW]\n"), profiles=text))
    assert "read as multipliers of 40 MW" in scenario.warnings[0]


ONE = hourly("time,MW", "2024-01-15", [1] * 24)
LONG = "time,zone,mw\n" + "".join(f"2024-01-15 0{h}:00,{z},1\n" for h in "01" for z in "AB")


@pytest.mark.parametrize(
    ("sources", "files", "expected"),
    [
        ("load,MWs,mw,,,", {"a": ONE}, "row 2, column column: no file has a series 'mws'. Did"),
        ("load,MW,mw,,c,", {"a": ONE}, "no file named 'c' has"),
        ("load,MW,mw,,,", {"a": ONE, "b": ONE.replace(",1", ",2")}, "another file has another"),
        ("load,MW,mw,,,", {"a": ONE, "b": ONE.replace("time", "time (UTC)")}, "one time zone"),
        ("load,MW,mw,,,\nidle,MW,mw,,,", {"a": ONE}, "row 3, column base_mw"),
        ("load,MW,mw,,,", {}, "there is no profiles.csv"),
        ("load,mw,mw,C,,", {"a": LONG}, "no file has a series 'c_mw'"),
        ("", {"a": LONG}, "no file has a series 'load'. Choose from: a, a_mw, b"),
        ("", {"a": "time,local_time,load\n2024-01-15 01:00,2029-01-15 01:00,1"}, "local time at"),
        ("", {"a": "hour,load\n1,1"}, "the column time is missing"),
    ],
)
def test_faulty_picks(downloads, message, sources, files, expected):
    assert expected in message(downloads(sources, **files))


def test_a_workbook_among_the_downloads(downloads):
    path = downloads("load,ERCOT,mw,,,\n")
    book = openpyxl.Workbook()
    book.active.append(["Hour Ending", "COAST", "ERCOT"])
    for hour in range(1, 25):
        book.active.append([datetime(2024, 1, 15) + hour * HOUR, 1, 100 + hour])
    book.save(path / "profiles" / "Native_Load_2024.xlsx")
    assert total_load(load_scenario(path))[1] == pytest.approx(range(101, 125))


def test_a_settings_file_in_the_code_page_that_it_names(folder):
    toml = 'name = "Москва"\n[files]\nencoding = "cp1251"\n'.encode("cp1251")
    assert load_scenario(folder(toml)).name == "Москва"
