"""`gridgame check`: read a scenario, and say what is in it or what is wrong with it."""

import argparse
from typing import Any

from sim.commands import options
from sim.console import console, number, print_table


def register(subparsers: Any) -> None:
    about = "validate a scenario without clearing it"
    parser = subparsers.add_parser("check", help=about, description=about)
    options.add_scenario(parser)
    parser.set_defaults(func=check)


def check(args: argparse.Namespace) -> None:
    from market.horizon import kept

    scenario = options.scenario_from(args)
    forecasts = scenario.forecast(scenario.dates[0])
    day = kept(forecasts[0].day)
    behaviours = sorted({scenario.agent_settings(name).behaviour for name in scenario.agents})
    facts = {
        "Days": f"{scenario.dates[0]} to {scenario.dates[-1]} ({len(scenario.dates)})",
        "Pricing": scenario.rules.pricing,
        "Behaviour": ", ".join(behaviours),
        "Buses": len(day.buses),
        "Lines": scenario.count("lines"),
        "GENCOs": len(scenario.gencos),
        "Their units": sum(not unit.is_bid for unit in day.units),
        "DSOs": len(day.dsos),
        "Their feeder nodes": sum(len(dso.nodes) for dso in day.dsos),
        "First day's scenarios": len(forecasts),
        "First day's periods": f"{len(day.periods)} of {day.hours * 60:g} minutes",
        "First day's peak load": f"{number(day.demand().sum(axis=1).max())} MW",
    }
    optional = {
        "Committable units": sum(unit.on is not None for unit in day.units),
        "Stores on the grid": len(day.storage),
        "Demand bids": sum(unit.is_bid for unit in day.units),
        "Links": len(day.links),
        "Contracts": len(day.contracts),
        "Reserves": len(day.reserves),
        "Outages to withstand": sum(line.contingency for line in day.lines),
        "Periods of look-ahead": forecasts[0].day.lookahead,
    }
    facts |= {name: count for name, count in optional.items() if count}
    print_table(scenario.name, ("Item", "Value"), facts.items())
    console.print("\nThe scenario is valid.")
