"""What the shares of a unit that is partly on pay to switch, and what they leave to tomorrow."""

from math import ceil

import numpy as np

from market.problem.fleet import limits_of
from market.records import Array, Unit

_LONG = 1e6  # hours: as good as for ever, and a number that JSON can hold
_NO_SHARE = 1e-9


def periods_in(hours: float, length: float, most: int) -> int:
    """How many periods of this length it takes to cover the hours."""
    return ceil(min(max(hours / length, 0.0), most) - 1e-9)


def switches(unit: Unit) -> tuple[Array, Array]:
    """By period: the share of a decided unit that starts, and the share that stops."""
    if unit.part:
        return unit.part.start, unit.part.stop
    assert unit.on is not None
    change = np.diff(unit.on, prepend=limits_of(unit).share_on)
    return np.maximum(change, 0.0), np.maximum(-change, 0.0)


def shared_switching_cost(unit: Unit, hours: float) -> Array:
    """By period. A start is as warm as the shares that stopped lately allow, and else cold."""
    limits, (start, stop) = limits_of(unit), switches(unit)
    cost = limits.shutdown_cost * stop
    if not (limits.startup_costs and start.any()):
        return cost
    t = np.arange(len(start))
    earlier = [(-since / hours, share) for since, share in limits.spells if since <= 0]
    # By period, and by share that has stopped: for how many periods it has been off.
    off = t[:, None] + np.append(-t, [since for since, _ in earlier])
    shares = np.append(stop, [share for _, share in earlier])
    rested = off >= max(periods_in(limits.min_down_hours, hours, len(t)), 1)
    rested[:, len(t) :] = True
    for (_, price), (colder, _) in zip(
        limits.startup_costs, limits.startup_costs[1:], strict=False
    ):
        warm = rested & (off * hours < colder - 1e-9)
        served = np.minimum(start, warm @ shares)
        cost, start, rested = cost + price * served, start - served, rested & ~warm
    return cost + limits.startup_costs[-1][1] * start


def spells_after(unit: Unit, hours: float) -> list[list[float]]:
    """`Thermal.initial_shares` for the next day. The copies that have run longest stop first. Of
    those that may start, the warmest do."""
    limits = limits_of(unit)
    spells = [[min(max(since, -_LONG), _LONG), share] for since, share in limits.spells]
    on, off = ([[abs(h), s] for h, s in spells if (h > 0) == state] for state in (True, False))
    for start, stop in zip(*(shares.tolist() for shares in switches(unit)), strict=True):
        if start or stop:
            on.sort(reverse=True)
            off.sort(key=lambda spell: (max(limits.min_down_hours - spell[0], 1e-9), spell[0]))
            on, off = [*_without(on, stop), [0.0, start]], [*_without(off, start), [0.0, stop]]
        on, off = ([[h + hours, s] for h, s in own if s > _NO_SHARE] for own in (on, off))
    # Beyond these times, nothing tells two copies apart.
    cold = max([limits.min_down_hours, hours, *(after for after, _ in limits.startup_costs)])
    found: dict[float, float] = {}
    for own, sign, enough in ((on, 1, max(limits.min_up_hours, hours)), (off, -1, cold)):
        for since, share in own:
            key = sign * min(since, enough)
            found[key] = found.get(key, 0.0) + share
    return [[since, share / sum(found.values())] for since, share in sorted(found.items())]


def _without(spells: list[list[float]], share: float) -> list[list[float]]:
    """What is left when this share is taken from the first."""
    left = []
    for since, own in spells:
        left.append([since, own - min(own, share)])
        share -= min(own, share)
    return left
