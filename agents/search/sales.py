"""What each agent sells at each bus, and at what price. A search keeps this for every clearing,
so it is packed into a short text."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence

import numpy as np

from market.outcome import Outcome
from market.records import Array, MarketDay


class Sales:
    def __init__(self, day: MarketDay) -> None:
        sellers = [
            *((unit.owner, unit.bus) for unit in day.units),
            *((store.owner, store.node) for store in day.storage),
            *((dso.name, dso.bus) for dso in day.dsos),
        ]
        places = {place: number for number, place in enumerate(sorted(set(sellers)))}
        position = {bus.name: number for number, bus in enumerate(day.buses)}
        self._agents = np.array([agent for agent, _ in places])
        self._buses = [position[bus] for _, bus in places]
        self._summing = np.eye(len(places))[[places[seller] for seller in sellers]] * day.hours

    def packed(self, outcomes: Sequence[Outcome], weights: Sequence[float]) -> str:
        parts = []
        for outcome, weight in zip(outcomes, weights, strict=True):
            traded = outcome.unconstrained or outcome
            stored = [traded.discharge - traded.charge] if traded.charge.size else []
            mw = np.column_stack(
                [traded.dispatch, *stored, *(-f.import_mw for f in traded.feeders)]
            )
            price = outcome.price[:, self._buses]
            parts.append([weight * mw @ self._summing, np.where(np.isnan(price), 0.0, price)])
        values = np.concatenate(parts, axis=1).astype("<f8")
        return b64encode(zlib.compress(values.tobytes(), 1)).decode()

    def of(self, agent: str, packed: str) -> Array:
        """Two rows: the agent's expected MWh at each bus and time, and their prices."""
        values = np.frombuffer(zlib.decompress(b64decode(packed)), "<f8")
        return values.reshape(2, -1, len(self._buses))[..., self._agents == agent].reshape(2, -1)
