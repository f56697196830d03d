import pandas as pd
import pytest

from scenarios import load_scenario
from sim.cli import main


@pytest.fixture
def out(tmp_path):
    return tmp_path / "scenario"


@pytest.fixture
def run_import(triangle, out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *flags: main(["import", str(triangle.write()), "--out", str(out), *flags])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_imported_folder_runs_as_it_is(run_import, triangle, new_case, out, capsys):
    new_case("feeder").bus(1, kind=3).bus(2, 4).branch(1, 2).write()
    triangle.gen(1, 5, status=0)
    assert run_import("--feeder", "feeder.m@3") == 0
    note = "Dropped (grid.m): generators out of service: G4"
    assert note in capsys.readouterr().out and note in (out / "import-notes.txt").read_text()
    assert main(["run", str(out), "--out", "results", "--no-report"]) == 0
    assert pd.read_csv("results/tables/dispatch.csv").mw.sum() == pytest.approx(174)


@pytest.mark.parametrize(
    ("rule", "owners"),
    [
        ("unit", ["GENCO_G1", "GENCO_G2", "GENCO_G3", "GENCO_G4"]),
        ("bus", ["GENCO_1", "GENCO_2", "GENCO_3", "GENCO_4"]),
        ("area", ["GENCO_1", "GENCO_1", "GENCO_1", "GENCO_7"]),
        ("2", ["GENCO2", "GENCO2", "GENCO2", "GENCO1"]),
        ("owners.csv", ["Électra", "GENCO_G2", "=Power", "Électra"]),
    ],
)
def test_owners(run_import, triangle, out, tmp_path, rule, owners):
    triangle.bus(4, area=7).branch(3, 4).gen(4, 600).gen(1, 5, status=0)
    table = "Name;Owner\nG1;Électra\nG3;=Power\nG4;Électra\nG5;Gone\n"
    (tmp_path / "owners.csv").write_text(table, encoding="utf-16")
    assert run_import("--owners", rule) == 0
    assert load_scenario(out).table("generators").owner.tolist() == owners


@pytest.mark.parametrize("name", ["days.csv", "days.xlsx"])
def test_loads_follow_a_spreadsheet(run_import, out, tmp_path, name):
    table = pd.DataFrame({"Time": ["01/02/2030 00:00", "01/02/2030 01:00"], "Demand": [0.5, 0.8]})
    table.to_csv(tmp_path / "days.csv", sep=";", decimal=",", index=False)
    table.to_excel(tmp_path / "days.xlsx", index=False)
    flags = ("--profiles", name, "--load-profile", "Demand")
    assert run_import(*flags) == 2
    assert run_import(*flags, "--set", "files.date_order=day_first") == 0
    scenario = load_scenario(out)
    day = scenario.forecast(scenario.dates[0])[0].day
    assert day.periods[0] == "2030-02-01T00:00"
    assert day.buses[2].load_mw == pytest.approx([75, 120])


def test_overwriting_must_be_asked_for_and_spares_added_files(run_import, triangle, out):
    triangle.gen(1, 9, points=[(0, 0), (5, 5), (9, 90)])
    assert run_import() == 0
    (out / "mine.txt").write_text("keep")
    before = contents(out)
    assert run_import() == 2
    assert run_import("--overwrite", "--set", "market.pricing=none") == 2
    assert contents(out) == before
    triangle.matrices["gen"].pop(), triangle.matrices["gencost"].pop()
    assert run_import("--overwrite") == 0
    assert set(contents(out)) == set(before) - {"offer_blocks.csv"}

    (out / "offer_blocks.csv").write_text("unit,from_mw,price\n")
    before = contents(out)
    triangle.gen(1, 9, points=[(0, 0), (5, 5), (9, 90)])
    assert run_import("--overwrite") == 2
    assert contents(out) == before


def test_a_folder_from_elsewhere_is_never_overwritten(run_import, out):
    out.mkdir()
    (out / "buses.csv").write_text("mine")
    assert run_import("--overwrite") == 2
    assert contents(out) == {"buses.csv": b"mine"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--feeder", "grid.m@9"], "has no bus '9'"),
        (["--feeder", "absent.m@1"], "absent.m: there is no such file"),
        (["--owners", "4"], "from 1 to 3"),
        (["--owners", "firms"], "is not unit, bus"),
        (["--owners", "owners.csv"], "row 2, column name: unknown generator 'G9'"),
        (["--profiles", "days.csv"], "--load-profile: demand"),
        (["--load-profile", "demand"], "which is not given"),
    ],
)
def test_bad_flags_write_nothing(run_import, out, tmp_path, capsys, flags, message):
    (tmp_path / "owners.csv").write_text("name,owner\nG9,A\n")
    (tmp_path / "days.csv").write_text("time,demand\n2030-01-01T00:00,1\n")
    assert run_import(*flags) == 2
    assert message in capsys.readouterr().err and not out.exists()
