"""What `deviate` and `equilibrium` share: their flags, and the way from flags to results."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from math import isnan
from typing import TYPE_CHECKING, Any, Literal

from sim.commands import options
from sim.console import console, foremost, progress_bar
from sim.libraries import import_pyomo_quickly
from sim.money import in_currency
from sim.workers import WorkerError, open_pool

if TYPE_CHECKING:
    from scenarios import Scenario
    from sim.stability import Analysis

LEVERS = ["slope", "markup", "withhold"]


def add_flags(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, options.DEFAULT_SCENARIO, days=False)
    parser.add_argument(
        "--agent",
        metavar="NAME",
        action="append",
        help="let only this agent change its offer; can be repeated (default: all)",
    )
    parser.add_argument(
        "--prove", action="store_true", help="also bound each GENCO's gain from above"
    )
    options.add_output(parser)
    options.add_workers(parser, default=None)


def analyse(
    args: argparse.Namespace,
    kind: Literal["deviate", "equilibrium"],
    print_findings: Callable[[Analysis], None],
) -> None:
    import_pyomo_quickly()
    from agents.search.game import is_small
    from sim.results.ownership import CHECKPOINT
    from sim.search.study import known_agents
    from sim.stability import find_deviations, find_equilibrium

    find = find_deviations if kind == "deviate" else find_equilibrium
    day, scenario = _day_and_scenario(args)
    agents = known_agents(scenario, args.agent or scenario.agents)
    # Starting workers takes longer than a small game does.
    workers = args.workers or (1 if is_small(scenario.forecast(day)[0].day) else None)
    task: dict[str, Any] = {"agents": ", ".join(agents)} | ({"prove": True} if args.prove else {})
    if day != scenario.dates[0]:
        task["day"] = day.isoformat()
    given: dict[str, Any] = {}
    if getattr(args, "offers", None):
        given["offers"] = options.offers_from(args, scenario, [day])
        task["offers"] = options.digest(given["offers"])
    with (
        open_pool(workers, args.scheduler) as pool,
        options.results_from(args, kind, scenario, task, pool) as folder,
        progress_bar(f"Clearing offers for {day}", total=None) as advance,
    ):
        pool.warm_up("agents.search.requests")
        folder.update(dates=[day.isoformat()])
        checkpoint = folder.claim(CHECKPOINT)
        try:
            analysis = find(
                folder.scenario,
                day=day,
                agents=agents,
                pool=pool,
                checkpoint=checkpoint,
                progress=advance,
                prove=args.prove,
                **given,
            )
        except (KeyboardInterrupt, WorkerError) as interruption:
            interruption.add_note("The clearings so far are saved: add --resume to go on.")
            raise
        for name, table in analysis.tables.items():
            folder.write_table(name, table)
        folder.write_json(f"{kind}.json", analysis.summary)

    console.print(analysis.summary["headline"], style="bold")
    with in_currency(scenario.rules.currency):
        print_findings(analysis)
    options.finish(args, folder.path)


def _day_and_scenario(args: argparse.Namespace) -> tuple[date, Scenario]:
    """--start picks the day to search. If state carries over, the scenario's run leads up to it."""
    from scenarios import InputError, load_scenario
    from sim.stability.lead_up import leads_up_to

    try:
        scenario = options.scenario_from(args)
    except InputError:  # the days after it need not exist
        scenario = options.scenario_from(argparse.Namespace(**vars(args), days=1))
    day = scenario.dates[0]
    if args.start and scenario.carries_state:
        with suppress(InputError):  # it has no run of its own
            own = load_scenario(args.scenario, dict(args.set))
            scenario = own if leads_up_to(own, day) else scenario
    return day, scenario


def worth_showing(gains: Mapping[str, float], table: str) -> tuple[list[str], list[str]]:
    """Of many agents, those who gain most, and a sentence that counts the others."""
    from sim.stability.verdicts import at_most

    shown = foremost(gains)
    if not (rest := [gain for agent, gain in gains.items() if agent not in shown]):
        return shown, []
    found = f"gains of at most {at_most(max(rest))}" if max(rest) else "no gain"
    return shown, [f"The other {len(rest)} agents, with {found}, are in tables/{table}.csv."]


def lever_cells(offer: Mapping[str, Any]) -> list[str]:
    levers = [offer[lever] for lever in LEVERS]
    return ["hourly" if isnan(value) or "hourly" in offer else f"{value:.5g}" for value in levers]


def print_sentences(sentences: list[str]) -> None:
    console.print()
    for sentence in sentences:
        console.print(f"- {sentence}")
