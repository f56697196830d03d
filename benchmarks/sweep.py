"""How runs and sweeps scale with workers, scenarios and days. Prints Markdown rows.

    python -m benchmarks.sweep [SCENARIO] [--only workers scenarios days] [--quick]

Every figure comes from the command line in a fresh process, start-up included, with no report.
"""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import pandas as pd

from scenarios import load_scenario, write_scenario

RUN_PY = Path(__file__).resolve().parents[1] / "run.py"
# Linux counts a parent's memory in its child's peak, so a small process stands between them.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Measure:
    seconds: float
    peak_mb: float  # of the largest single process
    days: pd.DataFrame


def measure(*words: object, keep_in: Path | None = None) -> Measure:
    with tempfile.TemporaryDirectory() as scratch:
        out = keep_in or Path(scratch)
        command = [sys.executable, str(RUN_PY), *map(str, words), "--no-report", f"--out={out}"]
        started = perf_counter()
        peak = subprocess.check_output([sys.executable, "-S", "-c", LAUNCHER, *command])
        seconds = perf_counter() - started
        peak_mb = int(peak) / (2**20 if sys.platform == "darwin" else 2**10)
        days = out / "tables" / "days.csv"  # a search has none
        return Measure(seconds, peak_mb, pd.read_csv(days) if days.exists() else pd.DataFrame())


def row(what: str, figures: str, ratio: float, target: str, met: bool) -> None:
    print(
        f"| {what} | {figures} | {ratio:.2f} × | {target}{'' if met else ', missed'} |", flush=True
    )


def workers(scenario: str, quick: bool) -> None:
    days = 1 if quick else 56
    sweep = ["sweep", scenario, "--days", days]
    sweep += ["--vary", "market.threshold=1,0.9", "policy.storage_scale=1,0.5,1.5,2"]
    one, two = (measure(*sweep, "--workers", count) for count in (1, 2))
    if not one.days.drop(columns="seconds").equals(two.days.drop(columns="seconds")):
        raise SystemExit("one worker and two gave different tables")
    ratio = one.seconds / two.seconds
    what = f"Sweep of 8 runs of {days} days, one worker against two"
    row(what, f"{one.seconds:.1f} s, {two.seconds:.1f} s", ratio, "≥ 1.7 ×", ratio >= 1.7)


def scenarios(scenario: str, quick: bool) -> None:
    days = 1 if quick else 14
    run = ["run", scenario, "--days", days]
    one = measure(*run)
    for count in (2,) if quick else (2, 5, 10):
        many = measure(*run, "--set", f"uncertainty.scenarios={count}")
        ratio = many.seconds / one.seconds
        clearing = many.days["seconds"].sum() / one.days["seconds"].sum()
        figures = f"{many.seconds:.1f} s, {one.seconds:.1f} s (clearing alone: {clearing:.1f} ×)"
        row(
            f"{count} scenarios against 1, {days} days",
            figures,
            ratio,
            f"≤ {count} ×",
            ratio <= count,
        )


def days(scenario: str, quick: bool) -> None:
    profiles = load_scenario(scenario).table("profiles")
    dates = profiles["time"].astype(str).str[:10].unique()[: 10 if quick else 366]
    long, short = len(dates), len(dates) // 10
    year = measure("run", scenario, "--start", dates[0], "--days", long)
    with tempfile.TemporaryDirectory() as folder:
        sample = measure("run", every_tenth_day(scenario, profiles, short, Path(folder) / "sample"))
    what = f"{long} days against every tenth of them ({short})"
    ratio = year.seconds / sample.seconds
    clearing = year.days["seconds"].sum() / sample.days["seconds"].sum()
    figures = f"{year.seconds:.1f} s, {sample.seconds:.1f} s (clearing alone: {clearing:.1f} ×)"
    row(f"{what}: time", figures, ratio, "≤ 11 ×", ratio <= 11)
    ratio = year.peak_mb / sample.peak_mb
    figures = f"{year.peak_mb:.0f} MB, {sample.peak_mb:.0f} MB"
    met = ratio <= 1.3 and year.peak_mb < 1000
    row(f"{what}: peak memory", figures, ratio, "≤ 1.3 ×, under 1 GB", met)


def every_tenth_day(source: str, profiles: pd.DataFrame, count: int, folder: Path) -> Path:
    """A policy file whose consecutive days have the profiles of days 5, 15, 25 … of the year."""
    day_number, dates = pd.factorize(profiles["time"].astype(str).str[:10])
    sample = profiles[(day_number % 10 == 4) & (day_number < 10 * count)]
    sample = sample.assign(time=profiles["time"].to_numpy()[: len(sample)])
    base = str(Path(source).resolve()) if Path(source).exists() else source
    settings = {"extend": base, "simulation": {"start": dates[0], "days": count}}
    write_scenario(folder, settings, {"profiles": sample})
    return folder


def main() -> None:
    parts = {part.__name__: part for part in (workers, scenarios, days)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="ieee14-34", help="with a year of profiles")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the script")
    args = parser.parse_args()
    print("| Measure | Measured | Ratio | Target |\n|---|---|---|---|")
    for name in args.only:
        parts[name](args.scenario, args.quick)


if __name__ == "__main__":
    main()
