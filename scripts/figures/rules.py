"""Consumers' cost under each pricing rule of the study, truthful and at equilibrium."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scripts.figures._style import BLUE, GREY, panels


def draw(results: Path) -> Figure:
    weeks = pd.read_csv(results / "weeks.csv")
    costs = weeks.groupby("rule", sort=False)[["truthful", "equilibrium"]].sum() / 1000
    figure, axes = panels(height=2.7)
    places = np.arange(len(costs))
    bars = (("truthful", "Truthful offers", GREY), ("equilibrium", "At equilibrium", BLUE))
    for shift, (column, label, colour) in zip((-0.2, 0.2), bars, strict=True):
        drawn = axes.bar(places + shift, costs[column], 0.38, color=colour, label=label)
        axes.bar_label(drawn, fmt="{:,.1f}", padding=2)
    axes.set_xticks(places, costs.index)
    axes.set(title="What consumers pay under four pricing rules", ylabel="$1,000")
    axes.set_ylim(0, 1.35 * costs.to_numpy().max())
    axes.grid(axis="x", visible=False)
    axes.legend(loc="upper left", ncols=2)
    return figure
