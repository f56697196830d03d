"""Runs and policies side by side, as differences from a baseline."""

from sim.compare.comparison import Comparison, compare
from sim.compare.display import print_comparison

__all__ = ["Comparison", "compare", "print_comparison"]
