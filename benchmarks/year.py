"""The bundled year at equilibrium: its time, its memory, its epsilons, and a check of some days.

python -m benchmarks.year --out results/year-benchmark [--checked 20]
"""

import argparse
from pathlib import Path

import numpy as np

import sim
from benchmarks import peer
from benchmarks.recall_reference import best_profit
from benchmarks.sweep import measure
from sim.workers import open_pool

KEYS = {"market.pricing": "lmp", "agents.behaviour": "equilibrium", "strategy.withhold": [0, 0]}
FIRST_DAY = "2025-01-01"


def understated(folder: Path, day: str) -> float:
    """How far the reference's relative epsilon lies above the one that the run stored."""
    results, mixtures = sim.load_results(folder), dict[str, dict[sim.Offer, float]]()
    strategies, profits, expected, days = (
        results[name].loc[lambda rows: rows["date"].astype(str) == day]
        for name in ("strategies", "equilibrium_profits", "expected_days", "days")
    )
    for row in strategies.itertuples():
        offer = sim.Offer(row.slope, row.markup, row.withhold)
        mixtures.setdefault(row.agent, {})[offer] = row.probability
    scenario = sim.load_scenario(
        "ieee14-34", KEYS | {"simulation.start": day, "simulation.days": 1}
    )
    least_stake = 0.01 * abs(expected["operator_payment"].item())
    epsilon = max(
        (best_profit(scenario, mixtures, agent)[0] - profit) / max(abs(profit), least_stake)
        for agent, profit in zip(profits["agent"], profits["expected_profit"], strict=True)
    )
    return float(epsilon - days["relative_epsilon"].item())


def timed(folder: Path, workers: int) -> None:
    scenario = sim.load_scenario("ieee14-34")
    peer_seconds = peer.median_seconds([scenario.forecast(d)[0].day for d in scenario.dates])
    words = ["run", "ieee14-34", f"--start={FIRST_DAY}", f"--workers={workers}"]
    words += [f"--set={key}={value}" for key, value in KEYS.items()]
    month, year = measure(*words, "--days=31"), measure(*words, "--days=365", keep_in=folder)
    epsilons, a_day = year.days["relative_epsilon"], year.seconds / len(year.days)
    print(f"A day takes {a_day:.2f} s, {a_day / peer_seconds:.2f} × PyPSA's {peer_seconds:.2f} s")
    print(f"Peak memory: {month.peak_mb:.0f} MB for a month, {year.peak_mb:.0f} MB for the year")
    print(
        f"ε is at most 1 % on {(epsilons <= 0.01).mean():.1%} of days; worst {epsilons.max():.2%}"
    )
    print(year.days["solution_kind"].value_counts().to_dict(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a year that is here is used again")
    parser.add_argument("--checked", type=int, default=20, help="days, evenly spaced")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    if not args.out.exists():
        timed(args.out, args.workers)
    dates = sim.load_results(args.out).days["date"].astype(str).to_numpy()
    chosen = dates[((np.arange(args.checked) + 0.5) * len(dates) / args.checked).astype(int)]
    with open_pool(args.workers) as pool:
        for day, excess in zip(chosen, pool.map(understated, chosen, args.out), strict=True):
            print(f"{day}: the reference's ε is {100 * excess:+.3f} points from ours", flush=True)


if __name__ == "__main__":
    from benchmarks import year  # workers find its functions by this name

    year.main()
