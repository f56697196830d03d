"""What a search asks to have cleared. This is all that a worker has to import."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from agents.search.boxes import FAILED, Trial
from agents.search.game import Game, Payoff
from agents.search.mixtures import Offers
from market.offers import AnyOffer, Offer
from market.outcome import ClearingError

Solve = Literal[
    "usual",  # at the scenario's own solver settings, as `run` would clear it
    "quick",  # the same outcome, verified, but with no bound on the operator's payment
    "relaxed",  # likewise, with a linear commitment in place of the integer one
    "tight",  # at a tighter gap
    "reversed",  # with buses, lines, units and stores handed to the solvers in the opposite order
    "seed 1",  # these three lead to other commitments within the same gap
    "seed 2",
    "seed 3",
]
RESEEDED: tuple[Solve, ...] = ("seed 1", "seed 2", "seed 3")


@dataclass(frozen=True)
class Request:
    offers: tuple[tuple[str, AnyOffer], ...]
    solve: Solve
    commitment: str = ""  # the code of the offers' own, which a recheck of their prices keeps

    @classmethod
    def of(cls, offers: Offers, solve: Solve = "usual", commitment: str = "") -> "Request":
        untruthful = ((agent, offer) for agent, offer in offers.items() if offer != Offer())
        return cls(tuple(sorted(untruthful, key=lambda item: item[0])), solve, commitment)


@dataclass(frozen=True)
class Failure:
    """The market did not clear."""

    cause: str


Answer = Payoff | Failure


def expectation(answers: Sequence[Answer], chances: Sequence[float]) -> Answer:
    """There is none if any of the draws does not clear."""
    payoffs = [answer for answer in answers if isinstance(answer, Payoff)]
    if len(payoffs) < len(answers):
        return next(answer for answer in answers if isinstance(answer, Failure))
    return Payoff.expected(payoffs, chances)


def trial_of(game: Game, agent: str, answers: Sequence[Answer], chances: Sequence[float]) -> Trial:
    payoffs = [answer for answer in answers if isinstance(answer, Payoff)]
    if len(payoffs) < len(answers):
        return Trial(FAILED)
    mwh, price = np.stack([game.sales.of(agent, payoff.sales) for payoff in payoffs], axis=1)
    profit = sum(p * payoff.profits[agent] for p, payoff in zip(chances, payoffs, strict=True))
    return Trial(profit, (mwh * np.array(chances)[:, None]).ravel(), price.ravel())


def clear_all(games: dict[str, Game], requests: list[Request]) -> list[Answer]:
    return [answer_to(games[request.solve], request) for request in requests]


def answer_to(game: Game, request: Request) -> Answer:
    try:
        return game.payoff(dict(request.offers), request.commitment)
    except ClearingError as error:
        return Failure(str(error))
