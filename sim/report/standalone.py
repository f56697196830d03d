"""A report's figures as matplotlib figures, with the titles and legends that the page adds."""

from io import BytesIO

from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure as Drawing
from matplotlib.patches import Patch

from sim.report.canvas import Image, canvas, short
from sim.report.network_map import WIDTH, NetworkMap
from sim.report.page import Figure


def standalone(figure: Figure | NetworkMap) -> Drawing:
    with canvas():
        drawing = _map(figure) if isinstance(figure, NetworkMap) else _chart(figure)

    def png() -> bytes:
        with canvas():
            drawing.savefig(image := BytesIO(), format="png", dpi=130, bbox_inches="tight")
        return image.getvalue()

    drawing._repr_png_ = png  # type: ignore[attr-defined]  # a notebook shows it without pyplot
    return drawing


def _chart(figure: Figure) -> Drawing:
    picture = figure.picture
    assert isinstance(picture.image, Image)
    drawing, rows = picture.image.figure, (len(picture.legend) + 1) // 2
    width, height = drawing.get_size_inches()
    drawing.set_size_inches(width, height + 0.35 + 0.24 * rows)
    drawing.suptitle(figure.title)
    if picture.legend:
        keys = [Patch(color=colour) for _, colour in picture.legend]
        labels = [short(label, 32) for label, _ in picture.legend]
        drawing.legend(keys, labels, loc="lower center", ncols=2, frameon=False, fontsize=9)
    drawing.tight_layout(rect=(0, 0.24 * rows / drawing.get_figheight(), 1, 1), pad=0.6)
    return drawing


def _map(network: NetworkMap) -> Drawing:
    heights, inches = [panel.height for panel in network.panels], 6.4 / WIDTH
    drawing = Drawing(figsize=(6.4, inches * sum(heights) + 1.3), layout="constrained")
    drawing.suptitle(f"{network.title}, {network.steps[network.first]}")
    rows = drawing.add_gridspec(len(heights) + 1, len(network.scales), height_ratios=[*heights, 10])
    for row, panel in enumerate(network.panels):
        axes = drawing.add_subplot(rows[row, :], xlim=(0, WIDTH), ylim=(panel.height, 0))
        axes.set_axis_off()
        axes.set_title(panel.title if row else "", loc="left", fontsize=10)
        for mark in panel.marks:
            colour = network.scales[mark.scale].colour(mark.values[network.first])
            x, y = mark.place[::2], mark.place[1::2]
            if mark.flows is not None:
                axes.plot(x, y, "--" if mark.dashed else "-", c=colour, lw=0.5 + panel.radius / 6)
                continue
            if mark.zone:
                ring = network.zones[mark.zone]
                axes.plot(x, y, "o", mfc="none", ms=1.4 * panel.radius + 5, mec=ring, mew=2)
            axes.plot(x, y, "o", c=colour, ms=1.4 * panel.radius, mec="#46525f", mew=0.5)
            axes.text(x[0], y[0] - panel.radius - 4, mark.label, ha="center", fontsize=9)
    if network.zones:
        keys = [Patch(color=colour) for colour in network.zones.values()]
        labels = [f"Zone {short(zone)}" for zone in network.zones]
        drawing.legend(keys, labels, loc="upper right", frameon=False, fontsize=9)
    for column, scale in enumerate(network.scales.values()):
        colours = ScalarMappable(Normalize(scale.low, scale.high), ListedColormap(scale.colours))
        drawing.colorbar(
            colours,
            drawing.add_subplot(rows[-1, column]),
            orientation="horizontal",
            label=f"{scale.title} ({scale.unit})",
            extend="max" if scale.capped else "neither",
        )
    return drawing
