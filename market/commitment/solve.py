"""Decide which units are on, for all of a day's scenarios at once."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from market.commitment.groups import dealt, grouped, groups_of
from market.commitment.program import CommitmentProgram
from market.commitment.search import Best, Progress, Search
from market.commitment.tree import Tree
from market.least_cost.readout import nodal_outcome
from market.least_cost.solve import least_cost
from market.outcome import ClearingError
from market.problem import islands
from market.problem.fleet import as_committed, is_open
from market.problem.scale import Scale
from market.records import Array, MarketDay, Rules, SolverOptions
from market.settlement.costs import offered_total

_SMALL = 150  # choices of on or off: so few are decided exactly, whatever the gap asked for
_EXACT = 1e-7
_LARGE = 1000  # with more, the LP is close enough to the optimum to guide a search
_LEAVES = 3  # then the best is improved, and HiGHS takes over
_BY_CUTS = 0.001  # about how much of the gap its cuts close


@dataclass(frozen=True, eq=False)
class Commitment:
    on: Mapping[str, Array]  # by committable unit
    bound: float | None = None  # on the expected cost at the offers; None if there was no choice
    seconds: float = 0.0

    def applied_to(self, day: MarketDay) -> MarketDay:
        units = (replace(u, on=self.on[u.name]) if u.name in self.on else u for u in day.units)
        return replace(day, units=tuple(units)) if self.on else day

    @property
    def code(self) -> str:
        """Who is on, as text."""
        flags = [self.on[name] > 0 for name in sorted(self.on)]
        return np.packbits(flags).tobytes().hex() if flags else ""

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
            found, least = _island(parts, weights, limits, options, deadline, progress)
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
    return Commitment(on, bound * scale.money + unserved, time.monotonic() - started)


def _shuffled(day: MarketDay, seed: int) -> MarketDay:
    order = np.random.default_rng(seed).permutation(len(day.units))
    return replace(day, units=tuple(day.units[g] for g in order)) if seed else day


def _island(
    days: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    options: SolverOptions,
    deadline: float,
    progress: Progress | None,
) -> tuple[dict[str, Array], float]:
    units = days[0].units
    model = CommitmentProgram(days, weights, rules, np.ones(len(units), dtype=np.intp))
    gap = min(options.commitment_target, _EXACT if model.on.size <= _SMALL else np.inf)
    search = Search(model, gap, deadline, progress, options.commitment_seed)
    if model.on.size > _LARGE:
        best = _by_plants(search, days, weights, rules)
    else:
        best = Best(search.relaxation()[0])
    best = search.without_shortage(search.improved(best)) if best.bound < np.inf else best
    if best.x is None:
        raise _failure(days[0], rules, best)
    on = best.x[model.on].round() + 0.0
    return {units[g].name: on[:, n] for n, g in enumerate(model.open)}, best.bound


def _by_plants(
    search: Search, days: Sequence[MarketDay], weights: Sequence[float], rules: Rules
) -> Best:
    """A bound for groups of identical units, and the best commitment that it leads to."""
    groups, model = groups_of(days), search.model
    sizes = np.array([len(group) for group in groups])
    plants = CommitmentProgram([grouped(day, groups) for day in days], weights, rules, sizes)
    coarse = replace(search, model=plants)
    root, solver = coarse.relaxation()
    best = rough = Best(root)
    if not np.isfinite(root):
        return best
    tree, tried = Tree(plants, solver, root), 0
    for x in tree.leaves():
        best, before = replace(best, bound=tree.bound), rough
        if x is not None and best.gap > search.gap:
            # Dealing a plant's output to its units can cost more, which leaves less of the gap.
            lost = (
                (best.cost - rough.cost) / max(abs(best.cost), 1.0) if best.x is not None else 0.0
            )
            coarse = replace(coarse, gap=max(search.gap - lost, search.gap / 2))
            rough, tried = coarse.near(x, replace(rough, bound=tree.bound)), tried + 1
            if tried == _LEAVES:
                rough = coarse.by_windows(x, rough, coarse.gap + _BY_CUTS)
        if rough.x is not None and rough.cost < before.cost:
            on = np.zeros((len(model.on), len(days[0].units)))
            for g, counts in zip(plants.open, rough.x[plants.on].T, strict=True):
                on[:, groups[g]] = dealt(
                    days[0].units[groups[g][0]], sizes[g], counts, days[0].hours
                )
            best, tree.known = search.with_commitment(best, on[:, model.open]), rough.cost
        if search.progress:
            search.progress(best.gap)
        if best.gap <= search.gap or tried == _LEAVES or search.late:
            break
    return replace(best, bound=tree.bound)


def _failure(day: MarketDay, rules: Rules, best: Best) -> ClearingError:
    span = f"the periods from {day.periods[0]}"
    if best.bound < np.inf:
        return ClearingError(f"the solver failed on the commitment of {span}")
    free = (replace(u, min_mw=np.minimum(u.min_mw, 0.0)) if is_open(u) else u for u in day.units)
    least_cost(replace(day, units=tuple(free)), rules)  # raises if the cause lies elsewhere
    return ClearingError(
        f"no commitment of {span} is feasible: the minimum times and ramps, the units' initial "
        "states or the given commitment keep more on than the load can take, or contradict each "
        "other"
    )
