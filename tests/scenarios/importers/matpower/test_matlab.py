import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import InputError
from scenarios.importers.draft import Draft
from scenarios.importers.matpower import matlab
from scenarios.importers.matpower.arithmetic import evaluate
from scenarios.importers.matpower.case import read_case

LOADS = [0, 20, 150]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", [[-4]]),
        ("2^3^2", [[64]]),
        ("2^-1 + 8/4/2", [[1.5]]),
        ("1./[1 2]", [[1, 0.5]]),
        ("[1 -2, 3; 50/4 sqrt(16) -Inf]", [[1, -2, 3], [12.5, 4, -np.inf]]),
        ("m(2, [1 2]) * .5e1", [[15, 20]]),
        ("m(1:end, end) .^ 2", [[4], [16]]),
    ],
)
def test_arithmetic_follows_matlab(text, expected):
    assert evaluate(text, {"m": np.array([[1.0, 2], [3, 4]])}).tolist() == expected


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: ("% Zürich's [grid\n" + text).encode("cp1252"),
        lambda text: text.replace(";\n\t", "; ").encode(),
        lambda text: text.replace(";\n", "\n").encode(),
        lambda text: text.replace("0\t", "0, ").encode(),
        lambda text: text.replace("\t150", " ... load ];\n 150").encode(),
        lambda text: text.replace(";\n", "; % it's ]; 7\n%\t9 1 5;\n").encode(),
        lambda text: text.replace("mpc", "s").encode(),
        lambda text: text.partition("\n")[2].encode(),
        lambda text: (text + "%{\nmpc.bus(:, 3) = 0;\n%}\nend\n").encode(),
        lambda text: (text + "mpc.bus_name = {'5% ]'; 'O''Hare {'};\n").encode(),
        lambda text: (text + "return;\nmpc.bus(:, 3) = 0;").encode(),
        lambda text: (text + "on = 0;\nif on\nif x\nend\nmpc.bus(:, 3) = 0;\nend").encode(),
        lambda text: (
            text.replace("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] =")
            .replace("mpc.version = '2';", "areas = [1 1];")
            .replace("mpc.", "")
            .encode()
        ),
    ],
)
def test_other_spellings_of_a_file_give_the_same_case(triangle, respell):
    clean = read_case(triangle.write(), Draft())
    triangle.path.write_bytes(respell(triangle.text()))
    other = read_case(triangle.path, Draft())
    assert other.bus.PD.tolist() == LOADS
    assert all(getattr(other, name).equals(getattr(clean, name)) for name in ("gen", "branch"))
    assert np.array_equal(other.gencost, clean.gencost)


@pytest.mark.parametrize(
    ("statements", "loads"),
    [
        ("define_constants;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;", [0, 0.02, 0.15]),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; mpc.bus(2, P) = 7;", [0, 7, 150]),
        ("pf = 0.8; mpc.bus(:, 3) = mpc.bus(:, 3) * sin(acos(pf));", [0, 12, 90]),
    ],
)
def test_conversions_are_applied_and_listed(triangle, statements, loads):
    draft = Draft()
    assert read_case(triangle.write(statements), draft).bus.PD.tolist() == pytest.approx(loads)
    assert any(note.kind == "Converted" and "mpc.bus(" in note.text for note in draft.notes)


def test_index_functions_give_matpowers_columns(triangle):
    names = "[a,b,c,d,e,f,g,h,i,j,k,PF,QF,PT,QT,l,m,ANGMIN] = idx_brch;"
    names += "[a,b,c,d,e,f,g,h,PMAX,i,j,k,l,m,PC1] = idx_gen;"
    case = read_case(triangle.write(names + "mpc.bus(:, 3) = [ANGMIN; PMAX; PC1];"), Draft())
    assert case.bus.PD.tolist() == [12, 9, 11]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = 3;",
        "mpc.bus(mpc.bus(:, 3) > 100, 3) = 0;",
        "mpc.bus(2, :) = [];",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(1:1e15, 3) = 1;",
        "mpc.bus(8) = 1;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.bus = mpc.bus';",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(:, 3) = [1 - 2; 3 - 4; 5 - 6];",
        "mpc.bus = [1 2; 3];",
        "mpc.gen = [1 2 3",
        "mpc.bus_name = {'open';\nmpc.bus(:, 3) = 0;",
        "mpc.('bus') = 1;",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "if 1, mpc.bus(1, 3) = 0; end",
        "if 0, x = 1; else mpc.bus(1, 3) = 0; end",
        "eval('mpc.bus(1, 3) = 5');",
        "more_changes",
        "x = " + "(" * 5000 + "1" + ")" * 5000,
    ],
    ids=lambda text: text[:40],
)
def test_other_statements_are_refused_with_their_line(triangle, statement):
    line = triangle.text().count("\n") + 1
    with pytest.raises(InputError, match=rf"grid.m: line {line}: cannot read .*savecase"):
        read_case(triangle.write(statement), Draft())


def test_a_huge_file_is_refused(triangle, monkeypatch):
    monkeypatch.setattr(matlab, "MAX_FILE_MB", 1)
    with pytest.raises(InputError, match="larger than 1 MB"):
        read_case(triangle.write("%" * 2**20), Draft())


def test_a_damaged_file_is_read_or_refused_but_never_crashes(triangle, imported):
    text = triangle.text()
    pieces = st.sampled_from([*"[](){};,:'%=-.\n0", "NaN", "Inf", "1e400", "...", "", "1.5"])

    @settings(max_examples=150, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, len(text)), st.integers(0, 3), pieces)
    def damage(start, length, piece):
        triangle.path.write_text(text[:start] + piece + text[start + length :])
        with contextlib.suppress(InputError):
            assert all(np.isfinite(bus.load_mw).all() for bus in imported(triangle.path).day.buses)

    damage()
