"""A styled matplotlib figure, and its export as an image inside the page."""

import re
import warnings
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import StringIO
from math import ceil
from typing import Any

import matplotlib
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from market.records import Array

PALETTE = (
    *("#1f6fa8", "#e08a1e", "#2a9d78", "#c8503c", "#8a6bb8"),
    *("#8c6239", "#e08fc0", "#56b4e9", "#b5b335", "#2f4858"),
)
BLUE, ORANGE, GREEN, RED = PALETTE[:4]
PALE_BLUE, GREY = "#c4dbec", "#8d98a5"

_WIDTH = 5.2  # inches: half a laptop's page, and still legible across a phone
_NAME_LENGTH = 22
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_PAGE_FONT = (
    "text{font-family:system-ui,-apple-system,'Segoe UI',Roboto,'Liberation Sans',sans-serif"
    "!important}"
)
_STYLE: dict[Any, Any] = {
    **sns.axes_style("whitegrid", {"grid.color": "#e7ebef", "axes.edgecolor": "#c5ccd4"}),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right"), False),
    **dict.fromkeys(("axes.labelcolor", "xtick.color", "ytick.color"), "#46525f"),
    "font.family": "DejaVu Sans",  # for the layout: it is wider than the fonts that browsers use
    "font.size": 10.5,
    "svg.fonttype": "none",  # the browser draws the text, so names in any script show
    "svg.hashsalt": "gridgame",
    "text.parse_math": False,  # a $ in a name is a dollar
}


class Image(str):
    """A data: URI, which keeps the figure that it shows."""

    figure: Figure

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (self[:],)  # another process needs only the text


class Canvas:
    def __init__(self, height: float, panels: int) -> None:
        self.figure = Figure(figsize=(_WIDTH, height))
        FigureCanvasAgg(self.figure)
        self.axes: Axes = self.figure.subplots(1, panels, sharey=True, squeeze=False)[0, 0]

    def image(self) -> Image:
        self.figure.tight_layout(pad=0.4, w_pad=1.0)
        self.figure.set_layout_engine(None)  # or saving would draw everything twice
        text = StringIO()
        self.figure.savefig(text, format="svg", dpi=200, metadata={"Date": None})
        svg = text.getvalue().replace("</style>", f"{_PAGE_FONT}</style>", 1)
        image = Image(f"data:image/svg+xml;base64,{b64encode(svg.encode()).decode()}")
        image.figure = self.figure
        return image


@contextmanager
def canvas(height: float = 2.9, panels: int = 1) -> Iterator[Canvas]:
    """The user's own matplotlib settings neither affect the figure nor are changed by it."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        warnings.filterwarnings("ignore", message="Matplotlib currently does not support")
        yield Canvas(height, panels)


def short(name: object, length: int = _NAME_LENGTH) -> str:
    """Cut in the middle, since names often differ only at their ends."""
    text = _NOT_IN_XML.sub(" ", str(name))
    head = (length - 1) // 2
    return text if len(text) <= length else f"{text[:head]}…{text[head + 1 - length :]}"


def number_ticks(axis: Axis, whole: bool = False, most: int = 6) -> None:
    axis.set_major_locator(
        MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=2 - whole)
    )
    axis.set_major_formatter(lambda value, _: _tick(value))


def _tick(value: float) -> str:
    """Millions are shortened, since they would run into each other."""
    text = f"{value / 1e6:,.10g} M" if abs(value) >= 1e6 else f"{round(value, 9):z,.10g}"
    return text.replace("-", "−")


def colour_range(values: Array) -> tuple[float, float, float]:
    """The lowest value, where a scale should end, and the highest. A scale ends below a spike,
    which would leave all else one colour."""
    known = values[np.isfinite(values)]
    low, usual, high = np.percentile(known, [0, 98, 100]) if known.size else (0.0, 0.0, 0.0)
    spiky = usual > low and high - usual > 3 * (usual - low)
    return float(low), float(usual if spiky else high), float(high)


def thinned(items: Sequence[Any], most: int) -> list[Any]:
    return list(items[:: max(ceil(len(items) / most), 1)])
