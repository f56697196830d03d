"""Random values of an attribute, which may depend on the element."""

from collections.abc import Callable
from typing import Any

from numpy.random import Generator

Draw = Callable[[Generator, str], Any]


def between(low: float, high: float, **by_element: tuple[float, float]) -> Draw:
    return lambda rng, element: round(rng.uniform(*by_element.get(element, (low, high))), 3)


def one_of(*values: Any, **by_element: tuple[Any, ...]) -> Draw:
    def draw(rng: Generator, element: str) -> Any:
        options = by_element.get(element, values)
        return options[rng.integers(len(options))]

    return draw
