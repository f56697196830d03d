"""RTS-GMLC's folder and pglib-uc's files."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sim
from scenarios import InputError

HOURS = ",".join(map(str, range(1, 25)))
GEN = (
    "GEN UID,Bus ID,Unit Type,Category,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,Ramp Rate "
    "MW/Min,"
    "Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,Start Heat Warm "
    "MBTU,"
    "Start Heat Hot MBTU,Fuel Price "
    "$/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,"
    "HR_incr_2,VOM,Emissions CO2 Lbs/MMBTU\n"
    "steam,1,STEAM,Coal,100,40,3,2,1,12,8,2,300,200,100,2,0.4,0.7,1,12000,8000,9000,1,200\n"
    "mill,2,WIND,Wind,50,0,0,0,1,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0\n"
    "sun,2,PV,Solar PV,50,0,0,0,1,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0\n"
)


def series(column, values):
    return f"Year,Month,Day,Period,{column}\n" + "".join(
        f"2021,3,4,{t},{v}\n" for t, v in enumerate(values, 1)
    )


@pytest.fixture
def rts(tmp_path):
    files = {
        "SourceData/gen.csv": GEN,
        "SourceData/bus.csv": "Bus ID,MW Load,Area,lat,lng\n1,30,1,33,-114\n2,10,1,34,-115\n",
        "SourceData/branch.csv": "UID,From Bus,To Bus,X,Cont Rating\nA1,1,2,0.1,99\n",
        "SourceData/dc_branch.csv": "UID,From Bus,To Bus,MW Load\nDC1,1,2,7\n",
        "SourceData/reserves.csv": "Reserve Product,Timeframe (sec),Requirement (MW),Eligible "
        "Regions,"
        'Eligible Device SubCategories,Direction\nReg,300,3,"(1,2)","(Coal,CSP)",Up\n',
        "SourceData/timeseries_pointers.csv": "Simulation,Object,Parameter,Data File\n"
        "DAY_AHEAD,1,MW Load,../LOAD/a.csv\nDAY_AHEAD,mill,PMax MW,../wind/a.csv\n"
        "REAL_TIME,mill,PMax MW,../wind/r.csv\nDAY_AHEAD,Reg,Requirement,../wind/reg.csv\n"
        "DAY_AHEAD,sun,PMax MW,../../outside.csv\n",
        "Load/a.csv": series("1", [100] * 24),
        "wind/a.csv": series("mill", [20] * 24),
        "wind/r.csv": series("mill", [10, 20] * 24),
        "wind/reg.csv": f"Year,Month,Day,{HOURS}\n2021,3,4{',2' * 23},4\n",
        "../outside.csv": series("sun", [50] * 24),
    }
    for name, text in files.items():
        (tmp_path / "RTS_Data" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "RTS_Data" / name).write_text(text)
    return tmp_path / "RTS_Data"


def test_an_rts_folder(rts, imported):
    case = imported(rts, keys={"market.real_time": True})
    (steam, mill), (reserve,) = case.day.units, case.day.reserves
    assert steam.thermal.startup_costs == ((0, 200), (8, 400), (12, 600))
    assert steam.emission_rate == approx(200 * 0.45359237e-3 * 9.9)
    assert case.clear()[0] == approx(24 * (2 * (480 + 240 + 90) + 80))
    assert (case.day.buses[0].load_mw[0], mill.max_mw[0], case.day.links[0].limit_mw[0]) == approx(
        (75, 20, 7)
    )
    assert case.scenario.actual("2021-03-04").units[1].max_mw == approx(np.full(24, 15))
    assert (list(reserve.requirement_mw[-2:]), reserve.providers, reserve.minutes) == (
        approx([2, 4]),
        ("steam",),
        5,
    )
    assert "absent: outside.csv" in case.notes and "absent: sun" in case.notes


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "SourceData/gen.csv",
            ",100,40,",
            ",lots,40,",
            "gen.csv, row 2, column PMax MW: 'lots' is not a number",
        ),
        ("SourceData/bus.csv", "Area", "Region", "the column Area is missing"),
        ("wind/a.csv", "4,3,20", "4,3,", "a.csv, row 4, column mill"),
        ("wind/a.csv", "2021,3,4,3,20\n", "", "the same periods"),
    ],
)
def test_a_faulty_rts_folder_is_refused(rts, imported, file, old, new, message):
    (rts / file).write_text((rts / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        imported(rts)


def test_with_plexoss_commitment_the_prices_are_its_own(shared_cases, imported, tmp_path):
    source = shared_cases / "rts-gmlc"
    imported(source / "RTS_Data")
    (tmp_path / "out0" / "commitment.csv").write_bytes(
        (source / "plexos" / "commitment.csv").read_bytes()
    )
    keys = {
        f"{rows}.remove": True for rows in ("reserves.*", "grid_storage.*", "generators.212_CSP_1")
    }
    keys |= {"simulation.start": "2020-07-05", "simulation.days": 2, "market.pricing": "lmp"}
    ours = (
        sim.simulate(sim.load_scenario(tmp_path / "out0", keys))
        .prices.groupby("time")["lmp"]
        .mean()
    )
    theirs = pd.read_csv(source / "plexos" / "price.csv", index_col=0).mean(axis=1)[:48]
    assert np.abs(ours.to_numpy() - theirs.to_numpy()).mean() < 0.01


@pytest.fixture
def case():
    steam = {
        **dict.fromkeys(("must_run", "power_output_t0", "unit_on_t0", "time_up_t0"), 0),
        **dict.fromkeys(("ramp_up_limit", "ramp_down_limit", "power_output_minimum"), 20),
        **dict.fromkeys(("ramp_startup_limit", "ramp_shutdown_limit"), 20),
        **dict.fromkeys(("time_up_minimum", "time_down_minimum"), 2),
        "power_output_maximum": 80,
        "time_down_t0": 5,
        "startup": [{"lag": 2, "cost": 100}, {"lag": 6, "cost": 900}],
        "piecewise_production": [
            {"mw": 20, "cost": 500},
            {"mw": 50, "cost": 800},
            {"mw": 80, "cost": 1400},
        ],
    }
    sun = {"power_output_minimum": [0, 0, 0], "power_output_maximum": [30, 30, 0]}
    units = {"thermal_generators": {"steam": steam}, "renewable_generators": {"sun": sun}}
    return {"time_periods": 3, "demand": [30, 30, 45], "reserves": [0, 0, 5], **units}


def test_a_pglib_uc_file(case, imported, tmp_path):
    """To reach 45 MW and hold 5 more it needs 30 before, so it starts two hours early, still
    hot."""
    (tmp_path / "2021-05-06.json").write_text(json.dumps(case))
    found = imported(tmp_path / "2021-05-06.json")
    assert (found.day.periods[0], found.clear()[0]) == (
        "2021-05-06T00:00",
        approx(100 + 500 + 600 + 750),
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case: case["demand"].pop(), "demand: has 2 values for 3 periods"),
        (
            lambda case: case["thermal_generators"]["steam"].pop("startup"),
            "steam.startup: field required",
        ),
        (
            lambda case: case["thermal_generators"]["steam"]["piecewise_production"].reverse(),
            "must rise",
        ),
        (lambda case: case.clear(), "neither of pglib-uc nor of pandapower"),
    ],
)
def test_a_faulty_pglib_uc_file_is_refused(case, imported, tmp_path, change, message):
    change(case)
    (tmp_path / "case.json").write_text(json.dumps(case))
    with pytest.raises(InputError, match=message):
        imported(tmp_path / "case.json")
