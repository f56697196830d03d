"""DC power flow on one connected grid."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from market.outcome import ClearingError
from market.records import BASE_MVA, Array, Index, Line


class Network:
    """Flows from injections, through one sparse factorisation. Bus 0 is the reference."""

    def __init__(self, buses: Sequence[str], lines: Sequence[Line]) -> None:
        position = {name: i for i, name in enumerate(buses)}
        self.size = len(buses)
        self.ends = np.array(
            [(position[line.from_bus], position[line.to_bus]) for line in lines], dtype=np.intp
        ).reshape(-1, 2)
        self.limit = np.array([line.limit_mw for line in lines], dtype=float)
        if not lines or self.size == 1:
            self._factor = None
            return
        count = len(lines)
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], count), self.ends.ravel(), np.arange(0, 2 * count + 1, 2)),
            shape=(count, self.size),
        )[:, 1:]
        susceptance = np.array([BASE_MVA / line.reactance_pu for line in lines])
        self._by_angle = sparse.diags_array(susceptance) @ incidence
        self._by_line = sparse.csr_array(self._by_angle.T)
        self._shifted = -susceptance * np.radians([line.phase_shift_deg for line in lines])
        self._shift_injection = incidence.T @ self._shifted
        try:
            self._factor = splu(sparse.csc_array(incidence.T @ self._by_angle))
        except RuntimeError as error:
            raise ClearingError("the lines' reactances cancel, so flows are undefined") from error

    def flows(self, injection: Array) -> Array:
        """Flows by period and line. The reference bus absorbs any imbalance."""
        if self._factor is None:
            return np.zeros((len(injection), len(self.limit)))
        angles = self._factor.solve((injection[:, 1:] - self._shift_injection).T)
        return (self._by_angle @ angles).T + self._shifted

    def ptdf(self, buses: Index) -> Array:
        """The flow on each line for one MW injected at each of `buses`."""
        if self._factor is None:
            return np.zeros((len(self.limit), len(buses)))
        injection = np.zeros((self.size, len(buses)))
        injection[buses, np.arange(len(buses))] = 1.0
        factors = self._by_angle @ self._factor.solve(injection[1:])
        return np.where(np.abs(factors) < 1e-12, 0.0, factors)

    def congestion_prices(self, line_prices: Array) -> Array:
        """What line prices (by period and line) take off the price of each bus."""
        prices = np.zeros((len(line_prices), self.size))
        if self._factor is not None:
            prices[:, 1:] = self._factor.solve(self._by_line @ line_prices.T, trans="T").T
        return prices


@lru_cache(maxsize=8)
def network_of(buses: tuple[str, ...], lines: tuple[Line, ...]) -> Network:
    """A search clears the same grid thousands of times."""
    return Network(buses, lines)
