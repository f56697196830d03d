"""A week of RTS-GMLC against its published PLEXOS solution. Prints Markdown rows.

python -m benchmarks.plexos RTS_Data SOLUTION

SOLUTION is a folder with price.csv, cost.csv and commitment.csv: `time`, then a column for each
bus or unit.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sim
from scenarios.importers import import_case

NODAL_WEEK = {"simulation.start": "2020-07-05", "simulation.days": 7, "market.pricing": "lmp"}
# What the published run leaves out.
ALIKE = {f"{rows}.remove": True for rows in ("reserves.*", "grid_storage.*", "generators.*CSP*")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", type=Path)
    parser.add_argument("solution", type=Path)
    args = parser.parse_args()
    prices, costs = (
        pd.read_csv(args.solution / f"{name}.csv", index_col=0).head(7 * 24)
        for name in ("price", "cost")
    )
    price, cost = prices.mean(axis=1).to_numpy(), costs.to_numpy().sum()
    print("| Run | Cost | Mean price | Its mean absolute error |\n|---|---|---|---|")
    print(f"| PLEXOS | {cost:,.0f} | {price.mean():.2f} | |")
    with tempfile.TemporaryDirectory() as scratch:
        own, given = Path(scratch) / "own", Path(scratch) / "given"
        import_case(args.system, own, owners="5")
        shutil.copytree(own, given)
        shutil.copyfile(args.solution / "commitment.csv", given / "commitment.csv")
        for name, folder, keys in (
            ("Its commitment, like for like", given, ALIKE),
            ("Our commitment, like for like", own, ALIKE),
            ("Our commitment, the whole import", own, {}),
        ):
            results = sim.simulate(sim.load_scenario(folder, NODAL_WEEK | keys))
            found = results.prices.groupby("time")["lmp"].mean().to_numpy()
            total, error = results.days["production_cost"].sum(), np.abs(found - price).mean()
            cells = f"{total:,.0f} ({total / cost - 1:+.1%}) | {found.mean():.2f} | {error:.4f}"
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
