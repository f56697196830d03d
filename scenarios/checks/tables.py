"""What must hold between the cells and rows of the tables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from math import inf

from scenarios.faults import FAULTS_PER_FILE, Fault, Findings, listed, shown, suggest
from scenarios.policies.events import branch_names, targets
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row
from scenarios.schema.tables import ELEMENT_TABLES, RESERVED_AGENTS, STORE_TABLES, UNIT_TABLES

_SMALLEST_REACTANCE = 1e-9
_SHARED_NAMES = dict.fromkeys((*UNIT_TABLES, "demand_bids"), "units") | {"links": "lines"}
_NOUNS = {"buses": "bus", "dsos": "DSO", "units": "generator", "profiles": "profile"}


def check_tables(inputs: Inputs, findings: Findings) -> None:
    _references(inputs, findings)
    _feeder_nodes(inputs, findings)
    for check in (_presence, _names, _lines, _units, _blocks, _dsos, _radial, _storage, _events):
        # Each fault looks for a close name, and only the first few of a file are shown.
        findings.add(*islice(check(inputs), 40 * FAULTS_PER_FILE))
    for doubt in _doubts(inputs):
        findings.warn(doubt)


def _presence(inputs: Inputs) -> Iterator[Fault]:
    for name, table in ELEMENT_TABLES.items():
        if table.required and not inputs.tables[name] and name not in inputs.faulty:
            yield Fault("this table is required, but is missing or has no rows", f"{name}.csv")


def _names(inputs: Inputs) -> Iterator[Fault]:
    seen: dict[tuple[object, ...], Row] = {}
    for name, table in ELEMENT_TABLES.items():
        for row in inputs.tables[name]:
            key = tuple(row[column] for column in table.key)
            first = seen.setdefault((_SHARED_NAMES.get(name, name), *key), row)
            if first is not row and "" not in key and name not in ("feeder_lines", "contracts"):
                place = f"{first.file}, row {first.number}" if first.number else first.file
                cause = f"duplicate: {shown(row.label(table))} is also in {place}"
                yield row.fault(table.key[-1], cause)
    dsos = set(inputs.dsos) - {""}
    for name, column in (("generators", "owner"), ("grid_storage", "owner"), ("dsos", "dso")):
        for row in inputs.tables[name]:
            if row[column] in RESERVED_AGENTS:
                yield row.fault(column, f"{row[column]!r} is reserved for a row of the settlement")
            elif column == "owner" and row[column] in dsos:
                hint = "A DSO's own belong in feeder_generators.csv and storage.csv"
                yield row.fault(column, f"{shown(row[column])} is also the name of a DSO", hint)


def _references(inputs: Inputs, findings: Findings) -> None:
    profiles = inputs.series.get("profiles")
    known = {
        "buses": dict.fromkeys(row["bus"] for row in inputs.tables["buses"]),
        "dsos": dict.fromkeys(inputs.dsos),
        "units": dict.fromkeys(row["name"] for row in inputs.units),
        "profiles": dict.fromkeys(profiles.names if profiles else ()),
    }
    unread = set(inputs.faulty) | ({"units"} if inputs.faulty & set(UNIT_TABLES) else set())
    if not known["buses"]:
        unread.add("buses")
    for name, table in ELEMENT_TABLES.items():
        for column in table.columns:
            if column.refers_to and column.refers_to not in unread:
                noun, names = _NOUNS[column.refers_to], known[column.refers_to]
                _look_up(inputs.tables[name], column.name, noun, names, findings)


def _look_up(
    rows: Iterable[Row], column: str, noun: str, known: dict[str, None], findings: Findings
) -> None:
    users = defaultdict(list)
    for row in rows:
        if row[column] and row[column] not in known:
            users[row[column]].append(row)
    for name, (first, *others) in islice(users.items(), FAULTS_PER_FILE + 1):
        more = f" (and in {len(others)} more rows)" if others else ""
        hint = suggest(name, known) or f"The scenario has no table that lists a {noun}"
        findings.add(first.fault(column, f"unknown {noun} {shown(name)}{more}", hint))


def _nodes_by_dso(inputs: Inputs) -> dict[str, dict[str, None]]:
    nodes = {row["dso"]: {row["root_node"]: None} for row in inputs.tables["dsos"]}
    for row in inputs.tables["feeder_nodes"]:
        nodes.get(row["dso"], {})[row["node"]] = None
    return nodes


def _feeder_nodes(inputs: Inputs, findings: Findings) -> None:
    if "feeder_nodes" in inputs.faulty:
        return
    nodes = _nodes_by_dso(inputs)
    for name in ("feeder_lines", "feeder_generators", "storage"):
        by_dso = defaultdict(list)
        for row in inputs.tables[name]:
            by_dso[row["dso"]].append(row)
        for dso, rows in by_dso.items():
            for column in ("from_node", "to_node") if name == "feeder_lines" else ("node",):
                if dso in nodes:
                    _look_up(rows, column, "feeder node", nodes[dso], findings)


def _lines(inputs: Inputs) -> Iterator[Fault]:
    for row in inputs.tables["lines"]:
        if abs(row["reactance_pu"]) < _SMALLEST_REACTANCE:
            hint = "Give a small one such as 0.0001, or join the two buses"
            yield row.fault("reactance_pu", "the reactance must not be zero", hint)
        if row["from_bus"] == row["to_bus"] != "":
            yield row.fault("to_bus", f"both ends are at bus {shown(row['to_bus'])}")


def _above(row: Row, low: str, high: str) -> Iterator[Fault]:
    if row[low] > row[high]:
        cause = f"{low} ({row[low]:g}) is above {high} ({row[high]:g})"
        yield row.fault(high if high in row.edits else low, cause)


def _units(inputs: Inputs) -> Iterator[Fault]:
    for row in inputs.units:
        if not row["min_profile"]:
            yield from _above(row, "min_mw", "max_mw")
        if row["profile"] and row["max_mw"] == inf:
            yield row.fault("max_mw", "is blank, so the profile has nothing to multiply")


def _blocks(inputs: Inputs) -> Iterator[Fault]:
    prices = {row["name"]: row["cost_b"] for row in inputs.units}
    for row in sorted(inputs.tables["offer_blocks"], key=lambda row: row["from_mw"]):
        below = prices.get(row["unit"], -inf)
        if row["price"] < below:
            cause = f"{row['price']:g} is below the {below:g} of the block before, or of cost_b"
            yield row.fault("price", cause, "Costs must be convex: prices rise with output")
        prices[row["unit"]] = row["price"]


def _dsos(inputs: Inputs) -> Iterator[Fault]:
    resistive = {row["dso"] for row in inputs.tables["feeder_lines"] if row["resistance_ohm"] > 0}
    for row in inputs.tables["dsos"]:
        yield from _above(row, "v_min", "v_max")
        if row["base_kv"] is None and row["dso"] in resistive:
            yield row.fault("base_kv", "is blank, but the feeder's voltage drop needs it")


class _Components:
    def __init__(self) -> None:
        self._parents: dict[object, object] = {}

    def find(self, item: object) -> object:
        while (parent := self._parents.get(item, item)) != item:
            self._parents[item] = self._parents.get(parent, parent)
            item = parent
        return item

    def join(self, one: object, other: object) -> bool:
        """False if they were joined already."""
        one, other = self.find(one), self.find(other)
        self._parents[one] = other
        return one != other


def _radial(inputs: Inputs) -> Iterator[Fault]:
    if inputs.faulty & {"feeder_nodes", "feeder_lines"}:
        return
    parts = _Components()
    for row in inputs.tables["feeder_lines"]:
        ends = row["from_node"], row["to_node"]
        if all(ends) and not parts.join(*((row["dso"], end) for end in ends)):
            cause = f"the line {'-'.join(ends)} closes a loop, so the feeder is meshed"
            yield row.fault("to_node", cause, "A feeder must be radial: remove a line of the loop")
    roots = {row["dso"]: row["root_node"] for row in inputs.tables["dsos"] if row["root_node"]}
    cut_off = defaultdict(list)
    for row in inputs.tables["feeder_nodes"]:
        dso = row["dso"]
        if dso in roots and parts.find((dso, row["node"])) != parts.find((dso, roots[dso])):
            cut_off[dso].append(row)
    for dso, rows in cut_off.items():
        cause = (
            f"the feeder of {dso} is disconnected: no line leads from its root_node "
            f"{shown(roots[dso])} to {listed(row['node'] for row in rows)}"
        )
        yield rows[0].fault("node", cause, "Check feeder_lines.csv, and root_node in dsos.csv")


def _storage(inputs: Inputs) -> Iterator[Fault]:
    for row in (row for name in STORE_TABLES for row in inputs.tables[name]):
        yield from _above(row, "soc_min_mwh", "soc_initial_mwh")
        yield from _above(row, "soc_initial_mwh", "soc_max_mwh")
    for row in inputs.tables["grid_storage"]:
        if row["inflow_profile"] and row["inflow_mw"] == 0 and "inflow_mw" not in row.edits:
            yield row.fault("inflow_mw", "is blank or 0, so the profile has nothing to multiply")
    for row in inputs.tables["feeder_nodes"]:
        if shifts(row) and min(row["load_mw"], row["constant_load_mw"]) < 0:
            yield row.fault("load_mw", "a negative load cannot shift", "Set its shares to 0")


def shifts(row: Row) -> bool:
    return bool(row["shift_up"] > 0 or row["shift_down"] > 0)


def nonnegative_profiles(inputs: Inputs) -> set[str]:
    """Those of generators, bids, reserves, inflows, availability and shifting loads."""
    shifting = [row for row in inputs.tables["feeder_nodes"] if shifts(row)]
    capacities = {row["profile"] for row in (*inputs.units, *shifting)} - {""}
    return capacities | inputs.followed("demand_bids", "reserves", "grid_storage", "availability")


def _events(inputs: Inputs) -> Iterator[Fault]:
    for row in inputs.tables["events"]:
        if row["start"] and row["end"] and row["end"] < row["start"]:
            yield row.fault("end", f"{row['end']} is before the start, {row['start']}")
        if row["kind"] == "fuel_price" and row["factor"] is None:
            yield row.fault("factor", "is blank, but a fuel_price event needs it")
        if row["kind"].endswith("outage") and row["factor"] is not None:
            yield row.fault("factor", "an outage takes no factor: it is always complete")
        if not row["kind"] or not row["target"] or inputs.faulty & {"lines", "links", *UNIT_TABLES}:
            continue
        if not targets(row, inputs):
            names: Iterable[str] = (u[c] for u in inputs.units for c in ("name", "fuel") if u[c])
            noun = "generator or fuel"
            if row["kind"] == "line_outage":
                names, noun = branch_names(inputs), "line"
            cause = f"no {noun} matches {shown(row['target'])}"
            yield row.fault("target", cause, suggest(row["target"], names))


def _doubts(inputs: Inputs) -> Iterator[Fault]:
    for name in ("lines", "feeder_lines", "dsos"):
        for row in inputs.tables[name]:
            if row["limit_mw"] == 0:
                yield row.fault("limit_mw", "0 lets nothing flow", "A blank means no limit")
    for row in inputs.tables["dsos"]:
        yield from _above(row, "v_min", "v_root")
        yield from _above(row, "v_root", "v_max")
    loaded = any(row["load_mw"] or row["constant_load_mw"] for row in inputs.loads)
    if not (
        loaded or inputs.tables["demand_bids"] or any(row["min_mw"] < 0 for row in inputs.units)
    ):
        yield Fault("no bus or feeder node has any load")
    if profiles := inputs.series.get("profiles"):
        followed = inputs.followed()
        if unused := [name for name in profiles.names if name not in followed]:
            yield Fault(f"no load or unit follows {listed(unused)}", profiles.file)
    parts = _Components()
    for row in inputs.tables["lines"] + inputs.tables["links"]:
        parts.join(row["from_bus"], row["to_bus"])
    islands = {parts.find(row["bus"]): row["bus"] for row in inputs.tables["buses"]}
    if len(islands) > 1:
        cause = f"the grid is {len(islands)} islands, which clear separately"
        yield Fault(f"{cause}: those of buses {listed(islands.values())}")
    owners: dict[str, str] = {}
    for row in inputs.owned:
        if (first := owners.setdefault(row["owner"].casefold(), row["owner"])) != row["owner"]:
            yield row.fault("owner", f"{shown(row['owner'])} and {shown(first)} are two firms")
