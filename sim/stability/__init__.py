"""Is a market outcome stable, and if not, who gains how much, by doing what?"""

from sim.games import game_of
from sim.stability.analysis import Analysis, find_deviations, find_equilibrium

__all__ = ["Analysis", "find_deviations", "find_equilibrium", "game_of"]
