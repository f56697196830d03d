"""Imports seeded networks, and compares each cost with the source's. Exits with 1 on a wrong one.

python -m benchmarks.differential pypsa [--first 0] [--count 1000]
python -m benchmarks.differential pandapower
"""

import argparse
import sys
from collections import Counter
from importlib import import_module
from itertools import groupby
from typing import cast

from benchmarks.differential.verdicts import SEEDS_AT_ONCE, Source, Verdict, judge


def main() -> int:
    parser = argparse.ArgumentParser(description="Compare imports with their sources' optima.")
    parser.add_argument("tool", choices=("pypsa", "pandapower"))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--all", action="store_true", help="list the noted differences too")
    args = parser.parse_args()
    source = cast(Source, import_module(f"benchmarks.differential.{args.tool}_networks"))
    seeds = range(args.first, args.first + args.count)
    verdicts: list[Verdict] = []
    for _, some in groupby(seeds, lambda seed: seed // SEEDS_AT_ONCE):
        for verdict in judge(source, list(some)):
            verdicts.append(verdict)
            if verdict.result == "wrong" or (args.all and verdict.result == "excused"):
                print(f"{verdict.result}: {verdict.trial}: {verdict.detail}", flush=True)
    results = Counter(verdict.result for verdict in verdicts)
    moved = sum(verdict.matters for verdict in verdicts if verdict.result == "agrees")
    print(
        "| Source | Networks | Same cost | Of those, moved by what was varied | Another cost, "
        "with a note | Another cost, without | No optimum in the source |\n" + "|---" * 7 + "|"
    )
    figures = (len(verdicts), results["agrees"], moved, results["excused"], results["wrong"])
    print(f"| {args.tool} | {' | '.join(map(str, figures))} | {results['unsolved']} |")
    excuses = Counter(str(excuse) for verdict in verdicts for excuse in verdict.excuses)
    print("\nNotes named:", ", ".join(f"{name} ({n})" for name, n in excuses.most_common()))
    return int(results["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
