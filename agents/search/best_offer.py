"""The search for one agent's best offer: given offers, then boxes, scans and a local finish.

The search never clears a market. It is a generator that yields batches of offers and is sent
their trials, so its caller decides how to cache them and where to clear them, and the result
cannot depend on either.
"""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np

from agents.search.boxes import FAILED, Boxes, Trial
from agents.search.fitting import fitted_peak, vertex
from agents.search.offer_space import STEPS, OfferSpace, Point, apart, snapped
from market.offers import Offer

T = TypeVar("T")
Asking = Generator[list[Offer], list[Trial], T]

ROUNDING = 1e-8  # of the money at stake: a smaller gain is floating-point error
APART = STEPS // 16  # two offers so far apart belong to different peaks


@dataclass(frozen=True)
class Effort:
    budget: int  # offers to try, at most, besides the current one
    precision: float  # $: a smaller rise in profit is not worth a try
    thorough: bool = True  # if not, it only improves on the offers that it is given
    stride: int = 1  # only multiples of this many lattice steps are tried
    at_once: int = 2  # boxes that are split in one batch


@dataclass(frozen=True)
class Response:
    """The best offer found. It is the current one unless another earns more."""

    offer: Offer
    tried: dict[Offer, float]  # profits, the current offer's included


def best_offer(
    space: OfferSpace,
    current: Offer,
    effort: Effort,
    rng: np.random.Generator,
    hints: Sequence[Offer] = (),
) -> Asking[Response]:
    """`hints` are offers worth trying first."""
    return _Search(space, current, effort).run(rng, hints)


def answered(search: Asking[T], trials: Callable[[list[Offer]], list[Trial]]) -> T:
    """Runs a search to its end, in this process."""
    try:
        batch = next(search)
        while True:
            batch = search.send(trials(batch))
    except StopIteration as finished:
        return finished.value


