"""How agents choose their offers."""

from agents.search.game import Game, Payoff
from agents.search.offer_space import Ranges
from agents.strategies.equilibrium import EquilibriumPlay
from agents.strategies.factory import fixed_offer, make_strategy, ranges_of
from agents.strategies.protocol import Fixed, Situation, Strategy

__all__ = [
    "EquilibriumPlay",
    "Fixed",
    "Game",
    "Payoff",
    "Ranges",
    "Situation",
    "Strategy",
    "fixed_offer",
    "make_strategy",
    "ranges_of",
]
