"""One dispatch of the congested three-bus example, priced under two rules."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sim
from scripts.figures._style import BLUE, GREY, INK, ORANGE, RED, panels

PLACES = {"1": np.array([0.0, 1.0]), "2": np.array([2.0, 1.0]), "3": np.array([1.0, -0.3])}
RULES = {"lmp": "Nodal prices", "hybrid": "Hybrid prices"}


def draw() -> Figure:
    figure, pair = panels(2, height=3.9)
    for axes, (rule, name) in zip(pair, RULES.items(), strict=True):
        scenario = sim.load_scenario("three-bus-2", {"market.pricing": rule})
        results = sim.simulate(scenario)
        _lines(axes, scenario, results)
        _buses(axes, scenario, results)
        axes.set_title(f"{name}: the load pays ${results.days.consumer_cost[0]:,.0f}", loc="center")
        axes.set(xlim=(-0.8, 2.8), ylim=(-1.15, 1.85), aspect="equal")
        axes.axis("off")
    return figure


def _lines(axes: Axes, scenario: sim.Scenario, results: sim.Results) -> None:
    for line in (
        scenario.table("lines").merge(results.flows[["line", "mw", "loading"]]).itertuples()
    ):
        start, end = PLACES[line.from_bus], PLACES[line.to_bus]
        full = line.loading > 0.999
        arrow = {"arrowstyle": "-|>", "color": RED if full else GREY, "lw": 2.5 if full else 1.5}
        axes.annotate(
            "", tuple(end), tuple(start), arrowprops=arrow | {"shrinkA": 24, "shrinkB": 24}
        )
        middle = (start + end) / 2
        outward = middle - np.mean(list(PLACES.values()), axis=0)
        x, y = middle + outward / np.hypot(*outward) * [0.5, 0.17]
        axes.text(
            x,
            y,
            f"{line.mw:.0f} MW, full" if full else f"{line.mw:.0f} of\n{line.limit_mw:.0f} MW",
            color=RED if full else INK,
            ha="center",
            va="center",
            size=9,
        )


def _buses(axes: Axes, scenario: sim.Scenario, results: sim.Results) -> None:
    units = scenario.table("generators").merge(
        results.dispatch[["unit", "mw"]], left_on="name", right_on="unit"
    )
    for bus in results.prices.merge(units, on="bus").itertuples():
        x, y = PLACES[bus.bus]
        discounted = bus.price < bus.mcp
        axes.scatter(x, y, s=1900, color=ORANGE if discounted else BLUE)
        axes.text(
            x,
            y,
            f"Bus {bus.bus}\n${bus.price:g}",
            color="white",
            weight="bold",
            ha="center",
            va="center",
        )
        note = f"{bus.unit} offers at ${bus.cost_b:g},\nsells {bus.mw:.0f} of {bus.max_mw:.0f} MW"
        if bus.load_mw:
            note += f"\nLoad: {bus.load_mw:.0f} MW"
        axes.text(x, y + (0.58 if y > 0 else -0.66), note, ha="center", va="center", size=9)
        if discounted:
            axes.text(
                x - 0.3,
                y - 0.42,
                f"${bus.mcp - bus.price:g} discount",
                color=ORANGE,
                ha="center",
                size=9,
                weight="bold",
            )
