"""Shorthand for Pyomo blocks whose data are all mutable parameters."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import pyomo.core as pyo

Model: TypeAlias = pyo.ConcreteModel


def data(model: Model, name: str, index: Iterable[Any]) -> Any:
    model.add_component(name, pyo.Param(index, mutable=True, initialize=0.0, within=pyo.Reals))
    return model.component(name)


def variable(model: Model, name: str, index: Iterable[int], domain: Any = pyo.Reals) -> Any:
    """A variable between the parameters NAME_low and NAME_high."""
    low, high = data(model, f"{name}_low", index), data(model, f"{name}_high", index)
    model.add_component(name, pyo.Var(index, domain=domain, bounds=lambda _, i: (low[i], high[i])))
    return model.component(name)


def rule(model: Model, name: str, index: Iterable[Any], row: Callable[..., Any]) -> None:
    model.add_component(name, pyo.Constraint(index, rule=lambda _, *i: row(*i)))