def landmarks(space: OfferSpace, current: Offer) -> list[Offer]:
    """Five levels of each lever, with the others unchanged, and the corners of the ranges."""
    start, levels = space.point(current), range(0, STEPS + 1, STEPS // 4)
    lines = [_moved(start, lever, level) for lever in range(len(start)) for level in levels]
    corners = product((0, STEPS), repeat=len(start))
    return list(dict.fromkeys(map(space.offer, (*lines, *corners))))


def peaks(
    space: OfferSpace, profits: Mapping[Offer, float], count: int, spacing: int
) -> list[Offer]:
    """The most profitable offers that lie at least `spacing` lattice steps from each other."""
    found: dict[Offer, Point] = {}
    for offer in sorted(profits, key=profits.__getitem__, reverse=True):
        if len(found) == count or profits[offer] == FAILED:
            break
        point = space.point(offer)
        if all(apart(point, other) >= spacing for other in found.values()):
            found[offer] = point
    return list(found)


class _Search:
    def __init__(self, space: OfferSpace, current: Offer, effort: Effort) -> None:
        self.space, self.current, self.effort = space, current, effort
        self.start = self.snap(space.point(current))
        self.levers = range(len(self.start))
        self.tried: dict[Offer, Trial] = {}
        self.trials: dict[Point, Trial] = {}
        self.best, self.limit = self.start, effort.budget

    def run(self, rng: np.random.Generator, hints: Sequence[Offer]) -> Asking[Response]:
        (self.tried[self.current],) = yield [self.current]
        self.limit = max(self.limit, len(hints) + 1)
        yield from self.probe([self.start, *(self.snap(self.space.point(h)) for h in hints)])
        if self.start:
            yield from self.explore(rng)
        offer = self.space.offer((yield from self.simplest()))
        profits = {offer: trial.profit for offer, trial in self.tried.items()}
        is_better = profits[offer] > profits[self.current] + self.effort.precision / 20
        return Response(offer if is_better else self.current, profits)

    def explore(self, rng: np.random.Generator) -> Asking[None]:
        """A stage that ends early leaves its share of the budget to the later ones."""
        boxes = Boxes(len(self.start), self.effort.stride, self.trials)
        stages = [(0.25, self.split(boxes)), (1.0, self.climb_best())]
        if self.effort.thorough:
            stages = [
                (0.4, self.split(boxes)),
                (0.55, self.scan(rng)),
                (0.8, self.climb_best()),
                (0.92, self.climb_others()),
                (0.92, self.split(boxes)),
                (1.0, self.climb_best()),
                (1.0, self.split(boxes)),
            ]
        spent = len(self.tried) - 1
        room = self.effort.budget - spent - (len(self.start) - 1)  # the rest is for `simplest`
        for share, stage in stages:
            self.limit = spent + round(share * room)
            yield from stage
        self.limit = self.effort.budget

    def probe(self, points: Iterable[Point]) -> Asking[None]:
        """Tries as many of the points as the limit allows, in their order."""
        offers = {point: self.space.offer(point) for point in points if point not in self.trials}
        new = [offer for offer in dict.fromkeys(offers.values()) if offer not in self.tried]
        if new := new[: max(self.limit + 1 - len(self.tried), 0)]:
            self.tried.update(zip(new, (yield new), strict=True))
        self.trials.update({p: self.tried[o] for p, o in offers.items() if o in self.tried})
        self.best = self.best_of([self.best, *offers])

    def split(self, boxes: Boxes) -> Asking[None]:
        def to_beat() -> float:
            top, now = self.profit(self.best), self.tried[self.current].profit
            gain = top - now if now > FAILED else 0.0
            return top + max(self.effort.precision, 0.005 * gain)

        return boxes.search(self.probe, to_beat, self.effort.at_once)

    def scan(self, rng: np.random.Generator) -> Asking[None]:
        """Along each lever through the best offer. This finds what the boxes' hope overlooks."""
        count = (self.effort.budget // 8) // len(self.start)
        for lever in reversed(self.levers):
            levels = (np.arange(count) + rng.random()) * STEPS / max(count, 1)
            yield from self.probe([self.snap(_moved(self.best, lever, at)) for at in levels])

    def climb_best(self) -> Asking[None]:
        yield from self.climb(self.best)

    def climb_others(self) -> Asking[None]:
        profits = {offer: trial.profit for offer, trial in self.tried.items()}
        for offer in peaks(self.space, profits, 3, 3 * APART)[1:]:
            if profits[offer] < self.profit(self.best) - self.effort.precision:
                yield from self.climb(self.snap(self.space.point(offer)))

    def climb(self, centre: Point) -> Asking[None]:
        """Compass search, which copes with jumps, sped up by curve fits where profit is smooth."""
        if self.profit(centre) == FAILED:
            return
        stride, precision = self.effort.stride, self.effort.precision
        steps = {lever: self.first_step(centre, lever) for lever in self.levers}
        calm: set[int] = set()  # levers that had nothing to offer at the last step
        while steps:
            steps = {lever: max(step // stride, 1) * stride for lever, step in steps.items()}
            sides = {
                lever: [
                    self.snap(_moved(centre, lever, centre[lever] + way)) for way in (-step, step)
                ]
                for lever, step in steps.items()
            }
            around = [point for pair in sides.values() for point in pair]
            yield from self.probe(around)
            if not all(point in self.trials for point in around):
                return
            guesses = self.guesses(centre, sides, steps)
            yield from self.probe(guesses)
            best = self.best_of([centre, *around, *guesses])
            for lever, step in list(steps.items()):
                moved = abs(best[lever] - centre[lever])
                changes = [
                    abs(self.profit(p) - self.profit(centre)) for p in sides[lever] if p != centre
                ]
                at_edge = len(changes) == 1 and not moved
                is_calm = not moved and (at_edge or min(changes) < precision)
                if not moved and (
                    step == stride or max(changes) < precision or (is_calm and lever in calm)
                ):
                    del steps[lever]
                else:
                    steps[lever] = step // 8 if at_edge else max(min(moved, 2 * step), step // 4)
                calm = calm | {lever} if is_calm else calm - {lever}
            centre = best

    def first_step(self, centre: Point, lever: int) -> int:
        """Half the way to the nearest level of this lever that is known to pay otherwise."""
        distances = (
            abs(point[lever] - centre[lever])
            for point in self.trials
            if point[lever] != centre[lever]
            and apart(point, centre) == abs(point[lever] - centre[lever])
        )
        return min(min(distances, default=STEPS) // 2, APART)

    def guesses(
        self, centre: Point, sides: dict[int, list[Point]], steps: dict[int, int]
    ) -> list[Point]:
        """Where a parabola along each lever peaks, and where a quadratic in all of them does."""
        top: list[float] = list(centre)
        for lever, (below, above) in sides.items():
            line = (below, centre, above)
            profits = [self.profit(point) for point in line]
            if max(profits) - min(profits) > self.effort.precision / 20:
                top[lever] = vertex([point[lever] for point in line], profits)
        found = [self.snap(top)]
        if len(steps) > 1:
            profits_at = {point: trial.profit for point, trial in self.trials.items()}
            found.append(
                self.snap(fitted_peak(profits_at, centre, max(steps.values()), list(steps)))
            )
        return found

    def simplest(self) -> Asking[Point]:
        """Puts back each lever that adds nothing, so that the deviation shows what works."""
        best, enough = self.best, self.profit(self.best) - self.effort.precision / 20
        for lever in reversed(self.levers):
            plainer = _moved(best, lever, self.start[lever])
            yield from self.probe([plainer])
            if self.profit(plainer) >= enough > FAILED:
                best = plainer
        return self.best if self.profit(self.best) > enough + self.effort.precision else best

    def profit(self, point: Point) -> float:
        return self.trials[point].profit if point in self.trials else FAILED

    def best_of(self, points: Sequence[Point]) -> Point:
        """The first, unless another pays noticeably more."""
        top = max(points, key=self.profit)
        return (
            top
            if self.profit(top) > self.profit(points[0]) + self.effort.precision / 20
            else points[0]
        )

    def snap(self, steps: Iterable[float]) -> Point:
        return snapped(steps, self.effort.stride)


def _moved(point: Point, lever: int, to: int) -> Point:
    return (*point[:lever], to, *point[lever + 1 :])
