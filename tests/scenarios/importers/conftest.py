from itertools import count

import numpy as np
import pytest

from market.settlement.costs import offered_total
from market.trading import trade
from scenarios.importers import import_case


class Case:
    """A MATPOWER case to write as a file, or to give to PYPOWER with no parser between."""

    def __init__(self, folder, name):
        self.path = folder / f"{name}.m"
        self.base_mva = 100.0
        self.matrices = {"bus": [], "gen": [], "branch": [], "gencost": []}

    def bus(self, number, load=0, kind=1, gs=0, mvar=0, kv=10, area=1, band=(0.9, 1.1)):
        row = [number, kind, load, mvar, gs, 0, area, 1, 0, kv, 1, band[1], band[0]]
        return self._add("bus", row)

    def gen(self, bus, high, cost=(0, 20, 0), low=0, status=1, points=None, volts=1):
        curve = [1, 0, 0, len(points), *np.ravel(points)] if points else [2, 0, 0, len(cost), *cost]
        self._add("gencost", curve + [0] * (14 - len(curve)))
        return self._add("gen", [bus, 0, 0, 99, -99, volts, 100, status, high, low] + [0] * 11)

    def branch(self, start, end, x=0.1, rate=0, tap=0, shift=0, status=1, r=0.01):
        return self._add("branch", [start, end, r, x, 0, rate, 0, 0, tap, shift, status, -360, 360])

    def _add(self, name, row):
        self.matrices[name].append(row)
        return self

    def text(self):
        lines = ["function mpc = made_up", "mpc.version = '2';", f"mpc.baseMVA = {self.base_mva};"]
        for name, rows in self.matrices.items():
            body = ["\t" + "\t".join(f"{value:.17g}" for value in row) + ";" for row in rows]
            lines += [f"mpc.{name} = [", *body, "];"]
        return "\n".join(lines) + "\n"

    def write(self, after=""):
        self.path.write_text(self.text() + after)
        return self.path

    def for_pypower(self):
        matrices = {name: np.array(rows, dtype=float) for name, rows in self.matrices.items()}
        return {"version": "2", "baseMVA": self.base_mva, **matrices}


class Imported:
    def __init__(self, source, out, **options):
        self.scenario, notes = import_case(source, out, **options)
        self.notes = "\n".join(note.describe() for note in notes)
        self.day = self.scenario.forecast(self.scenario.dates[0])[0].day

    def clear(self, pricing="lmp"):
        """The other tools' objective: all costs, less the value of what bids buy."""
        scenario = self.scenario.with_overrides({"market.pricing": pricing})
        day, outcome = (
            trade([self.day], [1], scenario.rules, scenario.solver_options).sessions[0].horizon
        )
        wanted = sum(unit.cost_c.sum() for unit in day.units if unit.is_bid) * day.hours
        return offered_total(day, scenario.rules, outcome) - wanted, outcome


@pytest.fixture
def new_case(tmp_path):
    return lambda name="grid": Case(tmp_path, name)


@pytest.fixture
def triangle(new_case):
    """Congested on 1-3, so that any misread impedance changes the cost."""
    case = new_case().bus(1, kind=3).bus(2, 20).bus(3, 150)
    case.gen(1, 200, (0.01, 10, 0)).gen(2, 200, (0.02, 30, 0)).gen(3, 200, (0.03, 50, 0))
    return case.branch(1, 2).branch(2, 3, 0.15).branch(1, 3, 0.2, rate=60)


@pytest.fixture
def imported(tmp_path):
    numbers = count()
    return lambda source, **options: Imported(source, tmp_path / f"out{next(numbers)}", **options)
