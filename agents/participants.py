"""GENCOs and DSOs: they alone know their true costs, and keep their own books."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import mesa

from agents.market_operator import Bid
from agents.strategies import EquilibriumPlay, Fixed, Situation, Strategy
from agents.strategies.best_response import BestResponse
from agents.strategies.knowledge import LastDay
from agents.strategies.roth_erev import RothErev
from market.horizon import first_periods
from market.offers import AnyOffer, Offer, can_be_offered, daily_part, single_levers
from market.outcome import VerificationError
from market.problem.fleet import committed_like
from market.records import Dso, MarketDay, Storage, Unit
from market.settlement.costs import dso_cost, stock_costs, store_costs, unit_costs
from market.trading import Session, Trading
from market.verification.regret import regret_tolerance


class OfferError(ValueError):
    """A strategy returned something that cannot be offered."""


@dataclass
class Ledger:
    """Expected $ at true costs: today's, and the total of the days this agent has played."""

    revenue: float = 0.0
    cost: float = 0.0
    total_profit: float = 0.0

    @property
    def profit(self) -> float:
        return self.revenue - self.cost

    def book(self, revenue: float, cost: float) -> None:
        self.revenue, self.cost = revenue, cost
        self.total_profit += self.profit


class Participant(mesa.Agent, ABC):
    role: ClassVar[str]

    def __init__(self, model: mesa.Model, name: str, behaviour: str, strategy: Strategy) -> None:
        super().__init__(model)
        self.name = name
        self.behaviour = behaviour
        self.strategy = strategy
        self.offer: AnyOffer = Offer()
        self.ledger = Ledger()
        self.regret = 0.0
        self.last_day: LastDay | None = None

    @abstractmethod
    def receive_forecast(self, days: Sequence[MarketDay]) -> None:
        """Keep this agent's own plant, at true costs, from each of today's scenarios. With a
        real-time market, the day as it turns out comes last."""

    @abstractmethod
    def bid(self, scenario: int) -> Bid:
        """The plant as today's offer shows it."""

    @abstractmethod
    def true_cost(self, scenario: int, session: Session) -> float: ...

    def choose_offer(self, situation: Situation) -> None:
        offer = self.strategy.offer(situation)
        if not can_be_offered(offer):
            raise OfferError(
                f"the strategy of {self.name} returned {offer!r}: expected an Offer of finite "
                "numbers, with slope at least 0 and withhold from 0 to 1"
            )
        self.offer = offer
        if isinstance(offer, Offer):
            self.offer = Offer(float(offer.slope), float(offer.markup), float(offer.withhold))

    @property
    def levers(self) -> Offer:
        return Offer(**single_levers(self.offer))

    def check_regret(self, sessions: Sequence[Session]) -> None:
        """Refuse a schedule that is not this agent's best answer to the posted prices."""
        self.regret = 0.0
        for session in sessions:
            day, outcome = session.horizon
            regret = session.regrets[self.name]
            if not regret <= regret_tolerance(session.audit, outcome):
                raise VerificationError(
                    f"on {day.periods[0][:10]}, {self.name} could earn {regret:.6g} "
                    f"{session.rules.currency} more at the posted prices than with its cleared "
                    f"schedule"
                )
            self.regret = max(self.regret, regret)

    def keep_books(self, sessions: Sequence[Session]) -> None:
        self.ledger.book(
            sum(session.weight * session.revenue[self.name] for session in sessions),
            sum(
                session.weight * self.true_cost(-1 if session.real_time else s, session)
                for s, session in enumerate(sessions)
            ),
        )

    def learn(self, trading: Trading) -> None:
        self.strategy.learn(daily_part(self.offer), self.ledger.profit)
        if type(self.strategy) in (Fixed, RothErev, BestResponse, EquilibriumPlay):
            return  # they never look
        self.last_day = LastDay.of(self.name, trading, self.ledger.profit)
        if observe := getattr(self.strategy, "observe", None):
            observe(self.last_day)


class GencoAgent(Participant):
    role = "genco"
    units: list[tuple[Unit, ...]]  # for each scenario
    storage: list[tuple[Storage, ...]]

    def receive_forecast(self, days: Sequence[MarketDay]) -> None:
        self.units = [tuple(u for u in day.units if u.owner == self.name) for day in days]
        self.storage = [tuple(s for s in day.storage if s.owner == self.name) for day in days]

    def bid(self, scenario: int) -> Bid:
        units = tuple(map(self.offer.for_unit, self.units[scenario]))
        return Bid(units, storage=tuple(map(self.offer.for_store, self.storage[scenario])))

    def true_cost(self, scenario: int, session: Session) -> float:
        day, outcome = session.delivered
        mine = [g for g, unit in enumerate(day.units) if unit.owner == self.name]
        units = [
            committed_like(unit, day.units[g])
            for unit, g in zip(self.units[scenario], mine, strict=True)
        ]
        cost = unit_costs(units, outcome.dispatch[:, mine], day.hours).sum()
        if stores := self.storage[scenario]:
            own = [store.owner == self.name for store in day.storage]
            cost += store_costs(stores, outcome.discharge[:, own], day.hours).sum()
            cost += stock_costs(stores, outcome.soc[:, own]).sum()
        return float(cost)


class DsoAgent(Participant):
    role = "dso"
    feeders: list[Dso]  # for each scenario

    def receive_forecast(self, days: Sequence[MarketDay]) -> None:
        self.feeders = [dso for day in days for dso in day.dsos if dso.name == self.name]

    def bid(self, scenario: int) -> Bid:
        return Bid(dsos=(self.offer.for_dso(self.feeders[scenario]),))

    def true_cost(self, scenario: int, session: Session) -> float:
        (day, outcome), feeder = session.delivered, self.feeders[scenario]
        schedule = outcome.feeders[[dso.name for dso in day.dsos].index(self.name)]
        if session.horizon.day.lookahead:
            feeder = first_periods(feeder, len(day.periods))
        return float(dso_cost(feeder, schedule, session.rules, day.hours).sum())
