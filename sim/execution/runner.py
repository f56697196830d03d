"""One run: play the days that the folder lacks, and commit each as it ends."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from datetime import date
from math import isinf
from time import monotonic
from typing import Any

from agents.strategies import Strategy
from scenarios import Scenario
from sim.console import progress_bar
from sim.execution.schedule import Job, days_are_independent, work_through
from sim.results.drafts import Drafts
from sim.results.export import ONLY_RUN, exporting
from sim.results.folder import ResultFolder
from sim.results.store import Entry, write_store
from sim.workers import Pool

_COMMIT_SECONDS = 0.1


def run_into(
    folder: ResultFolder,
    pool: Pool,
    strategies: Mapping[str, Strategy] | None = None,
    progress: bool = True,
) -> None:
    scenario = folder.scenario
    with (
        write_store(folder) as store,
        Drafts(folder.path) as drafts,
        exporting(folder, store, drafts),
        progress_bar(f"Clearing {scenario.name}", len(scenario.dates), progress) as advance,
    ):
        finished = store.finished(ONLY_RUN)
        advance(len(finished))
        todo = [day for day in scenario.dates if day.isoformat() not in finished]
        if len(todo) > 1 and not (pool.is_serial or strategies) and days_are_independent(scenario):
            entries = _in_parallel(scenario, todo, pool)
        else:
            entries = _day_by_day(
                scenario, todo, pool, strategies, store.last_state(ONLY_RUN), advance
            )
        for batch in filter(None, _batches(entries)):
            store.commit(ONLY_RUN, *batch)
            if not finished:
                drafts.add(batch)
            advance(len(batch))


def _batches(entries: Iterator[Entry]) -> Iterator[list[Entry]]:
    """Waiting for the disk would take longer than a quick day does."""
    batch: list[Entry] = []
    due = 0.0
    try:
        for entry in entries:
            batch.append(entry)
            if monotonic() >= due:
                whole, batch = batch, []
                yield whole
                due = monotonic() + _COMMIT_SECONDS
    except (Exception, KeyboardInterrupt):
        yield batch
        raise
    yield batch


def _day_by_day(
    scenario: Scenario,
    days: list[date],
    pool: Pool,
    strategies: Mapping[str, Strategy] | None,
    state: dict[str, Any] | None,
    advance: Callable[..., None],
) -> Iterator[Entry]:
    from sim.execution.playing import play_day
    from sim.model import MarketModel

    if not days:
        return
    with closing(MarketModel(scenario, strategies, days[0], state, pool=pool)) as model:
        model.operator.progress = lambda gap: advance(0, _committing(model.today, gap))
        while model.running:
            yield play_day(model, pool)


def _committing(day: date, gap: float) -> str:
    return f"committing {day}: {'looking for a first solution' if isinf(gap) else f'gap {gap:.2%}'}"


def _in_parallel(scenario: Scenario, days: list[date], pool: Pool) -> Iterator[Entry]:
    job = Job(ONLY_RUN, scenario, [day.isoformat() for day in days])
    for _, result in work_through([job], pool):
        if isinstance(result, Exception):
            raise result
        yield result
