"""Builds the strategy that an agent's settings name."""

from typing import Any

from agents.search.offer_space import Ranges
from agents.strategies.best_response import BestResponse
from agents.strategies.equilibrium import EquilibriumPlay
from agents.strategies.protocol import Fixed, Strategy
from agents.strategies.q_learning import QLearning
from agents.strategies.roth_erev import RothErev
from market.offers import Offer

# `settings` is a scenario's AgentSettings, which this package may not import.


def ranges_of(settings: Any) -> Ranges:
    return Ranges(settings.slope_range, settings.markup_range, settings.withhold_range)


def fixed_offer(settings: Any) -> Offer:
    """The offer of an agent that does not adapt: truthful, unless its behaviour is `fixed`."""
    if settings.behaviour != "fixed":
        return Offer()
    return Offer(settings.slope, settings.markup, settings.withhold)


def make_strategy(settings: Any) -> Strategy:
    if settings.behaviour == "roth_erev":
        return RothErev(
            actions=settings.actions,
            recency=settings.recency,
            experimentation=settings.experimentation,
            initial_propensity=settings.initial_propensity,
            temperature=settings.temperature,
            profit_scale=settings.profit_scale,
        )
    if settings.behaviour == "q_learning":
        return QLearning(
            actions=settings.actions,
            learning_rate=settings.learning_rate,
            discount=settings.discount,
            exploration_days=settings.exploration_days,
            memory=settings.memory,
            price_step=settings.price_step,
        )
    if settings.behaviour == "best_response":
        return BestResponse(settings.inertia, settings.response_budget)
    if settings.behaviour == "equilibrium":
        return EquilibriumPlay()
    return Fixed(fixed_offer(settings))
