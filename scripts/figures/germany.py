"""The error of Germany's prices by month, for each model of the study. It draws no price series."""

from pathlib import Path

from matplotlib.figure import Figure

import sim
from scripts.figures._style import BLUE, GREEN, ORANGE, panels

MODELS = {
    "costs": ("True costs", ORANGE),
    "linear": ("Linear commitment", GREEN),
    "fitted": ("Fitted offers", BLUE),
}


def draw(results: Path) -> Figure:
    figure, axes = panels(height=2.8)
    for step, (label, colour) in MODELS.items():
        hours = sim.load_results(results / step)["backtest"].query("part == 'held_out'")
        errors = (hours["simulated"] - hours["observed"]).abs()
        months = hours["time"].astype(str).str[5:7].astype(int)
        axes.plot(errors.groupby(months).mean(), color=colour, marker="o", ms=4, label=label)
    axes.set(title="Mean absolute error on the held-out weeks of 2019", ylabel="€/MWh")
    axes.set_xticks(range(1, 13), list("JFMAMJJASOND"))
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower center", ncols=3)
    return figure
