"""The limits of lines and links, one for each direction."""

from dataclasses import dataclass

import numpy as np

from market.problem.arrays import Problem
from market.problem.curves import table
from market.records import Array, Index, Mask


@dataclass(frozen=True, eq=False)
class Sides:
    """`ptdf · injection ≤ room`. The rated lines and the links forward, then both backward."""

    lines: Index  # the rated ones
    ptdf: Array  # by side and trading bus
    ends: Mask
    room: Array  # by period and side
    margin: Array  # how far below `room` a side starts to count as loaded, at u = 0

    @classmethod
    def of(cls, problem: Problem) -> "Sides":
        network, res, links = problem.network, problem.resources, problem.day.links
        lines = np.flatnonzero(np.isfinite(network.limit))
        own = res.operated & (res.record == np.arange(len(links))[:, None])
        net_flow = (own * np.where(res.place, -1.0, 1.0)) @ problem.at_bus
        position = {bus.name: i for i, bus in enumerate(problem.day.buses)} if links else {}
        ends = np.array([(position[k.from_bus], position[k.to_bus]) for k in links]).reshape(-1, 2)
        touches = (ends[:, :, None] == problem.trading).any(axis=1) & problem.is_bus
        # After an outage, a line counts as loaded only at its rating.
        margin = np.tile(network.limit[lines] * (lines < network.intact), (problem.periods, 1))
        rooms, margins = [], []
        for sign, name in ((1.0, "limit_mw"), (-1.0, "reverse_limit_mw")):
            limit = table(problem.periods, links, name)
            beyond_reach = 1.0 + (res.upper - res.lower) @ own.T + np.abs(res.lower) @ own.T
            rooms += [network.limit[lines] - sign * problem.load_flow[:, lines]]
            rooms += [np.where(np.isinf(limit), beyond_reach, limit)]
            margins += [margin, np.where(np.isinf(limit), 0.0, np.abs(limit))]
        ptdf, at = np.vstack([problem.ptdf[lines], net_flow]), [problem.touches[lines], touches]
        return cls(
            lines, np.vstack([ptdf, -ptdf]), np.vstack(at * 2), np.hstack(rooms), np.hstack(margins)
        )

    def threshold(self, loading: float) -> Array:
        return self.room - (1 - min(loading, 1.0)) * self.margin
