"""Reading runs and sweeps as policies, each with its replications."""

import tempfile
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from math import nan
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from scenarios import InputError
from sim.compare.measures import MEASURES
from sim.recording.metrics import FIRST_TOTALS, summarise
from sim.results.earlier_welfare import DAY_FIGURES
from sim.results.equilibrium_days import EquilibriumDays
from sim.results.stored import StoredResults
from sim.results.welfare_scale import revalued_days, revalued_equilibria, settings_of

_DAYS = f"date status {' '.join((*FIRST_TOTALS, *DAY_FIGURES))}"
_SETTLEMENT = "date agent role profit"

View = Literal["truthful", "expected"]


@dataclass
class Replication:
    seed: int
    days: pd.DataFrame
    settlement: pd.DataFrame
    analysis: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    equilibrium: pd.DataFrame | None = None
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # over its equilibria
    played: EquilibriumDays | None = None  # if agents played each day's equilibrium
    is_drawn: bool = True  # whether its figures depend on the agents' draws

    def seen_as(self, conduct: View) -> "Replication":
        """The same days of a run at equilibrium, with truthful offers or in expectation."""
        assert self.played is not None
        profits = self.played.profits.rename(columns={f"{conduct}_profit": "profit"})
        roles = self.settlement[["agent", "role"]].drop_duplicates()
        days, played = getattr(self.played, conduct), self.played if conduct == "expected" else None
        return Replication(self.seed, days, profits.merge(roles), played=played, is_drawn=False)

    def metrics(self, dates: Collection[str], value_of_lost_load: float) -> dict[str, float]:
        days = revalued_days(self.days[self.days["date"].isin(dates)], value_of_lost_load)
        accounts = self.settlement[self.settlement["date"].isin(dates)]
        agents = accounts[accounts["role"].isin(["genco", "dso"])]
        profits = agents.groupby("agent")["profit"].sum(min_count=1)
        totals = summarise(days)
        # Summed by day, since a bound that rounding put above its payment must offset nothing.
        open_gap = (days["operator_payment"] - days["lower_bound"]).clip(lower=0)
        loss = nan
        if self.equilibrium is not None:
            loss = revalued_equilibria(self.equilibrium, value_of_lost_load)[
                "deadweight_loss"
            ].iloc[0]
        return (
            {name: totals[name] for name in MEASURES if name in totals}
            | {"genco_profit": agents.loc[agents["role"] == "genco", "profit"].sum()}
            | {f"profit:{agent}": profit for agent, profit in profits.items()}
            | self.analysis
            | {name: totals[name] for name in ("load_mwh", "grid_load_mwh", "feeder_load_mwh")}
            | {"deadweight_loss": loss, "open_gap": open_gap.sum(skipna=False)}
        )


@dataclass
class Policy:
    label: str
    folder: Path
    keys: dict[str, Any]  # every setting, resolved
    varied: dict[str, str]  # in a sweep
    planned_days: int
    planned_replications: int = 1
    replications: dict[int, Replication] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    @property
    def price_cap(self) -> float:
        return settings_of(self.keys).market.price_cap

    @property
    def is_at_equilibrium(self) -> bool:
        return all(run.played for run in self.replications.values())

    def seen_as(self, conduct: View) -> "Policy":
        runs = {number: run.seen_as(conduct) for number, run in self.replications.items()}
        return replace(self, replications=runs)

    @property
    def dates(self) -> set[str]:
        return {date for run in self.replications.values() for date in run.days["date"]}

    @property
    def agents(self) -> set[str]:
        tables = (run.settlement for run in self.replications.values())
        return {name for t in tables for name in t.loc[t["role"].isin(["genco", "dso"]), "agent"]}


def read_policies(folders: Sequence[str | Path]) -> list[Policy]:
    """A run is one policy; a sweep gives all of its own, in order."""
    policies: list[Policy] = []
    for folder, name in zip(folders, _names(folders), strict=True):
        results = StoredResults(folder)
        if results.kind == "run":
            policies.append(_run(results, name))
        elif results.kind == "sweep":
            policies += _sweep(results, f"{name}: " if len(folders) > 1 else "")
        else:
            raise InputError(
                f"{folder} holds the results of `{results.kind}`: only runs and sweeps can be "
                "compared. To compare strategic play, use sweep with --deviate or --equilibrium."
            )
    return policies


