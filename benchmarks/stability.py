"""Times the searches and proofs against PyPSA's time for the same day.

python -m benchmarks.stability SCENARIO --start 2020-07-17 --out results/stability
python -m benchmarks.stability SCENARIO --start 2020-07-17 --out results/months --months
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks import peer
from scenarios import load_scenario
from sim.commands import options

PEER_REPEATS = 5
RUN = Path(__file__).resolve().parents[1] / "run.py"
NODAL, NO_WITHHOLDING = "--set=market.pricing=lmp", "--set=strategy.withhold=[0,0]"
PROOF = ["deviate", "--prove", "--agent=GENCO2", "--set=strategy.offers=hourly", NO_WITHHOLDING]
# Each command, and its target in times the peer, on two workers.
JOBS = {
    "deviate": (["deviate"], 25),
    "hybrid": (["equilibrium"], 150),
    "hybrid-no-withholding": (["equilibrium", NO_WITHHOLDING], 150),
    "lmp": (["equilibrium", NODAL], 30),
    "lmp-no-withholding": (["equilibrium", NODAL, NO_WITHHOLDING], 30),
    "duopoly": (["equilibrium"], 10),  # on the bundled scenario of that name
    "prove-lmp": ([*PROOF, NODAL], 15),
    "prove-hybrid": (PROOF, None),
}


def timed(words: list[str], folder: Path) -> tuple[float, str]:
    """Seconds, start-up and report included, and what was found."""
    line = [sys.executable, str(RUN), *words, "--out", str(folder), "--overwrite"]
    began = time.perf_counter()
    subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - began
    summary = json.loads((folder / f"{words[0]}.json").read_text(encoding="utf-8"))
    if solution := summary.get("solution"):
        return seconds, f"{solution['kind']}, ε {solution['relative_epsilon']:.2%}"
    gains = pd.read_csv(folder / "tables" / "deviations.csv")
    if "--prove" in words:
        return seconds, f"bracket {((gains.gain_bound - gains.gain) / gains.best_profit).max():.2%}"
    return seconds, f"gains {', '.join(f'{gain:,.0f}' for gain in gains.gain)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    options.add_scenario(parser, days=False)
    parser.add_argument("--out", type=Path, required=True, help="each job replaces a folder here")
    parser.add_argument("--workers", type=options.positive_integer, default=2)
    parser.add_argument("--only", choices=JOBS, nargs="+", help="time these jobs alone")
    parser.add_argument("--months", action="store_true", help="the 15th of each month instead")
    args = parser.parse_args()

    overrides = options.overrides_from(args)
    scenario = load_scenario(args.scenario, overrides)
    days = [forecast.day for forecast in scenario.forecast(scenario.dates[0])]
    peer_seconds = peer.median_seconds(days * PEER_REPEATS)
    flags = [args.scenario, f"--workers={args.workers}"]
    flags += [f"--set={key}={value}" for key, value in overrides.items()]
    dates = [scenario.dates[0]]
    if args.months:
        dates = [dates[0].replace(month=month, day=15) for month in range(1, 13)]
    names = args.only or [name for name in JOBS if not args.months or "no-withholding" in name]
    print(f"PyPSA's day: {peer_seconds:.2f} s\n\n| Job | Day | Found | Time | Target |")
    print("|---|---|---|---|---|")
    for name in names:
        words, target = JOBS[name]
        for day in dates:
            line = [*words, *flags, f"--start={day}", "--set=simulation.days=1"]
            if name == "duopoly":
                line = [*words, name, f"--workers={args.workers}"]
            seconds, found = timed(line, args.out / f"{name}-{day}")
            ratio = seconds / peer_seconds
            aim = f"≤ {target} ×{', missed' * (ratio > target)}" if target else ""
            print(
                f"| {name} | {day} | {found} | {seconds:.0f} s, {ratio:.0f} × | {aim} |", flush=True
            )


if __name__ == "__main__":
    main()
