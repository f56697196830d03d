import numpy as np
import pytest

from scenarios import InputError


@pytest.fixture
def feeder(new_case):
    """On 10 MVA and 10 kV, 0.1 pu is 1 ohm."""
    case = new_case("feeder").bus(5, kind=3).bus(6, 1).bus(7, 2, mvar=0.5).gen(5, 10, volts=1.02)
    case.base_mva = 10.0
    return case.branch(5, 6, r=0.1).branch(7, 6, r=0.2, rate=4)


@pytest.fixture
def attached(triangle, feeder, imported):
    return lambda after="": imported(triangle.write(), feeders=[(feeder.write(after), "2")])


def test_voltages_fall_by_per_unit_resistance_times_flow(attached):
    case = attached()
    (dso,) = case.day.dsos
    assert (dso.bus, dso.root_node, dso.limit_mw, dso.units) == ("2", "5", 10, ())
    assert [(k.resistance_ohm, k.limit_mw) for k in dso.lines] == [(1, np.inf), (2, 4)]
    (schedule,) = case.clear("hybrid")[1].feeders
    assert schedule.import_mw == pytest.approx([3])
    assert schedule.voltage[0] == pytest.approx([1.02, 1.02 - 0.1 * 0.3, 0.99 - 0.2 * 0.2])


def test_kilowatts_and_ohms_are_converted(attached):
    (dso,) = attached(
        """define_constants;
        Vbase = mpc.bus(1, BASE_KV) * 1e3;  Sbase = mpc.baseMVA * 1e6;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;"""
    ).day.dsos
    assert [line.resistance_ohm for line in dso.lines] == pytest.approx([0.1, 0.2])
    assert [node.load_mw[0] for node in dso.nodes] == pytest.approx([0, 0.001, 0.002])


def test_one_file_can_serve_twice_with_its_generators(triangle, feeder, imported):
    path = feeder.gen(7, 2, points=[(0, 0), (1, 5), (2, 105)]).write()
    case = imported(triangle.write(), feeders=[(path, "1"), (path, "3")])
    assert [dso.units[0].name for dso in case.day.dsos] == ["DSO1_G2", "DSO2_G2"]
    assert [f.import_mw[0] for f in case.clear()[1].feeders] == pytest.approx([2, 2])
    assert case.notes.count("G1") == 1


def test_what_a_feeder_cannot_hold_is_listed(feeder, attached):
    feeder.bus(8, kind=3).bus(9, 20, band=(0.95, 1.01)).bus(10).branch(8, 9, r=0.001, tap=1.1)
    case = attached("mpc.bus(3, 6) = 0.2;")
    (dso,) = case.day.dsos
    assert (dso.lines[2].from_node, dso.limit_mw, dso.v_min, dso.v_max) == ("5", np.inf, 0.95, 1.02)
    assert case.scenario.table("feeder_nodes").load_mvar[2] == pytest.approx(0.3)
    for listed in ("root 5: 8", "no substation limit", "taps", "tightest", "widened", "shunts"):
        assert listed in case.notes
    assert "no path to the substation: 10" in case.notes


def test_parallel_branches_become_one_line(feeder, attached):
    feeder.branch(6, 7, r=0.6, x=0.3, rate=0.5)
    line = attached().day.dsos[0].lines[1]
    assert (line.resistance_ohm, line.limit_mw) == pytest.approx((1.5, 2.0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case: case.branch(5, 7), "not radial: the branches 5-6, 7-6, 5-7 form a loop"),
        (lambda case: case.bus(8, kind=3).branch(8, 7), "not radial"),
        (lambda case: case.bus(8, 1), "bus 8 has load or a generator, but no path"),
        (lambda case: case.matrices["bus"][0].__setitem__(1, 1), "no reference bus"),
    ],
)
def test_other_shapes_are_refused(feeder, attached, change, message):
    change(feeder)
    with pytest.raises(InputError, match=message):
        attached()
