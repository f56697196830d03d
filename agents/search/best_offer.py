"""The search for one agent's best offer: a global scan, then local refinement.

The search never clears a market. It is a generator that yields batches of offers and is sent
their profits, so its caller decides how to cache them and where to clear them, and the result
cannot depend on either.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import inf
from typing import TypeVar

import numpy as np

from agents.search.fitting import fitted_peak
from agents.search.offer_space import STEPS, OfferSpace, Point, apart
from market.offers import Offer

T = TypeVar("T")
Asking = Generator[list[Offer], list[float], T]

FAILED = -inf  # the profit to send for an offer that does not clear
ROUNDING = 1e-8  # of the money at stake: a smaller gain is floating-point error
SCAN_SHARE = 0.45
GUIDED_BUDGET = 52  # offers that a search with a rough model can use well
PEAKS = 3  # how many of the scan's local maxima are refined


@dataclass(frozen=True)
class Effort:
    budget: int  # offers to try, at most, besides the current one
    finest: int = 1  # refinement stops at this many lattice steps
    stride: int = 1  # only multiples of this many lattice steps are tried
    thorough: bool = True

    @classmethod
    def full(cls, small_game: bool, budget: int | None = None) -> "Effort":
        return cls(budget or 120) if small_game else cls(budget or 52, finest=STEPS // 512)

    @classmethod
    def guided(cls, budget: int | None = None, thorough: bool = True) -> "Effort":
        budget = budget or GUIDED_BUDGET
        return cls(budget if thorough else max(budget // 8, 4), STEPS // 512, thorough=thorough)

    @classmethod
    def quick(cls, small_game: bool, full_budget: int | None = None) -> "Effort":
        """For one of many successive responses, each of which builds on the last."""
        budget = max(cls.full(small_game, full_budget).budget // 3, 4)
        return cls(budget, finest=1 if small_game else STEPS // 128, thorough=False)


@dataclass(frozen=True)
class Response:
    """The best offer found. It is the current one unless another earns more."""

    offer: Offer
    profit: float
    current_profit: float
    tried: dict[Offer, float]  # the current offer included

    @property
    def gain(self) -> float:
        return self.profit - self.current_profit if self.profit > self.current_profit else 0.0


def best_offer(
    space: OfferSpace,
    current: Offer,
    effort: Effort,
    rounding: float,
    rng: np.random.Generator,
    hints: Sequence[Offer] = (),
) -> Asking[Response]:
    """Gains of up to `rounding` $ count as none. `hints` are offers worth trying first."""
    return Search(space, current, effort, rounding).run(rng, hints)


class Search:
    def __init__(self, space: OfferSpace, current: Offer, effort: Effort, rounding: float) -> None:
        self.space, self.current, self.effort, self.rounding = space, current, effort, rounding
        self.start = self.snap(space.point(current))
        self.tried: dict[Offer, float] = {}
        self.profits: dict[Point, float] = {}

    def run(self, rng: np.random.Generator, hints: Sequence[Offer]) -> Asking[Response]:
        (self.tried[self.current],) = yield [self.current]
        yield from self.explore(rng, hints)
        return (yield from self.response())

    def explore(self, rng: np.random.Generator, hints: Sequence[Offer]) -> Asking[None]:
        scan, spacing = self.scan(rng)
        hinted = [self.snap(self.space.point(offer)) for offer in hints]
        yield from self.probe([self.start, *hinted, *scan], spare=self.spare)
        for peak in self.peaks(spacing):
            yield from self.climb(peak, spacing // (4 if peak == self.start else 2))

    def response(self) -> Asking[Response]:
        best = yield from self.simplify(self.best_of(self.profits))
        offer, staying = self.space.offer(best), self.tried[self.current]
        if self.tried[offer] <= staying + self.rounding:
            offer = self.current
        return Response(offer, self.tried[offer], staying, self.tried)

    @property
    def spare(self) -> int:
        """Tries held back for `simplify`."""
        return max(len(self.start) - 1, 0)

    def probe(self, points: Iterable[Point], spare: int = 0) -> Asking[None]:
        """Learns the profit at as many of the points as the budget allows, in their order."""
        offers = {point: self.space.offer(point) for point in points}
        new = [offer for offer in dict.fromkeys(offers.values()) if offer not in self.tried]
        new = new[: max(self.effort.budget + 1 - spare - len(self.tried), 0)]
        if new:
            self.tried.update(zip(new, (yield new), strict=True))
        self.profits.update({p: self.tried[o] for p, o in offers.items() if o in self.tried})

    def scan(self, rng: np.random.Generator) -> tuple[list[Point], int]:
        """Each lever alone, then the corners, then a Latin hypercube. Also the lines' spacing."""
        levers = len(self.start)
        size = int(self.effort.budget * SCAN_SHARE)
        on_each_line = size / 2 if levers <= 1 else (size + 3) / (2 * levers)
        spacing = STEPS // next(n for n in (32, 16, 8, 4, 2) if n <= max(on_each_line * 1.2, 2))
        points = [
            self.moved(self.start, lever, step)
            for lever in range(levers)
            for step in range(0, STEPS + 1, spacing)
        ]
        if levers > 1:
            points = list(dict.fromkeys(points))
            corners = [c for c in product((STEPS, 0), repeat=levers) if c not in points]
            points += corners[: max(size + 1 - len(points), 1)]
            count = max(size + 1 - len(points), 0)
            cells = np.column_stack([rng.permutation(count) for _ in range(levers)])
            points += map(self.snap, (cells + rng.random(cells.shape)) / max(count, 1) * STEPS)
        return points, max(spacing, self.effort.stride)

    def peaks(self, spacing: int) -> list[Point]:
        """The best scanned points that no neighbour beats."""
        peaks: list[Point] = []
        for point in sorted(self.profits, key=lambda p: -self.profits[p]):
            near = [other for other in self.profits if apart(point, other) <= spacing]
            beaten = any(self.beats(other, point) or other in peaks for other in near)
            if not beaten and self.profits[point] > FAILED:
                peaks.append(point)
        return peaks[:PEAKS]

    def climb(self, centre: Point, step: int) -> Asking[None]:
        """Compass search, which copes with jumps, sped up by curve fits where profit is smooth."""
        stride = self.effort.stride
        finest = max(self.effort.finest, stride)
        streak = 0
        while True:
            step = max(step // stride * stride, finest)
            sides = [
                (self.moved(centre, lever, at - step), self.moved(centre, lever, at + step))
                for lever, at in enumerate(centre)
            ]
            around = [point for pair in sides for point in pair]
            yield from self.probe(around, self.spare)
            if not all(point in self.profits for point in around):
                return
            guesses = [self.snap(self.vertex(centre, i, *pair) for i, pair in enumerate(sides))]
            if len(centre) > 1:
                guesses.append(self.snap(fitted_peak(self.profits, centre, step)))
            yield from self.probe(guesses, self.spare)
            best = self.best_of([centre, *around, *guesses])
            if best == centre and step == finest:
                return
            streak = streak + 1 if apart(best, centre) >= step else 0
            if not streak:
                step //= 4 if best == centre else 8
            elif streak > 2:
                step *= 2
            centre = best

    def vertex(self, centre: Point, lever: int, below: Point, above: Point) -> float:
        """Where profit peaks along one lever, judged from three points."""
        x = [point[lever] for point in (below, centre, above)]
        y = [self.profits[point] for point in (below, centre, above)]
        if x[0] < x[1] < x[2] and min(y) > FAILED and self.rounding / 100 < max(y) - min(y):
            left, right = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
            if left > right:
                top = (x[0] + x[1] + (x[2] - x[0]) * left / (left - right)) / 2
                return min(max(top, x[0]), x[2])
        return self.best_of([centre, below, above])[lever]

    def simplify(self, best: Point) -> Asking[Point]:
        """Puts back each lever that adds nothing, so that the deviation shows what works."""
        top = self.profits[best]
        for lever in reversed(range(len(best))):
            plainer = self.moved(best, lever, self.start[lever])
            yield from self.probe([plainer])
            if self.profits.get(plainer, FAILED) >= top - self.rounding > FAILED:
                best = plainer
        return best

    def beats(self, one: Point, other: Point) -> bool:
        return self.profits[one] > self.profits[other] + self.rounding / 100

    def best_of(self, points: Iterable[Point]) -> Point:
        """The most profitable of those tried; the first among equals."""
        best, *others = (point for point in points if point in self.profits)
        for point in others:
            if self.beats(point, best):
                best = point
        return best

    def moved(self, point: Point, lever: int, to: float) -> Point:
        return self.snap(to if i == lever else at for i, at in enumerate(point))

    def snap(self, steps: Iterable[float]) -> Point:
        stride = self.effort.stride
        return tuple(min(max(round(step / stride) * stride, 0), STEPS) for step in steps)
