"""Answers a plan's requests: from the cache, or by clearing the market on the workers."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from pathlib import Path

from agents.strategies import Game
from market.outcome import ClearingError
from sim.stability import journal
from sim.stability.plans import Answer, Failure, Plan, Request, T
from sim.workers import Pool

TIGHTER = 0.01  # times the scenario's gap
BUNDLE = 8  # requests in one task, at most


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
        saved = journal.load(checkpoint) if checkpoint else {}
        self._cache = {r: whole for r, answer in saved.items() if (whole := _whole(answer, game))}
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
        wanted = [request for request in new if request not in self._cache]
        # Handing a task to a worker costs about as much as a quick clearing does.
        size = min(len(wanted) // (4 * self._pool.size) + 1, 1 if self._pool.is_serial else BUNDLE)
        bundles = (wanted[first : first + size] for first in range(0, len(wanted), size))
        cleared = chain.from_iterable(self._pool.map(_clear_all, bundles, self._games))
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


def _whole(answer: Answer, game: Game) -> Answer | None:
    """Format 1 lacks the cost to all consumers. With DSOs or shed load, the day clears again."""
    if isinstance(answer, Failure) or "total_consumer_cost" in answer.metrics:
        return answer
    if game.days[0].dsos or answer.metrics["shed_mwh"]:
        return None
    total = {"total_consumer_cost": answer.metrics["consumer_cost"]}
    return replace(answer, metrics=answer.metrics | total)


def _clear_all(games: dict[str, Game], requests: list[Request]) -> list[Answer]:
    return [_clear(games[request.solve], request) for request in requests]


def _clear(game: Game, request: Request) -> Answer:
    try:
        return game.payoff(dict(request.offers))
    except ClearingError as error:
        return Failure(str(error))


def _ways_to_solve(game: Game, time_limit: float) -> dict[str, Game]:
    options = replace(game.options, explain=False)  # it takes long, and changes no figure
    tight = replace(
        options, gap=options.gap * TIGHTER, time_limit=min(options.time_limit, time_limit)
    )
    return {
        "usual": replace(game, options=options),
        "quick": replace(game, options=replace(options, prove=False)),
        "tight": replace(game, options=tight),
        "reversed": replace(game, options=replace(options, reverse=True)),
    }
