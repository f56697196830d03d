"""The grid and its feeders as a map, with each period's prices, loadings and voltages."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import nan, sqrt

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from market.records import Array
from scenarios import InputError, Scenario
from sim.money import priced
from sim.report.canvas import PALETTE, colour_range, short
from sim.report.interventions import injections_changed
from sim.report.layout import Edges, grid_layout, tree_layout
from sim.report.timeline import Timeline
from sim.results.store import stored_scenario

WIDTH, _MARGIN, _TALLEST = 640, 34, 520
BLANK = "#c5ccd4"
_MOST_BUSES, _MOST_FEEDERS, _MOST_NAMES, _MOST_VALUES = 2000, 4, 40, 150_000
_SHADES = 48


@dataclass(frozen=True)
class Scale:
    title: str
    unit: str
    low: float
    high: float
    decimals: int
    colours: list[str]
    capped: bool = False  # some values lie above `high`

    @classmethod
    def of(cls, title: str, unit: str, values: Array, decimals: int, palette: str) -> "Scale":
        low, top, high = colour_range(values)
        end = max(top, low + 10.0**-decimals)
        return cls(title, unit, low, end, decimals, _shades(palette), top < high)

    def colour(self, value: float) -> str:
        if np.isnan(value):
            return BLANK
        share = min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)
        return self.colours[int(share * (len(self.colours) - 1) + 1e-4)]

    def text(self, value: float) -> str:
        return "no value" if np.isnan(value) else f"{value:z,.{self.decimals}f} {self.unit}"


@dataclass(frozen=True)
class Mark:
    """A bus or node at `place`, or a line between its two points."""

    name: str
    place: list[float]
    scale: str
    values: Array  # by step
    flows: Array | None = None
    label: str = ""
    dashed: bool = False
    zone: str = ""

    def tip(self, scale: Scale, step: int) -> str:
        value, flow = self.values[step], nan if self.flows is None else self.flows[step]
        if self.flows is None:
            return f"{self.name}: {scale.text(value)}"
        loading = "" if np.isnan(value) else f", {scale.text(value)}"
        return f"{self.name}: " + ("out" if np.isnan(flow) else f"{flow:z,.2f} MW{loading}")


@dataclass(frozen=True)
class Panel:
    title: str
    height: float
    radius: float
    marks: list[Mark]  # lines first, so that they lie beneath


@dataclass(frozen=True)
class NetworkMap:
    caption: str
    steps: list[str]
    first: int  # the step that is drawn
    panels: list[Panel]
    scales: dict[str, Scale]
    zones: dict[str, str] = field(default_factory=dict)  # colours, if there are several zones
    title = "Network map"
    block = "map"

    @property
    def data(self) -> dict[str, object]:
        """What the page's script needs, with the marks in the order in which they are drawn."""

        def plain(values: Array) -> list[float | None]:
            return [None if np.isnan(value) else value for value in values.tolist()]

        marks = [
            [m.name, m.scale, plain(m.values), None if m.flows is None else plain(m.flows)]
            for panel in self.panels
            for m in panel.marks
        ]
        scales = {name: vars(scale) for name, scale in self.scales.items()}
        return {"steps": self.steps, "marks": marks, "scales": scales, "blank": BLANK}


def _shades(palette: str) -> list[str]:
    return [to_hex(colour) for colour in colormaps[palette](np.linspace(0.12, 0.88, _SHADES))]


