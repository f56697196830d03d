"""A lower bound in which one grid store keeps its own interest and its energy limits.

The bound of `bound.py` lets a store discharge in any period in which that lowers the price. Here
each period is cut into pieces, and the cheapest path through them that the store would choose is
the bound. The pieces on that path are then cut finer, where the path cannot be what it seems.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from market.bilevel.bound import best_multipliers
from market.bilevel.improvement import Progress, descended
from market.bilevel.stage import Stage
from market.bilevel.store_path import WORTH_HIGH, WORTH_LOW, Path, cheapest_path
from market.bilevel.store_pieces import MARGIN, Piece, Pieces
from market.problem.arrays import Problem
from market.problem.resources import GRID
from market.records import Array, Mask
from market.solvers.effort import Effort

_SOLVES = 40  # small MILPs for each period: a budget that does not depend on the machine
_PATIENCE, _STALLED = 4, 0.95  # so many rounds that leave this share of the gap end the work
_LEAST_LEFT = 1e-3  # of a store's energy, after a day's standing loss


def _largest_grid_store(problem: Problem) -> int | None:
    """By power, among those whose standing loss leaves enough to count with."""
    res = problem.resources.take(problem.resources.flexible)
    power = (res.upper - res.lower).sum(axis=0) * (res.dso == GRID) * res.injects
    power = np.bincount(problem.store, power) * (problem.retention**problem.periods > _LEAST_LEFT)
    return int(power.argmax()) if power.any() else None


def with_store_followed(
    stage: Stage, progress: Progress, tolerance: float, effort: Effort
) -> tuple[Progress, float]:
    """Any better point that the paths lead to, and a lower bound; -inf with no store to follow.
    It ends within `tolerance` of the payment, or where finer pieces stop helping."""
    problem = stage.rule.problem
    if (store := _largest_grid_store(problem)) is None:
        return progress, -np.inf
    multipliers = progress.multipliers or best_multipliers(stage.model, progress.best)
    maker = Pieces(stage, store, multipliers, progress.best)
    constant, bounds = maker.others.constant(problem), list[float]()
    # Prices this close together differ by a fraction of the tolerance in the payment.
    thin = max(tolerance / (4 * np.abs(problem.bought(progress.best.mw)).sum() + 1), 10 * MARGIN)
    pieces: list[list[Piece]] = [[] for _ in range(problem.periods)]
    new = list(maker.first())
    while new:
        for piece in maker.bounded(new, effort, probe=bool(bounds)):
            pieces[piece.period].append(piece)
        payment = progress.best.payment(problem)
        steps = [np.array([maker.step(piece) for piece in own]) for own in pieces]
        cutoff = payment - constant + 1e-4 + 1e-7 * abs(payment)
        path = cheapest_path(steps, maker.least, maker.most, cutoff)
        if path is None:  # a numerical failure, since a point is known
            return progress, -np.inf
        bounds.append(max([path.cost + constant, *bounds[-1:]]))
        taken = [own[i] for own, i in zip(pieces, path.step, strict=True)]
        if payment - bounds[-1] <= tolerance or effort.late or any(p.x is None for p in taken):
            break
        parts = _cut_by_price(maker, taken, path, thin)
        ended = maker.solves > _SOLVES * problem.periods or _stalls(bounds, payment)
        if ended or not any(parts):
            # The path may be right, and the point too dear.
            solved = stage.model.periods.point(np.array([piece.x for piece in taken]))
            progress = descended(stage, progress, solved, effort)
            parts = [_halves(piece, maker.trades) for piece in taken]
        if ended or progress.best.payment(problem) - bounds[-1] <= tolerance:
            break
        for own, piece, cut in zip(pieces, taken, parts, strict=True):
            if cut:
                own.remove(piece)
        new = [piece for cut in parts for piece in cut]
    return progress, bounds[-1]


def _stalls(bounds: Sequence[float], payment: float) -> bool:
    if len(bounds) <= _PATIENCE:
        return False
    return payment - bounds[-1] > _STALLED * (payment - bounds[-1 - _PATIENCE])


def _cut_by_price(
    maker: Pieces, taken: Sequence[Piece], path: Path, thin: float
) -> list[list[Piece]]:
    """By period: the parts of a piece whose solution the path's worth does not explain, or whose
    movement could belong to another price. Empty if it stays whole."""
    parts = []
    for piece, worth in zip(taken, _worths(maker, taken, path), strict=True):
        (low, high), price = piece.price, maker.solution(piece)[0]
        least, most = maker.prices(piece, worth)
        cuts = [least - thin] * bool(price < least - 2 * thin)
        cuts += [most + thin] * bool(price > most + 2 * thin)
        if (piece.holds_back & piece.lets_go & maker.trades).any():
            # With sloped offers the worth could creep up by one thin part at a time.
            cuts = [least - thin, most + thin, min((most + high) / 2, most + 200 * thin)]
        inside = sorted(cut for cut in cuts if low + thin / 2 < cut < high - thin / 2)
        ends = pairwise([low, *inside, high] if inside and high - low > 3 * thin else [])
        parts.append([replace(piece, price=own) for own in ends])
    return parts


def _worths(maker: Pieces, taken: Sequence[Piece], path: Path) -> Array:
    """By period: a worth that the path allows, near the least that its solutions call for."""
    worths = np.empty(len(taken))
    runs = np.split(np.arange(len(taken)), np.flatnonzero(path.turn[:-1]) + 1)
    for run in reversed(runs):
        wanted = [maker.worths(taken[t], *[maker.solution(taken[t])[0]] * 2) for t in run]
        least, most = np.transpose(wanted)
        worth = least.max() if least.max() > -np.inf else most.min()
        worth = np.clip(worth, *path.labels[run[-1], [WORTH_LOW, WORTH_HIGH]])
        if run[-1] + 1 < len(taken):
            later, turn = worths[run[-1] + 1], path.turn[run[-1]]
            worth = min(worth, later) if turn > 0 else max(worth, later)
        worths[run] = np.nan_to_num(worth, posinf=0.0, neginf=0.0)
    return worths


def _halves(piece: Piece, trades: Mask) -> list[Piece]:
    """At one price, a movement can still load a line, and so change the payment."""
    width = (piece.high - piece.low) * trades
    if width.max() <= 100 * MARGIN:
        return []
    widest, middle = np.arange(len(width)) == width.argmax(), (piece.low + piece.high) / 2
    return [
        replace(piece, high=np.where(widest, middle, piece.high)),
        replace(piece, low=np.where(widest, middle, piece.low)),
    ]
