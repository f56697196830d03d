"""A sweep: every combination of some keys' values, times replications."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from market.outcome import ClearingError
from scenarios import InputError, Scenario
from sim.console import progress_bar
from sim.execution.schedule import Job, work_through
from sim.results.export import ANALYSIS_TABLE, exporting
from sim.results.folder import ResultFolder
from sim.results.store import ANALYSIS, Store, write_store
from sim.workers import ClusterLostError, Pool, WorkerError

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Policy:
    values: dict[str, str]
    scenario: Scenario

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.values.items()) or "base"


class SweepPlan:
    """Checks every policy as it is made, so that bad input is refused before any work."""

    def __init__(
        self,
        scenario: Scenario,
        vary: Mapping[str, Iterable[object]],
        replications: int = 1,
        analysis: str | None = None,
        period_tables: bool = False,
    ) -> None:
        self.scenario = scenario
        self.vary = {key: _values_of(key, values) for key, values in vary.items()}
        self.replications = replications
        self.analysis = analysis or ""
        self.period_tables = period_tables
        if analysis and analysis not in ANALYSIS_TABLE:
            raise InputError(f"analysis must be deviate or equilibrium, not {analysis!r}")
        runs = replications * prod(map(len, self.vary.values()))
        if not 1 <= runs <= MAX_RUNS:
            raise InputError(f"a sweep has from 1 to {MAX_RUNS:,} runs, and this has {runs:,}")
        self.policies = self._policies()

    @property
    def task(self) -> dict[str, Any]:
        return {
            "vary": self.vary,
            "replications": self.replications,
            "analysis": [self.analysis] if self.analysis else [],
            "period_tables": self.period_tables,
        }

    def runs(self) -> Iterator[tuple[Policy, dict[str, Any]]]:
        """Replication r has the same seed, and so the same draws, under every policy."""
        pairs = product(self.policies, range(self.replications))
        for number, (policy, offset) in enumerate(pairs, start=1):
            about = {
                "run": number,
                "policy": policy.label,
                "values": policy.values,
                "replication": offset + 1,
                "seed": policy.scenario.settings.simulation.seed + offset,
                "days": len(policy.scenario.dates),
            }
            yield policy, about

    def _policies(self) -> list[Policy]:
        policies = []
        faults: dict[str, str] = {}
        for combination in product(*self.vary.values()):
            values = dict(zip(self.vary, combination, strict=True))
            try:
                policies.append(Policy(values, self.scenario.with_overrides(values)))
            except InputError as error:
                faults.setdefault(str(error), Policy(values, self.scenario).label)
        if faults:
            raise InputError("\n".join(f"with {label}: {text}" for text, label in faults.items()))
        return policies


def sweep_into(
    folder: ResultFolder, plan: SweepPlan, pool: Pool, progress: bool = True
) -> list[tuple[int, Exception]]:
    """Returns the runs that failed, by number. A resumed sweep tries them again."""
    if folder.scenario is not plan.scenario:
        plan = SweepPlan(
            folder.scenario, plan.vary, plan.replications, plan.analysis, plan.period_tables
        )
    runs = [about for _, about in plan.runs()]
    folder.update(runs=runs)
    steps = sum(run["days"] + bool(plan.analysis) for run in runs)
    failures = []
    with (
        write_store(folder) as store,
        exporting(folder, store),
        progress_bar(f"Sweeping {len(runs)} runs", steps, progress) as advance,
    ):
        store.forget_failures()
        advance(sum(len(store.finished(run["run"])) for run in runs))
        for job, result in work_through(_jobs(plan, store), pool):
            if isinstance(result, ClusterLostError):
                raise result
            if isinstance(result, WorkerError):
                folder.failure = str(result)
            if isinstance(result, Exception):
                store.record_failure(job.run, _explain(result))
                failures.append((job.run, result))
                advance(len(set(job.keys) - store.finished(job.run)))
            else:
                store.commit(job.run, result)
                advance()
    return sorted(failures, key=lambda failure: failure[0])


def _jobs(plan: SweepPlan, store: Store) -> Iterator[Job]:
    for policy, about in plan.runs():
        run, scenario = about["run"], policy.scenario
        finished = store.finished(run)
        keys = [day.isoformat() for day in scenario.dates] + [ANALYSIS] * bool(plan.analysis)
        if keys := [key for key in keys if key not in finished]:
            if about["replication"] > 1:
                scenario = scenario.with_overrides({"simulation.seed": about["seed"]})
            yield Job(run, scenario, keys, store.last_state(run), plan.analysis, plan.period_tables)


def _explain(error: Exception) -> str:
    expected = isinstance(error, ClearingError | InputError | WorkerError)
    return str(error) if expected else f"{type(error).__name__}: {error}"


def _values_of(key: str, values: Iterable[object]) -> list[str]:
    """As they would be typed after --set, so that Python and the command line agree."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key}: give a list of values to vary, not {values!r}")
    texts = [_as_typed(value) for value in values]
    if repeated := sorted({text for text in texts if texts.count(text) > 1}):
        raise InputError(f"{key} is given the same value twice: {', '.join(repeated)}")
    return texts


def _as_typed(value: object) -> str:
    if isinstance(value, bool | list | tuple):
        return json.dumps(value)
    return "" if value is None else str(value)
