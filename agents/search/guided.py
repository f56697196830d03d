"""The search for a best offer where clearings are dear: a rough model says what to try.

The model's error is learned from the offers that were really cleared, and the search ends with
steps that ignore the model. Like the plain search it yields batches of offers, and is sent their
profits.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from agents.search.best_offer import FAILED, GUIDED_BUDGET, Asking, Effort, Response, Search
from agents.search.offer_space import STEPS, OfferSpace, Point
from market.offers import Offer
from market.records import Array

Model = Callable[[Array], Array]  # profits, for rows of slope, markup and withhold

_CUTS = {1: 64, 2: 12, 3: 5}  # of each range in the first scan, by the number of levers
_TRUSTED = 10  # offers that the model may choose
_LINE_CUTS = 6
_REACH = 0.5  # of a range: how far an error of the model is expected to hold
_DISTINCT = 0.12  # of a range


def guided_offer(
    space: OfferSpace,
    current: Offer,
    effort: Effort,
    rounding: float,
    model: Model,
    worthwhile: float,
    rng: np.random.Generator,
    hints: Sequence[Offer] = (),
) -> Asking[Response]:
    """An offer that promises less than `worthwhile` $ more than the best is not cleared."""
    return _Guided(space, current, effort, rounding, model, worthwhile).guided(rng, hints)


class _Guided(Search):
    def __init__(
        self,
        space: OfferSpace,
        current: Offer,
        effort: Effort,
        rounding: float,
        model: Model,
        worthwhile: float,
    ) -> None:
        super().__init__(space, current, effort, rounding)
        self.model, self.worthwhile = model, worthwhile
        self.rough: dict[Point, float] = {}

    @property
    def spare(self) -> int:
        return 0

    def guided(self, rng: np.random.Generator, hints: Sequence[Offer]) -> Asking[Response]:
        (self.tried[self.current],) = yield [self.current]
        yield from self.probe([self.start])
        if self.start:
            yield from self.probe(self.opening(hints))
            limit = min(self.effort.budget, _TRUSTED)
            while len(self.tried) <= limit and (points := self.promising()):
                yield from self.probe(points)
            if self.effort.thorough:
                yield from self.unguided()
            if self.effort.budget > GUIDED_BUDGET:
                yield from self.explore(rng, ())
        return (yield from self.response())

    def unguided(self) -> Asking[None]:
        """Scans each lever through the best offer, as far as the budget allows, and narrows in.
        Under the hybrid rules profit has teeth that no rough model knows of."""
        best, levers = self.best_of(self.profits), range(len(self.start))
        cuts = min((self.effort.budget - len(self.tried)) // (2 * len(levers)), _LINE_CUTS)
        step = STEPS // 48
        if cuts > 2:
            step = STEPS // (2 * cuts)
            for lever in reversed(levers):
                line = [self.moved(best, lever, STEPS * n // cuts) for n in range(cuts + 1)]
                yield from self.probe(line)
                best = self.best_of([*line, best])
        best, steps = self.best_of(self.profits), dict.fromkeys(levers, step)
        while steps and len(self.tried) <= self.effort.budget:
            for lever, step in list(steps.items()):
                sides = [self.moved(best, lever, best[lever] + way * step) for way in (-1, 1)]
                yield from self.probe(sides)
                changes = [self.profits.get(p, FAILED) - self.profits[best] for p in sides]
                if (better := self.best_of([best, *sides])) == best:
                    steps[lever] = step // (6 if best in sides else 2)
                best = better
                if (
                    max(map(abs, changes)) < self.worthwhile / 10
                    or steps[lever] < self.effort.finest
                ):
                    del steps[lever]

    def opening(self, hints: Sequence[Offer]) -> list[Point]:
        """The model's peaks and the hints. A thorough search also tries what the model may miss."""
        levers = range(len(self.start))
        cuts = range(0, STEPS + 1, STEPS // _CUTS[len(levers)])
        lines = [
            self.moved(self.start, lever, at)
            for lever in levers
            for at in range(0, STEPS + 1, STEPS // 24)
        ]
        self.estimate([*product(cuts, repeat=len(levers)), *lines, self.start])
        peaks = self.distinct(self.rough, 2)
        self.estimate(self.around(peaks, STEPS // 24))
        points = [
            *(self.snap(self.space.point(hint)) for hint in hints),
            *self.distinct(self.rough, len(peaks)),
        ]
        if "withhold" in self.space.levers:  # the model knows least about when load is shed
            points.append(self.moved(self.start, len(levers) - 1, STEPS))
        if self.effort.thorough:
            far = [STEPS * (at < STEPS / 2) for at in self.start]
            points += [tuple(far), *(self.moved(self.start, lever, far[lever]) for lever in levers)]
        return points

    def promising(self) -> list[Point]:
        """Where the corrected model is highest, and where it might be."""
        cleared = [point for point, profit in self.profits.items() if profit > FAILED]
        if not cleared:
            return []
        best = self.best_of(cleared)
        self.estimate(list(self.profits))
        for step in (STEPS // 24, STEPS // 96, STEPS // 480):
            expected, _ = self.corrected(cleared)
            self.estimate(self.around([max(expected, key=expected.__getitem__), best], step))
        found = []
        for scores in self.corrected(cleared)[: 1 + self.effort.thorough]:
            top = max(scores, key=scores.__getitem__)
            if scores[top] > self.profits[best] + self.worthwhile and top not in self.profits:
                found.append(top)
        return found

    def corrected(self, cleared: list[Point]) -> tuple[dict[Point, float], dict[Point, float]]:
        """The model plus its error, as a Gaussian process puts it; and that plus a deviation."""
        points, known = np.array(list(self.rough)), np.array(cleared)
        errors = np.array([self.profits[point] - self.rough[point] for point in cleared])
        # Offers far below the best can lie beyond a cliff, which says nothing of the top.
        usual = errors[cleared.index(self.best_of(cleared))]
        errors = errors - usual
        weights = np.linalg.solve(
            _alike(known, known) + 1e-9 * np.eye(len(known)), _alike(known, points)
        )
        mean = np.array(list(self.rough.values())) + usual + errors @ weights
        doubt = np.sqrt(np.maximum(1 - (weights * _alike(known, points)).sum(axis=0), 0.0))
        failed = [point for point, profit in self.profits.items() if profit == FAILED]
        if failed:
            mean[cdist(points, failed).min(axis=1) < cdist(points, known).min(axis=1)] = FAILED
        hopeful = mean + doubt * np.sqrt(np.mean(errors**2))
        return dict(zip(self.rough, mean.tolist(), strict=True)), dict(
            zip(self.rough, hopeful.tolist(), strict=True)
        )

    def estimate(self, points: list[Point]) -> None:
        if new := [point for point in dict.fromkeys(points) if point not in self.rough]:
            self.rough.update(
                zip(new, self.model(self.space.values(np.array(new))).tolist(), strict=True)
            )

    def around(self, centres: list[Point], step: int) -> list[Point]:
        reach = range(-2, 3) if len(self.start) < 3 else range(-1, 2)
        moves = np.array(list(product(reach, repeat=len(self.start)))) * step
        points = np.clip(np.array(centres)[:, None] + moves, 0, STEPS).reshape(-1, len(self.start))
        return list(map(tuple, (points // self.effort.stride * self.effort.stride).tolist()))

    def distinct(self, scores: dict[Point, float], count: int) -> list[Point]:
        """The best points that lie apart; of equals, the nearest to the current offer."""
        points, values = np.array(list(scores)), np.array(list(scores.values()))
        values = values - self.worthwhile * np.abs(points - self.start).sum(axis=1) / STEPS
        found = []
        for _ in range(count):
            top = points[values.argmax()]
            found.append(tuple(top.tolist()))
            values[np.abs(points - top).max(axis=1) < _DISTINCT * STEPS] = -np.inf
        return found


def _alike(one: Array, other: Array) -> Array:
    """Matérn's kernel of order 3/2, which allows for kinks."""
    distance = np.sqrt(3) * cdist(one, other) / (_REACH * STEPS)
    return (1 + distance) * np.exp(-distance)
