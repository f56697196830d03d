"""Lists each value of a pandapower network that was not carried over, by its column."""

import re
from typing import Any

from scenarios.importers.draft import Draft, Kind
from scenarios.importers.pandapower.tables import Element, Network

# Any other column's default is blank, 0 or false.
_DEFAULTS = {
    **dict.fromkeys(("scaling", "df", "parallel", "step", "max_step"), 1),
    **dict.fromkeys(("vm_pu", "vm_from_pu", "vm_to_pu"), 1),
    **dict.fromkeys(("in_service", "current_source"), True),
    "max_vm_pu": 2,
    "f_hz": 50,
}
# A DC power flow reads none of these. A feeder keeps some for its voltages and the AC check.
_OF_AC_POWER_FLOW = re.compile(
    r"\w*(_mvar2?|vm_\w*pu)|va_degree|cq0_eur|r(ft|tf)_pu|r_ohm(_per_km)?|[gb][ft]_pu|xtf_pu"
    r"|c_nf_per_km|g_us_per_km|const_[zi]\w*|x_ohm|f_hz"
)
# Labels, ratings that no optimal power flow enforces, and the data of other studies.
_NO_BEARING = re.compile(
    r"name|geo|sn_mva|slack_weight|in_ka|max_step|tap2?_m(in|ax)|oltc|current_source|k|rx\w*|cos_phi"
    r"|soc_percent|m(in|ax)_e_mwh|\w*(_sc_|capability|temperature|redispatch)\w*|\w+0_\w*(percent|km)"
)
_OF_DISPATCH = ("p_mw", "scaling", "min_p_mw", "max_p_mw")  # a unit uses one pair of them
_NOT_OPTIMISED = re.compile(r"controller|measurement|group|svc|ssc|\w*(geodata|capability\w*)")
_NOT_IN_A_FEEDER = re.compile(r"trafo\.(shift_degree|tap2?_pos)|ext_grid\.min_p_mw")
_ABOUT_THE_FILE = ("name", "version", "format_version", "converged", "OPF_converged", "std_types")
_UNIT_TABLES = ("gen", "sgen", "load", "storage")


def list_unread(net: Network, is_feeder: bool, draft: Draft) -> None:
    for table in net.tables:
        for element in net.labelled(table):
            if element.cells.get("in_service") is False:
                draft.note("Dropped", "elements that are not in_service", [element.name])
                continue
            for column, value in element.cells.items():
                if not _is_default(column, value) and (kind := _fate(element, column, is_feeder)):
                    draft.note(kind, f"{column} of {table}", [_label(element)])
    for name, value in net.own.cells.items():
        is_known = name in (*_ABOUT_THE_FILE, *net.own.read, *net.tables)
        if not (is_known or name.startswith(("res_", "_")) or _is_default(name, value)):
            is_ac = _OF_AC_POWER_FLOW.fullmatch(name)
            draft.note("Unused" if is_ac else "Dropped", "entries of the network", [name])


def _label(element: Element) -> str:
    """A row of costs is known by its unit."""
    if element.table in ("poly_cost", "pwl_cost"):
        return f"{element.cells.get('et')} {element.number('element'):g} ({element.name})"
    return element.name


def _is_default(column: str, value: Any) -> bool:
    return value is None or (value == _DEFAULTS[column] if column in _DEFAULTS else not value)


def _fate(element: Element, column: str, is_feeder: bool) -> Kind | None:
    """None if it was carried over."""
    is_ac = _OF_AC_POWER_FLOW.fullmatch(column)
    if is_feeder and _NOT_IN_A_FEEDER.fullmatch(f"{element.table}.{column}"):
        return "Dropped"
    if column in element.read and (is_feeder or not is_ac):
        return None
    is_label = isinstance(element.cells[column], str)
    is_idle = element.table in _UNIT_TABLES and column in _OF_DISPATCH
    is_idle |= element.cells.get("power_type") == "q"
    if is_ac or is_label or is_idle or _NO_BEARING.fullmatch(column):
        return "Unused"
    return "Unused" if _NOT_OPTIMISED.fullmatch(element.table) else "Dropped"
