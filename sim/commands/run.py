"""`gridgame run`: clear a scenario's days."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sim.commands import options
from sim.console import console, foremost, number, print_table, warn
from sim.libraries import import_pyomo_quickly
from sim.money import in_currency, priced

if TYPE_CHECKING:
    from agents.strategies import Strategy
    from scenarios import Scenario

_DAYS_SHOWN = 14
_WARNINGS_SHOWN = 5


def register(subparsers: Any) -> None:
    about = "clear a scenario's days, and write tables and a report"
    parser = subparsers.add_parser("run", help=about, description=about)
    options.add_scenario(parser, default=options.DEFAULT_SCENARIO)
    options.add_offers(parser, "offers to make every day")
    parser.add_argument(
        "--agent",
        metavar="NAME",
        action="append",
        help="take only this agent's offer from --offers; can be repeated",
    )
    options.add_output(parser)
    options.add_workers(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> None:
    import_pyomo_quickly()
    from sim.execution.runner import run_into
    from sim.execution.schedule import days_are_independent
    from sim.recording.fleet_notes import NOTES, commitment_of

    scenario = options.scenario_from(args)
    strategies, task = _replayed(args, scenario)
    with (
        options.pool_from(args) as pool,
        options.results_from(args, "run", scenario, task, pool) as folder,
    ):
        if not pool.is_serial and not days_are_independent(scenario):
            why = "State carries over" if scenario.carries_state else "Agents learn"
            console.print(f"{why}, so days run in turn. Workers serve only searches.")
        run_into(folder, pool, strategies)
    with in_currency(scenario.rules.currency):
        fleet = scenario.rules.commitment
        title = f"{scenario.name}, {scenario.rules.pricing} pricing{commitment_of(fleet)}"
        _print_days(folder.path, title)
        if fleet in NOTES:
            console.print(NOTES[fleet])
        _print_agents(folder.path)
        _print_assessment(folder.path, scenario)
        _print_conduct(folder.path, scenario)
    _print_warnings(folder.path)
    options.finish(args, folder.path)


def _replayed(
    args: argparse.Namespace, scenario: "Scenario"
) -> tuple[dict[str, "Strategy"], dict[str, str]]:
    """The strategies that --offers asks for, and what tells this job from others."""
    from agents.search.mixtures import likeliest
    from agents.strategies import Fixed
    from scenarios import InputError

    if not args.offers:
        if args.agent:
            raise InputError("--agent chooses from the offers of --offers, which is missing")
        return {}, {}
    given = options.offers_from(args, scenario, scenario.dates, args.agent or ())
    if mixing := [agent for agent, mixture in given.items() if len(mixture) > 1]:
        raise InputError(f"run needs one offer from each agent, and {mixing[0]} has a mixture")
    strategies: dict[str, Strategy] = {
        agent: Fixed(likeliest(mixture)) for agent, mixture in given.items()
    }
    return strategies, {"offers": options.digest(given)}


def _print_days(folder: Path, title: str) -> None:
    from sim.recording.fleet_notes import with_whole_seconds
    from sim.recording.metrics import summarise, worst_status
    from sim.results.csv_tables import read_table

    days = with_whole_seconds(read_table(folder, "days"))
    rows = days.to_dict("records") if len(days) <= _DAYS_SHOWN else []
    if len(days) > 1:
        total = {"date": f"{len(days)} days", "status": worst_status(days["status"])}
        rows.append(total | summarise(days))
    header = ("Day", "Status", priced("Payment $"), priced("Cost $"), "Gap %", "Relaxed", "Seconds")
    cells = (
        (
            row["date"],
            row["status"],
            number(row["operator_payment"]),
            number(row["production_cost"]),
            number(100 * row["gap"], 4),
            f"{row['relaxed_periods']:.4g}",
            number(row["seconds"]),
        )
        for row in rows
    )
    print_table(_flagged(folder, title), header, cells)


def _flagged(folder: Path, title: str) -> str:
    """For a table of totals."""
    from sim.results.csv_tables import read_table
    from sim.results.equilibrium_days import no_equilibrium_mark

    missed = read_table(folder, "days", usecols=["no_equilibrium_days"]).sum().item()
    return f"{title} ({mark})" if (mark := no_equilibrium_mark(missed)) else title


def _print_conduct(folder: Path, scenario: "Scenario") -> None:
    if any(scenario.agent_settings(name).behaviour == "equilibrium" for name in scenario.agents):
        from sim.compare.conduct import Conduct, print_conduct
        from sim.results.stored import StoredResults

        if conduct := Conduct.read(StoredResults(folder)):
            print_conduct(conduct)


def _print_agents(folder: Path) -> None:
    from sim.results.csv_tables import read_table

    accounts = read_table(folder, "settlement")
    totals = accounts.groupby("agent", sort=False)[["revenue", "cost", "profit"]].sum()
    is_firm = totals.index.isin(accounts["agent"][accounts["role"].isin(["genco", "dso"])])
    firms = totals[is_firm]
    shown = firms.loc[foremost(firms["profit"].to_dict())]
    if len(rest := firms.drop(shown.index)):
        shown.loc[f"({len(rest)} more firms)"] = rest.sum()
    lines = (*shown.itertuples(), *totals[~is_firm].itertuples())
    print_table(
        _flagged(folder, "Settlement"),
        ("Agent", priced("Revenue $"), priced("Cost $"), priced("Profit $")),
        ((agent, *map(number, figures)) for agent, *figures in lines),
    )
    if len(checks := read_table(folder, "deviation_checks")):
        best = checks.loc[checks.groupby("date")["gain"].idxmax()].tail(_DAYS_SHOWN)
        rows = ((row.date, row.agent, number(row.gain), row.verdict) for row in best.itertuples())
        print_table(
            "Largest gain found from deviating", ("Day", "Agent", priced("Gain $"), "Verdict"), rows
        )


def _print_assessment(folder: Path, scenario: "Scenario") -> None:
    from sim.results.csv_tables import read_table

    if not scenario.settings.strategy.assess_every:
        behaviours = {scenario.agent_settings(name).behaviour for name in scenario.agents}
        if behaviours - {"truthful", "fixed", "equilibrium"}:
            console.print("\n--set strategy.assess_every=N measures play against equilibrium.")
        return
    checks = read_table(folder, "play_checks")
    best = checks.loc[checks.groupby("date")["relative_gain"].idxmax()].tail(_DAYS_SHOWN)
    rows = (
        (row.date, row.agent, number(row.gain), number(100 * row.relative_gain))
        for row in best.itertuples()
    )
    header = ("Day", "Agent", priced("Gain $"), "% of profit")
    print_table("Largest gain found against the rivals' recent play", header, rows)
    rows = (
        (row.conduct, number(row.mean_price), number(row.genco_profit), number(row.position))
        for row in read_table(folder, "price_benchmarks").itertuples()
    )
    header = ("Conduct", priced("Price $/MWh"), priced("GENCOs' profit $"), "Position")
    print_table("Where prices lie on the last day", header, rows)


def _print_warnings(folder: Path) -> None:
    from sim.results.csv_tables import read_table, table_path

    warnings = read_table(folder, "warnings").drop_duplicates(["date", "message"])
    for row in warnings.head(_WARNINGS_SHOWN).itertuples():
        warn(row.message if row.date in row.message else f"{row.date}: {row.message}")
    if len(warnings) > _WARNINGS_SHOWN:
        warn(f"{len(warnings) - _WARNINGS_SHOWN} more are in {table_path(folder, 'warnings')}")
