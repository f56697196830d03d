import re

import numpy as np
import pytest
from scipy.io import savemat

from benchmarks.cases import pypower_dcopf
from scenarios import InputError

NODAL_PRICE = 13


def on_10_mva(case):
    case.base_mva = 10.0
    case.branch(1, 3, 0.3, shift=40)


FEATURES = {
    "tap": lambda case: case.branch(1, 3, 0.8, tap=1.25),
    "phase shift": lambda case: case.branch(1, 3, 0.8, shift=-5),
    "phase shift on another base": on_10_mva,
    "shunt": lambda case: case.bus(4, gs=9).branch(3, 4),
    "negative load": lambda case: case.bus(4, -15).branch(3, 4),
    "negative reactance": lambda case: case.bus(4).branch(1, 4, 0.9).branch(4, 3, -0.1),
    "negative minimum": lambda case: case.gen(1, 0, (0, 25, 0), low=-30),
    "must-run": lambda case: case.gen(2, 50, (0, 90, 0), low=10),
    "parallel lines": lambda case: case.branch(1, 3, 0.2, rate=40).branch(3, 1, 0.9),
    "gaps in bus numbers": lambda case: case.bus(907, 11).branch(907, 2).branch(907, 3),
    "constant and short costs": lambda case: case.gen(3, 9, (0, 5, 70)).gen(3, 4, (8, 30)),
    "blocks": lambda case: case.gen(3, 90, points=[(0, 40), (20, 240), (35, 690), (90, 4540)]),
    "blocks beyond their points": lambda case: case.gen(3, 70, points=[(9, 9), (20, 20), (30, 60)]),
    "blocks above a minimum": lambda c: c.gen(3, 50, low=25, points=[(0, 0), (9, 9), (50, 4000)]),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_cost_and_prices_match_pypower(triangle, imported, feature):
    pytest.importorskip("pypower")
    before = pypower_dcopf(triangle.for_pypower())["f"]
    FEATURES[feature](triangle)
    reference = pypower_dcopf(triangle.for_pypower())
    assert reference["success"] and abs(reference["f"] - before) > 1
    case = imported(triangle.write())
    cost, outcome = case.clear()
    assert cost == pytest.approx(reference["f"], rel=1e-7)
    assert outcome.price[0] == pytest.approx(reference["bus"][:, NODAL_PRICE], abs=1e-4)
    assert case.clear("hybrid")[0] >= cost - 1e-4


@pytest.mark.parametrize(("tap", "flows"), [(0, [50, 50]), (1.25, [400 / 9, 500 / 9])])
def test_parallel_lines_share_by_reactance_and_tap(new_case, imported, tap, flows):
    case = new_case().bus(1, kind=3).bus(2, 100).gen(1, 200)
    result = imported(case.branch(1, 2, tap=tap, r=0.3).branch(1, 2, r=0).write())
    assert [line.name for line in result.day.lines] == ["1-2", "1-2_2"]
    assert result.clear()[1].flow[0] == pytest.approx(flows)


def test_what_is_out_of_service_is_dropped_and_listed(triangle, imported):
    cost, _ = imported(triangle.write()).clear()
    triangle.gen(3, 500, (0, 1, 999), status=0).branch(1, 3, status=0).branch(2, 2)
    triangle.bus(4, 80, kind=4).branch(3, 4).gen(4, 500, (0, 1, 0))
    triangle.matrices["gencost"] *= 2
    case = imported(triangle.write("mpc.reserves.req = 25; mpc.branch(1, 13) = 30;"))
    assert case.clear()[0] == pytest.approx(cost)
    for listed in (
        "generators out of service: G4, G5",
        "branches out of service: 1-3_2, 3-4",
        "to itself: 2-2",
        "with their load: 4",
        "costs of reactive power",
        "not read: mpc.reserves",
        "angle differences: 1-2\n",
    ):
        assert listed in case.notes


@pytest.mark.parametrize(
    ("prices", "limits", "sent", "cost"),
    [
        ((20, 70), "0 40", 40, 50 * 20 + 63 * 70 + 40 * 2),
        ((70, 20), "5 40", 5, 15 * 70 + 96.25 * 20 + 5 * 2),
        ((70, 20), "-8 40", -8, 2 * 70 + 108.6 * 20 - 8 * 2),
    ],
)
def test_a_dc_line_is_a_link_with_matpowers_losses(new_case, imported, prices, limits, sent, cost):
    case = new_case().bus(1, 10, kind=3).bus(2, 100, kind=3)
    case.gen(1, 200, (0, prices[0], 0)).gen(2, 200, (0, prices[1], 0))
    row = f"0 0 0 0 1 1 {limits} 0 0 0 0 1 0.05"
    costs = "mpc.dclinecost = [2 0 0 2 2 0; 2 0 0 2 9 0];"
    found, outcome = imported(
        case.write(f"mpc.dcline = [1 2 1 {row}; 2 1 0 {row}]; {costs}")
    ).clear()
    assert outcome.dispatch[0] == pytest.approx([10 + sent, 100 - (0.95 * sent - 1)])
    assert (found, *outcome.price[0]) == pytest.approx((cost, *prices))


def test_a_dispatchable_load_is_a_bid_for_each_block_and_follows_the_profile(
    triangle, imported, tmp_path
):
    triangle.gen(3, 0, low=-30, points=[(-30, -2000), (-10, -900), (0, 0)])
    reference = pypower_dcopf(triangle.for_pypower())
    case = imported(triangle.write())
    assert case.clear()[0] == pytest.approx(reference["f"], rel=1e-7)
    assert case.scenario.table("demand_bids")[["max_mw", "value"]].to_numpy().tolist() == [
        [10, 90],
        [20, 55],
    ]
    (tmp_path / "day.csv").write_text("time,load\n2024-03-04T00:00,0.5\n2024-03-04T01:00,1\n")
    assert list(imported(triangle.path, profiles=tmp_path / "day.csv").day.units[-1].min_mw) == [
        -10,
        -20,
    ]


def test_a_cubic_cost_is_approximated_within_the_error_stated(new_case, imported):
    case = imported(new_case().bus(1, 130, kind=3).gen(1, 300, (2e-5, 0.01, 20, 5)).write())
    cost, outcome = case.clear()
    errors = re.search(r"cost within (\S+) an hour, price within (\S+)\)", case.notes).groups()
    assert abs(cost - 2817.94) <= float(errors[0]) < 1
    assert abs(outcome.price[0, 0] - 23.614) <= float(errors[1]) < 0.2


def test_repeated_points_of_a_curve_count_once(new_case, imported):
    case = (
        new_case().bus(1, 50, kind=3).gen(1, 90, points=[(0, 0), (40, 400), (40, 400), (90, 1400)])
    )
    assert imported(case.gen(1, 0, points=[(0, 0)] * 3).write()).clear()[0] == pytest.approx(600)


@pytest.mark.parametrize("in_a_struct", [True, False])
def test_a_mat_file_is_read_as_its_text_is(triangle, imported, tmp_path, in_a_struct):
    matrices = triangle.for_pypower()
    savemat(tmp_path / "case.mat", {"mpc": matrices} if in_a_struct else matrices)
    assert (
        imported(tmp_path / "case.mat").scenario.fingerprint
        == imported(triangle.write()).scenario.fingerprint
    )
    (tmp_path / "case.mat").write_bytes(b"not a case" * 30)
    with pytest.raises(InputError, match="no readable"):
        imported(tmp_path / "case.mat")


def test_a_curve_whose_price_falls_is_made_convex_and_listed(triangle, imported):
    case = imported(triangle.gen(3, 30, points=[(0, 0), (10, 300), (20, 400), (30, 900)]).write())
    assert case.day.units[3].hourly_cost(np.array([0, 10, 20, 30])).tolist() == [0, 200, 400, 900]
    assert "G4 (by up to 100 an hour)" in case.notes


def test_stand_ins_for_no_limit_and_for_a_switch(triangle, imported):
    case = imported(triangle.bus(4, 5).branch(3, 4, x=0, rate=1e10).gen(1, np.inf).write())
    assert case.day.lines[3].limit_mw == case.day.units[3].max_mw[0] == np.inf
    assert case.clear()[1].flow[0, 3] == pytest.approx(5)
    assert "about zero" in case.notes and "as none" in case.notes


def test_a_case_without_costs_needs_a_price(triangle, imported):
    del triangle.matrices["gencost"]
    with pytest.raises(InputError, match=r"no mpc\.gencost.*--cost"):
        imported(triangle.write())
    assert imported(triangle.path, flat_cost=7.0).clear()[0] == pytest.approx(7 * 170)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case: case.bus(3), "mpc.bus row 4: BUS_I 3 is used twice"),
        (lambda case: case.bus(4, np.nan), "mpc.bus row 4: PD nan is not a finite number"),
        (lambda case: case.bus(4, 1e12), "imported buses, 4, load_mw"),
        (lambda case: case.branch(1, 8), "mpc.branch row 4: T_BUS 8 is not in mpc.bus"),
        (lambda case: case.branch(1, 2, rate=-1), "RATE_A -1 is negative"),
        (lambda case: case.gen(1, 5, low=9), "mpc.gen row 4: PMIN is 9 and PMAX 5"),
        (lambda case: case.gen(1, np.inf, (1, 0, 2, 0)), "mpc.gencost row 4 is a polynomial"),
        (lambda case: case.gen(1, 5, (-1, 2, 0)), "negative quadratic term"),
        (lambda case: case.gen(1, 5, points=[(5, 1), (5, 2)]), "rising MW"),
        (lambda case: case.matrices["gencost"].pop(), "2 rows for 3 generators"),
        (lambda case: case.matrices.pop("branch"), "has no mpc.branch"),
        (lambda case: [row.pop() for row in case.matrices["bus"]], "12 columns"),
    ],
)
def test_faulty_data_is_refused_by_name(triangle, imported, change, message):
    change(triangle)
    with pytest.raises(InputError, match=message):
        imported(triangle.write())
