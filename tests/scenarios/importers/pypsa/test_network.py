import numpy as np
import pandas as pd
import pytest

from scenarios import InputError

pypsa = pytest.importorskip("pypsa")


@pytest.fixture
def network():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-05-01", periods=4, freq="30min"))
    n.snapshot_weightings = n.snapshot_weightings * 0.5
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", ["north", "south", "=town"], v_nom=[220, 220, 110])
    n.add("Line", "tie", bus0="north", bus1="south", x=40, s_nom=100, s_max_pu=0.7)
    n.add("Transformer", "tie", bus0="north", bus1="=town", x=0.1, s_nom=50, tap_ratio=1.1)
    n.add("Transformer", "t", bus0="south", bus1="=town", x=0.2, s_nom=200, phase_shift=-1)
    n.add("Load", "homes", bus="=town", p_set=[60, 120, 150, -5])
    n.add("Load", ["works", "pumps"], bus="south", p_set=[30, 10])
    n.add("Generator", "wind", bus="north", p_nom=200, p_max_pu=[0.1, 0.9, 0.5, 0.8])
    n.add("Generator", "gas", bus="south", p_nom=300, p_min_pu=0.02, carrier="gas", efficiency=0.5)
    n.generators.loc["gas", ["marginal_cost", "marginal_cost_quadratic"]] = 40.0, 0.05
    n.add("Generator", "river", bus="south", p_nom=20, p_set=[4, 8, 12, 6], marginal_cost=70)
    n.add("Generator", "buyer", bus="north", p_nom=15, sign=-1, marginal_cost=-25)
    return n


@pytest.fixture
def exported(network, tmp_path):
    def export():
        network.export_to_netcdf(tmp_path / "network.nc")
        return tmp_path / "network.nc"

    return export


def test_cost_and_prices_match_pypsas_own(network, exported, imported, tmp_path):
    network.add("Link", "cable", bus0="north", bus1="south", p_nom=9, p_set=5, efficiency=0.9)
    battery = {"p_nom": 10, "max_hours": 2, "efficiency_store": 0.9, "state_of_charge_initial": 8}
    network.add("StorageUnit", "b", bus="south", state_of_charge_set=[np.nan] * 3 + [8], **battery)
    network.generators.loc["buyer", "p_nom"] = 500  # keeps the price above 0: losses cannot pay
    network.export_to_csv_folder(tmp_path / "folder")
    cases = [imported(exported()), imported(tmp_path / "folder")]
    with pypsa.option_context("general.allow_network_requests", False):
        assert network.optimize(solver_options={"output_flag": False, "threads": 1})[1] == "optimal"
    for case in cases:
        cost, outcome = case.clear()
        assert cost == pytest.approx(network.objective, rel=1e-6)
        assert outcome.price == pytest.approx(network.buses_t.marginal_price.to_numpy(), abs=1e-3)
        assert (case.day.hours, case.day.periods[1]) == (0.5, "2030-05-01T00:30")
        assert case.day.units[1].emission_rate == pytest.approx(0.4)


def test_what_is_lost_is_listed(network, exported, imported):
    network.add("Bus", "boiler", carrier="heat")
    network.add("Load", "warmth", bus="boiler", p_set=999)
    network.add("Link", "pump", bus0="south", bus1="boiler")
    network.add("Link", "cable", bus0="south", bus1="north", p_nom=50)
    network.add("Generator", "old", bus="south", p_nom=5, active=False)
    coal = {"committable": True, "p_min_pu": 0.5, "ramp_limit_up": 0.1, "p_nom": 9}
    network.add("Generator", "coal", bus="south", stand_by_cost=[1, 2, 3, 6], **coal)
    network.add("Generator", "new", bus="south", p_nom_extendable=True)
    network.add("StorageUnit", "dam", bus="south", p_nom=5, p_min_pu=0)
    network.add("Store", "tank", bus="south", e_nom=8, e_cyclic=True, marginal_cost_storage=0.1)
    network.add("GlobalConstraint", "co2", constant=1)
    case = imported(exported())
    for listed in (
        "other carriers than electricity: boiler",
        "loads at buses of other carriers: warmth",
        "links at buses of other carriers: pump",
        "inactive generators: old",
        "stand_by_cost of generators, by its mean: coal",
        "fixed at p_nom: new",
        "nothing to give: dam",
        "marginal_cost_storage of stores: tank",
        "cyclic storage starts",
        "global constraints: co2",
    ):
        assert listed in case.notes
    coal = next(unit for unit in case.day.units if unit.name == "coal")
    assert (coal.cost_c, coal.min_mw.max()) == (3, 4.5)
    assert [store.name for store in case.day.storage] == ["tank"]


def test_long_snapshots_become_hours(network, exported, imported):
    network.set_snapshots(pd.date_range("2030-05-01", periods=8, freq="3h"))
    network.loads_t.p_set["homes"] = np.arange(8.0)
    case = imported(exported())
    assert case.day.buses[2].load_mw == pytest.approx(np.repeat(np.arange(8), 3))
    assert "3 equal hourly periods" in case.notes


def test_a_single_snapshot_needs_no_profiles(imported, tmp_path):
    n = pypsa.Network()
    n.add("Bus", "b")
    n.add("Load", "l", bus="b", p_set=5)
    n.add("Generator", "g", bus="b", p_nom=9, marginal_cost=3)
    n.export_to_netcdf(tmp_path / "one.nc")
    assert imported(tmp_path / "one.nc").clear()[0] == pytest.approx(15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: n.set_snapshots(n.snapshots.delete(1)), "not evenly"),
        (lambda n: n.set_investment_periods([2030, 2040]), "investment periods"),
        (lambda n: n.add("Load", "lost", bus="nowhere"), "'lost' is at a bus"),
    ],
)
def test_refusals(network, exported, imported, change, message):
    change(network)
    with pytest.raises(InputError, match=message):
        imported(exported())


@pytest.mark.parametrize(
    ("name", "message"), [("n.h5", "could run code"), ("n.nc", "PyPSA cannot read it")]
)
def test_other_files_are_refused(tmp_path, imported, name, message):
    (tmp_path / name).write_text("not a network")
    with pytest.raises(InputError, match=message):
        imported(tmp_path / name)
