"""Builds the market's records for one day, with policies and events applied."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from market.records import (
    LOADS,
    Array,
    Bus,
    Contract,
    Dso,
    FeederLine,
    FeederNode,
    Line,
    Link,
    MarketDay,
    Storage,
    Unit,
    demand_bid,
)
from scenarios.days.costs import Prices
from scenarios.days.groups import store_markups
from scenarios.days.periods import Periods
from scenarios.days.residual_load import swings, with_swings
from scenarios.days.thermal import reserves_of
from scenarios.days.units import UnitBuilder, scaled
from scenarios.policies.events import lines_out
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row


class DayBuilder:
    """Holds what all scenarios of a day share."""

    def __init__(self, inputs: Inputs, day: date) -> None:
        self.tables = inputs.tables
        self.policy = inputs.settings.policy
        self.inputs, self.time = inputs, Periods(inputs, day)
        self.periods, self.units = self.time.stamps, UnitBuilder(inputs, day, self.time)
        self.spreads, self.swings = store_markups(inputs), swings(inputs)
        out = lines_out(inputs, day)
        self.lines = tuple(
            self._line(row) for row in self.tables["lines"] if row["line"] not in out
        )
        self.links = [row for row in self.tables["links"] if row["link"] not in out]
        self.feeder_rows: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for name in ("feeder_nodes", "feeder_lines", "feeder_generators", "storage"):
            for row in self.tables[name]:
                self.feeder_rows[name, row["dso"]].append(row)

    def build(self, profiles: Mapping[str, Array]) -> MarketDay:
        shapes, tables = self.time.shapes(profiles), self.tables
        prices = Prices(self.inputs, shapes)
        units = self.units.build(shapes, prices)
        day = MarketDay(
            periods=self.periods,
            hours=self.time.hours,
            buses=tuple(Bus(r["bus"], self._load(r, shapes), r["zone"]) for r in tables["buses"]),
            lines=self.lines,
            units=(
                *(units[row["name"]] for row in tables["generators"]),
                *(_bid(row, shapes) for row in tables["demand_bids"]),
                *self._responsive(tables["buses"], "bus", LOADS, shapes),
            ),
            dsos=tuple(self._dso(row, units, shapes) for row in tables["dsos"]),
            storage=tuple(self._grid_storage(row, shapes) for row in tables["grid_storage"]),
            links=tuple(_link(row, shapes) for row in self.links),
            contracts=tuple(
                Contract(
                    self._owner(r),
                    r["mw"] * shapes[r["profile"]],
                    r["strike"] * shapes[""],
                    r["bus"],
                )
                for r in tables["contracts"]
            ),
            lookahead=self.time.lookahead,
            carbon_price=prices.carbon,
        )
        day = with_swings(day, self.swings)
        if not tables["reserves"]:
            return day
        return replace(day, reserves=tuple(reserves_of(self.inputs, day, shapes)))

    def _owner(self, row: Row) -> str:
        return self.policy.new_owners.get(row["owner"], row["owner"])

    def _following(self, row: Row, shapes: Mapping[str, Array]) -> Array:
        return row["load_mw"] * self.policy.load_scale * shapes[row["profile"]]

    def _load(self, row: Row, shapes: Mapping[str, Array]) -> Array:
        """What does not answer prices."""
        load = self._following(row, shapes)
        return load - self.policy.responsive_share * np.maximum(load, 0.0) + row["constant_load_mw"]

    def _responsive(
        self, rows: Iterable[Row], place: str, owner: str, shapes: Mapping[str, Array]
    ) -> Iterator[Unit]:
        share, price = self.policy.responsive_share, self.policy.responsive_price
        for row in rows if share else ():
            if row["load_mw"] > 0 or (row["load_mw"] and row["profile"]):
                most = share * np.maximum(self._following(row, shapes), 0.0)
                slope = np.divide(price, most, out=0 * most, where=most > 1e-9)
                where = row[place] if owner == LOADS else f"{owner}.{row[place]}"
                yield demand_bid(f"(load at {where})", row[place], most, price, slope, owner)

    def _line(self, row: Row) -> Line:
        return Line(
            name=row["line"],
            from_bus=row["from_bus"],
            to_bus=row["to_bus"],
            reactance_pu=row["reactance_pu"] * row["tap"],
            limit_mw=row["limit_mw"] * self.policy.line_rating_scale,
            phase_shift_deg=row["phase_shift_deg"],
            contingency=row["contingency"],
            emergency_mw=row["emergency_mw"]
            and row["emergency_mw"] * self.policy.line_rating_scale,
        )

    def _dso(self, row: Row, units: Mapping[str, Unit], shapes: Mapping[str, Array]) -> Dso:
        name, root = row["dso"], row["root_node"]
        nodes = [self._node(node, shapes) for node in self.feeder_rows["feeder_nodes", name]]
        if all(node.name != root for node in nodes):
            nodes.insert(0, FeederNode(root, np.zeros(len(self.periods))))
        return Dso(
            name=name,
            bus=row["bus"],
            root_node=root,
            nodes=tuple(nodes),
            lines=tuple(
                FeederLine(r["from_node"], r["to_node"], r["resistance_ohm"], r["limit_mw"])
                for r in self.feeder_rows["feeder_lines", name]
            ),
            units=(
                *(units[u["name"]] for u in self.feeder_rows["feeder_generators", name]),
                *self._responsive(self.feeder_rows["feeder_nodes", name], "node", name, shapes),
            ),
            storage=tuple(
                self._storage(r, r["node"], self.policy.dso_flexibility)
                for r in self.feeder_rows["storage", name]
            ),
            limit_mw=row["limit_mw"],
            base_kv=row["base_kv"] or 1.0,
            v_root=row["v_root"],
            v_min=row["v_min"],
            v_max=row["v_max"],
        )

    def _node(self, row: Row, shapes: Mapping[str, Array]) -> FeederNode:
        scale = self.policy.shifting_scale if self.policy.dso_flexibility else 0.0
        up, down = row["shift_up"] * scale, min(row["shift_down"] * scale, 1.0)
        return FeederNode(row["node"], self._load(row, shapes), up, down)

    def _grid_storage(self, row: Row, shapes: Mapping[str, Array]) -> Storage:
        inflow = row["inflow_mw"] * shapes[row["inflow_profile"]]
        return replace(
            self._storage(row, row["bus"], True),
            owner=self._owner(row),
            cost=row["cost"],
            ends_free=ends_free(row),
            inflow_mw=inflow if row["inflow_mw"] else None,
            standing_loss=row["standing_loss"],
            end_value=row["end_value"] or 0.0,
            usual_markup=self.spreads.get(row["name"], 0.0),
        )

    def _storage(self, row: Row, place: str, in_use: bool) -> Storage:
        size, carries_over = (
            self.policy.storage_scale,
            self.inputs.settings.simulation.lookahead_hours,
        )
        power = size if in_use else 0.0
        return Storage(
            name=row["name"],
            node=place,
            charge_mw=scaled(row["charge_mw"], power),
            discharge_mw=scaled(row["discharge_mw"], power),
            soc_min_mwh=row["soc_min_mwh"] * size,
            soc_max_mwh=scaled(row["soc_max_mwh"], size),
            soc_initial_mwh=row["soc_initial_mwh"] * size,
            charge_efficiency=row["charge_efficiency"],
            discharge_efficiency=row["discharge_efficiency"],
            soc_final_mwh=row["soc_initial_mwh"] * size if carries_over else None,
        )


def ends_free(store: Row) -> bool:
    return store["ends_free"] or store["end_value"] is not None


def _bid(row: Row, shapes: Mapping[str, Array]) -> Unit:
    most = row["max_mw"] * shapes[row["profile"]]
    return demand_bid(row["name"], row["bus"], most, row["value"], row["value_slope"])


def both_ways(row: Row, name: str) -> tuple[float, float]:
    """A link's column, and the same for the way back."""
    back = row[f"reverse_{name}"]
    return row[name], row[name] if back is None else back


def _link(row: Row, shapes: Mapping[str, Array]) -> Link:
    limit = back = row["limit_mw"] * shapes[row["profile"]]
    if row["reverse_limit_mw"] is not None:
        back = row["reverse_limit_mw"] * shapes[row["reverse_profile"]]
    figures = (*both_ways(row, "efficiency"), *both_ways(row, "cost"))
    return Link(row["link"], row["from_bus"], row["to_bus"], limit, back, *figures)
