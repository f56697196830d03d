"""How far profits depend on luck, and how wide gaps get beside shortages. Prints Markdown rows.

python -m benchmarks.hard_days SCENARIO [--every N] [--month M] [--congested DATE]
"""

import argparse
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from market.clearing import clear
from market.offers import Offer, with_offers
from market.records import MarketDay, Rules, SolverOptions, Storage
from market.settlement.accounts import settle
from scenarios import Scenario, load_scenario
from sim.workers import Pool, open_pool

STORAGE_SIZES = ("charge_mw", "discharge_mw", "soc_min_mwh", "soc_max_mwh", "soc_initial_mwh")


def profits(day: MarketDay, rules: Rules, options: SolverOptions) -> np.ndarray:
    accounts = settle(day, day, rules, clear(day, rules, options).outcome)
    return np.array([account.profit for account in accounts if account.role in ("genco", "dso")])


def profits_move(rules: Rules, day: MarketDay) -> bool:
    """Whether another order, or a gap of 1e-6, moves a profit by more than 0.5 % and $2."""
    usual = profits(day, rules, SolverOptions())
    others = SolverOptions(reverse=True), SolverOptions(gap=1e-6, time_limit=5)
    moved = np.abs([profits(day, rules, options) - usual for options in others])
    return bool((moved > np.maximum(0.005 * np.abs(usual), 2)).any())


def gap_of(rules: Rules, day: MarketDay) -> float:
    gap = clear(day, rules, SolverOptions()).gap
    return np.inf if gap is None else gap


def relaxed_without_proof(rules: Rules, day: MarketDay) -> bool:
    return any(
        "were found" in cause for cause in clear(day, rules, SolverOptions()).outcome.relaxed
    )


def with_more_storage(day: MarketDay, factor: float) -> MarketDay:
    def larger(store: Storage) -> Storage:
        sizes: dict[str, Any] = {size: getattr(store, size) * factor for size in STORAGE_SIZES}
        return replace(store, **sizes)

    return replace(
        day, dsos=tuple(replace(d, storage=tuple(map(larger, d.storage))) for d in day.dsos)
    )


def days_of(scenario: Scenario, dates: list[date]) -> list[MarketDay]:
    return [scenario.forecast(day)[0].day for day in dates]


def shortages(scenario: Scenario, month: list[date], pool: Pool) -> None:
    stressed = {
        "Five times the storage": [with_more_storage(d, 5) for d in days_of(scenario, month)]
    }
    for scale in (1.1, 1.2, 1.3):
        scaled = scenario.with_overrides({"policy.load_scale": scale})
        stressed[f"Load times {scale}"] = days_of(scaled, month)
    for name, days in stressed.items():
        worst = max(pool.map(gap_of, days, scenario.rules))
        print(f"| {name}, {len(days)} days: worst gap | {worst:.2%} |", flush=True)


def random_offers(day: MarketDay, count: int) -> list[MarketDay]:
    agents = [*day.gencos, *(dso.name for dso in day.dsos)]
    levers = np.random.default_rng(0).uniform((1, 0, 0), (3, 10, 0.3), (count, len(agents), 3))
    return [
        with_offers(day, {a: Offer(*o) for a, o in zip(agents, row, strict=True)}) for row in levers
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", help="with a year of profiles")
    parser.add_argument("--every", type=int, default=1, help="take one day in so many")
    parser.add_argument("--month", type=int, default=7, help="the one to stress")
    parser.add_argument("--congested", type=date.fromisoformat, help="by default its first day")
    parser.add_argument("--offers", type=int, default=100, help="random offers on that day")
    args = parser.parse_args()
    scenario = load_scenario(args.scenario)
    stamps = scenario.table("profiles")["time"].astype(str).str[:10].unique()
    dates = [date.fromisoformat(stamp) for stamp in stamps][:: args.every]
    with open_pool(None, None) as pool:
        for u in (1.0, 0.8):
            rules = replace(scenario.rules, threshold=u)
            moved = sum(pool.map(profits_move, days_of(scenario, dates), rules))
            print(
                f"| Days on which a profit moves, u = {u:g} | {moved} of {len(dates)} |", flush=True
            )
        shortages(scenario, [day for day in dates if day.month == args.month], pool)
        (congested,) = days_of(scenario, [args.congested or scenario.dates[0]])
        offered = random_offers(congested, args.offers)
        doubts = sum(pool.map(relaxed_without_proof, offered, scenario.rules))
        print(f"| Random offers relaxed without proof | {doubts} of {args.offers} |")


if __name__ == "__main__":
    from benchmarks import hard_days  # so that workers can import the tasks by name

    hard_days.main()