def network_map(timeline: Timeline, days: pd.DataFrame) -> NetworkMap | None:
    try:
        scenario = stored_scenario(timeline.results.path)
    except InputError:  # the tables were passed on without the store, which holds the grid
        return None
    buses, dsos = scenario.table("buses"), scenario.table("dsos")
    branches = scenario.count("lines") + scenario.count("links")
    if not (branches or scenario.count("feeder_lines")) or len(buses) > _MOST_BUSES:
        return None
    size = len(buses) + 2 * branches + 3 * scenario.count("feeder_nodes")
    one_day = len(days) > 1 and (
        bool(timeline.daily) or size * int(days["periods"].sum()) > _MOST_VALUES
    )
    dearest = days["date"].iloc[days["mean_price"].fillna(-np.inf).argmax()]
    values = _Values(timeline, dearest if one_day else "")
    prices = values.of("prices", "bus", "price")["price"]
    grid = _grid(scenario, values, prices)
    feeders = _feeders(scenario, values, dsos.head(_MOST_FEEDERS))
    # Only a full line is red.
    greys = [*_shades("Blues")[8:], "#d62828"]
    scales = {
        "price": Scale.of("Price", priced("$/MWh"), prices.to_numpy(), 2, "rocket_r"),
        "loading": Scale("Loading", "% of its limit", 0.0, 100.0, 1, greys),
    }
    if volts := [m.values for panel in feeders for m in panel.marks if m.scale == "voltage"]:
        scales["voltage"] = Scale.of("Voltage", "pu", np.array(volts), 4, "viridis")
    moved = _redispatch(grid, list(buses["bus"]), values)
    if moved:
        most = max(float(np.abs(m.values).max()) for m in moved.marks if m.scale == "redispatch")
        scales["redispatch"] = Scale("Redispatch", "MW", -most, most, 2, _shades("PuOr_r"))
    named = dict.fromkeys(mark.zone for mark in grid.marks if mark.zone)
    zones = {name: PALETTE[n % len(PALETTE)] for n, name in enumerate(named)}
    spread = (prices.max(axis=1) - prices.min(axis=1)).round(2).fillna(0.0)
    first = int((spread if spread.any() else prices.max(axis=1).fillna(0.0)).argmax())
    caption = "Red lines are full, grey ones have no limit or are out, and dashed ones are links."
    caption += " A ring shows a bus's zone." * bool(zones)
    caption += f" The run's dearest day is shown, {dearest}." * one_day
    caption += " Values are expectations." * timeline.uncertain
    caption += f" {_MOST_FEEDERS} of {len(dsos)} feeders are drawn." * (len(dsos) > _MOST_FEEDERS)
    steps = [stamp.replace("T", " ") for stamp in values.steps]
    return NetworkMap(
        caption, steps, first, [grid, *filter(None, [moved]), *feeders], scales, zones
    )


class _Values:
    """Expectations by period and element, of the whole run or of one day."""

    def __init__(self, timeline: Timeline, date: str) -> None:
        self.timeline, self.date, self.steps = timeline, date, list[str]()

    def redispatch(self) -> pd.DataFrame:
        """MW by period and bus. The table has several rows for a bus, or none."""
        found = pd.DataFrame(index=self.steps)
        for rows in injections_changed(self.timeline, "bus"):
            mw = (rows["change_mw"] * rows["weight"]).groupby([rows["time"], rows["bus"]]).sum()
            found = found.add(mw.unstack().reindex(self.steps), fill_value=0.0)
        return found.reindex(self.steps).fillna(0.0)

    def of(self, table: str, keys: str, columns: str) -> dict[str, pd.DataFrame]:
        chunks = self.timeline.chunks(table, f"{keys} {columns}")
        parts = [rows[rows["date"] == self.date] if self.date else rows for rows in chunks]
        if not sum(map(len, parts)):
            return dict.fromkeys(columns.split(), pd.DataFrame(index=self.steps))
        rows = pd.concat(parts, ignore_index=True)
        self.steps = self.steps or list(rows["time"].unique())
        first, *rest = (rows[key] for key in keys.split())
        groups = [rows["time"], first.str.cat(rest, sep="\n") if rest else first]
        weight = rows["expected_hours"]
        share = weight / weight.groupby(groups).transform("sum")
        return {
            column: (rows[column] * share)
            .groupby(groups)
            .sum(min_count=1)
            .unstack()
            .reindex(self.steps)
            for column in columns.split()
        }


def _column(table: pd.DataFrame, name: str, decimals: int, scale: float = 1.0) -> Array:
    found = table[name].to_numpy(float) if name in table else np.full(len(table), nan)
    return (found * scale).round(decimals)


def _fitted(points: Array, height: float | None = None) -> tuple[Array, float]:
    """In the panel's own units. Without a height, the shape is kept."""
    spans, room = np.ptp(points, axis=0), WIDTH - 2 * _MARGIN
    scale = np.array([room, (height or _TALLEST) - 2 * _MARGIN]) / np.maximum(spans, 1e-9)
    if height is None:
        scale[:] = min(*scale, 220 * len(points) ** 0.5 / max(spans.max(), 1e-9))
        height = spans[1] * scale[1] + 2 * _MARGIN
    middle = (points.max(axis=0) + points.min(axis=0)) / 2
    return ((points - middle) * scale + [WIDTH / 2, height / 2]).round(1), round(height)


def _lines(
    names: Sequence[str],
    keys: Sequence[str],
    edges: Edges,
    points: Array,
    values: dict[str, pd.DataFrame],
    drawn: list[set[int]],
    dashed: bool = False,
) -> list[Mark]:
    """Parallel lines are drawn side by side."""
    marks = []
    for name, key, ends in zip(names, keys, edges, strict=True):
        along = points[max(ends)] - points[min(ends)]
        twins = drawn.count(set(ends))
        aside = along[::-1] * [1, -1] / max(np.hypot(*along), 1e-9) * 4.5 * twins
        drawn.append(set(ends))
        place = (points[list(ends)] + aside).round(1).ravel().tolist()
        loading, flows = _column(values["loading"], key, 1, 100), _column(values["mw"], key, 2)
        marks.append(Mark(name, place, "loading", loading, flows, dashed=dashed))
    return marks


