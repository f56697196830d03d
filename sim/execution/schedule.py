"""Spreads the days of one or many runs over a pool, and returns each run's days in order."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from typing import Any

from agents.strategies import EquilibriumPlay, Fixed, make_strategy
from scenarios import Scenario
from sim.recording.columns import PERIOD_TABLES, row_of
from sim.results.store import ANALYSIS, Entry
from sim.results.welfare_scale import VALUE, valued_load
from sim.workers import LOOK_AHEAD, Pool


def days_are_independent(scenario: Scenario) -> bool:
    strategies = (make_strategy(scenario.agent_settings(name)) for name in scenario.agents)
    in_turn = scenario.carries_state or scenario.settings.strategy.assess_every
    return not in_turn and all(
        isinstance(strategy, Fixed | EquilibriumPlay) for strategy in strategies
    )


@dataclass(frozen=True)
class Job:
    """What is left to do of one run."""

    run: int
    scenario: Scenario
    keys: list[str]  # ISO dates, perhaps followed by ANALYSIS
    state: dict[str, Any] | None = None
    analysis: str = ""  # "deviate" or "equilibrium"
    period_tables: bool = True


def work_through(jobs: Iterable[Job], pool: Pool) -> Iterator[tuple[Job, Entry | Exception]]:
    """A job ends at its first exception, so what it yields does not depend on the pool."""
    waiting = (_Lane(job, pool) for job in jobs if job.keys)
    lanes: list[_Lane] = []
    while True:
        while _has_room(lanes, pool):
            lane = next((lane for lane in lanes if lane.can_submit()), None)
            if lane is None:
                if (lane := next(waiting, None)) is None:
                    break
                lanes.append(lane)
            lane.submit()
        if not lanes:
            return
        if not any(lane.has_result() for lane in lanes):
            _wait_for_any(lanes)
        for lane in lanes:
            while lane.has_result():
                yield lane.job, lane.take_result()
        lanes = [lane for lane in lanes if lane.todo or lane.futures]


class _Lane:
    def __init__(self, job: Job, pool: Pool) -> None:
        self.job = job
        self.pool = pool
        self.scenario = pool.share(job.scenario)
        self.independent = days_are_independent(job.scenario)
        self.state = job.state
        self.todo = deque(job.keys)
        self.futures: deque[Future[Entry]] = deque()

    def can_submit(self) -> bool:
        return bool(self.todo) and (self.independent or not self.futures)

    def submit(self) -> None:
        key, job = self.todo.popleft(), self.job
        if key == ANALYSIS:
            future = self.pool.submit(_analyse, self.scenario, job.analysis)
        else:
            future = self.pool.submit(_play_day, self.scenario, key, self.state, job.period_tables)
        self.futures.append(future)

    def has_result(self) -> bool:
        return bool(self.futures) and self.futures[0].done()

    def take_result(self) -> Entry | Exception:
        try:
            entry = self.futures.popleft().result()
        except Exception as error:
            self.todo.clear()
            while self.futures:
                self.futures.pop().cancel()
            return error
        self.state = entry.state
        return entry


def _has_room(lanes: list[_Lane], pool: Pool) -> bool:
    futures = [future for lane in lanes for future in lane.futures]
    if pool.is_serial:
        return not futures
    unfinished = sum(not future.done() for future in futures)
    return unfinished < 2 * pool.size and len(futures) < LOOK_AHEAD * pool.size


def _wait_for_any(lanes: list[_Lane]) -> None:
    """Any task that ends frees a worker, also one whose result must wait for its turn."""
    futures = [f for lane in lanes for n, f in enumerate(lane.futures) if n == 0 or not f.done()]
    wait(futures, return_when=FIRST_COMPLETED)


# The tasks. They import the model themselves: a parent that only hands out work never needs it.


def _play_day(
    scenario: Scenario, day: str, state: dict[str, Any] | None, period_tables: bool
) -> Entry:
    from sim.execution.playing import play_day
    from sim.model import MarketModel

    with closing(MarketModel(scenario, first_day=date.fromisoformat(day), state=state)) as model:
        entry = play_day(model)
    if not period_tables:
        for name in PERIOD_TABLES:
            entry.tables.pop(name, None)
    return entry


def _analyse(scenario: Scenario, kind: str) -> Entry:
    from sim.stability import find_deviations, find_equilibrium

    day = {"date": scenario.dates[0].isoformat()}
    if kind == "deviate":
        table, rows = (
            "deviations",
            find_deviations(scenario).tables["deviations"].to_dict("records"),
        )
    else:
        summary = find_equilibrium(scenario).summary
        table, rows = "equilibria", _equilibrium_rows(summary)
        rows = [row | _welfare_basis(scenario, summary) for row in rows]
    return Entry(ANALYSIS, {table: [row_of(table, row | day) for row in rows]})


def _welfare_basis(scenario: Scenario, summary: dict[str, Any]) -> dict[str, float | None]:
    """With this, the equilibrium's welfare can be put at another value of lost load."""
    shed = "real_time_shed_mwh" if scenario.settings.market.real_time else "shed_mwh"
    return {
        VALUE: scenario.rules.price_cap,
        "load_mwh": sum(valued_load(scenario, scenario.dates[0])),
        "shed_mwh": summary["solution"]["metrics"].get(shed),
        "truthful_shed_mwh": summary["truthful"].get(shed),
    }


def _equilibrium_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Each agent's likeliest offer. Where there is no equilibrium, there is no outcome."""
    solution = summary["solution"]
    shared = summary | solution | solution["metrics"]
    for name in ("consumer_cost", "mean_price"):
        ends = solution["range"][name] if solution["range"] else (None, None)
        shared |= dict(zip((f"{name}_low", f"{name}_high"), ends, strict=True))
    rows = []
    for agent, gain in solution["gains"].items():
        offer = max(solution["strategies"][agent], key=lambda offer: offer["probability"])
        levers = dict.fromkeys(("slope", "markup", "withhold")) if "hourly" in offer else {}
        profit = None if solution["kind"] == "none" else solution["profits"][agent]
        rows.append(shared | offer | levers | {"agent": agent, "profit": profit, "gain": gain})
    return rows
