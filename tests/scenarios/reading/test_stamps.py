"""No row of a day that is run is dropped in silence, whatever the layout and the season."""

from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from scenarios import InputError, load_scenario

BUSES = "bus,load_mw,profile\n1,10,load\n2,30,load\n"
MINUTE = timedelta(minutes=1)
BERLIN, LONDON, PACIFIC = "Europe/Berlin", "Europe/London", "America/Los_Angeles"


def utc(time):
    return time.astimezone(UTC)


def spoken(time):
    return f"{(time.hour - 1) % 12 + 1} {'p.m.' if time.hour >= 12 else 'a.m.'}"


def named_hour(time):
    return {0: "midnight", 12: "noon"}.get(time.hour, spoken(time).replace(".", "").upper())


FRENCH = dict(enumerate(["févr.", "mars", "avril", *[""] * 5, "oct."], 2))
# The zone, the step, the header before `MW`, and the cells of the n-th period, from a to b. Last,
# whether the file says enough to be read on every day without simulation.timezone.
LAYOUTS = {
    "zone after a span": (
        BERLIN, 60, "Area,MTU",
        lambda a, b, n: f"BZN|XX,{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M} (CET/CEST)", True,
    ),
    "zone after a quarter": (
        "Europe/Athens", 15, "MTU",
        lambda a, b, n: f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M} (EET/EEST)", True,
    ),
    "place after a stamp": (BERLIN, 60, "time", lambda a, b, n: f"{a:%F %R} Europe/Berlin", True),
    "place in the header": (BERLIN, 60, "Zeit (Europe/Berlin)", lambda a, b, n: f"{a:%F %R}", True),
    "column of zones": (
        BERLIN, 15, "Datum,von,Zeitzone von,bis,Zeitzone bis",
        lambda a, b, n: f"{a:%d.%m.%Y,%R,%Z},{b:%R,%Z}", True,
    ),
    "hour ending in words": (
        PACIFIC, 60, "Region Code,Timestamp (Hour Ending)",
        lambda a, b, n: f"XYZ,{b.month}/{b.day}/{b.year} {spoken(b)} {b:%Z}", True,
    ),
    "noon": (PACIFIC, 60, "Day,Start", lambda a, b, n: f"{a:%F},{named_hour(a)}", False),
    "date, hour and both": (
        "Europe/Paris", 15, "Périmètre,Date,Heure,Date - Heure",
        lambda a, b, n: f"France,{a:%F,%R},{a.isoformat()}", True,
    ),
    "date, hour and UTC": (
        "Europe/Paris", 30, "Date,Heure,Date et Heure",
        lambda a, b, n: f"{a:%F,%R},{utc(a).isoformat()}", True,
    ),
    "local time first": (
        BERLIN, 60, "HourDK,HourUTC,PriceArea",
        lambda a, b, n: f"{a:%F %R},{utc(a):%F %R},DK1", True,
    ),
    "time of publication": (
        LONDON, 30, "PublishTime,StartTime",
        lambda a, b, n: f"{utc(b):%FT%TZ},{a.isoformat()}", True,
    ),
    "settlement periods": (
        LONDON, 30, "SETTLEMENT_DATE,SETTLEMENT_PERIOD", lambda a, b, n: f"{a:%d-%b-%Y},{n}", False,
    ),
    "words run together": (
        LONDON, 30, "SettlementDate,SettlementPeriod", lambda a, b, n: f"{a:%F},{n}", False,
    ),
    "numbered hours": ("Europe/Rome", 60, "Data,Ora", lambda a, b, n: f"{a:%Y%m%d},{n}", False),
    "parts of a date": (
        "Europe/Madrid", 60, "Año,Mes,Día,Hora", lambda a, b, n: f"{a:%Y,%m,%d},{n}", False,
    ),
    "hours and minutes": (
        BERLIN, 30, "Year,Month,Day,Hour,Minute", lambda a, b, n: f"{a:%Y,%m,%d,%H,%M}", False,
    ),
    "French words": (
        "Europe/Paris", 30, "Horodate",
        lambda a, b, n: f"{a.day} {FRENCH[a.month]} {a.year} à {a:%Hh%M}", False,
    ),
    "unknown headers": (
        "Europe/Budapest", 15, "Nap,Negyedóra", lambda a, b, n: f"{a:%F,%R}-{b:%R}", False,
    ),
    "span of hours": (
        "Europe/Oslo", 60, "Dato,Hours",
        lambda a, b, n: f"{a:%F,%H} - {(a.hour + 1) % 24:02}", False,
    ),
    "marked repeat": (
        "America/New_York", 60, "Date,Hour Ending",
        lambda a, b, n: f"{a:%F},{a.hour + 1:02}{'X' * a.fold}", False,
    ),
    "labelled hours": (PACIFIC, 60, "Date,Slot", lambda a, b, n: f"{a:%F},HE{n:02}", False),
    "midnight closes the day": (
        BERLIN, 60, "Datum,Uhrzeit bis", lambda a, b, n: f"{a:%F},{(a.hour + 1) % 24} Uhr", False,
    ),
}  # fmt: skip
SEASONS = {
    "Europe": {"winter": "2024-02-20", "spring": "2024-03-31", "autumn": "2024-10-27"},
    "America": {"winter": "2024-02-20", "spring": "2024-03-10", "autumn": "2024-11-03"},
}


