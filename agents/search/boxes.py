"""Boxes of offers, of which the most hopeful is split first.

Each lever raises an agent's prices and lowers its output. So no offer in a box should earn more
than the output of its lowest corner would at the prices of its highest: that is the box's *hope*.
It is a true bound only with one price and nothing that ties periods together. It therefore guides
the search, is raised once an offer is seen to beat it, and is never reported.
"""

from collections.abc import Callable, Generator, Iterable
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from agents.search.offer_space import STEPS, Point
from market.records import Array

FAILED = -inf  # the profit of an offer that does not clear


class Trial(NamedTuple):
    """An offer's expected profit, and the energy sold and its price, for each place and time."""

    profit: float
    mwh: Array = np.zeros(0)  # times its probability
    price: Array = np.zeros(0)


class _Box(NamedTuple):
    low: Point
    high: Point
    weights: tuple[float, ...]  # by lever: lower for one that has made no difference here

    @property
    def width(self) -> float:
        """As a share of the ranges."""
        return max(self.sides) / STEPS

    @property
    def sides(self) -> list[float]:
        return [(b - a) * w for a, b, w in zip(self.low, self.high, self.weights, strict=True)]


class Boxes:
    """`trials` is shared with the caller, who fills it when asked to `probe`."""

    def __init__(self, levers: int, stride: int, trials: dict[Point, Trial]) -> None:
        self.stride, self.trials = stride, trials
        self.whole = _Box((0,) * levers, (STEPS,) * levers, (1.0,) * levers)
        self.hopes: dict[_Box, float] = {}
        self.surprise = 0.0  # the most by which an offer has beaten the hope of its box
        self._seen: set[Point] = set()

    def search(
        self,
        probe: Callable[[list[Point]], Generator[Any, Any, None]],
        to_beat: Callable[[], float],
        at_once: int,
    ) -> Generator[Any, Any, None]:
        """Ends when no box promises more than `to_beat`, or `probe` tries nothing more."""
        if self.whole.low not in self._seen:
            yield from probe([self.whole.low, self.whole.high])
            if not self._add(self.whole):
                return
        self._notice_new_trials()
        while splits := {box: self._halves(box) for box in self._hopeful(to_beat())[:at_once]}:
            yield from probe(
                [p for lower, upper in splits.values() for p in (lower.high, upper.low)]
            )
            if not all(self._split(box, *halves) for box, halves in splits.items()):
                return

    def _notice_new_trials(self) -> None:
        boxes, levers = list(self.hopes), len(self.whole.low)
        low, high = np.reshape([box[:2] for box in boxes], (-1, 2, levers)).transpose(1, 0, 2)
        for point in self.trials.keys() - self._seen:
            holds = ((low <= point) & (point <= high)).all(axis=1)
            self._notice((boxes[n] for n in holds.nonzero()[0]), point)

    def _hopeful(self, to_beat: float) -> list[_Box]:
        hopes = self.hopes
        if self.surprise:
            hopes = {box: hope + self.surprise * sqrt(box.width) for box, hope in hopes.items()}
        return sorted((b for b in hopes if hopes[b] > to_beat), key=hopes.__getitem__, reverse=True)

    def _halves(self, box: _Box) -> tuple[_Box, _Box]:
        spans = [b - a for a, b in zip(box.low, box.high, strict=True)]
        lever = max(range(len(spans)), key=lambda i: (spans[i] > self.stride, box.sides[i]))
        middle = box.low[lever] + spans[lever] // (2 * self.stride) * self.stride
        low, high = ((*end[:lever], middle, *end[lever + 1 :]) for end in (box.low, box.high))
        return box._replace(high=high), box._replace(low=low)

    def _split(self, box: _Box, lower: _Box, upper: _Box) -> bool:
        if lower.high not in self.trials or upper.low not in self.trials:
            return False
        self._notice([box], lower.high)
        self._notice([box], upper.low)
        del self.hopes[box]
        pairs = zip(box.weights, box.low, upper.low, strict=True)
        weights = tuple(weight / (1 if a == b else 4) for weight, a, b in pairs)
        if self._same(box.low, upper.low) and self._same(box.high, lower.high):
            # The lever makes no difference at either end, so another one gets its turn.
            kept = box._replace(weights=weights)
            if self._halves(kept)[1].low != upper.low:
                return self._add(kept)
        return self._add(lower) and self._add(upper)

    def _same(self, one: Point, other: Point) -> bool:
        first, second = self.trials[one].profit, self.trials[other].profit
        return first == second or abs(first - second) < 1e-9 * abs(first)

    def _add(self, box: _Box) -> bool:
        if box.low not in self.trials or box.high not in self.trials:
            return False
        self._seen |= {box.low, box.high}
        if any(b - a > self.stride for a, b in zip(box.low, box.high, strict=True)):
            self.hopes[box] = self._hope(box)
        return True

    def _hope(self, box: _Box) -> float:
        low, high = self.trials[box.low], self.trials[box.high]
        if FAILED in (low.profit, high.profit):  # one corner says little about the rest
            sizes = (abs(trial.profit) for trial in self.trials.values() if trial.profit > FAILED)
            return max(low.profit, high.profit) + max(sizes, default=0.0) * box.width
        rise = high.price - low.price
        return max(
            low.profit + float(np.maximum(low.mwh * rise, 0.0).sum()),
            high.profit + float(np.maximum(high.mwh * -rise, 0.0).sum()),
        )

    def _notice(self, boxes: Iterable[_Box], point: Point) -> None:
        """Whether the offer earned more than hoped, or got a price that neither corner did."""
        self._seen.add(point)
        trial = self.trials[point]
        for box in boxes:
            low, high = self.trials[box.low], self.trials[box.high]
            if FAILED not in (low.profit, high.profit, trial.profit):
                beyond = np.minimum(
                    trial.mwh * (trial.price - low.price), trial.mwh * (trial.price - high.price)
                )
                excess = max(trial.profit - self.hopes[box], float(beyond.clip(min=0).sum()))
                if excess > 1e-7 * abs(trial.profit):
                    self.surprise = max(self.surprise, excess)
