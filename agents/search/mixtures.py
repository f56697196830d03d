"""Mixed strategies: each agent draws its offer, independently of the others."""

from collections.abc import Mapping
from itertools import product
from math import prod

from market.offers import AnyOffer

Offers = Mapping[str, AnyOffer]
Mixture = Mapping[AnyOffer, float]  # each offer's probability
Mixtures = Mapping[str, Mixture]
Draws = list[tuple[Offers, float]]  # with their probabilities


def pure(offers: Offers) -> dict[str, Mixture]:
    return {agent: {offer: 1.0} for agent, offer in offers.items()}


def playing(mixtures: Mixtures, agent: str, offer: AnyOffer) -> Mixtures:
    return {**mixtures, agent: {offer: 1.0}}


def likeliest(mixture: Mixture) -> AnyOffer:
    return max(mixture, key=mixture.__getitem__)


def is_pure(mixtures: Mixtures) -> bool:
    return all(len(mixture) == 1 for mixture in mixtures.values())


def combinations(mixtures: Mixtures) -> Draws:
    """Every way in which the draws can fall, with its probability."""
    return [
        (dict(zip(mixtures, (offer for offer, _ in drawn), strict=True)), prod(p for _, p in drawn))
        for drawn in product(*(mixture.items() for mixture in mixtures.values()))
    ]


def rivals_of(agent: str, mixtures: Mixtures) -> Mixtures:
    return {name: mixture for name, mixture in mixtures.items() if name != agent}
