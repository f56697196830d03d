"""Answers a plan's requests: from the cache, or by clearing the market on the workers."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from agents.strategies import Game
from market.outcome import ClearingError
from sim.stability import journal
from sim.stability.plans import Answer, Failure, Plan, Request, T
from sim.workers import Pool

TIGHTER = 0.01  # times the scenario's gap


class Evaluator:
    def __init__(
        self,
        game: Game,
        recheck_time_limit: float,
        pool: Pool | None = None,
        checkpoint: Path | None = None,
        progress: Callable[[], None] | None = None,
    ) -> None:
        self._pool = pool or Pool()
        self._games = self._pool.share(_ways_to_solve(game, recheck_time_limit))
        self._checkpoint = checkpoint
        self._progress = progress
        self._cache = journal.load(checkpoint) if checkpoint else {}
        self.answers: dict[Request, Answer] = {}  # those asked for, cached or not

    def run(self, plan: Plan[T]) -> T:
        try:
            batch = next(plan)
            while True:
                batch = plan.send(self._answer(batch))
        except StopIteration as finished:
            return finished.value

    def _answer(self, batch: list[Request]) -> list[Answer]:
        new = [request for request in dict.fromkeys(batch) if request not in self.answers]
        cleared = self._pool.map(_clear, [r for r in new if r not in self._cache], self._games)
        for request in new:
            answer = self._cache.pop(request, None)
            if answer is None:
                answer = next(cleared)
                if self._checkpoint:
                    journal.append(self._checkpoint, request, answer)
            self.answers[request] = answer
            if self._progress:
                self._progress()
        return [self.answers[request] for request in batch]


def _clear(games: dict[str, Game], request: Request) -> Answer:
    try:
        return games[request.solve].payoff(dict(request.offers))
    except ClearingError as error:
        return Failure(str(error))


def _ways_to_solve(game: Game, time_limit: float) -> dict[str, Game]:
    options = game.options
    tight = replace(
        options, gap=options.gap * TIGHTER, time_limit=min(options.time_limit, time_limit)
    )
    return {
        "usual": game,
        "tight": replace(game, options=tight),
        "reversed": replace(game, options=replace(options, reverse=True)),
    }
