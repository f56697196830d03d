import pickle

import pytest

from scenarios import InputError, load_scenario


def test_all_faults_come_together_each_with_its_place(folder):
    path = folder(
        toml='[market]\npricng = "lmp"\nthreshold = "high"\n',
        buses="bus,load_mw,profil\n1,0,\n2,lots,\n",
        generators=(
            "name,owner,bus,cost_a,cost_b,min_mw,max_mw\nA,X,1,-1,20,0,100\n\nB,X,22,0,70,120,100\n"
        ),
    )
    with pytest.raises(InputError) as caught:
        load_scenario(path, {"solver.gap": "-1"})
    faults = {(f.file, f.row, f.column): f for f in caught.value.faults}
    assert set(faults) == {
        ("scenario.toml", None, "market.pricng"),
        ("scenario.toml", None, "market.threshold"),
        ("--set", None, "solver.gap"),
        ("buses.csv", 1, ""),
        ("buses.csv", 3, "load_mw"),
        ("generators.csv", 2, "cost_a"),
        ("generators.csv", 4, "bus"),
        ("generators.csv", 4, "min_mw"),
    }
    assert faults["scenario.toml", None, "market.pricng"].hint == "Did you mean 'pricing'?"
    assert faults["buses.csv", 1, ""].hint == "Did you mean 'profile'?"
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ("threshold=1", "Did you mean 'market.threshold'?"),
        ("markt.pricing=lmp", "Did you mean 'market.pricing'?"),
        ("market.pricing=hybird", "Did you mean 'hybrid'?"),
        ("market.threshold=nan", "must be a finite number"),
        ("market.price_cap=-600", "must be above market.price_floor"),
        ("market.offer_cap=-600", "must be above market.price_floor"),
        ("market.price_floor=10", "G6 can offer 0 $/MWh, which is below market.price_floor"),
        ("strategy.GENCO5.markup=[-501,0]", "G6 can offer -501"),
        ("simulation.days=0", "must be greater than or equal to 1"),
        ("simulation.days=1.5", "must be a valid integer"),
        ("simulation.start=2025-02-30", "must be a date that exists"),
        ("simulation.start=2024-12-31", "2024-12-31 is outside profiles.csv"),
        ("simulation.start=2025-12-30", "simulation.days: 2026-01-01, 2026-01-02"),
        ("simulation.timezone=Mars/Olympus", "must be a time zone"),
        ("simulation.timezone=UTC", "cannot change once they are loaded"),
        ("strategy.slope=[3,1]", "must have its lower end first"),
        ("strategy.withhold=[0,2]", "must be less than or equal to 1"),
        ("agents.GENCO9.slope=2", "unknown agent 'GENCO9'"),
        ("agents.DSO.behavior=fixed", "Did you mean 'behaviour'?"),
        ("policy.merge=GENCO1+DSO", "unknown GENCO 'DSO'"),
        ("policy.merge=GENCO1", "needs two or more"),
        ("policy.merge=GENCO1+GENCO2;GENCO2+GENCO3", "'GENCO2' is named twice"),
        ("format_version=4", "A newer format needs a newer gridgame"),
        ("generators.G11.max_mw=3", "generators has no row 'G11'. Did you mean 'G1'?"),
        ("buses.15.load_mw=3", "buses has no row '15'"),
        ("generators.G1.max=3", "Did you mean 'max_mw'?"),
        ("generators.G1.name=G2", "duplicate: 'G2'"),
        ("feeder_generators.DG1.name=G1", "duplicate: 'G1' is also in generators.csv, row 2"),
        ("generators.G1.owner=(loads)", "is reserved"),
        ("generators.G1.owner=DSO", "also the name of a DSO"),
        ("generators.G1.bus=1.0", "Did you mean '1'? Names are text"),
        ("generators.G1.cost_b=", "is blank, but needs a value"),
        ("generators.G6.profile=pv1", "unknown profile 'pv1'. Did you mean 'pv_1'?"),
        ("generators.G6.max_mw=", "the profile has nothing to multiply"),
        ("generators.*.remove=true", "generators.csv: this table is required"),
        ("lines.1-2.reactance_pu=0", "must not be zero"),
        ("lines.1-2.to_bus=1", "both ends are at bus '1'"),
        ("lines.1-2.limit_mw=-1", "is negative"),
        ("dsos.DSO.base_kv=", "the feeder's voltage drop needs it"),
        ("dsos.DSO.v_min=1.1", "v_min (1.1) is above v_max (1.05)"),
        ("dsos.DSO.root_node=8000", "is disconnected"),
        ("feeder_lines.DSO.846-848.remove=true", "no line leads from its root_node '800' to 848"),
        ("feeder_lines.DSO.800-848.resistance_ohm=1", "800-848 closes a loop"),
        ("feeder_lines.DSO.802-800.resistance_ohm=1", "802-800 closes a loop"),
        ("feeder_nodes.DSO.844.shift_down=20", "For a percentage write 20% or 0.2"),
        ("feeder_nodes.DSO.844.load_mw=-1", "a negative load cannot shift"),
        ("storage.ESS1.node=999", "unknown feeder node '999'"),
        ("storage.ESS1.soc_max_mwh=4", "soc_initial_mwh (5) is above soc_max_mwh (4)"),
        ("storage.ESS1.charge_efficiency=0", "outside the range 0.01 to 1"),
        ("offer_blocks.G1.10.price=5", "Costs must be convex"),
        ("offer_blocks.G0.10.price=50", "unknown generator 'G0'"),
        ("profiles.2025-01-01T03:00.wind_1=-0.1", "-0.1 at 2025-01-01T03:00 is negative"),
        ("profiles.2025-01-01T03:00.load_1=1e6", "Profiles are multipliers"),
        (
            "events.x.kind=outage events.x.target=G1 events.x.start=2025-07-14",
            "'outage' is unknown",
        ),
        ("events.x.kind=line_outage events.x.target=8-7 events.x.start=2025-07-14", "no line"),
        ("events.x.kind=fuel_price events.x.target=G1 events.x.start=2025-07-14", "needs it"),
        ("uncertainty.scenarios=2 uncertainty.source=table", "needs scenarios.csv"),
    ],
)
def test_fault_is_named(ieee, changes, expected):
    with pytest.raises(InputError) as caught:
        ieee.with_overrides(dict(change.split("=") for change in changes.split()))
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"policy.carbon_price": 30}, "has no effect without an emission_rate"),
        ({"agents.GENCO1.slope": 2}, "no effect on truthful agents: GENCO1"),
        ({"lines.7-8.limit_mw": 0}, "0 lets nothing flow"),
        ({"generators.G8.profile": ""}, "no load or unit follows wind_2"),
        ({"lines.7-8.remove": True}, "the grid is 2 islands"),
        ({"generators.G5.owner": "genco3"}, "are two firms"),
        ({"generators.G1.cost_b": 4000}, "costs more than market.price_cap"),
        ({"events": [{"kind": "unit_outage", "target": "G1", "start": "2020-07-14"}]}, "outside"),
    ],
)
def test_doubt_is_a_warning(ieee, changes, expected):
    (warning,) = ieee.with_overrides(changes).warnings
    assert expected in warning


def test_an_unreadable_table_causes_no_further_faults(folder, message):
    assert message(folder(buses="")) == "buses.csv: is empty. It needs a header row"


def test_broken_toml_shows_its_line_beside_other_faults(folder, message):
    text = message(folder(toml="[market]\npricing = lmp\n", buses=None))
    assert "scenario.toml, row 2: 'pricing = lmp' is not valid TOML" in text
    assert "buses.csv: this table is required" in text


def test_a_flood_of_faults_is_cut_short(folder, message):
    text = message(folder(buses="bus,load_mw\n" + "".join(f"{n},x\n" for n in range(5000))))
    assert len(text.splitlines()) < 30
    assert "further faults are not listed" in text


def test_unknown_source(message, tmp_path):
    assert "Did you mean 'triopoly'?" in message("tripoly")
    (tmp_path / "case.m").touch()
    assert "gridgame import" in message(tmp_path / "case.m")
