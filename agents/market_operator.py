"""The market operator. It knows the grid and the bids, and never a true cost."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import mesa

from market.clearing import clear
from market.outcome import Clearing
from market.records import Dso, MarketDay, Rules, SolverOptions, Unit
from market.settlement.accounts import settle
from market.verification.audit import Audit
from market.verification.regret import regrets


@dataclass(frozen=True)
class Bid:
    units: tuple[Unit, ...] = ()
    dsos: tuple[Dso, ...] = ()


@dataclass(frozen=True)
class Grid:
    """What is public about one scenario of a day: network, loads, and who is connected."""

    weight: float
    network: MarketDay  # without units and DSOs
    unit_names: tuple[str, ...]
    dso_names: tuple[str, ...]

    @classmethod
    def of(cls, day: MarketDay, weight: float) -> "Grid":
        units, dsos = tuple(u.name for u in day.units), tuple(dso.name for dso in day.dsos)
        return cls(weight, replace(day, units=(), dsos=()), units, dsos)


@dataclass(frozen=True)
class Session:
    """One scenario of a day, cleared, verified and settled."""

    weight: float
    offered: MarketDay
    rules: Rules
    clearing: Clearing
    revenue: dict[str, float]  # $ by account, summing to zero
    seconds: float  # building, solving, bounding and verifying

    @cached_property
    def audit(self) -> Audit:
        return Audit(self.offered, self.rules)

    @cached_property
    def regrets(self) -> dict[str, float]:
        """Worked out again from the published outcome, for the agents' own check."""
        return regrets(self.audit, self.clearing.outcome)


class OperatorAgent(mesa.Agent):
    def __init__(self, model: mesa.Model, rules: Rules, options: SolverOptions) -> None:
        super().__init__(model)
        self.rules = rules
        self.options = options

    def hold_session(self, grid: Grid, bids: Iterable[Bid]) -> Session:
        units: dict[str, Unit] = {}
        dsos: dict[str, Dso] = {}
        for bid in bids:
            units |= {unit.name: unit for unit in bid.units}
            dsos |= {dso.name: dso for dso in bid.dsos}
        offered = replace(
            grid.network,
            units=tuple(units[name] for name in grid.unit_names),
            dsos=tuple(dsos[name] for name in grid.dso_names),
        )
        started = perf_counter()
        clearing = clear(offered, self.rules, self.options)
        seconds = perf_counter() - started
        # Revenues do not depend on true costs, so the offers can stand in for them.
        accounts = settle(offered, offered, self.rules, clearing.outcome)
        revenue = {account.agent: account.revenue for account in accounts}
        return Session(grid.weight, offered, self.rules, clearing, revenue, seconds)
