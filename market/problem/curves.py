"""A unit's offer as a run of blocks, each with a straight marginal price."""

from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from market.records import Array, Unit


@dataclass(frozen=True)
class Block:
    """The output between `start` and `end`. The first block has no start."""

    start: float
    end: float
    a: float
    b: float  # the marginal offer is 2a·share + b

    def share(self, mw: Array) -> Array:
        """How much of the unit's output falls in this block."""
        if self.start == -inf:
            return np.minimum(mw, self.end)
        return np.clip(mw, self.start, self.end) - self.start


def blocks(unit: Unit, offer_cap: float = inf) -> list[Block]:
    """The unit's blocks, cheapest first. The offer is flat from where it reaches the cap."""
    a = unit.cost_a
    steps = [step for step in unit.steps if step.rise > 0]
    edges = [-inf, *sorted({step.from_mw for step in steps}), inf]
    result = []
    for start, end in pairwise(edges):
        b = unit.cost_b + sum(step.rise for step in steps if step.from_mw <= start)
        capped_from = (offer_cap - b) / (2 * a) if a > 0 else (-inf if b > offer_cap else inf)
        if capped_from > start:
            origin = 0.0 if start == -inf else start
            result.append(Block(start, min(end, capped_from), a, b + 2 * a * origin))
        if capped_from < end:
            result.append(Block(max(start, capped_from), inf, 0.0, offer_cap))
            break
    return result


def offered_cost(unit: Unit, mw: Array, offer_cap: float) -> Array:
    """Dollars an hour, up to a constant."""
    cost = np.zeros_like(mw)
    for block in blocks(unit, offer_cap):
        share = block.share(mw)
        cost += block.a * share**2 + block.b * share
    return cost
