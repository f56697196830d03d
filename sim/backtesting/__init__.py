"""Scores a run against observed prices, and fits keys to a part of them."""

from sim.backtesting.job import BacktestResults, backtest

__all__ = ["BacktestResults", "backtest"]
