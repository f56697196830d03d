"""What a trader sees: the public forecast, and how yesterday went for itself."""

from dataclasses import dataclass

import numpy as np

from agents.search.game import Game, mean_by_load
from market.horizon import kept
from market.records import Array
from market.trading import Trading


@dataclass(frozen=True)
class Outlook:
    """Expected MW by period, over the whole system."""

    load_mw: Array
    renewable_mw: Array  # of the units that burn nothing

    @classmethod
    def of(cls, game: Game) -> "Outlook":
        load, free = np.zeros((2, len(game.periods)))
        for weight, day in zip(game.weights, map(kept, game.days), strict=True):
            load += weight * day.demand().sum(axis=1)
            for unit in day.all_units:
                if unit.is_free:
                    free += weight * np.nan_to_num(unit.max_mw, posinf=0.0)
        return cls(load, free)


@dataclass(frozen=True)
class LastDay:
    """Day-ahead expectations by period, in plain lists, so that a strategy can keep them."""

    prices: list[float]  # weighted by load
    unit_prices: dict[str, list[float]]  # at each of the agent's own units
    dispatch: dict[str, list[float]]  # of these units, in MW
    profit: float

    @classmethod
    def of(cls, agent: str, trading: Trading, profit: float) -> "LastDay":
        prices, local, dispatch = np.zeros(1), dict[str, Array](), dict[str, Array]()
        for session in trading.sessions:
            day, outcome, weight = session.offered, session.clearing.outcome, session.weight
            prices = prices + weight * mean_by_load(outcome.price, day.demand())
            price_at = dict(zip((bus.name for bus in day.buses), outcome.price.T, strict=True))
            running = [(u, u.bus, mw) for u, mw in zip(day.units, outcome.dispatch.T, strict=True)]
            for dso, schedule in zip(day.dsos, outcome.feeders, strict=True):
                own = zip(dso.units, schedule.dispatch.T, strict=True)
                running += [(unit, dso.bus, mw) for unit, mw in own]
            for unit, bus, mw in running:
                if unit.owner == agent and not unit.is_bid:
                    dispatch[unit.name] = dispatch.get(unit.name, 0.0) + weight * mw
                    local[unit.name] = local.get(unit.name, 0.0) + weight * price_at[bus]
        return cls(
            prices.tolist(),
            {name: values.tolist() for name, values in local.items()},
            {name: values.tolist() for name, values in dispatch.items()},
            profit,
        )
