"""The look that the manual's figures share with the reports."""

from typing import Any

import seaborn as sns
from cycler import cycler
from matplotlib.figure import Figure

from sim.report.canvas import BLUE, GREEN, GREY, ORANGE, PALE_BLUE, PALETTE, RED

__all__ = ["BLUE", "GREEN", "GREY", "INK", "ORANGE", "PALE_BLUE", "RED", "STYLE", "panels"]

INK = "#28323c"
STYLE: dict[Any, Any] = {
    **sns.axes_style("whitegrid", {"grid.color": "#e7ebef", "axes.edgecolor": "#c5ccd4"}),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "legend.frameon"), False),
    **dict.fromkeys(("axes.labelcolor", "xtick.color", "ytick.color", "text.color"), INK),
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "font.family": "DejaVu Sans",
    "font.size": 10,
    "text.parse_math": False,
}


def panels(count: int = 1, height: float = 3.2, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as a page, and its axes: one, or an array of `count` side by side."""
    figure = Figure(figsize=(8, height), layout="constrained")
    return figure, figure.subplots(1, count, **options)
