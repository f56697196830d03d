"""GENCOs and DSOs: they alone know their true costs, and keep their own books."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import ClassVar

import mesa

from agents.market_operator import Bid, Session
from agents.strategies import Situation, Strategy
from market.offers import AnyOffer, Offer, can_be_offered, daily_part, single_levers
from market.outcome import VerificationError
from market.records import Dso, MarketDay, Unit
from market.settlement.accounts import dso_cost, running_cost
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

    @abstractmethod
    def receive_forecast(self, days: Sequence[MarketDay]) -> None:
        """Keep this agent's own plant, at true costs, from each of today's scenarios."""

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
        self.offer = Offer(*map(float, astuple(offer))) if isinstance(offer, Offer) else offer

    @property
    def levers(self) -> Offer:
        return Offer(**single_levers(self.offer))

    def check_regret(self, sessions: Sequence[Session]) -> None:
        """Refuse a schedule that is not this agent's best answer to the posted prices."""
        self.regret = 0.0
        for session in sessions:
            day, outcome = session.offered, session.clearing.outcome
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
            sum(session.weight * self.true_cost(s, session) for s, session in enumerate(sessions)),
        )

    def learn(self) -> None:
        self.strategy.learn(daily_part(self.offer), self.ledger.profit)


class GencoAgent(Participant):
    role = "genco"
    units: list[tuple[Unit, ...]]  # for each scenario

    def receive_forecast(self, days: Sequence[MarketDay]) -> None:
        self.units = [tuple(u for u in day.units if u.owner == self.name) for day in days]

    def bid(self, scenario: int) -> Bid:
        return Bid(units=tuple(self.offer.for_unit(unit) for unit in self.units[scenario]))

    def true_cost(self, scenario: int, session: Session) -> float:
        mine = [g for g, unit in enumerate(session.offered.units) if unit.owner == self.name]
        dispatch = session.clearing.outcome.dispatch[:, mine]
        return running_cost(self.units[scenario], dispatch, session.offered.hours)


class DsoAgent(Participant):
    role = "dso"
    feeders: list[Dso]  # for each scenario

    def receive_forecast(self, days: Sequence[MarketDay]) -> None:
        self.feeders = [dso for day in days for dso in day.dsos if dso.name == self.name]

    def bid(self, scenario: int) -> Bid:
        return Bid(dsos=(self.offer.for_dso(self.feeders[scenario]),))

    def true_cost(self, scenario: int, session: Session) -> float:
        position = [dso.name for dso in session.offered.dsos].index(self.name)
        schedule = session.clearing.outcome.feeders[position]
        return dso_cost(self.feeders[scenario], schedule, session.rules, session.offered.hours)
