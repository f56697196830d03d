"""Start-up and learning, against another checkout and PyPSA. Prints Markdown rows.

python -m benchmarks.everyday OTHER_CHECKOUT
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks import peer
from scenarios import load_scenario

HERE = Path(__file__).resolve().parents[1]
REPEATS = 5


def seconds(checkout: Path, *words: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = perf_counter()
        line = [sys.executable, str(checkout / "run.py"), *words]
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL, cwd=folder)
        return perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of the release to compare with")
    other = parser.parse_args().other.resolve()
    print("| Command | Time | Against | Ratio |\n|---|---|---|---|")
    for words in (["run"], ["check", "ieee14-34"]):
        pairs = [(seconds(HERE, *words), seconds(other, *words)) for _ in range(REPEATS)]
        now, before = (median(times) for times in zip(*pairs, strict=True))
        print(f"| {words[0]} | {now:.2f} s | {before:.2f} s | {now / before:.2f} |", flush=True)
    scenario = load_scenario()
    day = peer.median_seconds([scenario.forecast(scenario.dates[0])[0].day] * REPEATS)
    for behaviour in ("roth_erev", "q_learning"):
        words = ["run", "triopoly", "--days=10000", f"--set=agents.behaviour={behaviour}"]
        now = seconds(HERE, *words, "--no-report")
        print(f"| {behaviour} | {now:.0f} s | PyPSA's day, {day:.2f} s | {now / day:.0f} |")


if __name__ == "__main__":
    main()
