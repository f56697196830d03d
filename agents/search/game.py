"""One day as a game: offers in, expected profits at true cost out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from market.clearing import clear
from market.offers import AnyOffer, with_offers
from market.outcome import Clearing, Outcome
from market.records import Array, MarketDay, Rules, SolverOptions
from market.settlement.accounts import (
    LOADS,
    period_profits,
    production_cost,
    settle,
    total_consumer_cost,
)

# Up to these sizes a clearing takes milliseconds, so searches can afford to be exact.
SMALL_NETWORK = 48  # periods times (1 + lines + feeder nodes)
SMALL_FLEET = 30


@dataclass(frozen=True)
class Payoff:
    """What one set of offers leads to, as expectations over the day's scenarios."""

    profits: dict[str, float]
    regrets: dict[str, float]  # price-taking
    metrics: dict[str, float]
    prices: list[float]  # load-weighted, by period
    open_gap: float | None  # $ between the payment and its proven bound
    period_profits: dict[str, list[float]] = field(default_factory=dict)  # if offers are hourly

    @classmethod
    def expected(cls, parts: Sequence["Payoff"], weights: Sequence[float]) -> "Payoff":
        if len(parts) == 1:
            return parts[0]
        gaps = [part.open_gap for part in parts if part.open_gap is not None]
        by_period = (
            np.dot(weights, [p.period_profits[a] for p in parts]) for a in parts[0].period_profits
        )
        return cls(
            profits=expected([part.profits for part in parts], weights),
            regrets=expected([part.regrets for part in parts], weights),
            metrics=expected([part.metrics for part in parts], weights),
            prices=np.dot(weights, [part.prices for part in parts]).tolist(),
            open_gap=float(np.dot(weights, gaps)) if len(gaps) == len(parts) else None,
            period_profits={
                a: p.tolist() for a, p in zip(parts[0].period_profits, by_period, strict=True)
            },
        )

    @property
    def size(self) -> float:
        """The money at stake, in $: the scale for tolerances."""
        return (
            max(abs(self.metrics["operator_payment"]), abs(self.metrics["production_cost"])) or 1.0
        )


@dataclass(frozen=True, eq=False)
class Game:
    """The weighted scenarios of one day, at true costs, and the market that clears them."""

    days: tuple[MarketDay, ...]
    weights: tuple[float, ...]
    rules: Rules
    options: SolverOptions
    hourly: bool = False  # whether agents may offer for each unit and period

    @property
    def agents(self) -> tuple[str, ...]:
        day = self.days[0]
        return day.gencos + tuple(sorted(dso.name for dso in day.dsos))

    @property
    def is_small(self) -> bool:
        day = self.days[0]
        network = 1 + len(day.lines) + sum(len(dso.nodes) for dso in day.dsos)
        return len(day.periods) * network <= SMALL_NETWORK and len(day.units) <= SMALL_FLEET

    def clearings(self, offers: Mapping[str, AnyOffer]) -> list[Clearing]:
        """One for each scenario. Agents that are not named offer their true costs."""
        return [clear(with_offers(day, offers), self.rules, self.options) for day in self.days]

    def payoff(self, offers: Mapping[str, AnyOffer]) -> Payoff:
        """Raises ClearingError if any scenario does not clear."""
        parts = [self._payoff_of(day, with_offers(day, offers)) for day in self.days]
        found = Payoff.expected(parts, self.weights)
        if len(parts) > 1:
            load = np.array([demand_by_bus(day).sum() for day in self.days]) * self.weights
            prices = np.array([part.metrics["mean_price"] for part in parts])
            found.metrics["mean_price"] = float(_mean(prices, load))
        return found

    def _payoff_of(self, day: MarketDay, offered: MarketDay) -> Payoff:
        clearing = clear(offered, self.rules, self.options)
        outcome, bound, demand = clearing.outcome, clearing.lower_bound, demand_by_bus(day)
        accounts = {account.agent: account for account in settle(day, offered, self.rules, outcome)}
        revenue = {agent: account.revenue for agent, account in accounts.items()}
        by_period = period_profits(day, offered, self.rules, outcome) if self.hourly else {}
        return Payoff(
            profits={agent: accounts[agent].profit for agent in self.agents},
            regrets={agent: clearing.regret[agent] for agent in self.agents},
            metrics={
                "operator_payment": clearing.payment,
                "production_cost": production_cost(day, outcome),
                "consumer_cost": -revenue[LOADS],
                **{k: float(v) for k, v in outcome_metrics(outcome, demand, day.hours).items()},
                "total_consumer_cost": total_consumer_cost(day, self.rules, outcome, revenue),
            },
            prices=_mean(outcome.price, demand).tolist(),
            open_gap=None if bound is None else max(clearing.payment - bound, 0.0),
            period_profits={agent: profits.tolist() for agent, profits in by_period.items()},
        )


def expected(parts: Sequence[Mapping[str, float]], weights: Sequence[float]) -> dict[str, float]:
    values = np.dot(weights, [[part[key] for key in parts[0]] for part in parts])
    return dict(zip(parts[0], values.tolist(), strict=True))


def demand_by_bus(day: MarketDay) -> Array:
    """MW by period and bus, the weights of a mean price. Feeder loads count at the DSO's bus."""
    load = {bus.name: np.maximum(bus.load_mw, 0.0) for bus in day.buses}
    for dso in day.dsos:
        load[dso.bus] = load[dso.bus] + np.maximum([node.load_mw for node in dso.nodes], 0.0).sum(
            axis=0
        )
    return np.column_stack(list(load.values()))


def outcome_metrics(outcome: Outcome, demand: Array, hours: float) -> dict[str, float]:
    """The figures that a run and a search both report, so that they cannot disagree."""
    shed = outcome.shed.sum() + sum(feeder.shed.sum() for feeder in outcome.feeders)
    return {
        "mean_price": float(_mean(outcome.price.ravel(), demand.ravel())),
        "max_price": float(np.fmax.reduce(outcome.price, axis=None)),
        "shed_mwh": float(shed) * hours,
        "relaxed_periods": sum(map(bool, outcome.relaxed)),
    }


def _mean(values: Array, weights: Array) -> Array:
    """Along the last axis. Leaves out blanks, such as the price of a bus that is cut off."""
    known = ~np.isnan(values)
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0) * known
    with np.errstate(invalid="ignore"):
        return (np.where(known, values, 0.0) * weights).sum(axis=-1) / weights.sum(axis=-1)
