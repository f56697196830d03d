"""Finds the keys' values at which the market's prices come closest to those observed.

The quick model proposes a point, and real clearings judge it. Their difference from the quick
model corrects that for the next proposal. Where it misses too much, or cannot see a key, the fit
goes on with real clearings alone, on a sample of the days.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from market.outcome import ClearingError
from market.records import Array
from sim.backtesting.journal import Journal
from sim.backtesting.keys import Point
from sim.backtesting.offer_stack import offer_stack
from sim.backtesting.quick_model import QuickModel, nudged
from sim.backtesting.real_prices import RealPrices

ROUNDS = 6  # of proposal and correction
_QUICK_CELLS = 3_000_000  # periods times blocks; more days than that are sampled
_MOST_STARTS = 8
_SAMPLE_DAYS = 24
_REAL_RUNS = 4  # how many whole runs the real clearings of the last stage may amount to
_FEWEST_REAL_DAYS = 1500
_DIFFERENCE = 0.02  # of a range. Prices are steps in most keys, so a slope needs a wide base
_FAR = 0.15  # of a range: beyond it the quick model is made again
_WORTHWHILE = 0.005  # the share of the error that a round must remove for another to follow


@dataclass
class Fit:
    point: Point
    method: str
    cleared_days: int
    idle_keys: list[str]
    failures: list[str]  # of points that were tried and could not be cleared


@dataclass
class Fitter:
    """`observed` holds the days that may be fitted to, and no others."""

    real: RealPrices
    observed: Mapping[date, Array]
    journal: Journal
    advance: Callable[..., None]
    _cleared: dict[str, int] = field(default_factory=dict)  # days, by step
    _failures: list[str] = field(default_factory=list)
    _idle: list[str] = field(default_factory=list)
    _model: QuickModel | None = None

    def fit(self) -> Fit:
        self._variants = self.real.variants
        self._middle = point = (0.5,) * len(self._variants.keys)
        prices = self._target(list(self.observed))
        # Errors count squared below this, and as they are above it: spikes must not rule the fit.
        self._scale = 0.1 * max(float(np.nanmean(np.abs(prices - np.nanmedian(prices)))), 1e-6)
        self._close_enough = 0.01 * self._scale
        self.advance(0, "building the merit order")
        self._days = _sample(list(self.observed), self.journal.step("days", self._quick_days))
        sees = self.journal.step("sees", lambda: self._quick(point, point).sees)
        methods, suffices = [], False
        if any(sees):
            point, suffices = self._guided()
            methods.append(f"a merit order on {len(self._days)} days, corrected by real clearings")
        if not (suffices and all(sees)):
            sample = _sample(list(self.observed), _SAMPLE_DAYS)
            point = self._by_real_clearings(point, sample, sees)
            methods.append(f"real clearings of {len(sample)} days")
        cleared_days = sum(self._cleared.values())
        return Fit(point, "; then ".join(methods), cleared_days, self._idle, self._failures)

    def _target(self, days: Sequence[date]) -> Array:
        return np.concatenate([self.observed[day] for day in days])

    def _error(self, prices: Array, days: Sequence[date]) -> float:
        errors = np.abs(prices - self._target(days))
        return float(np.nanmean(errors)) if np.isfinite(prices).all() else np.inf

    def _real(self, points: Sequence[Point], days: Sequence[date]) -> list[Array]:
        """NaN for a point that cannot be cleared."""

        def clear() -> list[object]:
            return [p if isinstance(p, str) else p.tolist() for p in self.real.at(points, days)]

        found = self.journal.step(name := f"real {points} on {len(days)} days", clear)
        self._cleared[name] = len(points) * len(days)
        self._failures += [prices for prices in found if isinstance(prices, str)]
        nothing = np.full(len(self._target(days)), np.nan)
        return [nothing if isinstance(prices, str) else np.array(prices) for prices in found]

    def _quick_days(self) -> int:
        a_day = offer_stack(self._variants, list(self.observed)[:1], self._middle)["size"].size
        return max(_QUICK_CELLS // a_day, _SAMPLE_DAYS)

    def _quick(self, made_at: Point, point: Point) -> QuickModel:
        if self._model is None or self._model.made_at != made_at:
            self._model = None  # so that two are never in memory
            self._model = QuickModel(self._variants, self._days, made_at, self.real.pool)
        self._model.move_to(point)
        return self._model

    def _guided(self) -> tuple[Point, bool]:
        """The best point that the quick model leads to, and whether that model is good enough."""
        days, made_at = self._days, self._middle
        best, least, prices, reach = self._middle, np.inf, np.empty(0), 1.0
        proposed = tuple(self.journal.step("start", self._first_proposal))
        for number in range(1, ROUNDS + 1):
            (found,) = self._real([proposed], days)
            error, before = self._error(found, days), least
            moved = float(np.abs(np.subtract(proposed, best)).max())
            if error < least:
                best, least, prices = proposed, error, found
            elif least == np.inf:
                return self._middle, False
            else:
                reach = moved / 4
            self.advance(1, f"round {number}: a mean absolute error of {least:.4g}")
            is_settled = abs(before - error) < _WORTHWHILE * least or reach < 1e-3
            if least < self._close_enough or is_settled or number == ROUNDS:
                break
            if np.abs(np.subtract(best, made_at)).max() > _FAR:
                made_at = best
            work = partial(self._next_proposal, made_at, best, prices, reach)
            proposed = tuple(self.journal.step(f"proposal from {best} within {reach}", work))
        missed = self.journal.step(
            f"missed at {best}",
            lambda: float(np.abs(self._quick(made_at, best).prices(best) - prices).mean()),
        )
        return best, least < self._close_enough or missed < least / 2

    def _first_proposal(self) -> Point:
        """From the middle of the ranges and, as far as the model's size allows, from elsewhere."""
        model, target = self._quick(self._middle, self._middle), self._target(self._days)

        def error(point: Point) -> float:
            return self._error(model.prices(point), self._days)

        count = min(_QUICK_CELLS // model.cells, _MOST_STARTS - 1)
        draws = np.random.default_rng(0).random((8 * count, len(self._middle)))
        others = sorted(map(tuple, np.where(model.sees, draws, 0.5).tolist()), key=error)
        ends: list[Point] = []
        for start in (self._middle, *others[:count]):
            self.advance(0, f"fitting the merit order from start {len(ends) + 1} of {count + 1}")
            ends.append(self._descend(model.prices, model.prices_beside, target, start, 1.0, 30))
        # Of ends that are equally good, the first is kept.
        return min(ends, key=lambda end: round(error(end) / self._close_enough))

    def _next_proposal(self, made_at: Point, point: Point, real: Array, reach: float) -> Point:
        model = self._quick(made_at, point)
        target = self._target(self._days) - (real - model.prices(point))
        return self._descend(model.prices, model.prices_beside, target, point, reach, 12)

    def _by_real_clearings(self, start: Point, sample: Sequence[date], sees: list[bool]) -> Point:
        keys, days = self._variants.keys, list(self.observed)
        budget = max(_REAL_RUNS * len(self._variants.scenario.dates), _FEWEST_REAL_DAYS)
        steps = int(np.clip(budget // (len(sample) * (len(keys) + 1)), 4, 20))
        answers = np.zeros(len(keys), dtype=bool)

        def prices(point: Point) -> Array:
            (found,) = self._real([point], sample)
            error = self._error(found, sample)
            self.advance(0, f"real clearings: a mean absolute error of {error:.4g}")
            return found

        def beside(point: Point, others: Sequence[Point]) -> list[Array]:
            found, own = self._real(others, sample), self._real([point], sample)[0]
            answers[:] |= [not np.allclose(other, own) for other in found]
            return found

        # A key may do nothing near the start and much elsewhere, as a line's limit does.
        ends = [
            (*start[:place], position, *start[place + 1 :])
            for place in np.flatnonzero(np.logical_not(sees))
            for position in (0.0, 0.25, 0.75, 1.0)
        ]
        tried = self._real([start, *ends], sample)
        errors = [self._error(found, sample) for found in tried]
        if min(errors) == np.inf:
            raise ClearingError(f"at the start of the fit: {self._failures[-1]}")
        for end, found in zip(ends, tried[1:], strict=True):
            answers[:] |= np.not_equal(end, start) & (not np.allclose(found, tried[0]))
        begin = [start, *ends][int(np.argmin(errors))]
        end = self._descend(prices, beside, self._target(sample), begin, 1.0, steps)
        self._idle = [key.name for key, does in zip(keys, answers, strict=True) if not does]
        if len(sample) == len(days):
            return end
        return min((end, start), key=lambda p: self._error(self._real([p], days)[0], days))

    def _descend(
        self,
        prices: Callable[[Point], Array],
        prices_beside: Callable[[Point, Sequence[Point]], list[Array]],
        target: Array,
        start: Point,
        reach: float,
        steps: int,
    ) -> Point:
        """Robust least squares, within `reach` of the start."""
        known, keys = np.isfinite(target), self._variants.keys
        latest: dict[Point, Array] = {}

        def point_of(shifted: Array) -> Point:
            return tuple((shifted - 1).clip(0.0, 1.0).round(8).tolist())

        def errors(shifted: Array) -> Array:
            if (point := point_of(shifted)) not in latest:
                latest.clear()
                latest[point] = prices(point)
            return (latest[point] - target)[known]

        def slopes(shifted: Array) -> Array:
            point, own = point_of(shifted), errors(shifted)
            others = [nudged(point, at, key.step(_DIFFERENCE)) for at, key in enumerate(keys)]
            changes = np.array(prices_beside(point, others))[:, known] - target[known] - own
            return np.nan_to_num(changes.T / (np.diagonal(np.array(others)) - point))

        # SciPy sizes its first step by the start's distance from zero, so positions are shifted.
        middle = np.add(start, 1.0)
        bounds = (np.maximum(middle - reach, 1.0), np.minimum(middle + reach, 2.0))
        with np.errstate(all="ignore"):  # keys that do nothing have no slope to divide by
            found = least_squares(
                errors,
                middle,
                slopes,
                bounds,
                loss="soft_l1",
                f_scale=self._scale,
                ftol=2e-4,
                xtol=1e-5,
                max_nfev=steps,
            )
        return point_of(found.x)


def _sample(days: list[date], most: int) -> list[date]:
    """Spread over the run by the golden ratio, which falls into no weekly rhythm."""
    order = np.argsort(np.arange(len(days)) * (5**0.5 - 1) / 2 % 1)
    return sorted(days[place] for place in order[:most])
