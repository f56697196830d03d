"""The least cost of an imported grid, beside the optimum of the tool that it was written for."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil, inf
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from market.outcome import ClearingError
from market.settlement.costs import offered_total
from market.trading import trade
from scenarios.importers.draft import Draft, Unsolved
from scenarios.importers.importing import file_settings, read_grid, settings_of
from scenarios.importers.owners import assign_owners
from scenarios.importers.saving import save
from scenarios.scenario import Scenario
from scenarios.schema.settings import Files

MOST_DAYS = 7
TOLERANCE = 1e-3

_HOUR = timedelta(hours=1)
_ROUNDING = 1e-4  # of money: what a solver may leave of a cost of 0
_OWN_KEYS = ("market.price_cap", "market.price_floor", "solver.commitment_time_limit")


@dataclass(frozen=True)
class Comparison:
    tool: str
    hours: float
    source_cost: float
    cost: float
    shed_mwh: float

    @property
    def difference(self) -> float:
        """Ours less the source's, as a share of the source's."""
        excess = self.cost - self.source_cost
        if abs(excess) < _ROUNDING:
            return 0.0
        return excess / abs(self.source_cost) if self.source_cost else inf


def compare_costs(
    source: Path, flat_cost: float | None, keys: Mapping[str, object], days: int | None = None
) -> Comparison:
    """Of the source alone, without feeders, profiles or policies. By default over all its days if
    they are at most `MOST_DAYS`, else over the first. Raises `Unsolved` if a side has no cost."""
    draft = read_grid(source, flat_cost, file_settings(source, keys))
    if draft.solver is None:
        raise Unsolved(
            "only MATPOWER cases and PyPSA and pandapower networks with costs can be checked"
        )
    hours, lookahead = _span(draft, days)
    try:
        source_cost = draft.solver.cost(hours)
    except Unsolved as error:
        raise Unsolved(f"{draft.solver.name} gave no optimum: {error}") from None
    own = {key: keys[key] for key in _OWN_KEYS if key in keys}
    own |= {"simulation.lookahead_hours": lookahead, "solver.commitment_gap": TOLERANCE / 10}
    assign_owners("unit", Files(), draft)
    with TemporaryDirectory() as folder:
        scenario = save(draft, settings_of(source, draft.keys | own), Path(folder), set())
    try:
        return Comparison(draft.solver.name, hours, source_cost, *least_cost(scenario))
    except ClearingError as error:
        cause = f"{draft.solver.name} finds a cost of {source_cost:,.2f}, but the market fails"
        raise Unsolved(f"{cause}: {error}") from None


def _span(draft: Draft, days: int | None) -> tuple[float, int]:
    """The hours that are compared, and those of them after the first day."""
    times = [datetime.fromisoformat(time) for time in draft.profiles.get("time", ())]
    if len(times) < 2:
        return 1.0, 0
    day_numbers = np.array([(time.date() - times[0].date()).days for time in times])
    days = days or (MOST_DAYS if day_numbers[-1] < MOST_DAYS else 1)
    step, included = (times[1] - times[0]) / _HOUR, day_numbers[day_numbers < days]
    return len(included) * step, ceil(np.count_nonzero(included) * step)


def least_cost(scenario: Scenario) -> tuple[float, float]:
    """Of one clearing of the first day with its look-ahead: what the other tools minimise, which
    is all costs less the value of what bids buy; and the MWh that are shed, at the price cap."""
    scenario = scenario.with_overrides({"market.pricing": "lmp"})
    asked = scenario.forecast(scenario.dates[0])[0].day
    day, outcome = trade([asked], [1], scenario.rules, scenario.solver_options).sessions[0].horizon
    wanted = sum(np.sum(unit.cost_c) for unit in day.units if unit.is_bid) * day.hours
    cost = offered_total(day, scenario.rules, outcome) - wanted
    return float(cost), float(outcome.shed.sum() * day.hours)
