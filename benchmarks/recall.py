"""Measures what the searches miss, against references that share none of their code.

python -m benchmarks.recall --out results/recall
python -m benchmarks.recall --out results/recall --case CASE --only hybrid

The references take most of the time, so they are kept in the folder and used again.
"""

import argparse
import json
import time
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from benchmarks.recall_markets import Market, market
from benchmarks.recall_reference import Mixtures, best_profit
from sim import Offer, find_deviations, find_equilibrium
from sim.workers import open_pool

# How many markets of each family: for lone deviations, and for equilibria. Against mixtures, a
# reference made of real clearings takes too long, so equilibria are checked at one bus alone.
MARKETS = {
    "stepped": (20, 16),
    "quadratic": (16, 36),
    "network": (10, 0),
    "stores": (8, 0),
    "hybrid": (1, 0),
    "thermal": (3, 0),
    "mixing": (17, 0),
}
# As the stepped faults were found: enough play to end somewhere, and then the full check.
EQUILIBRIUM = {"strategy.starts": 1, "strategy.perturbation": 0, "strategy.mixing_budget": 1500}

Row = dict[str, Any]


@dataclass(frozen=True)
class Job:
    family: str
    seed: int
    kept: Path | None = None  # the folder of references
    case: str = "ieee14-34"
    settings: tuple[tuple[str, Any], ...] = ()

    def market(self, folder: str) -> Market:
        return market(self.family, self.seed, Path(folder), self.case)

    def reference(self, found: Market, mixtures: Mixtures, firm: str) -> Row:
        rivals = sorted((name, list(m.items())) for name, m in mixtures.items() if name != firm)
        day = found.scenario.dates[0].isoformat()
        name = sha256(repr((self.family, self.seed, day, firm, rivals)).encode()).hexdigest()[:20]
        path = self.kept and self.kept / f"{name}.json"
        if path and path.exists():
            return json.loads(path.read_text(encoding="utf-8"))
        profit, offer = best_profit(found.scenario, mixtures, firm)
        best = {"profit": profit, **asdict(offer)}
        if path:
            path.write_text(json.dumps(best), encoding="utf-8")
        return best


def deviations(job: Job) -> list[Row]:
    """A row for each firm of the market."""
    with TemporaryDirectory() as folder:
        found = job.market(folder)
        began = time.process_time()
        scenario = found.scenario.with_overrides(dict(job.settings))
        analysis = find_deviations(scenario, offers=found.offers)
        seconds, table = time.process_time() - began, analysis.tables["deviations"]
        least_stake = 0.01 * abs(analysis.summary["strategic"]["operator_payment"])
        rows = []
        for row in table.to_dict("records"):
            best = job.reference(found, found.offers, row["agent"])
            there, stake = best["profit"] - row["profit"], max(abs(row["profit"]), least_stake)
            allowed = max(0.02 * there, 5e-4 * abs(row["profit"]), 1.0)
            rows.append(
                {"family": job.family, "seed": job.seed}
                | {
                    key: row[key]
                    for key in ("agent", "profit", "gain", "slope", "markup", "withhold")
                }
                | {"reference_gain": there}
                | {f"reference_{lever}": best[lever] for lever in asdict(Offer())}
                | {
                    "missed": row["gain"] < there - allowed,
                    "false_none": row["verdict"] == "none_found" and there >= 0.005 * stake,
                    "clearings": analysis.summary["candidates"] / len(table),
                    "seconds": seconds / len(table),
                }
            )
        return rows


def equilibrium(job: Job) -> list[Row]:
    """The relative epsilon reported, beside the reference's against the same strategies."""
    with TemporaryDirectory() as folder:
        found = job.market(folder)
        began = time.process_time()
        scenario = found.scenario.with_overrides(EQUILIBRIUM | dict(job.settings))
        analysis = find_equilibrium(scenario)
        seconds, solution = time.process_time() - began, analysis.summary["solution"]
        mixtures = {
            firm: {Offer(o["slope"], o["markup"], o["withhold"]): o["probability"] for o in own}
            for firm, own in solution["strategies"].items()
        }
        epsilon, payment = 0.0, solution["metrics"]["operator_payment"]
        for firm, profit in solution["profits"].items() if payment is not None else ():
            gain = job.reference(found, mixtures, firm)["profit"] - profit
            epsilon = max(epsilon, gain / max(abs(profit), 0.01 * abs(payment)))
        return [
            {"family": job.family, "seed": job.seed, "kind": solution["kind"]}
            | {"epsilon": solution["relative_epsilon"], "reference_epsilon": epsilon}
            | {"understated": epsilon - solution["relative_epsilon"]}
            | {"clearings": analysis.summary["candidates"], "seconds": seconds}
        ]


def _summary(kind: str, rows: pd.DataFrame) -> pd.DataFrame:
    effort = {"clearings": ("clearings", "mean"), "cpu_seconds": ("seconds", "mean")}
    if kind == "deviations":
        figures = {"firms": ("agent", "size")} | {k: (k, "sum") for k in ("missed", "false_none")}
    else:
        rows = rows.assign(found=rows["kind"] != "none", false=rows["understated"] > 0.005)
        figures = {"markets": ("seed", "size")} | {k: (k, "sum") for k in ("found", "false")}
        figures["worst_understated"] = ("understated", "max")
    both = pd.concat([rows, rows.assign(family="all")])
    return both.groupby("family", sort=False).agg(**figures, **effort).round(4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="for references and every row")
    parser.add_argument("--case", default="ieee14-34", help="the scenario of the hybrid family")
    parser.add_argument("--only", choices=MARKETS, nargs="+", default=list(MARKETS))
    parser.add_argument("--kind", choices=("deviations", "equilibria"), help="by default both")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, help="strategy.search_budget")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()

    kept = args.out / "references"
    kept.mkdir(parents=True, exist_ok=True)
    settings = (("strategy.search_budget", args.budget),) if args.budget else ()
    with open_pool(args.workers) as pool:
        for column, (kind, measure) in enumerate(
            {"deviations": deviations, "equilibria": equilibrium}.items()
        ):
            jobs = [
                Job(family, args.first_seed + number, kept, args.case, settings)
                for family in args.only
                for number in range(MARKETS[family][column])
            ]
            if jobs and args.kind in (None, kind):
                rows = pd.DataFrame([row for found in pool.map(measure, jobs) for row in found])
                rows.to_csv(args.out / f"{kind}.csv", index=False)
                print(f"{kind.capitalize()}\n{_summary(kind, rows).to_string()}\n", flush=True)


if __name__ == "__main__":
    from benchmarks import recall  # workers find its functions by this name

    recall.main()
