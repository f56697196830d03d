"""The kinds of chart. Each is called with its title first, and returns a `Figure` that is not yet
drawn. Those over time take a table indexed by time stamps or by dates."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from sim.money import priced
from sim.report.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PALE_BLUE,
    PALETTE,
    canvas,
    colour_range,
    number_ticks,
    short,
    thinned,
)
from sim.report.page import Picture, on_demand

MAX_SERIES = len(PALETTE)
MAX_BARS = 24
_NOISE = 6  # decimals: below them a chart would magnify rounding
_MARKED_POINTS = 31
_DATE = len("2020-01-01")

Legend = list[tuple[str, str]]


@on_demand
def lines(
    caption: str,
    table: pd.DataFrame,
    unit: str,
    *,
    band: tuple[str, pd.Series, pd.Series] | None = None,
    limits: Mapping[str, Sequence[float]] | None = None,
    x_label: str = "",
    whole_x: bool = False,
    errors: tuple[pd.DataFrame, pd.DataFrame] | None = None,
) -> Picture:
    """A line for each column; a blank breaks it. With `x_label` the index holds numbers."""
    table, caption = _largest_columns(table, caption)
    x = table.index.to_numpy(float) if x_label else np.arange(len(table))
    legend = list(zip(map(str, table.columns), PALETTE, strict=False))
    with canvas() as drawing:
        axes = drawing.axes
        if band:
            label, low, high = band
            axes.fill_between(x, low.round(_NOISE), high.round(_NOISE), color=PALE_BLUE, lw=0.8)
            legend.append((label, PALE_BLUE))
        for (name, column), colour in zip(table.items(), PALETTE, strict=False):
            _line(axes, x, column, colour)
            if errors:
                axes.vlines(x, errors[0][name], errors[1][name], color=colour, linewidth=1.2)
        legend += _limits(axes, limits)
        axes.set(ylabel=priced(unit), xlabel=short(x_label, 50))
        number_ticks(axes.yaxis)
        if x_label:
            number_ticks(axes.xaxis, whole_x)
        else:
            _time_ticks(axes, table.index)
        return Picture(caption, drawing.image(), legend if len(legend) > 1 else ())


@on_demand
def panels(
    caption: str,
    curves: Mapping[str, pd.Series],
    unit: str,
    limits: Mapping[str, Sequence[float]],
) -> Picture:
    """Curves side by side on one scale, each over its own numbers, which its key names."""
    with canvas(2.5, len(curves)) as drawing:
        for axes, (label, curve) in zip(drawing.figure.axes, curves.items(), strict=True):
            axes.axhline(0, color=GREY, linewidth=0.8)
            _line(axes, curve.index.to_numpy(float), curve, BLUE)
            legend = _limits(axes, limits)
            axes.set(xlabel=label, ylabel=priced(unit) if axes is drawing.axes else "")
            number_ticks(axes.xaxis, most=3 if len(curves) > 1 else 8)
        number_ticks(drawing.axes.yaxis)
        return Picture(caption, drawing.image(), legend)


@on_demand
def dots(caption: str, table: pd.DataFrame, unit: str, level: float) -> Picture:
    """`profit` against each other column, with a dot's size showing its `probability`."""
    levers, played = table.drop(columns=["profit", "probability"]), table["probability"] > 0
    with canvas(2.5, levers.shape[1]) as drawing:
        for axes, (label, x) in zip(drawing.figure.axes, levers.items(), strict=True):
            axes.scatter(x[~played], table["profit"][~played], 14, GREY, linewidths=0)
            sizes = 18 + 130 * table["probability"][played]
            axes.scatter(x[played], table["profit"][played], sizes, BLUE, linewidths=0, zorder=3)
            legend = _limits(axes, {"Expected profit": [level]})
            axes.set(xlabel=label, ylabel=priced(unit) if axes is drawing.axes else "")
            number_ticks(axes.xaxis, most=3 if levers.shape[1] > 1 else 8)
        number_ticks(drawing.axes.yaxis)
        return Picture(caption, drawing.image(), [("Played", BLUE), ("Tried", GREY), *legend])


@on_demand
def steps(caption: str, chances: Mapping[str, pd.Series], x_label: str) -> Picture:
    """The distribution function of each series of probabilities, over its index."""
    legend = list(zip(chances, PALETTE, strict=False))
    with canvas() as drawing:
        for name, colour in legend:
            own = chances[name]
            sns.ecdfplot(x=own.index, weights=own.to_numpy(), color=colour, ax=drawing.axes)
        drawing.axes.set(xlabel=x_label, ylabel="Probability of at most this", ylim=(0, 1.03))
        number_ticks(drawing.axes.xaxis)
        return Picture(caption, drawing.image(), legend)


