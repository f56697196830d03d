"""Is a market outcome stable, and if not, who gains how much, by doing what?"""

from sim.stability.analysis import Analysis, find_deviations, find_equilibrium
from sim.stability.study import game_of

__all__ = ["Analysis", "find_deviations", "find_equilibrium", "game_of"]
