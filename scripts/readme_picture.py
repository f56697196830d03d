"""Draws the README's picture: `python -m scripts.readme_picture`."""

from pathlib import Path

import sim

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "map.png"

if __name__ == "__main__":
    sim.simulate("ieee14-34").plot("Network map").savefig(PICTURE, dpi=90)
