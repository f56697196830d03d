"""What a search asks to have cleared. This is all that a worker has to import."""

from dataclasses import dataclass
from typing import Literal

from agents.search.game import Game, Payoff
from agents.search.mixtures import Offers
from market.offers import AnyOffer, Offer
from market.outcome import ClearingError

Solve = Literal[
    "usual",  # at the scenario's own solver settings, as `run` would clear it
    "quick",  # verified, but with no bound on the operator's payment, and no new commitment
    "tight",  # at a tighter gap
    "reversed",  # with buses, lines, units and stores handed to the solvers in the opposite order
]


@dataclass(frozen=True)
class Request:
    offers: tuple[tuple[str, AnyOffer], ...]
    solve: Solve
    commitment: str = ""  # the code of one to hold

    @classmethod
    def of(cls, offers: Offers, solve: Solve = "usual", commitment: str = "") -> "Request":
        untruthful = ((agent, offer) for agent, offer in offers.items() if offer != Offer())
        return cls(tuple(sorted(untruthful, key=lambda item: item[0])), solve, commitment)


@dataclass(frozen=True)
class Failure:
    """The market did not clear."""

    cause: str


Answer = Payoff | Failure


def clear_all(games: dict[str, Game], requests: list[Request]) -> list[Answer]:
    return [_clear(games[request.solve], request) for request in requests]


def _clear(game: Game, request: Request) -> Answer:
    try:
        return game.payoff(dict(request.offers), request.commitment)
    except ClearingError as error:
        return Failure(str(error))
