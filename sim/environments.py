"""The Mesa model as an environment for reinforcement learning. A step is a day."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple
from typing import Any, ClassVar

import numpy as np

from agents.strategies import Fixed, ranges_of
from agents.strategies.knowledge import Outlook
from market.offers import AnyOffer, HourlyOffer, Offer
from market.records import Array
from scenarios import InputError, Scenario
from sim.model import MarketModel
from sim.search.study import known_agents

try:
    import gymnasium
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError("the environments need the extra rl: install gridgame[rl]") from error

_LARGEST = 1e15  # beyond any price or power that a scenario may hold
Info = dict[str, Any]


class _Steered(Fixed):
    """Unlike a fixed strategy, it is told how each day went."""


class MarketEnv(ParallelEnv):
    metadata: ClassVar[Info] = {"name": "gridgame_v0", "render_modes": []}
    render_mode = None

    def __init__(self, scenario: Scenario, agents: Iterable[str] | None, offers: str) -> None:
        if offers not in ("daily", "hourly"):
            raise InputError(f"offers must be 'daily' or 'hourly', not {offers!r}")
        self.scenario, self.hourly = scenario, offers == "hourly"
        wanted = scenario.agents if agents is None else agents
        self.possible_agents = list(known_agents(scenario, wanted))
        if not self.possible_agents:
            raise InputError("there is no agent to train")
        self.agents: list[str] = []
        self.periods = max(map(scenario.periods_on, scenario.dates))
        day = scenario.forecast(scenario.dates[0])[0].day
        self.units = {a: [unit.name for unit in day.units_of(a)] for a in self.possible_agents}
        self.action_spaces = {
            agent: gymnasium.spaces.Box(0.0, 1.0, self._shape(agent)) for agent in self.units
        }
        self.observation_spaces = {
            agent: gymnasium.spaces.Box(-_LARGEST, _LARGEST, ((3 + len(units)) * self.periods,))
            for agent, units in self.units.items()
        }
        self.model: MarketModel | None = None
        self._seeds = np.random.default_rng(scenario.settings.simulation.seed)

    def _shape(self, agent: str) -> tuple[int, ...]:
        return (len(self.units[agent]), self.periods, 3) if self._by_hour(agent) else (3,)

    def _by_hour(self, agent: str) -> bool:
        return self.hourly and bool(self.units[agent])

    def action_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Info | None = None
    ) -> tuple[dict[str, Array], dict[str, Info]]:
        """`seed` replaces `simulation.seed`. Without one, each later episode draws its own."""
        if seed is not None:
            self._seeds = np.random.default_rng(seed)
        elif self.model is not None:
            seed = int(self._seeds.integers(2**62))
        scenario = self.scenario.with_overrides(None if seed is None else {"simulation.seed": seed})
        self.close()
        self._steered = {agent: _Steered() for agent in self.possible_agents}
        model = self.model = MarketModel(scenario, self._steered, records=False)
        self.agents = list(self.possible_agents)
        return self._observations(model), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Array]) -> tuple[Any, ...]:
        """The reward is the day's profit at true cost. The last day truncates the episode."""
        model, playing = self.model, self.agents
        if model is None or not playing:
            raise RuntimeError("the episode has not begun, or is over: call reset()")
        for agent in playing:
            self._steered[agent].always = self._offer(agent, actions.get(agent), model)
        day = model.today.isoformat()
        model.step()
        profits = {agent.name: agent.ledger.profit for agent in model.participants}
        self.agents = playing if model.running else []
        return (
            self._observations(model),
            {agent: profits[agent] for agent in playing},
            dict.fromkeys(playing, False),
            dict.fromkeys(playing, not model.running),
            {agent: {"date": day, "offer": self._steered[agent].always} for agent in playing},
        )

    def close(self) -> None:
        if self.model is not None:
            self.model.close()

    def _offer(self, agent: str, action: Array | None, model: MarketModel) -> AnyOffer:
        shares = np.asarray(action, dtype=float)
        if shares.shape != self._shape(agent) or not np.isfinite(shares).all():
            raise InputError(f"{agent}'s action must be finite, of the shape {self._shape(agent)}")
        ranges = ranges_of(self.scenario.agent_settings(agent))
        low, high = np.array(astuple(ranges)).T
        levers = low + shares.clip(0.0, 1.0) * (high - low)
        if not self._by_hour(agent):
            return Offer(*levers.tolist())
        today = levers[:, : len(model.forecast().periods)]
        return HourlyOffer.of(
            dict(zip(self.units[agent], today, strict=True)), ranges.clip(Offer())
        )

    def _observations(self, model: MarketModel) -> dict[str, Array]:
        """Rows of periods, end to end: the load and renewables forecast for today, then
        yesterday's price and each own unit's dispatch. What is unknown is 0."""
        outlook = Outlook.of(model.forecast() if model.running else model.game)
        seen: Info = {}
        for agent in (agent for agent in model.participants if agent.name in self.units):
            rows, last = [outlook.load_mw, outlook.renewable_mw], agent.last_day
            if last:
                rows += map(
                    np.array, (last.prices, *map(last.dispatch.get, self.units[agent.name]))
                )
            table = np.zeros((3 + len(self.units[agent.name]), self.periods), np.float32)
            for row, values in zip(table, rows, strict=False):
                row[: len(values)] = np.nan_to_num(values)
            seen[agent.name] = table.ravel()
        return seen


class SingleAgentEnv(gymnasium.Env):
    """The other agents keep the behaviour that the scenario gives them."""

    def __init__(self, market: MarketEnv) -> None:
        self.market, (self.agent,) = market, market.possible_agents
        self.action_space = market.action_space(self.agent)
        self.observation_space = market.observation_space(self.agent)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        observations, infos = self.market.reset(seed, options)
        return observations[self.agent], infos[self.agent]

    def step(self, action: Array) -> Any:
        return tuple(part[self.agent] for part in self.market.step({self.agent: action}))

    def close(self) -> None:
        self.market.close()
