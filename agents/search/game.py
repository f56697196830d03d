"""One day as a game: offers in, expected profits at true cost out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from market.clearing import clear
from market.offers import Offer, with_offers
from market.outcome import Clearing, Outcome
from market.records import Array, MarketDay, Rules, SolverOptions
from market.settlement.accounts import LOADS, production_cost, settle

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

    @property
    def size(self) -> float:
        """The money at stake, in $: the scale for tolerances."""
        return max(abs(self.metrics["operator_payment"]), abs(self.metrics["production_cost"]), 1)


@dataclass(frozen=True, eq=False)
class Game:
    """The weighted scenarios of one day, at true costs, and the market that clears them."""

    days: tuple[MarketDay, ...]
    weights: tuple[float, ...]
    rules: Rules
    options: SolverOptions

    @property
    def agents(self) -> tuple[str, ...]:
        day = self.days[0]
        return day.gencos + tuple(sorted(dso.name for dso in day.dsos))

    @property
    def is_small(self) -> bool:
        day = self.days[0]
        network = 1 + len(day.lines) + sum(len(dso.nodes) for dso in day.dsos)
        return len(day.periods) * network <= SMALL_NETWORK and len(day.units) <= SMALL_FLEET

    def clearings(self, offers: Mapping[str, Offer]) -> list[Clearing]:
        """One for each scenario. Agents that are not named offer their true costs."""
        return [clear(with_offers(day, offers), self.rules, self.options) for day in self.days]

    def payoff(self, offers: Mapping[str, Offer]) -> Payoff:
        """Raises ClearingError if any scenario does not clear."""
        cleared = zip(self.days, self.clearings(offers), strict=True)
        parts = [self._settle(day, offers, clearing) for day, clearing in cleared]
        gaps = [part.open_gap for part in parts if part.open_gap is not None]
        metrics = self.expect([part.metrics for part in parts])
        load = np.array([demand_by_bus(day).sum() for day in self.days]) * self.weights
        metrics["mean_price"] = _mean(np.array([p.metrics["mean_price"] for p in parts]), load)
        return Payoff(
            profits=self.expect([part.profits for part in parts]),
            regrets=self.expect([part.regrets for part in parts]),
            metrics=metrics,
            prices=np.dot(self.weights, [part.prices for part in parts]).tolist(),
            open_gap=float(np.dot(self.weights, gaps)) if len(gaps) == len(parts) else None,
        )

    def expect(self, by_scenario: list[dict[str, float]]) -> dict[str, float]:
        return {
            key: float(np.dot(self.weights, [values[key] for values in by_scenario]))
            for key in by_scenario[0]
        }

    def _settle(self, day: MarketDay, offers: Mapping[str, Offer], clearing: Clearing) -> Payoff:
        outcome = clearing.outcome
        accounts = settle(day, with_offers(day, offers), self.rules, outcome)
        profits = {account.agent: account.profit for account in accounts}
        demand = demand_by_bus(day)
        bound = clearing.lower_bound
        return Payoff(
            profits={agent: profits[agent] for agent in self.agents},
            regrets={agent: clearing.regret[agent] for agent in self.agents},
            metrics={
                "operator_payment": clearing.payment,
                "production_cost": production_cost(day, outcome),
                "consumer_cost": -profits[LOADS],
                **outcome_metrics(outcome, demand, day.hours),
            },
            prices=[_mean(*period) for period in zip(outcome.price, demand, strict=True)],
            open_gap=None if bound is None else max(clearing.payment - bound, 0.0),
        )


def demand_by_bus(day: MarketDay) -> Array:
    """MW by period and bus, the weights of a mean price. Feeder loads count at the DSO's bus."""
    load = {bus.name: np.maximum(bus.load_mw, 0.0) for bus in day.buses}
    for dso in day.dsos:
        load[dso.bus] = load[dso.bus] + sum(np.maximum(node.load_mw, 0.0) for node in dso.nodes)
    return np.column_stack(list(load.values()))


def outcome_metrics(outcome: Outcome, demand: Array, hours: float) -> dict[str, float]:
    """The figures that a run and a search both report, so that they cannot disagree."""
    shed = outcome.shed.sum() + sum(feeder.shed.sum() for feeder in outcome.feeders)
    return {
        "mean_price": _mean(outcome.price, demand),
        "max_price": float(np.fmax.reduce(outcome.price, axis=None)),
        "shed_mwh": float(shed) * hours,
        "relaxed_periods": sum(map(bool, outcome.relaxed)),
    }


def _mean(values: Array, weights: Array) -> float:
    """Leaves out blanks, such as the price of a bus that is cut off from everything."""
    known = ~np.isnan(values)
    if not known.any():
        return np.nan
    return float(np.average(values[known], weights=weights[known] if weights.any() else None))