@on_demand
def stack(caption: str, table: pd.DataFrame, unit: str) -> Picture:
    """Positive values stack upwards and negative ones downwards. Small columns are pooled."""
    table = table.fillna(0.0)
    if len(table.columns) > MAX_SERIES + 1:
        kept = table.abs().sum().nlargest(MAX_SERIES).index
        rest = table.drop(columns=kept)
        table = pd.concat([table[kept], rest.sum(axis=1).rename(f"{rest.shape[1]} others")], axis=1)
    unsteadiness = (table.std() / table.abs().mean()).to_numpy()
    order = np.argsort(unsteadiness, kind="stable")  # the steadiest at the bottom
    table, colours = table.iloc[:, order], [(*PALETTE, GREY)[column] for column in order]
    edges = np.arange(len(table) + 1) - 0.5
    with canvas() as drawing:
        for part in (table.clip(lower=0), table.clip(upper=0)):
            if (values := part.round(_NOISE).to_numpy()).any():
                steps = np.vstack([values, values[-1]]).T
                drawing.axes.stackplot(edges, steps, colors=colours, step="post", linewidth=0)
        drawing.axes.set(ylabel=priced(unit))
        number_ticks(drawing.axes.yaxis)
        _time_ticks(drawing.axes, table.index)
        legend = list(zip(map(str, table.columns), colours, strict=False))
        return Picture(caption, drawing.image(), legend)


@on_demand
def columns(
    caption: str,
    values: pd.Series,
    unit: str,
    *,
    at_least: float,
    limits: Mapping[str, Sequence[float]] | None = None,
) -> Picture:
    """Values that are not negative, on an axis up to `at_least` or more. A blank gets a cross."""
    x = np.arange(len(values))
    with canvas(2.2) as drawing:
        axes = drawing.axes
        if len(values) <= _MARKED_POINTS:
            axes.bar(x, values, color=BLUE, width=0.7, linewidth=0)
            axes.plot(x, values, "o", color=BLUE, markersize=4, clip_on=False)  # shows a zero
        else:
            axes.stairs(values.fillna(0.0), np.append(x, len(x)) - 0.5, fill=True, color=BLUE)
        legend = _limits(axes, limits)
        if (blank := values.isna().to_numpy()).any():
            axes.plot(x[blank], np.zeros(blank.sum()), "x", color=ORANGE, clip_on=False)
            legend.append(("Unknown", ORANGE))
        axes.set(ylabel=priced(unit), ylim=(0, 1.1 * max(at_least, values.fillna(0.0).max())))
        number_ticks(axes.yaxis)
        _time_ticks(axes, values.index)
        return Picture(caption, drawing.image(), legend)


@on_demand
def heatmap(caption: str, table: pd.DataFrame, unit: str, colours: str, **scale: Any) -> Picture:
    """Time across, and a row for each column of the table. A blank is grey."""
    values = table.T.to_numpy(float).round(_NOISE)
    low, top, high = colour_range(values)
    spiky = not scale and top < high
    if not scale:
        margin = 0.5 * (high - low < 0.01)
        scale = {"vmin": low - margin, "vmax": top + margin}
    if spiky:
        caption += f" The scale ends at {top:,.4g}; the highest value is {high:,.2f}."
    with canvas(float(np.clip(0.6 + 0.175 * len(values), 2.2, 4.8))) as drawing:
        axes = drawing.axes
        sns.heatmap(
            values,
            ax=axes,
            cmap=colours,
            rasterized=True,
            xticklabels=False,
            yticklabels=False,
            cbar_kws={"label": priced(unit), "extend": "max" if spiky else "neither", "pad": 0.02},
            **scale,
        )
        number_ticks(drawing.figure.axes[-1].yaxis)
        rows = thinned(range(len(values)), MAX_BARS)
        axes.set_yticks([r + 0.5 for r in rows], [short(table.columns[r], 16) for r in rows])
        axes.set_facecolor("#d5d9de")
        axes.grid(False)
        _time_ticks(axes, table.index, shift=0.5, most=4)
        return Picture(caption, drawing.image())


