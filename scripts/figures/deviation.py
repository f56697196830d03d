"""What one firm of the triopoly earns at each slope, while its rivals offer their true costs."""

from matplotlib.figure import Figure

import sim
from scripts.figures._style import BLUE, GREY, RED, panels

STEEPEST = 4


def draw() -> Figure:
    tables = sim.find_deviations(sim.load_scenario("triopoly"), agents=["A"]).tables
    curve, best = tables["curves"], tables["deviations"].iloc[0]
    figure, axes = panels()
    axes.plot(curve.value, curve.profit, color=BLUE, marker=".", label="Offers that were cleared")
    axes.axhline(best.profit, color=GREY, ls="--", lw=1, label=f"Truthful: ${best.profit:.2f}")
    axes.vlines(best.slope, best.profit, best.best_profit, color=RED)
    axes.annotate(
        f"Best offer: slope {best.slope:.2f}, which gains ${best.gain:.3f}",
        (best.slope, best.best_profit),
        xytext=(0, 8),
        textcoords="offset points",
        color=RED,
    )
    axes.set(
        title="Firm A gains by offering a steeper curve than its true one",
        xlabel="Slope of A's offer, as a multiple of its true slope",
        ylabel="A's profit ($ a day)",
        xlim=(0.95, STEEPEST),
        ylim=(0.9 * curve.profit[curve.value <= STEEPEST].min(), 1.07 * best.best_profit),
    )
    axes.legend(loc="lower left")
    return figure
