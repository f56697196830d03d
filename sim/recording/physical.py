"""A cleared day's physical figures."""

import numpy as np

from agents.search.game import outcome_metrics
from market.outcome import Outcome
from market.problem.islands import island_labels
from market.records import AT_LIMIT, Array, MarketDay
from market.settlement.costs import fleets, production_cost
from sim.recording.period_tables import curtailment, emissions
from sim.recording.trade_tables import binding_outages, link_loading


def physical_metrics(day: MarketDay, outcome: Outcome) -> dict[str, float]:
    """The figures of one scenario that follow from true costs, prices and quantities."""
    periods, hours = len(day.periods), day.hours
    demand = day.demand()
    running = fleets(day, outcome)
    limits = np.array([line.limit_mw for line in day.lines])
    congested = (np.abs(outcome.flow) >= AT_LIMIT * limits).any(axis=1)
    if day.links:
        congested |= (link_loading(day, outcome)[1] >= AT_LIMIT).any(axis=1)
    congested[[t for t, *_ in binding_outages(day, outcome)]] = True
    figures = {
        "production_cost": production_cost(day, outcome),
        "load_mwh": demand.sum() * hours,
        **outcome_metrics(outcome, demand, hours),
        "price_spread": _spreads(day, outcome.price, demand).mean(),
        "congested_hours": congested.sum() * hours,
        "curtailed_mwh": sum(curtailment(units, mw).sum() for units, mw in running) * hours,
        "emissions_t": sum(emissions(units, mw, hours).sum() for units, mw in running),
        "responsive_mwh": -sum((mw @ [u.is_bid for u in us]).sum() for us, mw in running) * hours,
        "hours": periods * hours,
        "periods": periods,
    }
    return {name: float(value) for name, value in figures.items()}


def _spreads(day: MarketDay, price: Array, demand: Array) -> Array:
    """By period. An island without demand is left out: any price up to its offers clears it."""
    labels = island_labels(day)
    served = ((demand > 0) @ (labels[:, None] == np.unique(labels)))[:, labels]
    return np.ma.masked_array(price, ~served).ptp(axis=1).filled(0.0)
