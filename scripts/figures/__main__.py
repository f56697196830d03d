"""Redraws the manual's figures: `python -m scripts.figures [NAME | NAME=RESULTS]...`.

With no names, it draws every figure that needs no result folder, and lists the others.
"""

import inspect
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

import matplotlib

from scripts.figures._style import STYLE

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "figures"


def names() -> list[str]:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def redraw(name: str, results: str = "", folder: Path = FOLDER) -> str:
    draw = import_module(f"scripts.figures.{name}").draw
    if inspect.signature(draw).parameters and not results:
        return f"{name}: not drawn. Run the study on its page, then name it as {name}=RESULTS"
    with matplotlib.rc_context(STYLE):
        figure = draw(Path(results)) if results else draw()
        figure.savefig(folder / f"{name}.png", dpi=110, metadata={"Software": None})
    return f"{name}: drawn"


if __name__ == "__main__":
    for word in sys.argv[1:] or names():
        name, _, results = word.partition("=")
        if name not in names():
            sys.exit(f"no figure is named {name!r}; there are: {', '.join(names())}")
        print(redraw(name, results))
