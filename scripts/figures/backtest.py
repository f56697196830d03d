"""A held-out week of the invented market `valley`, at true costs and with fitted offers."""

import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import sim
from scripts.figures._style import BLUE, INK, ORANGE, panels

FIT = {
    "markups.coal.low": (-30, 30),
    "markups.coal.high": (-30, 30),
    "markups.gas.low": (-30, 30),
    "markups.gas.high": (-20, 60),
}


def draw() -> Figure:
    figure, axes = panels()
    for label, fit, colour in (("True costs", None, ORANGE), ("Fitted offers", FIT, BLUE)):
        hours = sim.backtest("valley", "observed/prices.csv", fit=fit)["backtest"]
        week = hours[hours["part"] == "held_out"].head(7 * 24)
        times = pd.to_datetime(week["time"])
        axes.plot(times, week["simulated"], color=colour, lw=1.2, label=label)
    axes.plot(times, week["observed"], ".", color=INK, ms=3, label="Observed")
    axes.set(title="A week that the fit never saw", ylabel="Price ($/MWh)")
    axes.xaxis.set_major_formatter(DateFormatter("%a"))
    axes.margins(y=0.15)
    axes.legend(loc="upper right", ncols=3)
    return figure
