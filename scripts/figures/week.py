"""The default week's output by owner, and its mean price."""

import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import sim
from scripts.figures._style import INK, panels


def draw() -> Figure:
    results = sim.simulate("ieee14-34")
    output = results.dispatch.pivot_table("mw", "time", "owner", "sum")
    output = output[output.std().sort_values().index]
    times = pd.to_datetime(output.index)
    figure, (dispatch, price) = panels(2)
    dispatch.stackplot(times, output.T, labels=output.columns, lw=0)
    dispatch.set(title="Output by owner", ylabel="MW", ylim=(0, 1.3 * output.sum(axis=1).max()))
    dispatch.legend(loc="upper center", ncols=3, fontsize=8, columnspacing=0.8)
    price.plot(times, results.prices.groupby("time").price.mean(), color=INK, lw=1)
    price.set(title="Mean price over the buses", ylabel="$/MWh")
    for axes in (dispatch, price):
        axes.xaxis.set_major_formatter(DateFormatter("%a"))
    return figure
