"""Simulate day-ahead electricity markets. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sim.libraries import safe_import_path

if TYPE_CHECKING:
    from agents.strategies import Situation, Strategy
    from market.offers import HourlyOffer, Offer
    from market.outcome import ClearingError
    from scenarios import InputError, Scenario, load_scenario
    from sim.api import (
        Results,
        compare_results,
        gym_env,
        load_results,
        parallel_env,
        simulate,
        sweep,
    )
    from sim.backtesting import backtest
    from sim.stability import find_deviations, find_equilibrium

__all__ = [
    "ClearingError",
    "HourlyOffer",
    "InputError",
    "Offer",
    "Results",
    "Scenario",
    "Situation",
    "Strategy",
    "backtest",
    "compare_results",
    "find_deviations",
    "find_equilibrium",
    "gym_env",
    "load_results",
    "load_scenario",
    "parallel_env",
    "simulate",
    "sweep",
]

# Imported on first use, so that the command line and its workers start quickly.
_HOMES = {
    "agents.strategies": ("Situation", "Strategy"),
    "market.offers": ("HourlyOffer", "Offer"),
    "market.outcome": ("ClearingError",),
    "scenarios": ("InputError", "Scenario", "load_scenario"),
    "sim.api": (
        "Results",
        "compare_results",
        "gym_env",
        "load_results",
        "parallel_env",
        "simulate",
        "sweep",
    ),
    "sim.backtesting": ("backtest",),
    "sim.stability": ("find_deviations", "find_equilibrium"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            with safe_import_path():
                return getattr(import_module(module), name)
    raise AttributeError(f"module 'sim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
