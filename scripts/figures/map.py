"""The default system, as its report draws it."""

from matplotlib.figure import Figure

import sim


def draw() -> Figure:
    return sim.simulate("ieee14-34").plot("Network map")
