"""Units' offers as runs of blocks, each with a straight marginal price."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import inf
from operator import attrgetter
from typing import Any

import numpy as np

from market.records import Array, CostStep, Index, Mask, Rules, Unit


@dataclass(frozen=True, eq=False)
class Blocks:
    """By period and block; each unit's cheapest first. A block carries the output between `start`
    and `end`, and a unit's first block also carries its minimum."""

    unit: Index
    first: Mask
    start: Array
    end: Array
    a: Array
    b: Array  # the marginal offer is 2a·share + b

    @cached_property
    def lower(self) -> Array:
        return self.start * self.first

    @cached_property
    def upper(self) -> Array:
        return self.end - self._below

    @cached_property
    def _below(self) -> Array:
        """The output that its unit's earlier blocks carry."""
        return self.start * ~self.first

    def share(self, mw: Array) -> Array:
        """How much of each unit's output falls in each block."""
        inside = np.minimum(np.maximum(mw.take(self.unit, axis=1), self.start), self.end)
        return inside - self._below

    def marginal(self, share: Array) -> Array:
        return 2 * self.a * share + self.b

    def cost(self, share: Array) -> Array:
        """For an hour, up to a constant."""
        return (self.a * share + self.b) * share

    def by_unit(self, values: Array) -> Array:
        return (
            np.add.reduceat(values, np.flatnonzero(self.first), axis=1) if values.size else values
        )


def table(periods: int, records: Sequence[Any], name: str) -> Array:
    """One field of the records, by period and record."""
    values = list(map(attrgetter(name), records))
    kinds = set(map(type, values))
    if np.ndarray not in kinds:
        return np.array([values], dtype=float).repeat(periods, axis=0)
    found = np.empty((periods, len(values)))
    if len(kinds) == 1 and {value.shape for value in values} == {(periods,)}:
        found.T[:] = values
        return found
    for i, value in enumerate(values):
        found[:, i] = value
    return found


def blocks_of(units: Sequence[Unit], rules: Rules, periods: int, ample: float) -> Blocks:
    """An offer is flat from where it reaches the offer cap, and a bid to consume from where it
    reaches the price cap. `ample` stands in for a blank capacity."""
    names = "min_mw", "max_mw", "curvature", "cost_b"
    least, most, a, b = (table(periods, units, name) for name in names)
    most[np.isinf(most)] = ample
    consumes = least.min(axis=0) < 0
    unit, start, end, rise = _pieces_by_period(units, rules, consumes.tolist(), periods)
    first, cap = start == -inf, np.full(len(unit), rules.offer_cap)
    cap[end <= 0] = min(rules.offer_cap, rules.price_cap)
    if any(bids := [own.is_bid for own in units]):
        cap[np.array(bids)[unit]] = rules.price_cap
    if len(unit) == len(units):
        start, end = np.minimum(least, most), most
    else:
        least, most, a, b = (values.take(unit, axis=1) for values in (least, most, a, b))
        start, end = (_in_parts(units, unit, mw, periods) for mw in (start, end))
        start, end = (np.minimum(np.maximum(mw, least), most) for mw in (start, end))
        b += rise
    if (2 * a * end + b > cap).any():
        with np.errstate(divide="ignore", invalid="ignore"):
            reached = np.where(a > 0, (cap - b) / (2 * a), np.where(b > cap, -inf, inf))
        bend, flat = np.clip(reached, start, end), np.minimum(cap, 2 * a * end + b)
        unit, first = np.repeat(unit, 2), _in_turn(first, np.zeros_like(first))
        start, end = _in_turn(start, bend), _in_turn(bend, end)
        a, b = _in_turn(a, 0 * a), _in_turn(b, flat)
    if len(unit) == len(units):
        return Blocks(unit, first, start, end, a, b)
    found = Blocks(unit, first, start, end, a, b + 2 * a * start * ~first)
    used = first | (end > start).any(axis=0)
    return (
        found if used.all() else Blocks(*(getattr(found, f.name)[..., used] for f in fields(found)))
    )


def _in_parts(units: Sequence[Unit], unit: Index, edges: Array, periods: int) -> Array:
    """The blocks' edges move with the share of their unit that is on."""
    if not any(own.part for own in units):
        return edges
    moved = np.tile(edges, (periods, 1))
    for j in np.flatnonzero(np.isfinite(edges)).tolist():
        moved[:, j] = units[unit[j]].edge(edges[j])
    return moved


def _pieces_by_period(
    units: Sequence[Unit], rules: Rules, consumes: list[bool], periods: int
) -> tuple[Index, Array, Array, Array]:
    """As `_pieces`, where a step may differ from period to period."""
    steps = [(g, step) for g, unit in enumerate(units) for step in unit.steps]
    if not any(isinstance(step.rise, np.ndarray) for _, step in steps):
        return _pieces(units, rules, consumes)
    highest = (tuple(CostStep(s.from_mw, float(np.max(s.rise))) for s in u.steps) for u in units)
    fixed = [replace(unit, steps=own) for unit, own in zip(units, highest, strict=True)]
    unit, start, end, _ = _pieces(fixed, rules, consumes)
    rise = np.zeros((periods, len(unit)))
    for g, step in steps:
        rise[:, (unit == g) & (start >= step.from_mw)] += np.reshape(step.rise, (-1, 1))
    return unit, start, end, rise


def _pieces(
    units: Sequence[Unit], rules: Rules, consumes: list[bool]
) -> tuple[Index, Array, Array, Array]:
    """Each block's unit, its two edges, and what the steps below it add to its price."""
    pieces: list[float] = []
    for g, unit in enumerate(units):
        edges = {step.from_mw for step in unit.steps if step.rise > 0}
        if consumes[g] and np.max(unit.marginal_cost(np.zeros(1))) > rules.price_cap:
            edges.add(0.0)
        start, rise = -inf, 0.0
        for edge in sorted(edges):
            pieces += g, start, edge, rise
            below = [step.rise for step in unit.steps if step.from_mw <= edge]
            start, rise = edge, float(sum(below))
        pieces += g, start, inf, rise
    numbers, starts, ends, rises = np.array(pieces).reshape(-1, 4).T
    return numbers.astype(np.intp), starts, ends, rises


def _in_turn(one: Any, other: Any) -> Any:
    return np.stack([one, other], axis=-1).reshape(*one.shape[:-1], -1)
