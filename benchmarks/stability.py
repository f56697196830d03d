"""Times `deviate` and `equilibrium` against PyPSA's time for the same day.

python -m benchmarks.stability SCENARIO --start 2020-07-17 --out results/stability
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import peer
from scenarios import load_scenario
from sim.commands import options
from sim.console import print_table

TARGETS = {"deviate": 60, "equilibrium": 450}  # times the peer, on two workers
PEER_REPEATS = 5
RUN = Path(__file__).resolve().parents[1] / "run.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    options.add_scenario(parser, days=False)
    parser.add_argument("--out", type=Path, required=True, help="keeps a result folder for each")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results there")
    parser.add_argument("--workers", type=options.positive_integer, default=2)
    parser.add_argument("--only", choices=TARGETS, help="time this command alone")
    args = parser.parse_args()

    overrides = options.overrides_from(args)
    scenario = load_scenario(args.scenario, overrides)
    days = [forecast.day for forecast in scenario.forecast(scenario.dates[0])]
    peer_seconds = peer.median_seconds(days * PEER_REPEATS)

    flags = [f"--set={key}={value}" for key, value in overrides.items()]
    flags += ["--workers", str(args.workers), *["--overwrite"] * args.overwrite]
    rows = []
    for command in [args.only] if args.only else TARGETS:
        folder = args.out / command
        line = [sys.executable, str(RUN), command, args.scenario, *flags, "--out", str(folder)]
        began = time.perf_counter()
        if code := subprocess.run(line, check=False).returncode:
            sys.exit(code)
        seconds = time.perf_counter() - began  # start-up and report included
        summary = json.loads((folder / f"{command}.json").read_text(encoding="utf-8"))
        ratio, target = seconds / peer_seconds, TARGETS[command]
        timing = [f"{seconds:.1f}", f"{ratio:.1f}", target, "met" if ratio <= target else "missed"]
        rows.append([command, summary["status"], summary["candidates"], *timing])
    print_table(
        f"{scenario.name}, {scenario.dates[0]}, {args.workers} workers. "
        f"PyPSA's day: {peer_seconds:.2f} s",
        ["command", "status", "candidates", "seconds", "× PyPSA", "target", ""],
        rows,
    )


if __name__ == "__main__":
    main()
