"""Searches as plans: generators that ask for batches of clearings and are sent the answers.

Plans run side by side, which keeps workers busy. A plan's course depends on its answers alone,
so it is the same on any number of workers, and replaying saved answers resumes it.
"""

from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Literal, TypeVar

from agents.strategies import Payoff
from market.offers import Offer

T = TypeVar("T")

Offers = Mapping[str, Offer]
Solve = Literal[
    "usual",  # at the scenario's own solver settings, as `run` would clear it
    "tight",  # at a tighter gap
    "reversed",  # with buses, lines, units and stores handed to the solvers in the opposite order
]


@dataclass(frozen=True)
class Request:
    offers: tuple[tuple[str, Offer], ...]
    solve: Solve

    @classmethod
    def of(cls, offers: Offers, solve: Solve = "usual") -> "Request":
        untruthful = ((agent, offer) for agent, offer in offers.items() if offer != Offer())
        return cls(tuple(sorted(untruthful, key=lambda item: item[0])), solve)


@dataclass(frozen=True)
class Failure:
    """The market did not clear."""

    cause: str


Answer = Payoff | Failure
Plan = Generator[list[Request], list[Answer], T]


def ask(offers: Offers) -> Plan[Answer]:
    (answer,) = yield [Request.of(offers)]
    return answer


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
