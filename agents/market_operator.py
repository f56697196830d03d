"""The market operator. It knows the grid and the bids, and no true cost unless a rule makes the
firms disclose it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mesa

from market.commitment.search import Progress
from market.records import Dso, MarketDay, Rules, SolverOptions, Storage, Unit
from market.trading import Trading, trade


@dataclass(frozen=True)
class Bid:
    units: tuple[Unit, ...] = ()
    dsos: tuple[Dso, ...] = ()
    storage: tuple[Storage, ...] = ()


@dataclass(frozen=True)
class Grid:
    """What is public about one scenario of a day: network, demand, and who is connected."""

    network: MarketDay  # without the agents' units, stores and feeders
    names: dict[str, tuple[str, ...]]  # of all these, in their order

    @classmethod
    def of(cls, day: MarketDay) -> "Grid":
        names = {kind: tuple(r.name for r in getattr(day, kind)) for kind in Bid.__annotations__}
        demand = tuple(unit for unit in day.units if unit.is_bid)
        return cls(replace(day, units=demand, dsos=(), storage=()), names)

    def with_bids(self, bids: Iterable[Bid]) -> MarketDay:
        bids, found = [*bids, Bid(self.network.units)], dict[str, Any]()
        for kind, names in self.names.items():
            given = {record.name: record for bid in bids for record in getattr(bid, kind)}
            found[kind] = tuple(given[name] for name in names)
        return replace(self.network, **found)


class OperatorAgent(mesa.Agent):
    def __init__(self, model: mesa.Model, rules: Rules, options: SolverOptions) -> None:
        super().__init__(model)
        self.rules = rules
        self.options = options
        self.progress: Progress | None = None

    def hold_sessions(
        self,
        days: Sequence[MarketDay],
        weights: Sequence[float],
        actual: MarketDay | None,
        costs: Sequence[MarketDay] = (),
    ) -> Trading:
        """The days hold bids. `costs` are the same days, and `actual`, as the firms disclosed."""
        rules, options = self.rules, self.options
        return trade(days, weights, rules, options, actual, progress=self.progress, costs=costs)
