"""The offers open to one agent, as points of an integer lattice."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import product

import numpy as np

from market.offers import DECIMALS, AnyOffer, HourlyOffer, Offer, daily_part
from market.records import MarketDay

LEVERS = ("slope", "markup", "withhold")
# Across each range. It divides well, so round offers are on the lattice, and one step is fine
# enough to undercut a rival for next to nothing.
STEPS = 14400 * 64
STRIDES = (STEPS // 16, STEPS // 64, STEPS // 320, 1)  # of ever finer grids

Point = tuple[int, ...]


@dataclass(frozen=True)
class Ranges:
    """The lowest and highest value of each lever."""

    slope: tuple[float, float] = (1.0, 1.0)
    markup: tuple[float, float] = (0.0, 0.0)
    withhold: tuple[float, float] = (0.0, 0.0)

    def clip(self, offer: Offer) -> Offer:
        def inside(lever: str) -> float:
            low, high = getattr(self, lever)
            return float(min(max(getattr(offer, lever), low), high))

        return Offer(*map(inside, LEVERS))

    def holds(self, offer: AnyOffer) -> bool:
        hourly = offer.units if isinstance(offer, HourlyOffer) else ()
        offers = [Offer(*row) for _, rows in hourly for row in rows] or [daily_part(offer)]
        return all(self.clip(one) == one for one in offers)


@dataclass(frozen=True)
class OfferSpace:
    """A point has one coordinate, from 0 to STEPS, for each lever that can matter."""

    ranges: Ranges
    levers: tuple[str, ...]

    @classmethod
    def of(cls, agent: str, ranges: Ranges, days: Iterable[MarketDay]) -> "OfferSpace":
        useful = set().union(*(_useful_levers(agent, day) for day in days))
        is_open = {lever for lever in LEVERS if len(set(getattr(ranges, lever))) > 1}
        return cls(ranges, tuple(lever for lever in LEVERS if lever in useful & is_open))

    def offer(self, point: Point) -> Offer:
        values = dict(vars(self._plainest))
        for lever, step in zip(self.levers, point, strict=True):
            low, high = getattr(self.ranges, lever)
            values[lever] = round(low + (high - low) * step / STEPS, DECIMALS)
        return Offer(**values)

    @cached_property
    def _plainest(self) -> Offer:
        return self.ranges.clip(Offer())

    def grid(self, count: int) -> list[list[float]]:
        """About so many offers, evenly spread, each as its three levers."""
        values = max(round(count ** (1 / len(self.levers))), 2)
        steps = [round(STEPS * i / (values - 1)) for i in range(values)]
        return [list(astuple(self.offer(p))) for p in product(steps, repeat=len(self.levers))]

    def point(self, offer: Offer) -> Point:
        """The point nearest to the offer."""
        bounds = ((getattr(offer, lever), *getattr(self.ranges, lever)) for lever in self.levers)
        shares = ((value - low) / (high - low) for value, low, high in bounds)
        return tuple(round(min(max(share, 0), 1) * STEPS) for share in shares)

    def on_grid(self, offer: Offer, stride: int) -> Offer:
        return self.offer(snapped(self.point(offer), stride)) if stride > 1 else offer

    def edges(self, offer: AnyOffer, unchanged: AnyOffer) -> tuple[str, ...]:
        """The levers that a wider range might have let go further."""
        before = daily_part(unchanged)
        if isinstance(offer, HourlyOffer):
            rows = {row for _, levers in offer.units for row in levers}
            held = {lever for row in rows for lever in self.edges(Offer(*row), before)}
            return tuple(lever for lever in LEVERS if lever in held)

        def is_held(lever: str, step: int) -> bool:
            value = getattr(offer, lever)
            untouched = value == getattr(Offer(), lever) == getattr(before, lever)
            natural_limit = value in {"slope": (0,), "withhold": (0, 1)}.get(lever, ())
            return step in (0, STEPS) and not untouched and not natural_limit

        steps = zip(self.levers, self.point(offer), strict=True)
        return tuple(lever for lever, step in steps if is_held(lever, step))


def snapped(steps: Iterable[float], stride: int) -> Point:
    """The nearest point of a grid."""
    return tuple(min(max(round(step / stride) * stride, 0), STEPS) for step in steps)


def apart(one: Point, other: Point) -> int:
    """The most lattice steps between two points on any lever."""
    return max((abs(a - b) for a, b in zip(one, other, strict=True)), default=0)


def _useful_levers(agent: str, day: MarketDay) -> set[str]:
    dsos = [dso for dso in day.dsos if dso.name == agent]
    movable = [unit for unit in day.units_of(agent) if (unit.max_mw > unit.min_mw).any()]
    shifts = any(node.shift_up or node.shift_down for dso in dsos for node in dso.nodes)
    stores = any(s.charge_mw or s.discharge_mw for dso in dsos for s in dso.storage)
    on_grid = any(s.charge_mw or s.discharge_mw for s in day.storage if s.owner == agent)
    useful = {
        "slope": any(np.any(unit.cost_a) for unit in movable),
        "markup": bool(movable) or on_grid,
        "withhold": shifts or stores or on_grid or any((unit.max_mw > 0).any() for unit in movable),
    }
    return {lever for lever, matters in useful.items() if matters}
