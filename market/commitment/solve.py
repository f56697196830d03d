"""Decide which units are on, for all of a day's scenarios at once."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple

import numpy as np

from market.commitment.failure import failure
from market.commitment.groups import dealt, grouped, groups_of
from market.commitment.program import CommitmentProgram
from market.commitment.search import Best, Progress, Search
from market.commitment.tree import Tree
from market.least_cost.readout import nodal_outcome
from market.least_cost.solve import least_cost
from market.problem import islands
from market.problem.fleet import as_committed, freed, is_open
from market.problem.scale import Scale
from market.records import Array, MarketDay, Part, Rules, SolverOptions, Unit
from market.settlement.costs import offered_total

EXACT_CHOICES = 150  # of on or off: so few are decided exactly, whatever the gap asked for
_EXACT = 1e-7
_HUGE = 8000  # with more, HiGHS can take minutes to find a commitment that sheds no load
_LEAVES = 3  # then the best is improved, and HiGHS takes over
_BY_CUTS = 0.001  # about how much of the gap its cuts close


class Switches(NamedTuple):
    """The first fields of a `Part`."""

    start: Array
    stop: Array
    last: Array
    alone: Array

    @property
    def any(self) -> bool:
        return bool(self.start.any() or self.stop.any())

    @classmethod
    def of(cls, start: Array, stop: Array, lasts: bool) -> "Switches":
        """`lasts` says whether a copy that starts must stay on for two periods or more."""
        last = np.append(stop[1:], 0.0)
        return cls(start, stop, last, np.minimum(start, last) * (not lasts))


@dataclass(frozen=True, eq=False)
class Commitment:
    on: Mapping[str, Array]  # by committable unit
    bound: float | None = None  # on the expected cost at the offers; None if there was no choice
    seconds: float = 0.0
    switches: Mapping[str, Switches] = field(default_factory=dict)  # of units that are partly on
    frees: bool = False  # whether the market has no commitment
    late: bool = False  # whether the search for it reached its time limit

    def applied_to(self, day: MarketDay) -> MarketDay:
        if not (self.on or self.frees):
            return day
        return replace(day, units=tuple(map(freed if self.frees else self._decided, day.units)))

    def _decided(self, unit: Unit) -> Unit:
        if unit.name not in self.on:
            return unit
        switches = self.switches.get(unit.name)
        part = Part(*switches, unit.min_mw, unit.max_mw, switches.any) if switches else None
        return replace(unit, on=self.on[unit.name], part=part)

    @property
    def code(self) -> str:
        """Who is on, as text. Shares of units have none."""
        flags = [self.on[name] > 0 for name in sorted(self.on)]
        return np.packbits(flags).tobytes().hex() if flags and not self.switches else ""

    @classmethod
    def from_code(cls, code: str, day: MarketDay) -> "Commitment":
        names = sorted(unit.name for unit in day.units if unit.on is not None)
        shape = len(names), len(day.periods)
        flags = np.unpackbits(np.frombuffer(bytes.fromhex(code), np.uint8), count=prod(shape))
        return cls(dict(zip(names, flags.reshape(shape).astype(float), strict=True)))


def commit(
    days: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    options: SolverOptions,
    progress: Progress | None = None,
) -> Commitment:
    started, scale = time.monotonic(), Scale.of(days[0], rules)
    deadline = started + options.commitment_time_limit
    on = {unit.name: unit.on for unit in days[0].units if unit.on is not None}
    if not any(map(is_open, days[0].units)):
        return Commitment(on)
    bound, scaled, limits = 0.0, [as_committed(scale.day(day)) for day in days], scale.rules(rules)
    for island in islands.split(scaled[0], reverse=options.reverse):
        island = _shuffled(island, options.commitment_seed)
        parts = [islands.like(day, island) for day in scaled]
        if any(map(is_open, island.units)):
            found, least = _island(parts, weights, limits, options, scale, deadline, progress)
            on, bound = on | found, bound + least * island.hours
        else:
            outcomes = [nodal_outcome(least_cost(part, limits, mw_unit=scale.mw)) for part in parts]
            costs = map(offered_total, parts, [limits] * len(parts), outcomes)
            bound += float(np.dot(weights, list(costs)))
    unserved = sum(
        weight * reserve.penalty * float(reserve.requirement_mw.sum()) * day.hours
        for day, weight in zip(days, weights, strict=True)
        for reserve in day.reserves
        if not reserve.providers
    )
    ended = time.monotonic()
    return Commitment(on, bound * scale.money + unserved, ended - started, late=ended >= deadline)


def _shuffled(day: MarketDay, seed: int) -> MarketDay:
    order = np.random.default_rng(seed).permutation(len(day.units))
    return replace(day, units=tuple(day.units[g] for g in order)) if seed else day


def _island(
    days: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    options: SolverOptions,
    scale: Scale,
    deadline: float,
    progress: Progress | None,
) -> tuple[dict[str, Array], float]:
    units = days[0].units
    model = CommitmentProgram(days, weights, rules, np.ones(len(units), dtype=np.intp))
    gap = min(options.commitment_target, _EXACT if model.on.size <= EXACT_CHOICES else np.inf)
    search = Search(model, gap, deadline, progress, options.commitment_seed)
    best = search.at_margin() if model.on.size > _HUGE else Best()
    if progress and best.x is not None:
        progress(best.gap)
    if not model.is_large:
        best = Best(search.relaxation()[0])
    elif best.gap > gap and not (best.x is not None and search.late):
        best = _by_plants(search, best, days, weights, rules)
    best = search.without_shortage(search.improved(best)) if best.bound < np.inf else best
    if best.x is None:
        raise failure(days, rules, scale, infeasible=best.bound == np.inf)
    on = best.x[model.on].round() + 0.0
    return {units[g].name: on[:, n] for n, g in enumerate(model.open)}, best.bound


def _by_plants(
    search: Search, best: Best, days: Sequence[MarketDay], weights: Sequence[float], rules: Rules
) -> Best:
    """A bound for groups of identical units, and the best commitment that it leads to."""
    groups, model = groups_of(days), search.model
    sizes = np.array([len(group) for group in groups])
    plants = CommitmentProgram([grouped(day, groups) for day in days], weights, rules, sizes)
    coarse = replace(search, model=plants)
    root, solver = coarse.relaxation(held_to_limit=best.x is not None)
    if not np.isfinite(root):
        return Best(root) if best.x is None else best
    best, rough = best.bounded(root), Best(root)

    def dealt_out(best: Best, plants_on: Array) -> Best:
        on = np.zeros((len(model.on), len(days[0].units)))
        for g, counts in zip(plants.open, plants_on.T, strict=True):
            on[:, groups[g]] = dealt(days[0].units[groups[g][0]], sizes[g], counts, days[0].hours)
        return search.with_commitment(best, on[:, model.open])

    hurried = search.late or model.on.size > _HUGE
    if hurried and best.x is None and (first := coarse.rounded(solver)) is not None:
        best = dealt_out(best, first)
        if search.progress:
            search.progress(best.gap)
        if best.x is not None and (best.gap <= search.gap or search.late):
            return best
    tree, tried = Tree(plants, solver, root), 0
    tree.known = best.cost
    for x in tree.leaves():
        best, before = best.bounded(tree.bound), rough
        if x is not None and best.gap > search.gap:
            # Dealing a plant's output to its units can cost more, which leaves less of the gap.
            lost = 0.0
            if best.x is not None and rough.x is not None:
                lost = max(best.cost - rough.cost, 0.0) / max(abs(best.cost), 1.0)
            coarse = replace(coarse, gap=max(search.gap - lost, search.gap / 2))
            rough, tried = coarse.near(x, replace(rough, bound=tree.bound)), tried + 1
            if tried == _LEAVES:
                rough = coarse.by_windows(x, rough, coarse.gap + _BY_CUTS)
        if rough.x is not None and rough.cost < before.cost:
            best, tree.known = dealt_out(best, rough.x[plants.on]), min(tree.known, rough.cost)
        if search.progress:
            search.progress(best.gap)
        if best.gap <= search.gap or tried == _LEAVES or search.late:
            break
    return best.bounded(tree.bound)
