"""Whatever a file holds, loading gives the right scenario or an InputError."""

import csv
import io
import shutil
import tempfile
import unicodedata
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import InputError, Scenario, load_scenario
from scenarios.schema.stamps import parse_stamp
from scenarios.schema.tables import TABLES

FULL = Path(__file__).parents[1] / "fixtures" / "format-1"
SCENARIO = load_scenario(FULL)
quick = settings(max_examples=120, deadline=None, derandomize=True, database=None)
names = st.text('abcXYZ019éüßñ ,;|"<>=&._', min_size=1, max_size=8).map(lambda text: f"n{text}z")
AWKWARD = ["", "0", "-1", "nan", "inf", "1e400", "*", "none", "[1,2]", "true", "9999-12-31", "1%"]


@quick
@given(
    loads=st.dictionaries(names, st.decimals(-9999, 9999, places=3), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    grouped=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.booleans(),
)
def test_any_dialect_reads_back(
    loads, delimiter, decimal, grouped, encoding, ending, quoting, title
):
    marks = str.maketrans(".,", ",." if decimal == "," else ".,")
    rows = [
        [name, format(mw, ",f" if grouped else "f").translate(marks)] for name, mw in loads.items()
    ]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    # The last row shows the decimal mark beyond doubt.
    writer.writerows([["Loads"]] * title + [["Bus", "Load MW"], *rows, ["1", f"0{decimal}5"]])
    with tempfile.TemporaryDirectory() as folder:
        text = unicodedata.normalize("NFD", stream.getvalue())
        Path(folder, "buses.csv").write_bytes(text.encode(encoding))
        Path(folder, "generators.csv").write_text("name,owner,bus,cost_b,max_mw\nA,X,1,1,1\n")
        buses = load_scenario(folder).table("buses")[:-1]
    assert dict(zip(buses.bus, buses.load_mw, strict=True)) == {
        n: float(v) for n, v in loads.items()
    }


def assert_usable(scenario):
    forecasts = scenario.forecast(scenario.dates[0])
    assert np.isclose(sum(forecast.weight for forecast in forecasts), 1)
    for day in (forecast.day for forecast in forecasts):
        assert all(np.isfinite(bus.load_mw).all() for bus in day.buses)
        assert all((unit.min_mw <= unit.max_mw).all() for unit in day.units)
    assert Scenario.from_json(scenario.to_json()).fingerprint == scenario.fingerprint


@quick
@given(
    file=st.sampled_from(sorted(path.name for path in FULL.iterdir())),
    place=st.floats(0, 1),
    cut=st.integers(0, 12),
    patch=st.binary(max_size=4) | st.sampled_from([*AWKWARD, *',;"\n#']).map(str.encode),
)
def test_a_damaged_file_never_crashes(file, place, cut, patch):
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        shutil.copytree(FULL, folder, dirs_exist_ok=True)
        content = (FULL / file).read_bytes()
        at = int(place * len(content))
        Path(folder, file).write_bytes(content[:at] + patch + content[at + cut :])
        assert_usable(load_scenario(folder))


CELLS = [f"{name}.*.{column.name}" for name, table in TABLES.items() for column in table.columns]
values = st.sampled_from(AWKWARD) | st.text(max_size=4) | st.floats() | st.integers(-2, 3)


@quick
@given(
    st.dictionaries(
        st.sampled_from([*SCENARIO.keys(), *CELLS, *TABLES]) | st.text("ab.*", max_size=5),
        values | st.none() | st.booleans() | st.lists(values, max_size=2),
        min_size=1,
        max_size=2,
    )
)
def test_no_override_crashes(overrides):
    with suppress(InputError):
        assert_usable(load_scenario(FULL, overrides))


@quick
@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1)),
    st.sampled_from(["%d/%m/%y %H:%M", "%d.%m.%Y %H:%M:00", "%d %B %Y %I:%M %p", "%Y.%m.%d %H:%M"]),
)
def test_stamps_read_back(time, spelling):
    expected = time.replace(second=0, microsecond=0)
    assert parse_stamp(time.strftime(spelling), "day_first") == expected
