"""Scenarios: reading and checking the inputs, and turning them into the days the market clears."""

from scenarios.faults import Fault, InputError
from scenarios.reading.sources import DEFAULT_SCENARIO, bundled_scenarios
from scenarios.scenario import Forecast, Scenario, load_scenario
from scenarios.schema.agent_settings import AgentSettings
from scenarios.writing import write_scenario

__all__ = [
    "DEFAULT_SCENARIO",
    "AgentSettings",
    "Fault",
    "Forecast",
    "InputError",
    "Scenario",
    "bundled_scenarios",
    "load_scenario",
    "write_scenario",
]
