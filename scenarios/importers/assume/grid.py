"""A study case's buses, lines and zones, and the pricing rule that comes closest to its own."""

from math import inf

from market.records import BASE_MVA
from scenarios.faults import InputError, shown, suggest
from scenarios.importers.assume.files import Folder, note_other_columns
from scenarios.importers.assume.study_case import CONFIG, StudyCase
from scenarios.importers.draft import Draft
from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import limit, needed, number, spelling, text

NODE = text("node", "", required=False)

_ONE_BUS = "market"
_BUSES = (
    number("v_nom", "kV", 1e-3, 1e4, "", 1.0),
    number("x", "", -1e9, 1e9, "", None),
    number("y", "", -1e9, 1e9, "", None),
)
_LINES = (
    text("bus0", ""),
    text("bus1", ""),
    needed(number("s_nom", "MW", 0, 1e30, "", inf)),
    number("s_max_pu", "", 0, 1e3, "", 1.0),
    limit("x", "ohm", ""),
    number("r", "ohm", 0, 1e6, "", None),
)
_MECHANISMS = ("pay_as_clear", "pay_as_bid", "complex_clearing", "nodal_clearing")


class Grid:
    """A case whose markets name no network has a single bus, wherever its units stand."""

    def __init__(self, folder: Folder, case: StudyCase, draft: Draft) -> None:
        self._draft = draft
        redispatch = [market for market in case.markets if case.mechanism(market) == "redispatch"]
        networks = (case.parameter(m, "network_path") for m in (case.market, *redispatch))
        within = next(filter(None, networks), None)
        self._has_network = within is not None
        if self._has_network:
            self._add_network(folder, case, str(within))
        else:
            draft.add("buses", bus=_ONE_BUS)
        self.buses = {row["bus"]: row for row in draft.tables["buses"]}
        self._choose_pricing(case, redispatch if self._has_network else [])

    def bus_of(self, unit: Row) -> str:
        return self._known(unit, "node") if self._has_network else _ONE_BUS

    def _known(self, row: Row, column: str) -> str:
        buses = [bus["bus"] for bus in self._draft.tables["buses"]]
        if row[column] not in buses:
            cause = f"unknown bus {shown(row[column])}"
            raise InputError(row.fault(column, cause, suggest(row[column], buses)))
        return row[column]

    def _add_network(self, folder: Folder, case: StudyCase, within: str) -> None:
        draft, zones = self._draft, case.parameter(case.market, "zones_identifier")
        zone = text(spelling(str(zones or "zone_id")), "", required=bool(zones))
        buses = {row["name"]: row for row in folder.rows("buses", (*_BUSES, zone), within)}
        if not buses:
            raise case.fault("markets_config", f"network_path {shown(within)} has no buses.csv")
        note_other_columns(list(buses.values()), (*_BUSES, zone), draft)
        for name, row in buses.items():
            draft.add("buses", bus=name, zone=row[zone.name], x=row["x"], y=row["y"])
        if all(row[zone.name] for row in buses.values()):
            draft.groups["zone"] = {name: row[zone.name] for name, row in buses.items()}
        lines = folder.rows("lines", _LINES, within)
        note_other_columns(lines, _LINES, draft)
        for row in lines:
            ends = {"from_bus": self._known(row, "bus0"), "to_bus": self._known(row, "bus1")}
            rating = row["s_nom"] * row["s_max_pu"] if row["s_max_pu"] else 0.0
            if row["x"] == inf:
                draft.add("links", link=row["name"], **ends, limit_mw=rating)
                draft.note("Converted", "lines with no reactance, as links", [row["name"]])
                continue
            per_ohm = BASE_MVA / buses[row["bus0"]]["v_nom"] ** 2
            impedance = {"reactance_pu": row["x"] * per_ohm}
            impedance["resistance_pu"] = row["r"] and row["r"] * per_ohm
            draft.add("lines", line=row["name"], **ends, **impedance, limit_mw=rating)

    def _choose_pricing(self, case: StudyCase, redispatch: list[str]) -> None:
        draft, mechanism = self._draft, case.mechanism(case.market)
        draft.file, pricing = CONFIG, "pay_as_bid" if mechanism == "pay_as_bid" else "lmp"
        is_zonal = case.parameter(case.market, "zones_identifier") and mechanism != "nodal_clearing"
        has_one_price = not case.parameter(case.market, "network_path") or (
            is_zonal and len({bus["zone"] for bus in self.buses.values()}) == 1
        )
        if self._has_network and has_one_price:
            pricing = "redispatch"
            if not redispatch:
                draft.note("Assumed", "redispatch follows the market, to keep the lines' limits")
        elif self._has_network and mechanism != "nodal_clearing":
            text = "prices from transfer limits, and any redispatch, as nodal prices on the lines"
            draft.note("Approximated", text)
        if mechanism not in _MECHANISMS:
            draft.note("Approximated", f"the mechanism {shown(mechanism)}, as {pricing}")
        draft.keys["market.pricing"] = pricing
        kept = [case.market, *(redispatch if pricing == "redispatch" else ())]
        draft.note("Dropped", "other markets", (name for name in case.markets if name not in kept))
        parameters = case.markets[case.market].get("param_dict", {})
        unused = (name for name in parameters if name not in ("network_path", "zones_identifier"))
        draft.note("Dropped", f"parameters of {case.market}", unused)
