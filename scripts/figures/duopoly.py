"""The duopoly's best responses, which cycle, and its mixed equilibrium beside the closed form."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import sim
from scripts.figures._style import INK, panels


def draw() -> Figure:
    tables = sim.find_equilibrium(sim.load_scenario("duopoly")).tables
    figure, (play, mixture) = panels(2)
    for agent, rounds in (
        tables["path"].astype({"start": str}).query("start == '1'").groupby("agent")
    ):
        play.plot(rounds["round"], rounds.markup, marker="o", ms=4, label=agent)
    play.set(title="Best responses never settle", xlabel="Round", ylabel="Markup ($/MWh)")
    play.xaxis.set_major_locator(MaxNLocator(integer=True))
    play.legend(loc="lower right")

    for agent, offers in tables["solution"].groupby("agent"):
        mixture.ecdf(offers.markup, weights=offers.probability.to_numpy(), label=agent)
    # A firm sells 100 MW if it is the cheaper and 50 MW if not, and every markup must earn $500.
    markups = np.linspace(5, 10, 100)
    mixture.plot(markups, 2 - 10 / markups, color=INK, ls="--", lw=1, label="Exact")
    mixture.set(
        title="At equilibrium, markups are random",
        xlabel="Markup ($/MWh)",
        ylabel="Chance of this markup or less",
    )
    mixture.legend(loc="lower right")
    return figure
