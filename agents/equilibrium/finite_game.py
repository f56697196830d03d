"""An equilibrium of a finite game, by following its logit equilibria as choice grows sharp.

The path starts at a prior and is traced by arc length, after Turocy (2005), "A dynamic homotopy
interpretation of the logistic quantal response equilibrium correspondence".
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from market.records import Array

_SHARPEST = 1e6
_STEPS = 2000
_NEGLIGIBLE = 2e-3  # probability


def equilibrium(payoffs: Array, prior: Sequence[Array]) -> list[Array]:
    """`payoffs` is by agent, then by each agent's choice, in units in which 1 is a whole profit."""
    game, bias = _Game(payoffs), np.log(np.concatenate(prior))
    point, step = np.append(bias, 0.0), 0.3  # log probabilities, then log(1 + sharpness)
    direction = np.eye(len(point))[-1]
    for _ in range(_STEPS):
        if point[-1] > np.log(_SHARPEST) or step < 1e-9:
            break
        jacobian = game.logit_equations(point, bias)[1]
        direction = np.linalg.solve(np.vstack([jacobian, direction]), np.eye(len(point))[-1])
        direction /= np.linalg.norm(direction)
        while (
            step >= 1e-9
            and (found := _on_path(game, bias, point + step * direction, direction, step)) is None
        ):
            step /= 3
        if found is not None:
            point, step = found, 2 * step
    rounded = game.without_negligible(np.exp(point[:-1]))
    return game.split(min(game.indifferent(rounded), rounded, key=game.regret))


def _on_path(
    game: "_Game", bias: Array, guess: Array, direction: Array, step: float
) -> Array | None:
    """Newton's steps across the path. None if the guess was too far from it to be sure of the
    branch."""
    point = guess
    for _ in range(6):
        with np.errstate(all="ignore"):
            errors, jacobian = game.logit_equations(point, bias)
        if not np.isfinite(jacobian).all():
            return None
        move = np.linalg.lstsq(np.vstack([jacobian, direction]), np.append(errors, 0.0))[0]
        point = point - move
        drift = np.abs(np.exp(np.minimum(point[:-1], 1)) - np.exp(np.minimum(guess[:-1], 1))).max()
        if drift > 0.05 or np.linalg.norm(point - guess) > 0.5 * step:
            return None
        if (np.abs(move) < 1e-7 * (1 + np.abs(point))).all():
            return point
    return None


class _Game:
    """Probabilities are all agents' in one vector."""

    def __init__(self, payoffs: Array) -> None:
        self.payoffs, self.sizes = payoffs, payoffs.shape[1:]
        self.owner = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.first = np.searchsorted(self.owner, self.owner)
        self.together = self.owner[:, None] == self.owner
        self.own = [slice(*ends) for ends in pairwise(np.cumsum([0, *self.sizes]).tolist())]

    def split(self, values: Array) -> list[Array]:
        return [values[own] for own in self.own]

    def values(self, probabilities: Array) -> tuple[Array, Array]:
        """Each choice's expected payoff, and how that moves with each rival's probability."""
        mixtures = self.split(probabilities)
        values, slopes = np.zeros(len(probabilities)), np.zeros(self.together.shape)
        for i, own in enumerate(self.own):
            values[own] = self._averaged(i, mixtures, [i])
            for j, rivals in enumerate(self.own):
                if j != i and min(self.sizes[i], self.sizes[j]) > 1:
                    slopes[own, rivals] = self._averaged(i, mixtures, [i, j])
        return values, slopes

    def _averaged(self, agent: int, mixtures: list[Array], kept: list[int]) -> Array:
        others = [other for other in range(len(mixtures)) if other not in kept]
        table = self.payoffs[agent].transpose(*kept, *others)
        for other in reversed(others):
            table = table @ mixtures[other]
        return table

    def logit_equations(self, point: Array, bias: Array) -> tuple[Array, Array]:
        """Odds against an agent's first choice follow the payoffs; that choice's row sums to
        one."""
        logs, sharpness, first = point[:-1], np.expm1(point[-1]), self.first
        probabilities, leads = np.exp(logs), first == np.arange(len(first))
        values, slopes = self.values(probabilities)
        pull = logs - bias - sharpness * values
        change = np.column_stack(
            [np.eye(len(logs)) - sharpness * slopes * probabilities, -(1 + sharpness) * values]
        )
        totals = np.column_stack([self.together * probabilities, 0 * logs])
        errors = np.where(leads, self.together @ probabilities - 1, pull - pull[first])
        return errors, np.where(leads[:, None], totals, change - change[first])

    def without_negligible(self, probabilities: Array) -> Array:
        largest = (self.together * probabilities).max(axis=1)
        kept = np.where(probabilities >= _NEGLIGIBLE * largest, probabilities, 0.0)
        return kept / (self.together @ kept)

    def indifferent(self, probabilities: Array) -> Array:
        """Nearby probabilities with which the choices that are played pay the same."""
        played, found = probabilities > 0, probabilities.copy()
        same = self.together[played][:, played]
        centred = np.eye(len(same)) - same / same.sum(axis=1)
        for _ in range(4):
            values, slopes = self.values(found)
            system = np.vstack([centred @ slopes[played][:, played], same])
            found[played] -= np.linalg.lstsq(
                system, np.append(centred @ values[played], same @ found[played] - 1), rcond=1e-9
            )[0]
        return self.without_negligible(found) if found.min() >= 0 else probabilities

    def regret(self, probabilities: Array) -> float:
        values = self.values(probabilities)[0]
        return float((values - self.together @ (probabilities * values)).max())
