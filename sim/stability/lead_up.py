"""The state from which a later day starts."""

from contextlib import closing
from datetime import date

from market.horizon import State
from scenarios import Scenario

NEARBY_DAYS = 7  # so soon after the first, a day is run up to even if the run is shorter


def leads_up_to(scenario: Scenario, day: date) -> bool:
    since = (day - scenario.dates[0]).days
    return scenario.carries_state and 0 < since <= max(len(scenario.dates) - 1, NEARBY_DAYS)


def state_on(scenario: Scenario, day: date) -> tuple[State, str]:
    """What a run of the scenario leaves to this day, and a sentence that says so."""
    if not leads_up_to(scenario, day):
        return State(), "Stores and units start from the initial state in the tables."
    from sim.model import MarketModel

    first = scenario.dates[0]
    before = scenario.with_overrides({"simulation.days": (day - first).days})
    with closing(MarketModel(before)) as model:
        while model.running:
            model.step()
    return model.carried, f"Stores and units start from the state that a run from {first} reaches."
