"""The search for an offer for each unit and period.

Periods hardly depend on each other, so one clearing tries a different offer in each of them, and
each period keeps what paid best there. Stores do link periods, so only a whole day's profit
decides which offer wins.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import astuple

import numpy as np

from agents.search.offer_space import LEVERS, OfferSpace
from market.offers import AnyOffer, HourlyOffer, daily_part
from market.records import Array, Mask

# Is sent each offer's profit by period, which is minus infinity where it does not clear.
Asking = Generator[list[AnyOffer], list[Array], None]

_NARROWINGS = {True: 9, False: 5}  # halvings of the step, for a thorough search and a quick one


def hourly_offers(
    space: OfferSpace,
    units: Sequence[str],
    periods: int,
    known: Sequence[AnyOffer],
    cuts: int,
    thorough: bool,
) -> Asking:
    """Starts from the `known` offers, the best first. Scans cut each range into `cuts` steps."""
    search = _Hourly(space, units, periods, known[0])
    yield from search.keep_best([search.levers_of(offer) for offer in known], list(known))
    for moved in search.directions(thorough):
        yield from search.along(moved, cuts, _NARROWINGS[thorough])


class _Hourly:
    """Levers are by unit, period and lever."""

    def __init__(
        self, space: OfferSpace, units: Sequence[str], periods: int, first: AnyOffer
    ) -> None:
        self.units, self.periods, self.rest = units, periods, daily_part(first)
        self.open = np.isin(LEVERS, space.levers)
        self.low, self.high = np.array(astuple(space.ranges)).T
        self.levers, self.profit = self.levers_of(first), -np.inf

    def levers_of(self, offer: AnyOffer) -> Array:
        own = dict(offer.units) if isinstance(offer, HourlyOffer) else {}
        daily = [astuple(daily_part(offer))] * self.periods
        return np.clip([own.get(unit, daily) for unit in self.units], self.low, self.high)

    def offer(self, levers: Array) -> HourlyOffer:
        return HourlyOffer.of(dict(zip(self.units, levers, strict=True)), self.rest)

    def directions(self, thorough: bool) -> Iterator[Mask]:
        """The levers that move together: the price, then capacity; all units, then each alone."""
        everyone = np.ones((1, len(self.units)), bool)
        each = np.eye(len(self.units), dtype=bool)[: len(self.units) * (len(self.units) > 1)]
        kinds = [(1, 1, 0), (0, 0, 1), *[(0, 1, 0)] * thorough]
        for units in np.vstack([everyone, each]):
            for kind in dict.fromkeys(tuple(self.open & np.array(k, bool)) for k in kinds):
                if any(kind):
                    yield units[:, None, None] & np.array(kind)

    def along(self, moved: Mask, cuts: int, narrowings: int) -> Asking:
        def levers(share: Array) -> Array:
            return np.where(moved, self.low + share[:, None] * (self.high - self.low), self.levers)

        shares = np.linspace(0, 1, cuts + 1)[:, None] * np.ones(self.periods)
        step, every = 1 / cuts, np.arange(self.periods)
        for _ in range(narrowings + 1):
            profits = yield [self.offer(levers(share)) for share in shares]
            best, step = shares[np.argmax(profits, axis=0), every], step / 2
            shares = np.clip([best, best - step, best + step], 0, 1)
        yield from self.keep_best([self.levers, levers(best)])

    def keep_best(self, tried: list[Array], offers: list[AnyOffer] | None = None) -> Asking:
        """Takes each period from the levers that paid best there, if the day then pays most."""
        profits = yield offers or list(map(self.offer, tried))
        winners = np.argmax(profits, axis=0)
        joined = np.stack([tried[n][:, t] for t, n in enumerate(winners)], axis=1)
        profits = [*profits, *(yield [self.offer(joined)])]
        for levers, profit in zip([*tried, joined], np.sum(profits, axis=1), strict=True):
            if profit > self.profit:
                self.levers, self.profit = levers, profit
