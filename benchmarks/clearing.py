"""Clearing times and gaps over a year, against PyPSA in the same run. Prints Markdown rows.

    python -m benchmarks.clearing [SCENARIO] [--congested DATE] [--every N] [--textbook SECONDS]

A day's time is `seconds` in days.csv, from the command line in a fresh process.
"""

import argparse
from datetime import date
from statistics import median
from time import perf_counter

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import peer, textbook
from benchmarks.sweep import measure
from market.clearing import clear
from market.offers import Offer, with_offers
from market.records import MarketDay, Rules, SolverOptions
from scenarios import load_scenario

CHANGES = (Offer(slope=1.5), Offer(markup=3), Offer(withhold=0.15))


def row(what: str, found: str, value: float, most: float, target: str) -> None:
    print(f"| {what} | {found} | ≤ {target}{'' if value <= most else ', missed'} |", flush=True)


def time_row(what: str, seconds: float, peer_seconds: float, most: float) -> None:
    ratio = seconds / peer_seconds
    row(what, f"{seconds:.3f} s, {ratio:.3g} ×", ratio, most, f"{most:g} ×")


def gap_row(what: str, gap: float, most: float) -> None:
    row(what, f"{gap:.4%}", gap, most, f"{100 * most:g}%")


def timed(day: MarketDay, rules: Rules, prove: bool = True) -> tuple[float, float | None]:
    started = perf_counter()
    gap = clear(day, rules, SolverOptions(prove=prove)).gap
    return perf_counter() - started, gap


def whole_year(source: str, dates: list[date], peer_seconds: float) -> None:
    run = ["run", source, "--start", dates[0], "--days", len(dates), "--set"]
    hybrid, nodal = (measure(*run, f"market.pricing={rule}").days for rule in ("hybrid", "lmp"))
    seconds, gaps = hybrid["seconds"], hybrid["gap"].fillna(float("inf"))
    time_row(f"Hybrid, u = 1, {len(hybrid)} days: median", seconds.median(), peer_seconds, 0.25)
    time_row("95th percentile", seconds.quantile(0.95), peer_seconds, 2)
    gap_row("Proven gap: median", gaps.median(), 1e-4)
    gap_row("Worst", gaps.max(), 5e-3)
    statuses = ", ".join(f"{n} {name}" for name, n in hybrid["status"].value_counts().items())
    print(f"| Statuses | {statuses} | |\n| Relaxed periods | {hybrid.relaxed_periods.sum():g} | |")
    time_row("lmp: median", nodal["seconds"].median(), peer_seconds, 0.1)


def lower_thresholds(days: list[MarketDay], peer_seconds: float) -> None:
    for u in (0.8, 0.0):
        found = pd.DataFrame([timed(day, Rules(threshold=u)) for day in days], dtype=float)
        seconds, gaps = found[0], found[1].fillna(float("inf"))
        time_row(f"u = {u:g}, {len(days)} days: median", seconds.median(), peer_seconds, 1.5)
        gap_row(f"Its median gap (worst {gaps.max():.3%})", gaps.median(), 1e-3)


def after_one_change(day: MarketDay) -> None:
    """As a search clears its candidates: verified, with no bound on the payment."""
    agents = [*day.gencos, *(dso.name for dso in day.dsos)]
    offered = [with_offers(day, {agent: offer}) for agent in agents for offer in CHANGES]
    peer_seconds = peer.median_seconds([day] * 5)
    for rules, target in (Rules(), 0.04), (Rules("lmp"), 0.004):
        timed(day, rules)
        seconds = median(timed(changed, rules, prove=False)[0] for changed in offered)
        what = f"Clearing {day.periods[0][:10]} again after one new offer, {rules.pricing}"
        time_row(f"{what}: median of {len(offered)}", seconds, peer_seconds, target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="ieee14-34", help="with a year of profiles")
    parser.add_argument("--congested", type=date.fromisoformat, help="by default its first day")
    parser.add_argument("--every", type=int, default=10, help="the sample for PyPSA and u < 1")
    parser.add_argument("--textbook", type=float, default=60, help="its time limit; 0 skips it")
    args = parser.parse_args()
    scenario = load_scenario(args.scenario)
    stamps = scenario.table("profiles")["time"].astype(str).str[:10].unique()
    dates = [date.fromisoformat(stamp) for stamp in stamps]
    sample = [scenario.forecast(day)[0].day for day in dates[:: args.every]]
    congested = scenario.forecast(args.congested or scenario.dates[0])[0].day
    with threadpool_limits(1):
        peer_seconds = peer.median_seconds(sample)
        print("| Measure | Found, and times PyPSA's | Target |\n|---|---|---|")
        print(f"| PyPSA, {len(sample)} days: median | {peer_seconds:.2f} s | |", flush=True)
        whole_year(args.scenario, dates, peer_seconds)
        lower_thresholds(sample, peer_seconds)
        after_one_change(congested)
        if args.textbook:
            found = textbook.solve(congested, args.textbook)
            print(f"| Textbook MILP, one M of {textbook.BIG_M:,.0f}, that day | {found} | |")


if __name__ == "__main__":
    main()
