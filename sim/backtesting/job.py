"""A backtest from start to end: read, fit, run, score."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from scenarios import InputError, Scenario, load_scenario
from scenarios.faults import listed, shown, suggest
from scenarios.reading.sources import BUNDLED
from sim.api import Results
from sim.backtesting.history import History, read_history
from sim.backtesting.journal import Journal
from sim.backtesting.keys import Variants
from sim.backtesting.policy_file import write_policy
from sim.backtesting.real_prices import RealPrices, market_prices
from sim.backtesting.scores import BASELINES, clock_shift, scores_by_part
from sim.console import progress_bar, warn
from sim.execution.runner import run_into
from sim.results.csv_tables import read_table
from sim.results.folder import ResultFolder, open_results
from sim.results.stored import StoredResults
from sim.workers import Pool, open_pool

if TYPE_CHECKING:
    from sim.backtesting.fitting import Fit

SUMMARY = "backtest.json"
VERSION = 1


class BacktestResults(Results):
    """The tables of the run that was scored, with `backtest`, `scores` and `fitted_keys`."""

    @property
    def summary(self) -> Mapping[str, Any]:
        """What `backtest.json` holds."""
        return StoredResults(self.folder).summary(SUMMARY, VERSION)


def backtest(
    scenario: Scenario | str | Path,
    observed: str | Path,
    *,
    column: str | None = None,
    fit: Mapping[str, Sequence[float]] | None = None,
    holdout: str | date | None = None,
    bus: str | None = None,
    observed_timezone: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> BacktestResults:
    """Score a run against the prices in the file `observed`.

    `fit` gives a lowest and a highest value for each key that is first to be fitted, on the days
    that are not held out. `holdout` is "even_weeks", "odd_weeks", "none" or the first such day.
    """
    if isinstance(scenario, Scenario):
        variants = Variants(scenario)
    else:
        variants = Variants(load_scenario(scenario), scenario)
    results = BacktestResults(out or tempfile.mkdtemp(prefix="gridgame-"))
    if out is None:
        weakref.finalize(results, shutil.rmtree, results.folder, ignore_errors=True)
    with open_pool(workers, scheduler) as pool:
        job = Backtest.of(
            variants, observed, column, fit or {}, holdout, bus, observed_timezone, pool
        )
        with open_results(
            results.folder,
            "backtest",
            variants.scenario,
            task=job.task,
            overwrite=overwrite,
            resume=resume,
            pool=pool,
        ) as folder:
            summary = job.run_into(folder, pool, progress)
    for warning in summary["warnings"]:
        warn(warning)
    return results


@dataclass(frozen=True, eq=False)
class Backtest:
    variants: Variants
    history: History
    bus: str | None

    @classmethod
    def of(
        cls,
        variants: Variants,
        observed: str | Path,
        column: str | None,
        fit: Mapping[str, Sequence[float]],
        holdout: str | date | None,
        bus: str | None,
        timezone: str | None,
        pool: Pool,
    ) -> "Backtest":
        """Checks all its input, so that nothing is written for a job that cannot be done."""
        scenario = variants.scenario
        if bus is not None and bus not in (buses := list(scenario.table("buses")["bus"])):
            raise InputError(f"--bus: there is no bus {shown(bus)}. {suggest(bus, buses)}")
        variants = variants.fitting(fit)
        path, split = _located(Path(observed), variants.source), str(holdout) if holdout else None
        history = read_history(scenario, path, column, timezone, split, pool)
        if fit and not history.to_fit():
            raise InputError(
                f"with --holdout {history.holdout}, no observed price is left to fit to"
            )
        return cls(variants, history, bus)

    @property
    def task(self) -> dict[str, Any]:
        return {
            "observed": self.history.digest,
            "holdout": self.history.holdout,
            "bus": self.bus,
            "fit": [[key.name, key.low, key.high] for key in self.variants.keys],
        }

    def run_into(self, folder: ResultFolder, pool: Pool, progress: bool) -> dict[str, Any]:
        """Returns what it writes to `backtest.json`."""
        variants, history = self.variants, self.history
        fit = self._fit(folder, pool, progress) if variants.keys else None
        point = fit.point if fit else ()
        scored, values = variants.at(point), variants.values(point)
        write_policy(folder, variants, values, scored)
        as_run = ResultFolder(folder.path, folder.description | {"kind": "run"}, scored)
        run_into(as_run, pool, variants.strategies, progress)

        rows, weights = (read_table(folder.path, name) for name in ("prices", "scenarios"))
        simulated = market_prices(rows, weights, self.bus)
        table = history.table.assign(simulated=simulated[history.table["time"]].to_numpy())
        scores = {name: scores_by_part(table, name) for name in ("simulated", *BASELINES)}
        keys = [
            {"key": key.name, "value": values[key.name], "low": key.low, "high": key.high}
            for key in variants.keys
        ]
        shift = clock_shift(table, history.minutes)
        summary = {
            "version": VERSION,
            **scores["simulated"],
            "baselines": {name: scores[name] for name in BASELINES},
            "values": values,
            "observed": {"file": history.file, "column": history.column},
            "holdout": history.holdout,
            "bus": self.bus,
            "fit": fit and {"method": fit.method, "cleared_days": fit.cleared_days},
            "shift": shift,
            "warnings": [
                *history.warnings,
                *_shift_warning(shift),
                *self._fit_warnings(fit, table),
            ],
        }
        columns = ["time", "part", "observed", "simulated", *BASELINES, "residual_mw"]
        folder.write_table("backtest", table[columns])
        listing = [{"model": m, "part": p} | own for m in scores for p, own in scores[m].items()]
        folder.write_table("scores", pd.DataFrame(listing))
        folder.write_table(
            "fitted_keys", pd.DataFrame(keys, columns=["key", "value", "low", "high"])
        )
        folder.write_json(SUMMARY, summary)
        return summary

    def _fit(self, folder: ResultFolder, pool: Pool, progress: bool) -> "Fit":
        from sim.backtesting.fitting import ROUNDS, Fitter

        real = RealPrices(self.variants, self.bus, pool)
        try:
            with progress_bar("Fitting", ROUNDS, progress) as advance:
                return Fitter(real, self.history.to_fit(), Journal(folder), advance).fit()
        except KeyboardInterrupt as interrupt:
            interrupt.add_note("The same command with --resume goes on with the fit.")
            raise

    def _fit_warnings(self, fit: "Fit | None", table: pd.DataFrame) -> list[str]:
        if fit is None:
            return []
        found, places = [], zip(self.variants.keys, fit.point, strict=True)
        if table["observed"][table["part"] == "held_out"].isna().all():
            found.append("no observed price is held out, so the score flatters the fit")
        if fit.idle_keys:
            found.append(
                f"no price answered a change of {listed(fit.idle_keys)}, so it is not fitted"
            )
        if at_ends := [key.name for key, at in places if not 0.005 < at < 0.995]:
            found.append(
                f"a wider range may fit better, as these lie at an end: {listed(at_ends, 15)}"
            )
        if failures := list(dict.fromkeys(fit.failures)):
            found.append(f"the fit passed over values that gave no outcome: {listed(failures, 1)}")
        return found


def _located(observed: Path, source: str | Path | None) -> Path:
    """A file that is not in the working folder may be in the scenario's."""
    folders = [Path(), Path(source), BUNDLED / source] if source else [Path()]
    paths = (folder / observed.expanduser() for folder in folders)
    return next((path for path in paths if path.exists()), observed)


def _shift_warning(shift: Mapping[str, Any] | None) -> list[str]:
    if shift is None:
        return []
    when = " ".join(filter(None, ("earlier" if shift["hours"] > 0 else "later", shift["season"])))
    return [
        f"the observed prices fit clearly better when shifted an hour {when}: their hourly changes "
        f"then correlate with the run's at {shift['shifted']:.2f}, against "
        f"{shift['correlation']:.2f}. Check simulation.timezone, and whether either file's stamps "
        "follow summer time or end their periods"
    ]
