"""Mixed strategies: each agent draws its offer, independently of the others."""

from collections.abc import Mapping
from itertools import product
from math import prod

import numpy as np
from scipy.optimize import nnls

from market.offers import AnyOffer

_CONSIDERED = 500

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


def representatives(mixtures: Mixtures, most: int) -> Draws:
    """A few of the combinations, weighted so that each agent, and each pair, plays nearly as it
    should."""
    draws = combinations(mixtures)
    if len(draws) <= most:
        return draws
    draws = sorted(draws, key=lambda drawn: -drawn[1])[:_CONSIDERED]
    chances = np.array([chance for _, chance in draws])
    picks = np.array([[list(mixtures[a]).index(o) for a, o in d.items()] for d, _ in draws])
    shared = (picks[:, None] == picks).sum(axis=2)
    alike = np.exp(0.5 * (shared - len(mixtures)))
    wanted = alike @ chances / chances.sum()
    left, weights = wanted.copy(), chances
    chosen: list[int] = []
    for _ in range(most):  # kernel herding, with the weights fitted again at each step
        left[chosen] = -np.inf
        chosen.append(int(left.argmax()))
        root = np.linalg.cholesky(alike[np.ix_(chosen, chosen)])
        weights = nnls(root.T, np.linalg.solve(root, wanted[chosen]))[0]
        left = wanted - alike[:, chosen] @ weights
    return [(draws[n][0], w / weights.sum()) for n, w in zip(chosen, weights, strict=True) if w > 0]
