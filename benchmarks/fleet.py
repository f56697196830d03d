"""Searches on a real fleet under linear commitment, against an integer run of the same day.

gridgame import RTS_Data --out rts --owners 5
python -m benchmarks.fleet rts --days 2020-01-15 2020-04-15 2020-07-15
"""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.sweep import measure

ONE_START = ["--set=strategy.starts=1", "--set=strategy.perturbation=0"]
JOBS = {
    "deviate": [],
    "equilibrium": [*ONE_START, "--set=strategy.withhold=[0,0]"],
}


def _found(job: str, folder: Path) -> str:
    if job == "deviate":
        rows = pd.read_csv(folder / "tables" / "deviations.csv")
        return ", ".join(f"{row.verdict} {row.gain:,.0f}" for row in rows.itertuples())
    solution = json.loads((folder / "equilibrium.json").read_text("utf-8"))["solution"]
    return f"{solution['kind']}, ε {solution['relative_epsilon']:.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--days", nargs="+", required=True, metavar="DATE")
    parser.add_argument("--only", choices=JOBS, nargs="+", default=list(JOBS))
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    print("| Day | Command | Found | Time | Times the run's | Memory |\n|---|---|---|---|---|---|")
    for day in args.days:
        words = [args.scenario, f"--start={day}", "--set=simulation.days=1"]
        words += ["--set=market.pricing=lmp"]
        run = measure("run", *words).seconds
        print(f"| {day} | run | | {run:.0f} s | | |", flush=True)
        words += ["--set=market.commitment=linear", f"--workers={args.workers}"]
        for job in args.only:
            with tempfile.TemporaryDirectory() as folder:
                took = measure(job, *words, *JOBS[job], keep_in=Path(folder))
                cells = [day, job, _found(job, Path(folder)), f"{took.seconds:.0f} s"]
            cells += [f"{took.seconds / run:.0f}", f"{took.peak_mb:.0f} MB a process"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
