from datetime import datetime, timedelta
from itertools import count

import pytest

from scenarios import InputError, load_scenario

GENERATORS = "name,owner,bus,cost_a,cost_b,min_mw,max_mw,profile\n"
SMALL = {
    "buses": "bus,load_mw,profile\n1,0,\n2,150.5,\n",
    "lines": "line,from_bus,to_bus,reactance_pu,limit_mw\n1-2,1,2,0.1,\n",
    "generators": GENERATORS + "A,North,1,0.05,20,0,100,\nB,South,2,0,70,0,100,\n",
}


@pytest.fixture
def folder(tmp_path):
    """Writes a two-bus scenario. Keywords replace its files; None leaves one out."""
    numbers = count()

    def write(toml=None, **tables):
        path = tmp_path / f"case{next(numbers)}"
        path.mkdir()
        files = {f"{name}.csv": content for name, content in (SMALL | tables).items()}
        for name, content in (files | {"scenario.toml": toml}).items():
            if content is not None:
                (path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def message():
    """The message with which loading fails."""

    def load(source, overrides=None):
        with pytest.raises(InputError) as caught:
            load_scenario(source, overrides)
        return str(caught.value)

    return load


@pytest.fixture(scope="session")
def first_day():
    return lambda scenario: scenario.forecast(scenario.dates[0])[0].day


@pytest.fixture(scope="session")
def stamps():
    def make(start, periods, minutes=60):
        first = datetime.fromisoformat(start)
        return [first + timedelta(minutes=minutes * step) for step in range(periods)]

    return make


@pytest.fixture(scope="session")
def ieee():
    return load_scenario("ieee14-34")
