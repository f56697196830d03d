"""Offers that leave a commitment short by a hair.

Shedding a hair of load is cheaper than starting another unit, and it puts the price at the cap.
The band of withholding that does so is too narrow for a scan, and a relaxation does not have it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import astuple, replace

import numpy as np

from agents.search.game import Game
from agents.search.mixtures import Offers
from agents.search.offer_space import OfferSpace
from market.commitment.solve import Commitment
from market.offers import Offer, with_offers

_HAIR = 1e-5  # of the agent's capacity


def brinks(
    game: Game, agent: str, space: OfferSpace, rivals: Offers, commitments: Mapping[Offer, str]
) -> Iterator[Offer]:
    """For each commitment and period, least withholding first. Each keeps the lowest offer that
    led to its commitment. Lines and stores are left out, so these are guesses."""
    day, (low, high) = with_offers(game.days[0], rivals), space.ranges.withhold
    units = day.all_units
    load = day.demand().sum(axis=1)
    for code in dict.fromkeys(commitments.values()):
        offer = min((o for o in commitments if commitments[o] == code), key=astuple)
        on = Commitment.from_code(code, day).on
        mw = np.array([unit.max_mw.clip(0, 1e9) * on.get(unit.name, 1.0) for unit in units])
        own = mw[[unit.owner == agent for unit in units]].sum(axis=0)
        shares = ((mw.sum(axis=0) - load) / np.maximum(own, 1e-9))[: day.kept]
        for share in np.sort(shares) + _HAIR:
            if low < share <= high:
                yield space.offer(space.point(replace(offer, withhold=float(share))))