def _names(folders: Sequence[str | Path]) -> list[str]:
    """Each folder's own name, with as much more as tells it from the others."""
    paths = [Path(folder).resolve() for folder in folders]
    names = [
        f"run {number}" if _is_temporary(path) else path.name
        for number, path in enumerate(paths, start=1)
    ]
    used = Counter(names)
    names = [
        n if used[n] == 1 else f"{p.parent.name}/{n}" for n, p in zip(names, paths, strict=True)
    ]
    used = Counter(names)
    return [n if used[n] == 1 else f"{n} ({number})" for number, n in enumerate(names, start=1)]


def _is_temporary(path: Path) -> bool:
    """Whether `simulate` chose the name, which then means nothing to the user."""
    return path.parent == Path(tempfile.gettempdir()).resolve() and path.name.startswith(
        "gridgame-"
    )


def _keys(results: StoredResults) -> dict[str, Any]:
    description = results.description
    return dict(description.get("overrides", {})) | dict(description["keys"])


def _run(results: StoredResults, label: str) -> Policy:
    planned = len(results.description["dates"])
    policy = Policy(label, results.path, _keys(results), {}, planned)
    days = results.table("days", _DAYS)
    if days.empty:
        raise InputError(f"{results.path} has no finished day to compare")
    seed = results.description["settings"]["simulation"]["seed"]
    settlement, played = results.table("settlement", _SETTLEMENT), EquilibriumDays.read(results)
    policy.replications[1] = Replication(seed, days, settlement, played=played.get(1))
    if len(days) < planned:
        policy.problems.append(f"only {len(days)} of its {planned} days are finished")
    return policy


def _sweep(results: StoredResults, prefix: str) -> list[Policy]:
    task = results.description["task"]
    if not results.description.get("runs"):
        return []
    summary = results.table("summary", "run policy replication seed status error days")
    plans = {run["run"]: run for run in results.description["runs"]}
    days = _by_run(results, "days", _DAYS)
    settlement = _by_run(results, "settlement", _SETTLEMENT)
    deviations = _by_run(results, "deviations", "agent gain", needed=False)
    equilibria = _by_run(results, "equilibria", "agent status epsilon profit", needed=False)
    played = EquilibriumDays.read(results)
    policies = []
    for label, runs in summary.groupby("policy", sort=False):
        plan = plans.get(runs["run"].iloc[0], {"values": {}, "days": 0})
        keys = _keys(results) | plan["values"]
        policy = Policy(
            f"{prefix}{label}",
            results.path,
            keys,
            plan["values"],
            plan["days"],
            task["replications"],
        )
        for run in runs.itertuples():
            if run.status in ("failed", "unfinished") or run.run not in days:
                outcome = f"failed: {run.error}" if run.error else "is unfinished"
                policy.problems.append(f"run {run.run} (seed {run.seed}) {outcome}")
                continue
            if run.run not in settlement:
                raise InputError(f"{results.path}: settlement.csv lacks the rows of run {run.run}")
            replication = Replication(
                run.seed, days[run.run], settlement[run.run], played=played.get(run.run)
            )
            _add_analysis(replication, deviations.get(run.run), equilibria.get(run.run))
            policy.replications[run.replication] = replication
        policies.append(policy)
    return policies


def _by_run(
    results: StoredResults, name: str, columns: str, needed: bool = True
) -> dict[int, pd.DataFrame]:
    if not needed and not results.has(name):
        return {}
    return dict(iter(results.table(name, f"run {columns}").groupby("run")))


def _add_analysis(
    run: Replication, deviations: pd.DataFrame | None, equilibrium: pd.DataFrame | None
) -> None:
    if deviations is not None:
        run.analysis["max_gain"] = deviations["gain"].max()
        run.analysis |= {f"gain:{row.agent}": row.gain for row in deviations.itertuples()}
    if equilibrium is not None:
        first, run.equilibrium = equilibrium.iloc[0], equilibrium
        run.converged = first["status"] == "converged"
        run.analysis["epsilon"] = first["epsilon"]
        if (kind := first.get("kind")) in ("pure", "mixed", "none"):  # not in the first release
            run.converged = kind != "none"
            run.analysis["epsilon"] = equilibrium["gain"].max()
            run.analysis["relative_epsilon"] = 100 * first["relative_epsilon"]
        for name in {"consumer_cost", "mean_price"} & set(equilibrium):
            run.analysis[f"strategic_{name}"] = first[name]
            ends = (first.get(f"{name}_{end}", nan) for end in ("low", "high"))
            run.ranges[f"strategic_{name}"] = (next(ends), next(ends))
        run.analysis |= {f"strategic_profit:{r.agent}": r.profit for r in equilibrium.itertuples()}
