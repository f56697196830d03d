"""The Python interface: `simulate`, `sweep` and their results."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from agents.strategies import Strategy
from scenarios import InputError, Scenario, load_scenario
from sim.console import warn
from sim.execution.runner import run_into
from sim.execution.sweeps import SweepPlan, sweep_into
from sim.results.common_scale import open_table, welfare_caution
from sim.results.export import refresh_tables
from sim.results.folder import open_results, read_description
from sim.workers import ClusterLostError, open_pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sim.compare import Comparison
    from sim.environments import MarketEnv, SingleAgentEnv


class Results:
    """A result folder. Each table is a DataFrame: `results.prices` or `results["prices"]`."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).resolve()

    @property
    def description(self) -> dict[str, Any]:
        return read_description(self.folder)

    @property
    def table_names(self) -> list[str]:
        return sorted(path.stem for path in (self.folder / "tables").glob("*.csv"))

    def write_report(self) -> Path:
        from sim.report import write_report

        return write_report(self.folder)

    @property
    def figure_names(self) -> list[str]:
        from sim.report import figures

        return list(figures(self.folder))

    def plot(self, name: str) -> "Figure":
        """One of the report's figures, by its title in `figure_names`, as a matplotlib Figure."""
        from sim.report import plot

        return plot(self.folder, name)

    def _repr_html_(self) -> str:
        from sim.report import summary_html

        return summary_html(self.folder, self.table_names)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.table_names:
            raise KeyError(f"no table {name!r}; there are: {', '.join(self.table_names)}")
        return open_table(self.folder, name)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "folder":
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.table_names]

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        return f"<Results in {self.folder}: {', '.join(self.table_names)}>"


def load_results(folder: str | Path) -> Results:
    """Open the results of any command. Unfinished results open with a warning."""
    if (status := read_description(folder)["status"]) != "complete":
        refresh_tables(folder)
        warn(f"{folder} is not complete ({status}), so its tables hold only what was finished")
    if caution := welfare_caution(Path(folder)):
        warn(f"{folder}: {caution}")
    return Results(folder)


def simulate(
    scenario: Scenario | str | Path,
    *,
    strategies: Mapping[str, Strategy] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Clear every day of a scenario. `strategies` replaces the behaviour of the agents it names.

    Without `out`, the tables live in a temporary folder for as long as the Results do.
    """
    scenario = _loaded(scenario)
    task = {"strategies": _describe_strategies(scenario, strategies)} if strategies else {}
    results = _results_in(out)
    with (
        open_pool(workers, scheduler) as pool,
        open_results(
            results.folder,
            "run",
            scenario,
            task=task,
            overwrite=overwrite,
            resume=resume,
            pool=pool,
        ) as folder,
    ):
        run_into(folder, pool, strategies, progress)
    if count := len(results.warnings):
        warn(f"the run has {count} warning{'' if count == 1 else 's'}: see its `warnings` table")
    return results


def sweep(
    scenario: Scenario | str | Path,
    vary: Mapping[str, Iterable[object]],
    *,
    replications: int = 1,
    analysis: str | None = None,
    period_tables: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Run every combination of `vary`. A run that fails is marked so in the `summary` table."""
    plan = SweepPlan(_loaded(scenario), vary, replications, analysis, period_tables)
    results = _results_in(out)
    with (
        open_pool(workers, scheduler) as pool,
        open_results(
            results.folder,
            "sweep",
            plan.scenario,
            task=plan.task,
            overwrite=overwrite,
            resume=resume,
            pool=pool,
        ) as folder,
    ):
        try:
            for run, error in sweep_into(folder, plan, pool, progress):
                warn(f"run {run} failed: {error}")
        except ClusterLostError as error:
            folder.failure = str(error)
            warn(f"{error}, so the sweep is unfinished. Go on with resume=True.")
    return results


def compare_results(results: Iterable[Results | str | Path], baseline: int = 0) -> "Comparison":
    """The metrics of runs, or of sweeps' policies, and their differences from the baseline."""
    from sim.compare import compare

    held = list(results)  # a temporary folder lasts only as long as its Results
    return compare([Path(result) for result in held], baseline)


def parallel_env(
    scenario: Scenario | str | Path,
    *,
    agents: Iterable[str] | None = None,
    offers: str | None = None,
) -> "MarketEnv":
    """A PettingZoo parallel environment. An episode is the scenario's days.

    An action is slope, markup and withhold, each from 0 to 1 across the agent's range: once, or
    with `offers="hourly"` for each unit and period. `offers` defaults to `strategy.offers`.
    """
    from sim.environments import MarketEnv

    scenario = _loaded(scenario)
    return MarketEnv(scenario, agents, offers or scenario.settings.strategy.offers)


def gym_env(
    scenario: Scenario | str | Path, agent: str, *, offers: str | None = None
) -> "SingleAgentEnv":
    """A Gymnasium environment for one agent, with the actions of `parallel_env`."""
    from sim.environments import SingleAgentEnv

    return SingleAgentEnv(parallel_env(scenario, agents=[agent], offers=offers))


def _loaded(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def _results_in(out: str | Path | None) -> Results:
    if out is not None:
        return Results(out)
    results = Results(tempfile.mkdtemp(prefix="gridgame-"))
    weakref.finalize(results, shutil.rmtree, results.folder, ignore_errors=True)
    return results


def _describe_strategies(scenario: Scenario, strategies: Mapping[str, Strategy]) -> dict[str, str]:
    for name, strategy in strategies.items():
        if name not in scenario.agents:
            raise InputError(f"no agent is named {name!r}; there are: {', '.join(scenario.agents)}")
        methods = (getattr(strategy, method, None) for method in ("offer", "learn"))
        if isinstance(strategy, type) or not all(map(callable, methods)):
            raise InputError(
                f"{name}'s strategy must be an object with `offer` and `learn` methods"
            )
    return {name: type(strategy).__qualname__ for name, strategy in strategies.items()}
