"""A reservoir, from its row in grid_storage.csv to the tables, the report and a search."""

import pytest
from pytest import approx

import sim
from scenarios import load_scenario
from tests.running import one_bus, run, settings, table

LAKE = (
    "name,owner,bus,charge_mw,discharge_mw,soc_max_mwh,soc_initial_mwh,inflow_mw,end_value\n"
    "lake,H,1,0,30,200,100,10,45\n"
)
THERMAL = (
    "name,owner,bus,cost_b,min_mw,max_mw,committable,startup_cost\n"
    "A,A,1,20,0,100,,\nB,B,1,70,10,100,TRUE,100\n"
)
CALM_THEN_TIGHT = [50] * 24 + [50] * 20 + [150] * 4


@pytest.fixture
def two_days(tmp_path):
    days = "[simulation]\ndays = 2\n"
    return lambda **more: one_bus(
        tmp_path / "case", CALM_THEN_TIGHT, toml=days, grid_storage=LAKE, **more
    )


def test_water_is_kept_for_a_later_day_and_booked(two_days, tmp_path):
    """Water that would spill is sold at 20. The rest waits for the price of 70."""
    out = run(two_days(), tmp_path / "out")
    lake, days = table(out, "grid_storage"), table(out, "days")
    assert list(lake["soc_mwh"][[23, 47]]) == approx([200, 120])
    assert list(days["stored_value"]) == approx([100 * 45, -80 * 45])
    assert (lake["inflow_mw"].sum(), lake["spill_mw"].sum()) == approx((480, 0), abs=1e-6)
    profit = table(out, "settlement").query("agent == 'H'")["profit"]
    assert list(profit) == approx([140 * 20 + 4500, 200 * 20 + 120 * 70 - 3600])


@pytest.mark.parametrize("commitment", ["integer", "linear", "none"])
def test_the_tables_balance_beside_a_commitment_and_a_look_ahead(two_days, tmp_path, commitment):
    keys = {
        "market.commitment": commitment,
        "simulation.lookahead_hours": 2,
        "grid_storage.lake.standing_loss": 0.01,
        "grid_storage.lake.inflow_mw": 40,
    }
    out = run(two_days(generators=THERMAL), tmp_path / "out", *settings(keys))
    lake = table(out, "grid_storage")
    gained = lake.eval("inflow_mw - spill_mw - loss_mw - discharge_mw")
    assert list(100 + gained.cumsum()) == approx(list(lake["soc_mwh"]), abs=1e-4)
    assert lake["spill_mw"].sum() > 100
    assert lake["loss_mw"].iloc[-1] == approx(2)


def test_the_report_draws_an_inflow(two_days, tmp_path):
    results = sim.load_results(run(two_days(), tmp_path / "out"))
    (line,) = results.plot("Inflow and losses").axes[0].lines
    assert list(line.get_ydata()) == approx([10] * 48)


def test_a_search_counts_the_water_that_withholding_saves(tmp_path):
    """Marginal at 45, the lake earns no more than its inflow's worth. It can ask up to 70."""
    case = one_bus(tmp_path / "case", [120], grid_storage=LAKE)
    keys = {"market.pricing": "lmp", "strategy.markup": [0, 10], "strategy.withhold": [0, 0]}
    found = sim.find_deviations(load_scenario(case, keys), agents=["H"], prove=True)
    row = found.tables["deviations"].iloc[0]
    assert (row.profit, row.gain) == approx((10 * 45, 20 * 10))
    assert row.gain <= row.gain_bound + 1e-6 < 1000
