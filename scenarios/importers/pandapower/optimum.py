"""The cost of pandapower's own DC optimal power flow."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import pandas as pd
from pandas.api.types import is_bool_dtype, is_float_dtype

from scenarios.importers.draft import Unsolved
from scenarios.importers.pandapower.tables import Network

# Tables of objects, whose classes are never loaded. The optimal power flow needs none of them.
_OF_OBJECTS = ("controller", "characteristic", "q_capability_curve_characteristic")


def optimal_cost(network: Network, hours: float) -> float:
    with quiet_pandapower() as pandapower:
        return solve(pandapower, _rebuilt(pandapower, network)) * hours


@contextmanager
def quiet_pandapower() -> Iterator[Any]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                import pandapower
            except ImportError:
                raise Unsolved('it is not installed. Run: pip install ".[ac]"') from None
            yield pandapower
    finally:
        logger.setLevel(level)


def solve(pandapower: Any, net: Any) -> float:
    """The cost of an hour."""
    solved: dict[str, Any] = {}
    module = pandapower.optimal_powerflow
    add_units_of_dc_lines = module._add_auxiliary_elements

    def add_to_objects(net: Any) -> None:
        net["gen"] = net["gen"].astype(object)
        add_units_of_dc_lines(net)
        net["gen"] = _typed_table(net["gen"], {"in_service": bool, "slack": bool}, "gen")

    # Under pandas 3 it can add a row only to a table of objects, and cannot write its results.
    with patch.multiple(
        module,
        _add_auxiliary_elements=add_to_objects,
        _extract_results=lambda _, found: solved.update(found),
    ):
        try:
            pandapower.rundcopp(net)
        except Exception as error:  # pandapower raises many classes, some of them warnings
            raise Unsolved(str(error).partition("\n")[0][:200]) from None
    return float(solved["obj"])


def _rebuilt(pandapower: Any, network: Network) -> Any:
    """From the plain values, since `from_json` would load the classes that the file names."""
    net = pandapower.create_empty_network(sn_mva=network.own.number("sn_mva", 1.0))
    for table in network.tables:
        if table not in _OF_OBJECTS and (elements := network.labelled(table)):
            frame = pd.DataFrame([e.cells for e in elements], index=[e.index for e in elements])
            net[table] = _typed_table(frame, dict(net[table].dtypes) if table in net else {}, table)
    return net


def _typed_table(frame: pd.DataFrame, dtypes: dict[str, Any], table: str) -> pd.DataFrame:
    """With the columns and types that pandapower expects. JSON has one blank for all types."""
    columns = {}
    for name in dict.fromkeys([*frame, *dtypes]):
        values = frame.get(name, pd.Series(None, frame.index, dtype=object)).infer_objects()
        if name == "controllable" or is_bool_dtype(dtypes.get(name)):
            values = values.fillna(table == "gen" and name == "controllable").astype(bool)
        elif any(isinstance(value, str | list | dict | bool) for value in values):
            values = values.astype(object)
        elif values.dtype.kind not in "iu" or is_float_dtype(dtypes.get(name)):
            values = values.astype(object).where(values.notna(), None).astype(float)
        columns[name] = values
    return pd.DataFrame(columns)
