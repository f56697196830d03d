from itertools import count

import pytest

from scenarios import load_scenario

QUICK = {"strategy.starts": 1, "strategy.perturbation": 0, "strategy.search_budget": 42}


@pytest.fixture
def make_market(tmp_path):
    """Builds a scenario from rows of `name,bus,cost_a,cost_b,max_mw`; each unit is a firm."""
    numbers = count()

    def make(units, load=90, lines=(), files=None, **settings):
        folder = tmp_path / f"market-{next(numbers)}"
        folder.mkdir()
        buses = sorted({unit.split(",")[1] for unit in units} - {"1"})
        tables = {
            "buses.csv": ["bus,load_mw", f"1,{load}", *(f"{bus},0" for bus in buses)],
            "generators.csv": ["owner,name,bus,cost_a,cost_b,max_mw"]
            + [f"{unit.split(',')[0]},{unit}" for unit in units],
            "scenario.toml": ['name = "test"'],
            **(files or {}),
        }
        if lines:
            tables["lines.csv"] = ["line,from_bus,to_bus,reactance_pu,limit_mw", *lines]
        for name, rows in tables.items():
            (folder / name).write_text("\n".join(rows) + "\n")
        closed = {"strategy.slope": [1, 1], "strategy.markup": [0, 0], "strategy.withhold": [0, 0]}
        keys = {key.replace("__", "."): value for key, value in settings.items()}
        return load_scenario(folder, {"market.pricing": "uniform"} | QUICK | closed | keys)

    return make
