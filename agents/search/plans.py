"""Searches as plans: generators that ask for batches of clearings and are sent the answers.

Plans run side by side, which keeps workers busy. A plan's course depends on its answers alone,
so it is the same on any number of workers, and replaying saved answers resumes it.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from itertools import islice
from typing import TypeVar

from agents.search.game import Payoff
from agents.search.mixtures import Draws, Mixtures, Offers, combinations
from agents.search.requests import Answer, Failure, Request, Solve, expectation
from market.outcome import ClearingError

T = TypeVar("T")
Q = TypeVar("Q")
A = TypeVar("A")

Plan = Generator[list[Request], list[Answer], T]


def ask(offers: Offers, solve: Solve = "usual") -> Plan[Answer]:
    (answer,) = yield [Request.of(offers, solve)]
    return answer


def expect(draws: Draws, solve: Solve = "usual", held: Sequence[str] = ()) -> Plan[Answer]:
    """The expected outcome. There is none if any of the draws does not clear. `held` has a
    commitment for each draw."""
    codes = held or [""] * len(draws)
    answers = yield [Request.of(o, solve, code) for (o, _), code in zip(draws, codes, strict=True)]
    return expectation(answers, [chance for _, chance in draws])


def together(plans: Iterable[Plan[T]]) -> Plan[list[T]]:
    """Runs the plans in step, merging their batches. Returns their results, in order."""
    running = dict(enumerate(plans))
    results: dict[int, T] = {}
    replies: dict[int, list[Answer]] = {}
    while True:
        batches = {}
        for index, plan in list(running.items()):
            try:
                batches[index] = plan.send(replies[index]) if index in replies else next(plan)
            except StopIteration as finished:
                results[index] = finished.value
                del running[index]
        if not running:
            return [results[index] for index in sorted(results)]
        answers = iter((yield [request for batch in batches.values() for request in batch]))
        replies = {index: list(islice(answers, len(batch))) for index, batch in batches.items()}


def must_clear(mixtures: Mixtures, solve: Solve = "usual") -> Plan[Payoff]:
    answer = yield from expect(combinations(mixtures), solve)
    if isinstance(answer, Failure):
        raise ClearingError(answer.cause)
    return answer


class Meter:
    """Counts the different requests of the plans that it watches."""

    def __init__(self) -> None:
        self._seen: set[Request] = set()

    @property
    def spent(self) -> int:
        return len(self._seen)

    def counting(self, plan: Plan[T]) -> Plan[T]:
        def counted(batch: list[Request]) -> Plan[list[Answer]]:
            self._seen.update(batch)
            return (yield batch)

        return driven(plan, counted)


def driven(search: Generator[Q, A, T], answer: Callable[[Q], Plan[A]]) -> Plan[T]:
    """Runs a search whose every question is answered by a plan."""
    try:
        question = next(search)
        while True:
            question = search.send((yield from answer(question)))
    except StopIteration as finished:
        return finished.value
