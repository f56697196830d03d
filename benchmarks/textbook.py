"""The same MILP as the textbook writes it: nothing screened, and one M for every big-M row."""

from dataclasses import dataclass, replace
from time import monotonic
from typing import Any
from unittest.mock import patch

import numpy as np

from market.bilevel import parameters
from market.bilevel.models import DayModel
from market.bilevel.ranges import whole_periods
from market.bilevel.rule import Rule
from market.least_cost.solve import least_cost
from market.records import MarketDay, Rules
from market.solvers.effort import Effort
from market.solvers.mixed import solve_mixed

BIG_M = 1e4


@dataclass(frozen=True)
class Attempt:
    binaries: int
    seconds: float
    objective: float | None  # of its best point, which is not verified

    def __str__(self) -> str:
        found = "no feasible point" if self.objective is None else f"${self.objective:,.2f}"
        return f"{self.binaries:,} binaries; {found} in {self.seconds:.0f} s"


def solve(day: MarketDay, time_limit: float) -> Attempt:
    least = least_cost(day, Rules())
    rule = Rule(least)
    cells = whole_periods(rule, np.zeros(len(day.periods), dtype=np.intp))
    with patch.multiple(parameters, _switch=_switch, _multiplier=_multiplier):
        model = DayModel(rule, replace(cells, feeder_price_high=cells.feeder_price_high.clip(0, 1)))
    started = monotonic()
    effort = Effort(started + time_limit, tolerance=1e-2, presolve=True, plain_nodes=0)
    x = solve_mixed(model.program, model.integer, model.periods.squares(least.point.mw), effort).x
    binaries = np.count_nonzero(model.integer & (model.program.lower < model.program.upper))
    objective = None if x is None else float(model.program.cost @ x) * day.hours
    return Attempt(int(binaries), monotonic() - started, objective)


def _switch(name: str, possible: Any, *_: Any) -> parameters.Data:
    return {f"{name}_low": 0.0, f"{name}_high": possible, f"{name}_slack": BIG_M}


def _multiplier(name: str, *_: Any) -> parameters.Data:
    return _switch(name, 1.0) | {f"{name}_largest": BIG_M}