@on_demand
def bars(
    caption: str,
    values: pd.Series,
    unit: str,
    *,
    interval: tuple[pd.Series, pd.Series] | None = None,
    groups: Sequence[tuple[str, str]] | None = None,
    name_length: int = 22,
) -> Picture:
    """A bar for each name. `groups` gives each bar's legend entry and colour."""
    table = pd.DataFrame({"value": values.round(_NOISE).to_numpy(), "name": values.index})
    table["group"] = list(groups or [("", BLUE)] * len(values))
    if interval:
        table["low"], table["high"] = (bound.to_numpy() for bound in interval)
    if len(table) > MAX_BARS:
        caption += f" The {MAX_BARS} largest of {len(table):,} are shown."
        table = table.loc[table["value"].abs().fillna(0).nlargest(MAX_BARS).index.sort_values()]
    rows = np.arange(len(table))
    with canvas(max(1.6, 0.8 + 0.27 * len(table))) as drawing:
        axes = drawing.axes
        sns.barplot(
            x=table["value"].fillna(0.0).to_numpy(),
            y=rows,
            hue=rows,
            palette=[colour for _, colour in table["group"]],
            orient="y",
            errorbar=None,
            saturation=1,
            width=0.65,
            legend=False,
            ax=axes,
        )
        if interval:
            axes.hlines(rows, table["low"], table["high"], color="#1c2733", linewidth=1.4)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_yticks(rows, [short(name, name_length) for name in table["name"]])
        figures = axes.secondary_yaxis("right")
        figures.set_yticks(rows, [_rounded(value) for value in table["value"]])
        figures.spines["right"].set_visible(False)
        figures.tick_params(length=0)
        axes.set(xlabel=priced(unit), ylabel="")
        if not table["value"].fillna(0.0).any():
            axes.set_xlim(0, 1)
        number_ticks(axes.xaxis, most=4)
        legend = [group for group in dict.fromkeys(table["group"]) if group[0]]
        return Picture(caption.strip(), drawing.image(), legend)


def _rounded(value: float) -> str:
    decimals = 0 if abs(value) >= 1000 or value == 0 else 2 if abs(value) >= 1 else 4
    return "n/a" if np.isnan(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def _largest_columns(table: pd.DataFrame, caption: str) -> tuple[pd.DataFrame, str]:
    if len(table.columns) <= MAX_SERIES:
        return table, caption
    kept = table.abs().max().nlargest(MAX_SERIES).index
    note = f"The {MAX_SERIES} largest of {len(table.columns):,} are shown."
    return table.loc[:, table.columns.isin(kept)], f"{caption} {note}"


def _line(axes: Axes, x: np.ndarray, values: pd.Series, colour: str) -> None:
    few = len(values) <= _MARKED_POINTS
    axes.plot(
        x,
        values.round(_NOISE).to_numpy(),
        color=colour,
        linewidth=1.6 if len(values) <= 200 else 1.0,
        marker="o" if few or values.isna().any() else "",  # a point between blanks has no line
        markersize=4 if few else 1.5,
        markeredgewidth=0,
    )


def _limits(axes: Axes, limits: Mapping[str, Sequence[float]] | None) -> Legend:
    for levels in (limits or {}).values():
        for level in levels:
            axes.axhline(level, color=GREY, linestyle="--", linewidth=1.1)
    return [(f"{label} (dashed)", GREY) for label, levels in (limits or {}).items() if len(levels)]


def _time_ticks(axes: Axes, stamps: pd.Index, shift: float = 0.0, most: int = 7) -> None:
    """Steps are evenly spaced, so a day of 23 or 25 hours needs no special care."""
    days = [date.fromisoformat(stamp[:_DATE]) for stamp in stamps]
    firsts = [step for step, day in enumerate(days) if step == 0 or day != days[step - 1]]
    span = (days[-1] - days[0]).days + 1
    if len(firsts) == 1 and len(stamps[0]) > _DATE:
        ticks = {step: stamp[_DATE + 1 : _DATE + 6] for step, stamp in enumerate(stamps)}
        most = min(most, 6)
    elif span <= 90:
        ticks = {step: f"{days[step].day} {days[step]:%b}" for step in firsts}
    else:
        pattern = "%b" if span <= 366 else "%b %Y"
        months = [
            s
            for s in firsts
            if days[s].day == 1 or (s and (days[s] - days[s - 1]).days >= days[s].day)
        ]
        ticks = {step: f"{days[step]:{pattern}}" for step in months or firsts}
        most = 6 if span <= 366 else 4
    steps = thinned(list(ticks), most)
    axes.set_xticks([step + shift for step in steps], [ticks[step] for step in steps], rotation=0)
    axes.set_xlim(shift - 0.5, len(stamps) + shift - 0.5)
    axes.tick_params(axis="x", bottom=True, length=3, color=GREY)
