"""A published price holds until its next value, whatever its step."""

import numpy as np
import pytest

from scenarios import load_scenario

BUSES = "bus,load_mw,profile\n1,0,\n2,1,load\n"
GENERATORS = "name,owner,bus,cost_b,max_mw,fuel,efficiency\nA,North,1,0,100,gas,1\n"


@pytest.fixture
def priced(folder, stamps):
    def write(text, fuels="gas,1,gas", with_load=True, toml=None):
        path = folder(
            toml,
            buses=BUSES if with_load else BUSES.replace("load\n", "\n"),
            generators=GENERATORS,
            fuels=f"fuel,price,profile\n{fuels}\n",
            profile_sources="profile,column,holds\ngas,TTF,price\n",
        )
        (path / "profiles").mkdir()
        (path / "profiles" / "gas.csv").write_text(text)
        if with_load:
            rows = "".join(f"{time}Z,1\n" for time in stamps("2024-01-01", 24 * 60))
            (path / "profiles" / "load.csv").write_text("time,load\n" + rows)
        return path

    return write


def costs(scenario, day):
    built = scenario.forecast(day)[0].day
    return list(np.broadcast_to(built.units[0].cost_b, len(built.periods)))


@pytest.mark.parametrize("with_load", [True, False])
@pytest.mark.parametrize(
    "text",
    [
        "Date,TTF\n2024-01-01,30\n2024-02-01,-4",
        "Month,TTF\n2024M01,30\n2024M02,-4",
        "Monat;TTF\nFebruar 2024;-4,0\nJanuar 2024;30,0",
        "Year,Month,TTF\n2024,1,30\n2024,2,-4",
    ],
)
def test_a_monthly_price(priced, text, with_load):
    scenario = load_scenario(priced(text, with_load=with_load), {"simulation.days": 60})
    assert costs(scenario, "2024-01-31") == [30] * 24
    assert costs(scenario, "2024-02-29") == [-4] * 24
    assert not scenario.warnings


def test_a_daily_price_holds_over_weekends_and_holidays(priced, message):
    text = "observation_date,TTF\n2024-01-03,9\n2024-01-04,10\n2024-01-05,11\n2024-01-08,.\n"
    path = priced(text + "2024-01-09,12\n2024-01-10,1x\n2024-01-11,13\n")
    scenario = load_scenario(path)
    assert str(scenario.dates[0]) == "2024-01-03"
    assert [costs(scenario, f"2024-01-0{day}")[12] for day in (5, 7, 8, 9)] == [11, 11, 11, 12]
    assert not scenario.warnings
    assert "row 7, column ttf: '1x'" in message(path, {"simulation.start": "2024-01-10"})
    for day in ("2024-01-02", "2024-01-12"):
        assert "its values run from 2024-01-03" in message(path, {"simulation.start": day})


def test_a_price_holds_for_at_most_a_month(priced, message):
    path = priced("Date,TTF\n2023-12-30,1\n2023-12-31,2\n2024-01-01,3\n2024-02-20,4")
    assert "for at most a month" in message(path, {"simulation.start": "2024-01-15"})


def test_a_finer_price_is_averaged_and_its_gaps_are_reported(priced, stamps):
    rows = [f"{time}Z,{n % 4}" for n, time in enumerate(stamps("2024-01-01", 96, 15)) if n != 7]
    scenario = load_scenario(priced("\n".join(["time,TTF", *rows])))
    assert costs(scenario, "2024-01-01")[:3] == [1.5, 1.25, 1.5]
    assert "those before them hold on: 2024-01-01T01:30" in scenario.warnings[0]


def test_the_published_price_applies_whatever_the_table_says_until_that_is_overridden(priced):
    toml = '[policy]\ncarbon_price = 25\ncarbon_profile = "gas"'
    path = priced("Date,TTF\n2024-01-01,30", "gas,25,gas", toml=toml)
    assert costs(load_scenario(path), "2024-01-31")[0] == pytest.approx(30)
    assert costs(load_scenario(path, {"fuels.gas.price": 50}), "2024-01-01")[0] == pytest.approx(60)


def test_one_profile_for_two_prices_needs_a_base(priced, message):
    path = priced("Date,TTF\n2024-01-01,30", "gas,25,gas\noil,40,gas")
    assert "row 2, column base_mw: is blank, but gas multiplies several" in message(path)
