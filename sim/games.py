"""A scenario's day as a game."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

import numpy as np

from agents.strategies import Game
from market.horizon import State
from market.records import Array, Contract
from market.settlement.accounts import positions
from scenarios import Scenario


def game_of(scenario: Scenario, day: date, state: State | None = None) -> Game:
    """`state` is what the day before left. By default, the tables' own."""
    forecasts, actual = scenario.forecast(day), scenario.actual(day)
    days = tuple(forecast.day for forecast in forecasts)
    game = Game(
        days=tuple(map(state.applied_to, days)) if state else days,
        weights=tuple(forecast.weight for forecast in forecasts),
        rules=scenario.rules,
        options=scenario.solver_options,
        hourly=scenario.settings.strategy.offers == "hourly",
        actual=state.applied_to(actual) if state and actual else actual,
    )
    share = scenario.settings.policy.contracted_share
    return _with_contracts(game, share) if share else game


def _with_contracts(game: Game, share: float) -> Game:
    """Each GENCO sells forward a share of its expected truthful output at each bus. The strike is
    the price that this output would fetch, so the contracts are worth nothing to a truthful
    firm."""
    periods, gencos = len(game.days[0].periods), game.days[0].gencos
    sold: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(periods))
    price = {bus.name: np.zeros(periods) for bus in game.days[0].buses}
    for session in replace(game, actual=None).trading({}).sessions:
        day, outcome = session.horizon
        for bus, column in zip(day.buses, outcome.price.T, strict=True):
            price[bus.name] += session.weight * column
        for position in positions(day, outcome):
            if position.agent in gencos:
                sold[position.agent, position.bus] += session.weight * position.mw
    added = tuple(
        Contract(owner, share * np.maximum(mw, 0.0), price[bus], bus)
        for (owner, bus), mw in sorted(sold.items())
        if (mw > 0).any()
    )
    return replace(game, days=tuple(replace(d, contracts=d.contracts + added) for d in game.days))