def _grid(scenario: Scenario, values: _Values, prices: pd.DataFrame) -> Panel:
    buses = scenario.table("buses")
    index = {name: number for number, name in enumerate(buses["bus"])}
    tables = {"line": scenario.table("lines"), "link": scenario.table("links")}
    edges = {
        kind: [(index[a], index[b]) for a, b in zip(rows["from_bus"], rows["to_bus"], strict=True)]
        for kind, rows in tables.items()
    }
    places = grid_layout(len(buses), edges["line"] + edges["link"], buses[["x", "y"]].to_numpy())
    points, height = _fitted(places)
    marks, drawn = [], list[set[int]]()
    for kind, rows in tables.items():
        flows = values.of("flows" if kind == "line" else "links", kind, "mw loading")
        ends = zip(rows[kind], rows["from_bus"], rows["to_bus"], strict=True)
        names = [f"{kind.title()} {name}, from {a} to {b}" for name, a, b in ends]
        marks += _lines(names, list(rows[kind]), edges[kind], points, flows, drawn, kind == "link")
    zones = buses["zone"].fillna("").astype(str)
    shown = (
        zones if scenario.rules.pricing == "zonal" and zones.nunique() > 1 else [""] * len(zones)
    )
    for name, point, zone in zip(index, points.tolist(), shown, strict=True):
        label = short(name, 10) if len(buses) <= _MOST_NAMES else ""
        title, price = f"Bus {name}" + f", zone {zone}" * bool(zone), _column(prices, name, 2)
        marks.append(Mark(title, point, "price", price, label=label, zone=zone))
    return Panel("Grid", height, round(min(max(62 / sqrt(len(buses)), 3.2), 13), 1), marks)


def _redispatch(grid: Panel, buses: list[str], values: _Values) -> Panel | None:
    """The grid again, with how far the second stage raises or lowers each bus's injection."""
    changes = values.redispatch().reindex(columns=buses, fill_value=0.0)
    if not changes.round(2).to_numpy().any():
        return None
    lines, points = grid.marks[: -len(buses)], grid.marks[-len(buses) :]
    moved = [
        replace(
            mark, name=f"Redispatch at bus {b}", scale="redispatch", values=_column(changes, b, 2)
        )
        for b, mark in zip(buses, points, strict=True)
    ]
    return replace(grid, title="Redispatch: output raised and lowered", marks=[*lines, *moved])


def _feeders(scenario: Scenario, values: _Values, dsos: pd.DataFrame) -> list[Panel]:
    lines, panels = scenario.table("feeder_lines"), []
    if lines.empty:
        return []
    volts = values.of("feeder_nodes", "dso node", "voltage_pu")["voltage_pu"]
    flows = values.of("feeder_flows", "dso from_node to_node", "mw loading")
    for dso in dsos.itertuples():
        own = lines[lines["dso"] == dso.dso]
        pairs = [
            (a, b) if f"{dso.dso}\n{a}\n{b}" in flows["mw"] else (b, a)
            for a, b in zip(own["from_node"], own["to_node"], strict=True)
        ]
        nodes = list(dict.fromkeys([dso.root_node, *(node for pair in pairs for node in pair)]))
        index = {node: number for number, node in enumerate(nodes)}
        edges = [(index[a], index[b]) for a, b in pairs]
        places = tree_layout(len(nodes), edges, 0)
        points, height = _fitted(places, min(2 * _MARGIN + 22 * places[:, 1].max(), 320))
        names = [f"{dso.dso}, from {a} to {b}" for a, b in pairs]
        marks = _lines(names, [f"{dso.dso}\n{a}\n{b}" for a, b in pairs], edges, points, flows, [])
        for node, point in zip(nodes, points.tolist(), strict=True):
            voltage = _column(volts, f"{dso.dso}\n{node}", 4)
            label = short(node, 10) if len(nodes) <= 8 or node == dso.root_node else ""
            marks.append(Mark(f"{dso.dso}, node {node}", point, "voltage", voltage, label=label))
        radius = round(min(max(45 / sqrt(len(nodes)), 2.5), 10), 1)
        panels += [Panel(f"{dso.dso}, at bus {dso.bus}", height, radius, marks)] * bool(pairs)
    return panels
