"""What strategy adds on each day of a run at equilibrium."""

from pathlib import Path

import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import sim
from scripts.figures._style import BLUE, RED, panels


def draw(results: Path) -> Figure:
    days = sim.load_results(results).days
    truthful, expected = days["truthful_consumer_cost"], days["expected_consumer_cost"]
    overall = 100 * (expected.sum() / truthful.sum() - 1)
    figure, axes = panels(height=2.8)
    axes.bar(pd.to_datetime(days["date"]), 100 * (expected / truthful - 1), 1, color=BLUE, lw=0)
    axes.axhline(overall, color=RED, lw=1, label=f"The whole year: {overall:.1f} %")
    axes.set(title="What strategic offers add to consumers' cost, day by day", ylabel="%")
    axes.xaxis.set_major_formatter(DateFormatter("%b"))
    axes.margins(x=0)
    axes.legend(loc="upper left")
    return figure
