"""Answers a plan's requests: from the cache, or by clearing the market on the workers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from time import perf_counter

from agents.search.plans import Plan, T
from agents.search.requests import RESEEDED, Answer, Failure, Request, clear_all
from agents.strategies import Game
from sim.results.earlier_answers import with_todays_welfare
from sim.search import journal
from sim.workers import Pool

TIGHTER = 0.01  # times the scenario's gap
BUNDLE, BUNDLE_SECONDS = 8, 0.05  # in one task, at most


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
        self._games = _ways_to_solve(game, recheck_time_limit)
        self._shared = self._pool.share(self._games)
        self._checkpoint = checkpoint
        self._progress = progress
        saved = journal.load(checkpoint) if checkpoint else {}
        self._cache = {
            request: whole
            for request, answer in saved.items()
            if _can_guide(request, answer) and (whole := with_todays_welfare(answer, game))
        }
        self.answers: dict[Request, Answer] = {}  # those asked for, cached or not
        self._cleared, self._seconds = 0, BUNDLE_SECONDS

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
        began, cleared = perf_counter(), self._clear(wanted)
        for request in new:
            answer = self._cache.pop(request, None)
            if answer is None:
                answer = next(cleared)
                if self._checkpoint:
                    journal.append(self._checkpoint, request, answer)
            self.answers[request] = answer
            if self._progress:
                self._progress()
        self._cleared += len(wanted)
        self._seconds += (perf_counter() - began) * min(self._pool.size, len(wanted))
        return [self.answers[request] for request in batch]

    def _clear(self, wanted: list[Request]) -> Iterator[Answer]:
        """Handing over a task takes milliseconds, so quick clearings go in bundles, and a lone
        one stays here. Slow ones go singly, or workers would wait at the end of a batch."""
        quick = round(BUNDLE_SECONDS * self._cleared / self._seconds)
        if self._pool.is_serial or (quick and len(wanted) == 1 and self._pool.is_local):
            return (clear_all(self._games, [request])[0] for request in wanted)
        size = max(min(len(wanted) // (4 * self._pool.size) + 1, quick, BUNDLE), 1)
        bundles = (wanted[first : first + size] for first in range(0, len(wanted), size))
        return chain.from_iterable(self._pool.map(clear_all, bundles, self._shared))


def _can_guide(request: Request, answer: Answer) -> bool:
    """Before format 4, a checkpoint lacks the sales that a search needs of its quick clearings."""
    return request.solve != "quick" or isinstance(answer, Failure) or bool(answer.sales)


def _ways_to_solve(game: Game, time_limit: float) -> dict[str, Game]:
    options = replace(game.options, explain=False)  # it takes long, and changes no figure
    tight = replace(
        options, gap=options.gap * TIGHTER, time_limit=min(options.time_limit, time_limit)
    )
    quick = replace(game, options=replace(options, prove=False))
    return {
        "usual": replace(game, options=options),
        "quick": quick,
        "relaxed": replace(quick, rules=replace(game.rules, commitment="linear")),
        "tight": replace(game, options=tight),
        "reversed": replace(game, options=replace(options, reverse=True)),
        **{
            solve: replace(game, options=replace(quick.options, commitment_seed=seed))
            for seed, solve in enumerate(RESEEDED, start=1)
        },
    }