def periods(zone, day, minutes):
    first = datetime.combine(day, datetime.min.time(), ZoneInfo(zone))
    times = ((utc(first) + n * minutes * MINUTE).astimezone(first.tzinfo) for n in range(101))
    return [(a, b) for a, b in pairwise(times) if a.date() == day]


@pytest.fixture
def download(folder):
    def write(text, holds="mw", zone=""):
        sources = f"profile,column,holds,zone\nload,MW,{holds},{zone}\n"
        return folder(buses=BUSES, profile_sources=sources, profiles=text)

    return write


def load_of(path, **keys):
    scenario = load_scenario(path, {f"simulation.{key}": value for key, value in keys.items()})
    day = scenario.forecast(scenario.dates[0])[0].day
    return day, sum(bus.load_mw for bus in day.buses), scenario.warnings


@pytest.mark.parametrize("season", ["winter", "spring", "autumn"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_run_has_the_energy_of_the_file(download, layout, season):
    zone, minutes, header, cells, says_zone = LAYOUTS[layout]
    day = date.fromisoformat(SEASONS[zone.split("/")[0]][season])
    random = np.random.default_rng([len(layout), day.month])
    lines, values = [f"{header},MW"], {}
    for own in (day - timedelta(1), day, day + timedelta(1)):
        for number, (start, end) in enumerate(periods(zone, own, minutes), 1):
            lines.append(f"{cells(start, end, number)},{(value := random.integers(50, 150))}")
            values |= {start.isoformat(timespec="minutes"): value} if own == day else {}
    holds = random.choice(["mw", "mwh"])
    path = download("\n".join(lines), holds)
    energy = sum(values.values()) * (minutes / 60 if holds == "mw" else 1)

    built, load, _ = load_of(path, start=day, timezone=zone)
    assert built.periods == tuple(values)
    assert load / load.sum() * sum(values.values()) == pytest.approx(list(values.values()))
    assert load.sum() * built.hours == pytest.approx(energy)
    if says_zone or season == "winter":
        built, load, _ = load_of(path, start=day, period_minutes=60)
        assert load.sum() == pytest.approx(energy)
        assert not says_zone or set(built.periods) <= set(values)
    else:  # Filling gaps must not paper over it.
        with pytest.raises(InputError, match=r"set simulation\.timezone"):
            load_scenario(path, {"simulation.start": day, "files.fill_gaps": 3})


def hours(header, cell, count=24, first="2024-07-12"):
    times = (datetime.fromisoformat(first) + n * 60 * MINUTE for n in range(count))
    return "\n".join([f"{header},MW", *(f"{cell(time)},{time.hour}" for time in times)])


@pytest.mark.parametrize(
    ("header", "ending", "above"),
    [
        ("MTU", " - 23:59 (CET/CEST)", ""),
        ("time", " (UTC+2)", ""),
        ("time", " - 23:59 +02:00", ""),
        ("time", " [Europe/Paris]", ""),
        ("Date (GMT+2)", "", ""),
        ("Time (Central European Time)", "", ""),
        ("time", "", "Time zone: CET\n"),
    ],
)
def test_the_file_s_zone_is_converted_to_the_market_s(download, header, ending, above):
    path = download(above + hours(header, lambda t: f"{t:%F %R}{ending}", 48))
    day, load, _ = load_of(path, start="2024-07-13", timezone="Europe/Helsinki")
    assert load[day.periods.index("2024-07-13T13:00+03:00")] == 12


@pytest.mark.parametrize(
    ("header", "ending", "expected"),
    [
        ("time", " (IST)", "row 2, column time"),
        ("MTU", " - 23:59 (XYZ)", "row 2, column mtu"),
        ("time,Time Zone", ",Local", "'Local' is not a time zone"),
    ],
)
def test_an_unknown_zone_is_not_passed_over(download, message, header, ending, expected):
    assert expected in message(download(hours(header, lambda t: f"{t:%F %R}{ending}")))


@pytest.mark.parametrize(
    ("header", "cell", "keys", "expected"),
    [
        ("time", "%F %R CET", {}, "CET is read as a fixed offset"),
        ("Időpont", "%F %R", {"timezone": BERLIN}, "are taken to be in Europe/Berlin"),
        ("StartTime,SettlementDate", "%FT%TZ,%F", {}, "from midnight UTC"),
    ],
)
def test_what_is_assumed_of_the_zone_is_said(download, header, cell, keys, expected):
    path = download(hours(header, lambda t: t.strftime(cell)))
    assert expected in load_of(path, **keys)[2][0]


def test_a_period_that_the_day_does_not_have_in_the_given_zone(download, message):
    rows = "".join(f"2023-10-29,{n},100\n" for n in range(1, 51))
    path = download("SETTLEMENT_DATE,SETTLEMENT_PERIOD,MW\n" + rows)
    assert load_of(path, timezone=LONDON)[1].sum() / 2 == 2500
    assert "has 48 periods, so none can have the number" in message(
        path, {"simulation.timezone": "UTC"}
    )


@pytest.mark.parametrize("holds", ["mw", "mwh"])
@pytest.mark.parametrize("header", ["Time Stamp", "Interval End"])
@pytest.mark.parametrize("day", ["2024-05-20", "2024-03-10", "2024-11-03"])
def test_uneven_stamps_count_for_as_long_as_they_hold(download, day, header, holds):
    random = np.random.default_rng(5)
    spans = periods("America/New_York", date.fromisoformat(day), 60)
    first, length = utc(spans[0][0]), 3600 * len(spans)
    extra = random.integers(0, length // 60, 30) * 60 + random.integers(2, 58, 30)
    edges = np.unique([*range(0, length + 1, 300), *extra, 3720])
    edges = edges[edges != 7200]  # so that one value holds across the hour
    power = random.integers(50, 150, len(edges) - 1)
    values = power * np.diff(edges) / 3600 if holds == "mwh" else power
    lines = [f"{header},Time Zone,Name,MW"]
    for at, value in zip(edges[1:] if "End" in header else edges[:-1], values, strict=True):
        time = (first + timedelta(seconds=int(at))).astimezone(spans[0][0].tzinfo)
        lines += [f"{time:%F %T,%Z},EAST,{value}", f"{time:%F %T,%Z},WEST,7"]
    path = download("\n".join(lines), holds, "EAST")
    _, load, warnings = load_of(path, period_minutes=60)
    assert load == pytest.approx(np.repeat(power, np.diff(edges)).reshape(-1, 3600).mean(axis=1))
    assert "stamps are uneven" in warnings[0]


def test_a_long_silence_among_uneven_stamps_is_a_gap(download, message):
    times = [datetime(2024, 5, 20) + n * 5 * MINUTE for n in range(288) if not 100 < n < 130]
    text = "time,MW\n2024-05-20 01:02:11,1\n" + "".join(f"{time},1\n" for time in times)
    assert "lacks some of its rows" in message(download(text), {"simulation.period_minutes": 60})


def test_a_column_that_is_filled_only_every_half_hour(download):
    times = (datetime(2024, 5, 20) + n * 15 * MINUTE for n in range(96))
    rows = "".join(f"{t},{'' if t.minute % 30 else 50},7\n" for t in times)
    day, load, _ = load_of(download("time,MW,Forecast\n,MWh,MWh\n" + rows, "mwh"))
    assert (day.hours, list(load)) == (0.5, [100] * 48)


def test_hours_hold_over_the_quarters_that_are_asked_for(download):
    _, load, warnings = load_of(download(hours("time", str), "mwh"), period_minutes=15)
    assert list(load) == list(np.repeat(range(24), 4))
    assert "longer steps hold" in warnings[0]
