"""The Mesa model. One step is one day: forecast, offers, clearing, checks, books, learning."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd

from agents.market_operator import Grid, OperatorAgent
from agents.participants import DsoAgent, GencoAgent, Participant
from agents.strategies import Game, Situation, Strategy, make_strategy, ranges_of
from market.horizon import State
from market.offers import Offer, daily_part
from scenarios import InputError, Scenario
from sim.games import game_of
from sim.recording.day_tables import day_tables
from sim.results.store import Entry

_MARKET = ""  # in the saved state, beside the agents' names
_REPORTED = {
    "agent": "name",
    "role": "role",
    "behaviour": "behaviour",
    "regret": "regret",
    **{lever: f"levers.{lever}" for lever in ("slope", "markup", "withhold")},
    **{figure: f"ledger.{figure}" for figure in ("revenue", "cost", "profit")},
}


class MarketModel(mesa.Model):
    """Plays a scenario's days from `first_day`, going on from `state` if there is one.

    It keeps only the latest day, in `entry`, so its memory does not grow with the run.
    """

    def __init__(
        self,
        scenario: Scenario,
        strategies: Mapping[str, Strategy] | None = None,
        first_day: date | None = None,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(rng=scenario.settings.simulation.seed)
        self.case = scenario  # newer Mesa has a `scenario` attribute of its own
        self.days_played = scenario.dates.index(first_day) if first_day else 0
        self.yesterday: dict[str, Offer] = {}
        self.carried = self.started_from = State()  # of stores and units: now, and a day ago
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
        if state:
            self._restore(state)

    @property
    def today(self) -> date:
        return self.case.dates[self.days_played]

    def step(self) -> None:
        today = self.today
        game = self.game = game_of(self.case, today, self.carried)
        days = (*game.days, game.actual) if game.actual else game.days
        self.participants.do("receive_forecast", days)
        self.participants.do(lambda agent: agent.choose_offer(self._situation(agent, today, game)))

        bids = [Grid.of(d).with_bids(self.participants.map("bid", n)) for n, d in enumerate(days)]
        actual = bids.pop() if game.actual else None
        trading = self.operator.hold_sessions(bids, game.weights, actual)
        self.participants.do("check_regret", trading.sessions)
        self.participants.do("keep_books", trading.sessions)
        self.participants.do("learn")

        self.yesterday = {agent.name: daily_part(agent.offer) for agent in self.participants}
        self.started_from = self.carried
        self.carried = trading.state if self.case.carries_state else State()
        self.days_played += 1
        self.running = self.days_played < len(self.case.dates)
        tables = day_tables(today.isoformat(), game, trading, self._collect())
        self.entry = Entry(today.isoformat(), tables, self._state())

    def close(self) -> None:
        """Mesa 3.3 keeps every model alive in its table of agent counters."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def _situation(self, agent: Participant, today: date, game: Game) -> Situation:
        # One stream for each agent and day: no draw depends on rivals, policy or a restart.
        rng = np.random.default_rng([self._entropy, today.toordinal(), *agent.name.encode()])
        ranges = ranges_of(self.case.agent_settings(agent.name))
        return Situation(agent.name, ranges, replace(game, actual=None), dict(self.yesterday), rng)

    def _collect(self) -> pd.DataFrame:
        # A collector never forgets, so each day gets a new one. The store holds the history.
        reporters = {column: attrgetter(path) for column, path in _REPORTED.items()}
        self.datacollector = mesa.DataCollector(agenttype_reporters={Participant: reporters})
        self.datacollector.collect(self)
        return self.datacollector.get_agenttype_vars_dataframe(Participant)

    def _state(self) -> dict[str, Any]:
        state = {_MARKET: asdict(self.carried)} if self.case.carries_state else {}
        for agent in self.participants:
            try:
                memory = json.loads(json.dumps(getattr(agent.strategy, "state", {})))
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"the state of {agent.name}'s strategy cannot be saved as JSON: {error}"
                ) from None
            state[agent.name] = {"offer": asdict(daily_part(agent.offer)), "strategy": memory}
        return state

    def _restore(self, state: Mapping[str, Any]) -> None:
        self.carried = State(**state.get(_MARKET, {}))
        for agent in self.participants:
            self.yesterday[agent.name] = Offer(**state[agent.name]["offer"])
            agent.strategy.state = state[agent.name]["strategy"]
