"""Observed prices are put on a run's periods by their instants, and a gap stays a gap."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from scenarios import InputError
from scenarios.faults import Findings
from scenarios.reading.observed import read_observed
from scenarios.schema.settings import Settings

SMARD = (
    "Datum;Anfang;Ende;Nord/Süd [€/MWh] Originalauflösungen;Nord 2 [€/MWh] Originalauflösungen\n"
    "27.10.2019;01:00;02:00;-1,5;9\n27.10.2019;02:00;03:00;2;9\n"
    "27.10.2019;02:00;03:00;-;9\n27.10.2019;03:00;04:00;1.004,5;9\n"
)


@pytest.fixture
def observed(tmp_path):
    def read(text, first, count, column=None, minutes=60):
        (tmp_path / "prices.csv").write_text(text, "utf-8")
        findings, start = Findings(), datetime.fromisoformat(first)
        periods = [start + timedelta(minutes=minutes * n) for n in range(count)]
        found = read_observed(tmp_path / "prices.csv", column, Settings(), findings)
        return found.on(periods, minutes, findings), findings.warnings

    return read


@pytest.mark.parametrize("column", ["Nord/Süd", "*süd*", "Nord/Süd [€/MWh] Originalauflösungen"])
def test_a_download_on_a_clock_without_summer_time(observed, column):
    prices, warnings = observed(SMARD, "2019-10-27T00:00+01:00", 5, column)
    np.testing.assert_array_equal(prices, [-1.5, 2, np.nan, 1004.5, np.nan])
    assert not warnings


def test_a_run_that_names_no_zone(observed):
    prices, warnings = observed(SMARD, "2019-10-27T01:00", 3, "*süd*")
    assert list(prices) == [-1.5, 2, 1004.5]
    assert "matched as their clocks read" in warnings[0]


def test_other_steps_than_the_run_s(observed):
    text = "time,zone,load,price\n" + "".join(
        f"2024-01-01 0{n // 2}:{n % 2 * 30:02},{zone},5,{n}\n" for n in range(3) for zone in "AB"
    )
    np.testing.assert_array_equal(observed(text, "2024-01-01", 2, "B price")[0], [0.5, np.nan])
    assert list(observed(text, "2024-01-01", 4, "B price", 15)[0]) == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        (SMARD, None, "has several series. Choose one with --column"),
        (SMARD, "Nord*", "has several series that match"),
        (SMARD.replace(";2;", ";2x;"), "*süd*", "row 3, column nord/süd"),
        ("time,price\n2019-10-27,1\n2019-10-28,2", None, "one price a day"),
        ("time,price\n2019-10-27 02:00,1\n2019-10-27 02:00,2", None, "--observed-timezone"),
    ],
)
def test_faults(observed, text, column, expected):
    with pytest.raises(InputError, match=expected):
        observed(text, "2019-10-27T00:00", 5, column)
