import re

import pytest

from scenarios import bundled_scenarios, load_scenario
from sim.cli import main


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_copy_is_the_same_scenario(name, tmp_path):
    assert main(["new", str(tmp_path / "copy"), "--from", name]) == 0
    assert load_scenario(tmp_path / "copy").fingerprint == load_scenario(name).fingerprint


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_odd_names_and_an_agent_s_own_keys_survive(folder, tmp_path, form):
    source = folder(
        'extend = "thermal4"\n[[generators]]\nname = "=1+1"\nowner = "A.B"\nbus = "city"\n'
        'cost_b = 9\nmax_mw = 1\n[agents."A.B"]\nbehaviour = "fixed"\nmarkup = 2\n',
        buses=None,
        lines=None,
        generators=None,
    )
    assert main(["new", str(tmp_path / "copy"), "--from", str(source), "--format", form]) == 0
    assert load_scenario(tmp_path / "copy").fingerprint == load_scenario(source).fingerprint


def test_every_commented_key_works_and_is_its_default(tmp_path):
    assert main(["new", str(tmp_path), "--from", "triopoly"]) == 0
    file = tmp_path / "scenario.toml"
    text, count = re.subn(r"(?m)^# (\w+ = )", r"\1", file.read_text("utf-8"))
    file.write_text(text, "utf-8")
    assert count > 50
    assert load_scenario(tmp_path).fingerprint == load_scenario("triopoly").fingerprint


def test_a_folder_in_use_is_left_alone(tmp_path, capsys):
    (tmp_path / "buses.csv").write_text("mine")
    assert main(["new", str(tmp_path), "--from", "triopoly"]) == 2
    assert "exists and is not empty" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
