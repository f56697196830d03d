"""A figure for each day, drawn as a calendar."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sim.money import priced
from sim.report.canvas import canvas, colour_range, number_ticks, thinned
from sim.report.page import Picture, on_demand

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_WEEKS_NAMED = 13  # beyond this, the axis names months
_INK = "#1c2733"


@on_demand
def calendar(
    caption: str, values: pd.Series, unit: str, crossed: Sequence[str], cross: str
) -> Picture:
    """`values` are by date. Weeks run across. The dates in `crossed` get a cross."""
    dates = pd.DatetimeIndex(values.index)
    monday = dates.min() - pd.Timedelta(days=dates.min().weekday())
    week, weekday = np.divmod((dates - monday).days.to_numpy(), 7)
    grid = np.full((7, week.max() + 1), np.nan)
    grid[weekday, week] = values.round(2)
    low, top, high = colour_range(grid)
    if top < high:
        caption += f" The scale ends at {top:,.0f}; the highest value is {high:,.0f}."
    reach = max(top, -low) or 1.0
    with canvas(2.3) as drawing:
        axes = drawing.axes
        cells = axes.pcolormesh(
            grid,
            cmap="RdBu_r" if low < 0 else "YlOrRd",
            vmin=-reach * (low < 0),
            vmax=reach,
            edgecolors="white",
            linewidth=0.4 if grid.shape[1] <= 110 else 0,
            rasterized=True,
        )
        extend = "max" if top < high else "neither"
        bar = drawing.figure.colorbar(cells, label=priced(unit), pad=0.02, extend=extend)
        number_ticks(bar.ax.yaxis)
        marked = values.index.isin(crossed)
        axes.plot(week[marked] + 0.5, weekday[marked] + 0.5, "x", color=_INK, markersize=4)
        ticks = _week_ticks(monday, grid.shape[1])
        axes.set_xticks([at + 0.5 for at in ticks], list(ticks.values()))
        axes.set_yticks(np.arange(7) + 0.5, _WEEKDAYS)
        axes.set(ylim=(7, 0), facecolor="#e7ebef")
        axes.grid(False)
        return Picture(f"{caption} {cross}" if marked.any() else caption, drawing.image())


def _week_ticks(monday: pd.Timestamp, count: int) -> dict[int, str]:
    mondays = pd.date_range(monday, periods=count, freq="7D")
    if count <= _WEEKS_NAMED:
        ticks = {week: f"{day.day} {day:%b}" for week, day in enumerate(mondays)}
    else:
        pattern = "%b" if count <= 54 else "%b %Y"
        sundays = enumerate(mondays + pd.Timedelta(days=6))
        ticks = {week: f"{day:{pattern}}" for week, day in sundays if day.day <= 7}
    return {week: ticks[week] for week in thinned(list(ticks), 6 if count <= 54 else 4)}
