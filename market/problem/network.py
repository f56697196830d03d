"""DC power flow on one connected grid."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from market.outcome import ClearingError
from market.records import BASE_MVA, Array, Index, Line, MarketDay

_DENSE_ENTRIES = 10_000  # up to this size, a dense product is quicker than a sparse solve


class _Grid:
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


class Network(_Grid):
    """Its *lines* are the day's, then ties, then each line as it is after another's outage.

    A tie joins grids that only links connect. It is rated zero, which keeps each in balance.
    """

    def __init__(self, buses: Sequence[str], lines: Sequence[Line]) -> None:
        ties = _ties(buses, lines)
        super().__init__(buses, (*lines, *ties))
        self.intact = len(self.limit)
        self._after: sparse.csr_array | None = None
        self.outage = np.zeros((0, 2), dtype=np.intp)  # the line watched, and the line lost
        if self._factor is not None and any(line.contingency for line in lines):
            self._add_outages(lines)
        self.ends[len(lines) : self.intact] = -1  # a tie makes no bus eligible

    def _add_outages(self, lines: Sequence[Line]) -> None:
        """An outage that splits the grid is left out, as are limits that the usual ones imply."""
        lost = np.flatnonzero([line.contingency for line in lines])
        moved = super().ptdf(self.ends[lost, 0]) - super().ptdf(self.ends[lost, 1])
        around = 1 - moved[lost, np.arange(len(lost))]
        meshed = np.abs(around) > 1e-9
        lost, factors = lost[meshed], moved[: len(lines), meshed] / around[meshed]
        factors[np.abs(factors) < 1e-10] = 0.0
        rating = np.array([line.rating_after_outage for line in lines])
        added = np.abs(factors) * np.where(factors == 0, 0.0, self.limit[lost])
        reach = self.limit[: len(lines), None] + added
        line, which = np.nonzero(
            (reach > rating[:, None]) & (np.arange(len(lines))[:, None] != lost)
        )
        self.outage = np.column_stack([line, lost[which]])
        values = np.column_stack([np.ones(len(line)), factors[line, which]]).ravel()
        starts, shape = np.arange(0, len(values) + 1, 2), (len(line), self.intact)
        after = sparse.csr_array((values, self.outage.ravel(), starts), shape=shape)
        self._after = sparse.vstack([sparse.eye_array(self.intact), after], format="csr")
        self.ends = np.vstack([self.ends, self.ends[line]])
        self.limit = np.append(self.limit, rating[line])

    def flows(self, injection: Array) -> Array:
        if self.size * len(self.limit) > _DENSE_ENTRIES:
            return self._solved_flows(injection)
        factors, unloaded = self._dense
        return injection @ factors + unloaded

    @cached_property
    def _dense(self) -> tuple[Array, Array]:
        """The flows for each MW, by bus and line, and those that the phase shifts alone drive."""
        return self.ptdf(np.arange(self.size)).T, self._solved_flows(np.zeros((1, self.size)))

    def _solved_flows(self, injection: Array) -> Array:
        flows = super().flows(injection)
        return flows if self._after is None else (self._after @ flows.T).T

    def ptdf(self, buses: Index) -> Array:
        factors = super().ptdf(buses)
        if self._after is None:
            return factors
        factors = self._after @ factors
        return np.where(np.abs(factors) < 1e-12, 0.0, factors)

    def congestion_prices(self, line_prices: Array) -> Array:
        if self.size * len(self.limit) <= _DENSE_ENTRIES:
            return line_prices @ self._dense[0].T
        intact = line_prices if self._after is None else line_prices @ self._after
        return super().congestion_prices(intact)


def joined_by(buses: Sequence[str], ends: Sequence[tuple[str, str]]) -> Index:
    """A number for each bus, the same for those that these pairs connect."""
    position = {name: i for i, name in enumerate(buses)}
    pairs = np.array([(position[one], position[other]) for one, other in ends], dtype=int)
    graph = sparse.csr_array(
        (np.ones(len(pairs)), tuple(pairs.reshape(-1, 2).T)), shape=(len(position),) * 2
    )
    return connected_components(graph, directed=False)[1]


def _ties(buses: Sequence[str], lines: Sequence[Line]) -> list[Line]:
    labels = joined_by(buses, [(line.from_bus, line.to_bus) for line in lines])
    first, *others = np.unique(labels, return_index=True)[1]
    return [Line("", buses[first], buses[other], 1.0, 0.0) for other in others]


def network_of(day: MarketDay) -> Network:
    return _built(tuple(bus.name for bus in day.buses), day.lines)


_built = lru_cache(maxsize=8)(Network)  # a search clears the same grid thousands of times


@lru_cache(maxsize=4)
def ptdf_of(network: Network, buses: tuple[int, ...]) -> Array:
    return network.ptdf(np.array(buses, dtype=np.intp))
