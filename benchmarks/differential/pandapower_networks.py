"""Small pandapower networks, in which a few columns of pandapower's own tables are varied."""

from collections.abc import Sequence
from copy import copy
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.differential import pandapower_values as values
from benchmarks.differential.draws import Draw, between, one_of
from benchmarks.differential.verdicts import Imported, Trial, Variation, imported
from scenarios.importers.draft import Unsolved
from scenarios.importers.pandapower.optimum import quiet_pandapower, solve

_COSTS = ("poly_cost", "pwl_cost")


def _tables(net: Any) -> dict[str, pd.DataFrame]:
    return {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}


@cache
def _template() -> Any:
    with quiet_pandapower() as pp:
        net = pp.create_empty_network(add_stdtypes=False)
        empty = _tables(net)
        # With pandas 3, pandapower can add a row only to a table of objects.
        net.update({name: table.astype(object) for name, table in empty.items()})
        values.build(pp, net)
    for name, table in _tables(net).items():
        blanked = table.map(lambda cell: np.nan if cell is pd.NA else cell)
        net[name] = blanked.infer_objects() if len(table) else empty[name]
    return net


@cache
def choices() -> list[tuple[str, str]]:
    """Each element and column."""
    found = []
    for element in values.VARIED:
        table = element.split()[0]
        tables = [table, *_COSTS] if table in ("gen", "sgen", "load", "storage") else [table]
        tables += _COSTS * (table in ("ext_grid", "dcline"))
        columns = [column for name in tables for column in _template().get(name, ())]
        columns += values.FURTHER.get(table, ())
        found += [(element, c) for c in dict.fromkeys(columns) if c not in values.FIXED]
    return found


def trial(seed: int) -> Trial:
    """The first variation goes through all choices in turn. Up to three more are drawn from those
    that shape a dispatch, half of them for the same element."""
    rng = np.random.default_rng([seed, 1])
    picked = [choices()[seed * 101 % len(choices())]]
    shaping = [choice for choice in choices() if choice[1] in values.VALUES]
    for _ in range(rng.choice(4, p=(0.1, 0.4, 0.3, 0.2))):
        near = [choice for choice in shaping if choice[0] == picked[-1][0]]
        pool = near if near and rng.random() < 0.5 else shaping
        picked.append(pool[rng.integers(len(pool))])
    variations = (
        Variation(element, (column, *values.companions(element, column)), int(rng.integers(2**31)))
        for element, column in picked
    )
    return Trial(seed, tuple(variations))


def network(of: Trial) -> Any:
    net = copy(_template())
    net.update({name: table.copy() for name, table in _tables(net).items() if len(table)})
    rng, wanted = (
        np.random.default_rng([of.seed, 2]),
        {v.element for v in trial(of.seed).variations},
    )
    for (element, column), draw in values.PLAIN.items():
        _set(net, element, column, draw(rng, element))
    for element in values.OPTIONAL:
        if rng.random() > 0.3 and element not in wanted:
            table, index = element.split()
            net[table] = net[table].drop(int(index))
            net["poly_cost"] = net.poly_cost[~_is_cost_of(net.poly_cost, element)]
    for variation in of.variations:
        rng = np.random.default_rng(variation.draw)
        for column in variation.attributes:
            draw = values.VALUES.get(column) or _any_value(variation.element, column)
            _set(net, variation.element, column, draw(rng, variation.element))
    return net


def _any_value(element: str, column: str) -> Draw:
    """For a column with no values of its own, such as one that a later pandapower adds."""
    cells = _template()[element.split()[0]].get(column, pd.Series([0.0]))
    if cells.dtype.kind == "b":
        return one_of(not cells.iloc[0])
    is_text = column.endswith(("name", "type", "zone", "style"))
    return one_of("other") if is_text else one_of(1) if column[:3] == "id_" else between(0.1, 0.9)


def _is_cost_of(costs: pd.DataFrame, element: str) -> pd.Series:
    table, index = element.split()
    return (costs.et == table) & (costs.element == int(index))


def _set(net: Any, element: str, column: str, value: Any) -> None:
    if element == "network":
        net[column] = value
        return
    table, index = element.split()[0], int(element.split()[1])
    if own := [name for name in _COSTS if column in net[name]]:
        table, index = own[0], _cost_row(net, own[0], element)
    cells = net[table].get(column, pd.Series(np.nan, net[table].index)).to_dict()
    kind = object if isinstance(value, str | list | None) else None
    net[table][column] = pd.Series(cells | {index: value}, dtype=kind)


def _cost_row(net: Any, table: str, element: str) -> int:
    """The element's row in this table of costs. pandapower allows it a row in only one of them."""
    if not _is_cost_of(net[table], element).any():
        for name in _COSTS:
            net[name] = net[name][~_is_cost_of(net[name], element)]
        row: dict[str, Any] = dict.fromkeys(net[table], 0.0)
        row |= {"et": element.split()[0], "element": int(element.split()[1])}
        row |= {"power_type": "p", "points": [[0, 9, 1]]} if table == "pwl_cost" else {}
        net[table] = pd.DataFrame([*net[table].to_dict("records"), row])
    return int(net[table].index[_is_cost_of(net[table], element)][0])


def imports(trials: Sequence[Trial]) -> list[Imported]:
    found = []
    with quiet_pandapower() as pp, TemporaryDirectory() as folder:
        for each in trials:
            net = network(each)
            for name, table in _tables(net).items():  # which would take most of the time to write
                if table.empty:
                    del net[name]
            pp.to_json(net, str(path := Path(folder) / "network.json"))
            found.append(imported(path))
    return found


def optima(trials: Sequence[Trial]) -> list[float | None]:
    found: list[float | None] = []
    with quiet_pandapower() as pp:
        for each in trials:
            try:
                found.append(solve(pp, network(each)))
            except Unsolved:
                found.append(None)
    return found
