"""One day as a game: offers in, expected profits at true cost out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from agents.search.sales import Sales
from market.commitment.program import LARGE_FLEET
from market.commitment.solve import EXACT_CHOICES, Commitment
from market.horizon import kept
from market.offers import AnyOffer, with_offers
from market.outcome import Clearing, Outcome
from market.records import LOADS, Array, MarketDay, Rules, SolverOptions
from market.settlement.accounts import Delivery, period_costs, period_revenues
from market.settlement.costs import production_cost
from market.settlement.redispatch import redispatch_totals
from market.settlement.welfare import welfare
from market.trading import Session, Trading, trade

# Up to these sizes a clearing takes milliseconds, so a search's defaults can be finer.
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
    commitment: str = ""  # its code, for one set of offers
    commitment_gap: float | None = 0.0  # $ that another commitment might save; None if unknown
    sales: str = ""  # packed, for one set of offers

    @classmethod
    def expected(cls, parts: Sequence["Payoff"], weights: Sequence[float]) -> "Payoff":
        if len(parts) == 1:
            return parts[0]
        gaps = [part.open_gap for part in parts if part.open_gap is not None]
        savings = [part.commitment_gap for part in parts if part.commitment_gap is not None]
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
            commitment_gap=float(np.dot(weights, savings)) if len(savings) == len(parts) else None,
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
    actual: MarketDay | None = None  # the day as it turns out, if there is a real-time market

    @property
    def periods(self) -> tuple[str, ...]:
        """Without the look-ahead."""
        return self.days[0].periods[: self.days[0].kept]

    @property
    def agents(self) -> tuple[str, ...]:
        day = self.days[0]
        return day.gencos + tuple(sorted(dso.name for dso in day.dsos))

    @property
    def is_small(self) -> bool:
        return is_small(self.days[0])

    @cached_property
    def _undecided(self) -> int:
        return sum(int(np.isnan(u.on).sum()) for u in self.days[0].units if u.on is not None)

    @property
    def choices(self) -> int:
        """How many choices of on or off an integer commitment has to make."""
        return self._undecided if self.rules.commitment == "integer" else 0

    @property
    def has_luck(self) -> bool:
        """Whether profits depend on which commitment within its gap the solver happens to find."""
        return self.choices > EXACT_CHOICES

    @property
    def is_rugged(self) -> bool:
        """Whether a fleet takes seconds to clear, and gives profits many small peaks."""
        is_linear = self.rules.commitment == "linear"
        return self.has_luck or (is_linear and self._undecided > LARGE_FLEET)

    @cached_property
    def sales(self) -> Sales:
        return Sales(self.days[0])

    def trading(self, offers: Mapping[str, AnyOffer], commitment: str = "") -> Trading:
        """Agents that are not named offer their true costs. `commitment` is the code of one to
        hold. Raises ClearingError if any scenario does not clear."""
        days = [with_offers(day, offers) for day in self.days]
        held = Commitment.from_code(commitment, days[0]) if commitment else None
        actual = self.actual and with_offers(self.actual, offers)
        costs = (*self.days, self.actual) if self.actual else self.days
        market = days, self.weights, self.rules, self.options, actual, held
        return trade(*market, near=self.days, costs=costs)

    def clearings(self, offers: Mapping[str, AnyOffer]) -> list[Clearing]:
        """One for each scenario."""
        return [session.clearing for session in self.trading(offers).sessions]

    def payoff(self, offers: Mapping[str, AnyOffer], commitment: str = "") -> Payoff:
        trading = self.trading(offers, commitment)
        parts = [
            self._payoff_of(trading, *pair)
            for pair in zip(self.days, trading.sessions, strict=True)
        ]
        outcomes = [session.clearing.outcome for session in trading.sessions]
        sales = self.sales.packed(outcomes, self.weights)
        found = replace(Payoff.expected(parts, self.weights), sales=sales)
        if len(parts) > 1:
            load = np.array([kept(day).demand().sum() for day in self.days]) * self.weights
            prices = np.array([part.metrics["mean_price"] for part in parts])
            found.metrics["mean_price"] = float(mean_by_load(prices, load))
        if trading.cost is None:
            return found
        gap = trading.open_cost if trading.bound is not None else None
        code = trading.commitment.code if self.choices else ""
        return replace(found, commitment=code, commitment_gap=gap)

    def _payoff_of(self, trading: Trading, forecast: MarketDay, session: Session) -> Payoff:
        day, clearing = trading.decided(forecast), session.clearing
        real = Delivery(
            trading.decided(self.actual) if self.actual else day, session.delivered.outcome
        )
        outcome, bound, demand = clearing.outcome, clearing.lower_bound, day.demand()
        accounts = session.accounts(real.day)
        profits = {account.agent: account.profit for account in accounts}
        further: dict[str, float] = {}
        if self.rules.redispatches:
            further |= redispatch_totals(session.offered, self.rules, outcome)
        if session.mitigation:
            further["mitigated_mwh"] = session.mitigated_mwh
        if self.actual:
            shed = outcome_metrics(real.outcome, demand, day.hours)["shed_mwh"]
            further["real_time_shed_mwh"] = shed
        by_period = {}
        if self.hourly:
            earned = period_revenues(session.offered, self.rules, outcome, session.real_time)
            costs = period_costs(self.rules, *real)
            by_period = {agent: (earned[agent] - costs[agent]).tolist() for agent in self.agents}
        return Payoff(
            profits={agent: profits[agent] for agent in self.agents},
            regrets={agent: clearing.regret[agent] for agent in self.agents},
            metrics={
                "operator_payment": clearing.payment,
                "production_cost": production_cost(day, outcome),
                "consumer_cost": -profits[LOADS],
                **{k: float(v) for k, v in outcome_metrics(outcome, demand, day.hours).items()},
                **further,
                **welfare(real, self.rules, accounts),
            },
            prices=mean_by_load(outcome.price, demand).tolist(),
            open_gap=None if bound is None else max(clearing.payment - bound, 0.0),
            period_profits=by_period,
        )


def is_small(day: MarketDay) -> bool:
    network = 1 + len(day.lines) + len(day.links) + sum(len(dso.nodes) for dso in day.dsos)
    return len(day.periods) * network <= SMALL_NETWORK and len(day.units) <= SMALL_FLEET


def expected(parts: Sequence[Mapping[str, float]], weights: Sequence[float]) -> dict[str, float]:
    values = np.dot(weights, [[part[key] for key in parts[0]] for part in parts])
    return dict(zip(parts[0], values.tolist(), strict=True))


def outcome_metrics(outcome: Outcome, demand: Array, hours: float) -> dict[str, float]:
    """The figures that a run and a search both report, so that they cannot disagree."""
    shed = outcome.shed.sum() + sum(feeder.shed.sum() for feeder in outcome.feeders)
    return {
        "mean_price": float(mean_by_load(outcome.price.ravel(), demand.ravel())),
        "max_price": float(np.fmax.reduce(outcome.price, axis=None)),
        "shed_mwh": float(shed) * hours,
        "relaxed_periods": sum(map(bool, outcome.relaxed)),
    }


def mean_by_load(values: Array, weights: Array) -> Array:
    """Along the last axis. Leaves out blanks, such as the price of a bus that is cut off."""
    known = ~np.isnan(values)
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0) * known
    with np.errstate(invalid="ignore"):
        return (np.where(known, values, 0.0) * weights).sum(axis=-1) / weights.sum(axis=-1)
