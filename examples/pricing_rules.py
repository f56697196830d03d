"""Four pricing rules on evenly spaced weeks of the bundled year, truthful and at equilibrium.

python -m examples.pricing_rules --out results/rules [--weeks N] [--days N]
"""

import argparse
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

import sim

RULES = {"lmp": "Nodal", "hybrid": "Hybrid", "redispatch": "One zone", "zonal": "Two zones"}
KEYS = {"agents.behaviour": "equilibrium", "strategy.withhold": [0, 0], "simulation.days": 7}


def mondays(weeks: int) -> list[date]:
    """Spread evenly over 2025. A single one is the bundled scenario's own, in July."""
    return [date(2025, 1, 13) + timedelta(weeks=(52 * n + 26) // weeks) for n in range(weeks)]


def week(folder: Path, monday: date, workers: int, keys: Mapping[str, object]) -> pd.DataFrame:
    """A row for each rule. A week that was stopped is resumed."""
    scenario = sim.load_scenario("ieee14-34-zones", {**KEYS, "simulation.start": monday, **keys})
    out = folder / monday.isoformat()
    found = sim.sweep(
        scenario, {"market.pricing": list(RULES)}, out=out, resume=out.exists(), workers=workers
    )
    runs = found.summary.set_index("run")
    if len(failed := runs[runs["status"] == "failed"]):
        raise SystemExit(f"the week of {monday} failed: {failed['error'].iloc[0]}")
    days, margins = found.days.groupby("run"), found["margins"].query("metric == 'consumer_cost'")
    columns = {
        "rule": runs["market.pricing"].map(RULES),
        "week": monday,
        "truthful": days["truthful_consumer_cost"].sum(),
        "equilibrium": days["expected_consumer_cost"].sum(),
        "epsilon_effect": margins.groupby("run")["epsilon_effect"].sum().reindex(runs.index),
        "no_equilibrium": days["no_equilibrium_days"].sum(),
        "worst_epsilon": days["relative_epsilon"].max(),
    }
    return pd.DataFrame(columns).fillna({"epsilon_effect": 0.0})


def study(
    folder: Path, weeks: int, workers: int = 1, keys: Mapping[str, object] | None = None
) -> pd.DataFrame:
    rows = pd.concat(week(folder, monday, workers, keys or {}) for monday in mondays(weeks))
    rows.to_csv(folder / "weeks.csv", index=False)
    sums = dict.fromkeys(("truthful", "equilibrium", "epsilon_effect", "no_equilibrium"), "sum")
    return rows.groupby("rule", sort=False).agg(sums | {"worst_epsilon": "max"})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--weeks", type=int, choices=range(1, 13), metavar="N", default=1)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--days", type=int, choices=range(1, 8), default=7, help="of each week")
    args = parser.parse_args()
    rules = study(args.out, args.weeks, args.workers, {"simulation.days": args.days})
    print(rules.to_string(float_format="{:,.4f}".format))
