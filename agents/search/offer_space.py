"""The offers open to one agent, as points of an integer lattice."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from market.offers import Offer
from market.records import MarketDay

LEVERS = ("slope", "markup", "withhold")
STEPS = 14400  # across each range; it divides well, so round offers are on the lattice
DECIMALS = 6  # so that an offer read from a table is exactly the offer that was cleared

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
        values = {}
        for lever, step in zip(self.levers, point, strict=True):
            low, high = getattr(self.ranges, lever)
            values[lever] = round(low + (high - low) * step / STEPS, DECIMALS)
        return replace(self.ranges.clip(Offer()), **values)

    def point(self, offer: Offer) -> Point:
        """The point nearest to the offer."""
        inside = self.ranges.clip(offer)
        bounds = ((getattr(inside, lever), *getattr(self.ranges, lever)) for lever in self.levers)
        return tuple(round((value - low) / (high - low) * STEPS) for value, low, high in bounds)

    def edges(self, offer: Offer, unchanged: Offer) -> tuple[str, ...]:
        """The levers that a wider range might have let go further."""

        def is_held(lever: str, step: int) -> bool:
            value = getattr(offer, lever)
            untouched = value == getattr(Offer(), lever) == getattr(unchanged, lever)
            natural_limit = value in {"slope": (0,), "withhold": (0, 1)}.get(lever, ())
            return step in (0, STEPS) and not untouched and not natural_limit

        steps = zip(self.levers, self.point(offer), strict=True)
        return tuple(lever for lever, step in steps if is_held(lever, step))


def apart(one: Point, other: Point) -> int:
    """The most lattice steps between two points on any lever."""
    return max((abs(a - b) for a, b in zip(one, other, strict=True)), default=0)


def _useful_levers(agent: str, day: MarketDay) -> set[str]:
    dsos = [dso for dso in day.dsos if dso.name == agent]
    owned = [unit for unit in day.units if unit.owner == agent]
    owned += [unit for dso in dsos for unit in dso.units]
    movable = [unit for unit in owned if (unit.max_mw > unit.min_mw).any()]
    shifts = any(node.shift_up or node.shift_down for dso in dsos for node in dso.nodes)
    stores = any(s.charge_mw or s.discharge_mw for dso in dsos for s in dso.storage)
    useful = {
        "slope": any(unit.cost_a for unit in movable),
        "markup": bool(movable),
        "withhold": shifts or stores or any((unit.max_mw > 0).any() for unit in movable),
    }
    return {lever for lever, matters in useful.items() if matters}
