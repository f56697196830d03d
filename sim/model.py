"""The Mesa model. One step is one day: forecast, offers, clearing, checks, books, learning."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date
from operator import attrgetter
from typing import Any, NamedTuple

import mesa
import numpy as np

from agents.market_operator import Grid, OperatorAgent
from agents.participants import DsoAgent, GencoAgent, Participant
from agents.strategies import EquilibriumPlay, Game, Situation, Strategy, make_strategy, ranges_of
from agents.strategies.knowledge import LastDay
from agents.strategies.q_learning import QLearning
from market.horizon import State
from market.offers import AnyOffer, Offer, as_plain, daily_part, from_plain
from market.records import MarketDay
from market.trading import Trading
from scenarios import InputError, Scenario
from sim.games import game_of
from sim.recording.columns import Tables
from sim.recording.day_tables import day_tables, on_another_date
from sim.recording.equilibrium_tables import DayEquilibrium, with_equilibrium
from sim.results.store import Entry
from sim.search.daily_equilibrium import DailyEquilibrium
from sim.workers import Pool

_MARKET = ""  # in the saved state, beside the agents' names
_REPORTED = {
    "agent": "name",
    "role": "role",
    "behaviour": "behaviour",
    "regret": "regret",
    **{lever: f"levers.{lever}" for lever in ("slope", "markup", "withhold")},
    **{figure: f"ledger.{figure}" for figure in ("revenue", "cost", "profit")},
}
_REPORTERS = {column: attrgetter(path) for column, path in _REPORTED.items()}
_REMEMBERED = 4000  # days, each with other offers


class _Cleared(NamedTuple):
    trading: Trading
    tables: Tables
    books: list[tuple[float, float, float]]  # each agent's revenue, cost and regret


class MarketModel(mesa.Model):
    """Plays a scenario's days from `first_day`, going on from `state` if there is one.

    It keeps only the latest day, in `entry`, so its memory does not grow with the run.
    `pool` serves the search for each day's equilibrium, if any agent plays that.
    """

    def __init__(
        self,
        scenario: Scenario,
        strategies: Mapping[str, Strategy] | None = None,
        first_day: date | None = None,
        state: Mapping[str, Any] | None = None,
        records: bool = True,
        pool: Pool | None = None,
    ) -> None:
        super().__init__(rng=scenario.settings.simulation.seed)
        self.case = scenario  # newer Mesa has a `scenario` attribute of its own
        self.days_played = scenario.dates.index(first_day) if first_day else 0
        self.yesterday: dict[str, Offer] = {}
        self.carried = self.started_from = State()  # of stores and units: now, and a day ago
        self.records = records
        self.recent: list[dict[str, AnyOffer]] = []  # the offers that the next assessment covers
        self._forecast: tuple[date, Game] | None = None
        self._cleared: dict[tuple[AnyOffer, ...], _Cleared] = {}
        self._ranges = {name: ranges_of(scenario.agent_settings(name)) for name in scenario.agents}
        self._entropy = int(self.rng.integers(2**63))
        self.operator = OperatorAgent(self, scenario.rules, scenario.solver_options)
        for name in (*scenario.gencos, *scenario.dsos):
            settings = scenario.agent_settings(name)
            kind = GencoAgent if name in scenario.gencos else DsoAgent
            if strategies and name in strategies:
                kind(self, name, type(strategies[name]).__name__, strategies[name])
            else:
                kind(self, name, settings.behaviour, make_strategy(settings))
        self.participants = self.agents.select(agent_type=Participant)
        self._players = self.participants.select(lambda a: isinstance(a.strategy, EquilibriumPlay))
        self._equilibria = DailyEquilibrium(scenario, self._players.get("name"), pool, records)
        self.equilibrium: DayEquilibrium | None = None  # the latest day's
        if state:
            self._restore(state)

    @property
    def today(self) -> date:
        return self.case.dates[self.days_played]

    def forecast(self) -> Game:
        """Today's game, before any offer."""
        if self._forecast is None or self._forecast[0] != self.today:
            self._forecast = self.today, game_of(self.case, self.today, self.carried)
        return self._forecast[1]

    def step(self) -> None:
        today, game = self.today, self.forecast()
        self.game, date = game, today.isoformat()
        days = (*game.days, game.actual) if game.actual else game.days
        self.participants.do("receive_forecast", days)
        self._choose_offers(today, game)

        offers = {agent.name: agent.offer for agent in self.participants}
        if earlier := self._cleared.get(tuple(offers.values())):
            trading, tables = (
                earlier.trading,
                earlier.tables and on_another_date(earlier.tables, date),
            )
            for agent, (revenue, cost, regret) in zip(
                self.participants, earlier.books, strict=True
            ):
                agent.ledger.book(revenue, cost)
                agent.regret = regret
        else:
            trading = self._trade(game, days)
            tables = day_tables(date, game, trading, self._collect()) if self.records else {}
            self._remember(tuple(offers.values()), trading, tables)
        if self.equilibrium and self.records:
            carried = self.case.carries_state and self.days_played > 0
            tables = with_equilibrium(tables, date, self.equilibrium, offers, carried)
        self.participants.do("learn", trading)

        self.yesterday = {name: daily_part(offer) for name, offer in offers.items()}
        self.started_from = self.carried
        self.carried = trading.state if self.case.carries_state else State()
        self.days_played += 1
        self.running = self.days_played < len(self.case.dates)
        self._keep_recent(offers)
        if self.records:
            self.entry = Entry(date, tables, self._state())

    def _choose_offers(self, today: date, game: Game) -> None:
        """Agents at equilibrium choose last, and know the offers of the others."""
        known = replace(game, actual=None)
        others = [agent for agent in self.participants if agent not in self._players]
        for agent in others:
            agent.choose_offer(self._situation(agent, today, known))
        if len(self._players):
            self.equilibrium = self._equilibria.against({a.name: a.offer for a in others}, game)
            for agent in self._players:
                agent.strategy.mixture = self.equilibrium.mixtures[agent.name]
                agent.choose_offer(self._situation(agent, today, known))

    def _trade(self, game: Game, days: tuple[MarketDay, ...]) -> Trading:
        bids = [Grid.of(d).with_bids(self.participants.map("bid", n)) for n, d in enumerate(days)]
        actual = bids.pop() if game.actual else None
        disclosed = days if game.rules.needs_costs else ()
        trading = self.operator.hold_sessions(bids, game.weights, actual, disclosed)
        self.participants.do("check_regret", trading.sessions)
        self.participants.do("keep_books", trading.sessions)
        return trading

    def _remember(self, offers: tuple[AnyOffer, ...], trading: Trading, tables: Tables) -> None:
        """Learners come back to the same offers. A warning would name the wrong date."""
        if self.case.repeats and self.game.is_small and not tables.get("warnings"):
            if len(self._cleared) >= _REMEMBERED:
                del self._cleared[next(iter(self._cleared))]
            books = [(a.ledger.revenue, a.ledger.cost, a.regret) for a in self.participants]
            self._cleared[offers] = _Cleared(trading, tables, books)

    def _keep_recent(self, offers: dict[str, AnyOffer]) -> None:
        settings = self.case.settings.strategy
        if every := settings.assess_every:
            wait = min(-self.days_played % every, len(self.case.dates) - self.days_played)
            is_needed = wait < settings.recent_days
            self.recent = [*self.recent, offers][-settings.recent_days :] if is_needed else []

    def close(self) -> None:
        """Mesa 3.3 keeps every model alive in its table of agent counters."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def _situation(self, agent: Participant, today: date, game: Game) -> Situation:
        # One stream for each agent and day: no draw depends on rivals, policy or a restart.
        rng = np.random.default_rng([self._entropy, today.toordinal(), *agent.name.encode()])
        ranges, offers = self._ranges[agent.name], dict(self.yesterday)
        return Situation(agent.name, ranges, game, offers, rng, agent.last_day)

    def _collect(self) -> list[dict[str, Any]]:
        # A collector never forgets, so each day gets a new one. The store holds the history.
        self.datacollector = mesa.DataCollector({"accounts": _accounts})
        self.datacollector.collect(self)
        return self.datacollector.model_vars["accounts"][0]

    def _state(self) -> dict[str, Any]:
        state = {_MARKET: asdict(self.carried)} if self.case.carries_state else {}
        for agent in self.participants:
            try:
                memory = _snapshot(agent.strategy)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"the state of {agent.name}'s strategy cannot be saved as JSON: {error}"
                ) from None
            state[agent.name] = {"offer": dict(vars(daily_part(agent.offer))), "strategy": memory}
            if agent.last_day:
                state[agent.name]["last_day"] = vars(agent.last_day)
            if self.recent:
                state[agent.name]["recent"] = [as_plain(day[agent.name]) for day in self.recent]
        return state

    def _restore(self, state: Mapping[str, Any]) -> None:
        self.carried = State(**state.get(_MARKET, {}))
        for agent in self.participants:
            self.yesterday[agent.name] = Offer(**state[agent.name]["offer"])
            agent.strategy.state = state[agent.name]["strategy"]
            if last_day := state[agent.name].get("last_day"):
                agent.last_day = LastDay(**last_day)
        recent = (map(from_plain, state[name].get("recent", ())) for name in self.yesterday)
        self.recent = [
            dict(zip(self.yesterday, day, strict=True)) for day in zip(*recent, strict=True)
        ]


def _snapshot(strategy: Strategy) -> dict[str, Any]:
    state = getattr(strategy, "state", {})
    if type(strategy) is QLearning and state:  # its table is large, and known to be plain
        return state | {"values": {level: list(row) for level, row in state["values"].items()}}
    return json.loads(json.dumps(state))


def _accounts(model: MarketModel) -> list[dict[str, Any]]:
    return [{k: get(agent) for k, get in _REPORTERS.items()} for agent in model.participants]
