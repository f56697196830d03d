"""gridgame replaces and deletes only the files that it wrote."""

import pytest

from sim import InputError, load_results
from sim.results.ownership import RECORD
from tests.running import SHORT_SEARCH, files_in, gridgame, restore, run

MINE = ["scenario.json", "state/texas.csv", "tables/mine.csv", "tables/metrics.csv", "report.html"]


def add(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("mine")


def left_after_overwriting(folder, scratch):
    fresh = files_in(run("triopoly", scratch / "fresh"))
    found = files_in(run("triopoly", folder, "--overwrite"))
    return {name: content for name, content in found.items() if name not in fresh}


@pytest.mark.parametrize(
    "command", [["run"], ["deviate", *SHORT_SEARCH], ["sweep", "--replications", 2, "--workers", 1]]
)
def test_overwriting_deletes_all_of_the_old_job_and_nothing_else(tmp_path, command):
    assert gridgame(command[0], "triopoly", *command[1:], "--out", tmp_path / "out") == 0
    add(tmp_path / "out", *MINE, "equilibrium.json")
    left = left_after_overwriting(tmp_path / "out", tmp_path)
    assert left == dict.fromkeys([*MINE, "equilibrium.json"], b"mine")


@pytest.mark.parametrize("fixture", ["results-1", "sweep-1", "killed-search-1", "equilibrium-1"])
def test_folders_of_the_first_release_are_safe_to_overwrite(tmp_path, fixture):
    folder = restore(fixture, tmp_path)
    add(folder, *MINE)
    assert left_after_overwriting(folder, tmp_path) == dict.fromkeys(MINE, b"mine")


def test_the_first_releases_report_goes_with_its_results(tmp_path):
    folder = restore("results-1", tmp_path)
    load_results(folder).write_report()
    (folder / RECORD).unlink()
    assert left_after_overwriting(folder, tmp_path) == {}


def test_a_users_file_in_the_way_stops_the_job_before_anything_is_deleted(tmp_path, capsys):
    add(run("triopoly", tmp_path), "tables/summary.csv", "report.html")
    before = files_in(tmp_path)
    assert gridgame("sweep", "triopoly", "--replications", 2, "--out", tmp_path, "--overwrite") == 2
    assert "summary.csv was not written by gridgame" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"report\.html was not written by gridgame"):
        load_results(tmp_path).write_report()
    assert files_in(tmp_path) == before


def test_an_edited_record_reaches_nothing_outside_the_folder(tmp_path):
    out = run("triopoly", tmp_path / "out")
    add(tmp_path, "a", "b", "elsewhere/c")
    (out / "link").symlink_to(tmp_path / "elsewhere")
    with (out / RECORD).open("a") as record:
        record.write(f"../a\n{tmp_path / 'b'}\nlink/c\ntables\n")
    run("triopoly", out, "--overwrite")
    assert all((tmp_path / name).exists() for name in ("a", "b", "elsewhere/c"))


def test_nothing_is_written_through_a_link(tmp_path, capsys):
    out = run("triopoly", tmp_path / "out")
    (out / "tables").symlink_to((out / "tables").rename(tmp_path / "moved"))
    before = files_in(tmp_path / "moved")
    assert gridgame("run", "three-bus-1", "--out", out, "--overwrite") == 2
    assert "is a link" in capsys.readouterr().err
    assert files_in(tmp_path / "moved") == before
