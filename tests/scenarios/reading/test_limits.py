"""Oversized inputs are refused, and large ones load, within a cap on memory and processor time."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from openpyxl import Workbook

from scenarios.schema import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from scenarios import InputError, load_scenario
for path in sys.argv[1:]:
    try:
        scenario = load_scenario(path)
        day = scenario.forecast(scenario.dates[0])[0].day
        print(json.dumps(f"{len(day.buses)} buses, {len(day.periods)} periods"))
    except InputError as error:
        print(json.dumps(str(error)))
"""


def load_capped(*paths):
    output = subprocess.check_output(
        [sys.executable, "-c", CAPPED, *map(str, paths)],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        text=True,
    )
    return [json.loads(line) for line in output.splitlines()]


def test_oversized_inputs_are_refused(folder):
    huge, bomb, sparse, endless = folder(), folder(), folder(buses=None), folder(buses=None)
    os.truncate(huge / "buses.csv", 5 * 10**9)
    with (
        zipfile.ZipFile(bomb / "grid.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as member,
    ):
        for _ in range(limits.FILE_BYTES // 10**6 + 1):
            member.write(bytes(10**6))
    book = Workbook()
    book.active.title = "buses"
    for row in range(1, 200):
        book.active.cell(row, 16_000, 1)
    book.save(sparse / "grid.xlsx")
    os.mkfifo(endless / "buses.csv")
    wide = "time," + ",".join(f"p{n}" for n in range(9000)) + "\n"
    cases = {
        huge: "the limit is 200,000,000 bytes",
        bomb: "bytes, unpacked",
        sparse: "cells in a workbook",
        endless: "is not a regular file",
        folder(buses="bus,load_mw\n" + "1,1\n" * 100_001): "the limit is 100,000 rows",
        folder(profiles="time,a\n" + "x,1\n" * 2_000_000): "the limit is 1,000,000 rows",
        folder(profiles="time\n" + ("1," * 999 + "\n") * 25_100): "the limit is 25,000,000 cells",
        folder(profiles=wide + "2020-01-01,1\n" * 500_000): "the limit is 25,000,000 cells",
        folder(buses="bus" + ",x" * 20_000 + "\n"): "the limit is 10,000 columns",
        folder(buses="bus\n" + "x" * 2_000_000): "bytes in a row",
        folder(buses="bus\n1\n2\n" + "x" * 1000): "longer than the limit of 200 characters",
        folder(toml="#" * 3_000_000): "the limit is 2,000,000 bytes",
        folder(toml="a = " + "[" * 100_000): "nested too deeply",
        folder(toml="a." * 500_000 + "a = 1"): "too many dots",
        folder(toml="simulation.days = " + "9" * 5000): "is not valid TOML",
        folder(toml="simulation.days = 1000000000"): "less than or equal to 36600",
        folder(toml="uncertainty.scenarios = 1000000"): "less than or equal to 1000",
    }
    for answer, expected in zip(load_capped(*cases), cases.values(), strict=True):
        assert expected in answer
        assert len(answer) < 2000


def test_a_large_grid_with_a_year_of_quarter_hours_loads(folder, stamps):
    size, profiles = 10_000, 20
    path = folder(
        buses="bus,load_mw,profile\n" + "".join(f"{n},1,p{n % profiles}\n" for n in range(size)),
        lines="line,from_bus,to_bus,reactance_pu\n"
        + "".join(f"{n},{n - 1},{n},0.1\n" for n in range(1, size)),
        profiles=f"time,{','.join(f'p{n}' for n in range(profiles))}\n"
        + "".join(f"{t}{',0.5' * profiles}\n" for t in stamps("2021-01-01", 365 * 96, 15)),
    )
    assert load_capped(path) == ["10000 buses, 96 periods"]
