"""Germany's market of 2019, against its observed prices.

python -m examples.germany ASSUME_FOLDER PRICES.csv --out results/germany

The folder is ASSUME's example_03, and the prices are SMARD's download of day-ahead prices.
Each step keeps its own folder, and a step that was stopped is resumed.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

import sim
from sim.cli import main as gridgame

COLUMN = "Deutschland/Luxemburg*"
GROUPS = {
    "markups.renewables.units": "renewable",
    "markups.base_fleet.units": "uranium+lignite",
    "markups.coal_fleet.units": "hard coal",
    "markups.gas_fleet.units": "natural gas+oil",
    "markups.pumps.stores": "*",
    "availability.thermal.units": "uranium+lignite+hard coal+natural gas+oil",
}
RANGES = {
    "markups.renewables.low": (-100, 0),
    "markups.base_fleet.at_minimum": (-80, 10),
    "markups.base_fleet.low": (-40, 20),
    "markups.base_fleet.high": (-20, 30),
    "markups.coal_fleet.at_minimum": (-60, 10),
    "markups.coal_fleet.low": (-20, 20),
    "markups.coal_fleet.high": (-20, 40),
    "markups.gas_fleet.at_minimum": (-60, 20),
    "markups.gas_fleet.low": (-20, 20),
    "markups.gas_fleet.high": (-20, 60),
    "markups.*_fleet.swing": (0, 60),
    "markups.pumps.low": (0, 30),
    "availability.thermal.share": (0.6, 1),
    "availability.thermal.july_share": (0.5, 1),
}
STEPS = ("costs", "linear", "fitted", "gains")


def backtest(folder: Path, prices: Path, step: str, workers: int) -> Mapping[str, float]:
    """The scores on even weeks, which no fit sees."""
    keys = {"costs": {}, "linear": {"market.commitment": "linear"}, "fitted": GROUPS}[step]
    results = sim.backtest(
        sim.load_scenario(folder / "scenario", {"simulation.days": 365, **keys}),
        prices,
        column=COLUMN,
        observed_timezone="Europe/Berlin",
        fit=RANGES if step == "fitted" else None,
        out=folder / step,
        resume=(folder / step).exists(),
        workers=workers,
        progress=True,
    )
    return results.summary["held_out"]


def gains(folder: Path, workers: int) -> None:
    """Lone deviations from the fitted offers, on the day with the highest residual load."""
    hours = sim.load_results(folder / "fitted")["backtest"]
    day = str(hours.loc[hours["residual_mw"].idxmax(), "time"])[:10]
    units = sim.load_scenario(folder / "scenario").table("generators")
    firms = units[units["efficiency"].notna()].groupby("owner")["max_mw"].sum().nlargest(4).index
    words = ["deviate", str(folder / "fitted" / "fitted.toml"), f"--start={day}", "--overwrite"]
    words += ["--set=simulation.days=1", f"--out={folder / 'gains'}", f"--workers={workers}"]
    if code := gridgame([*words, *(f"--agent={firm}" for firm in firms)]):
        raise SystemExit(code)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("assume", type=Path, help="ASSUME's scenario folder")
    parser.add_argument("prices", type=Path, help="the observed prices")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--steps", choices=STEPS, nargs="+", default=STEPS)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()

    if not (args.out / "scenario").exists():
        words = ["import", str(args.assume), f"--out={args.out / 'scenario'}"]
        if code := gridgame([*words, "--set=simulation.timezone=Etc/GMT-1"]):
            raise SystemExit(code)
    scored = [step for step in args.steps if step != "gains"]
    scores = {step: backtest(args.out, args.prices, step, args.workers) for step in scored}
    if scores:
        print(pd.DataFrame(scores).T.to_string(float_format="{:.3f}".format))
    if "gains" in args.steps:
        gains(args.out, args.workers)


if __name__ == "__main__":
    main()
