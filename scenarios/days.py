"""Builds the market's records for one day, with policies and events applied."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import numpy as np

from market.records import (
    Array,
    Bus,
    CostStep,
    Dso,
    FeederLine,
    FeederNode,
    Line,
    MarketDay,
    Storage,
    Unit,
)
from scenarios.policies.events import fuel_factors, lines_out, units_out
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row


def is_renewable(row: Row) -> bool:
    """It follows a profile and burns nothing. A subsidy may make its cost negative."""
    return bool(row["profile"]) and row["cost_a"] == 0 and row["cost_b"] <= 0


def cost_steps(inputs: Inputs) -> dict[str, list[CostStep]]:
    prices = {row["name"]: row["cost_b"] for row in inputs.units}
    steps = defaultdict(list)
    for row in sorted(inputs.tables["offer_blocks"], key=lambda row: row["from_mw"]):
        if rise := row["price"] - prices.get(row["unit"], row["price"]):
            steps[row["unit"]].append(CostStep(row["from_mw"], rise))
        prices[row["unit"]] = row["price"]
    return dict(steps)


def _scaled(amount: float, scale: float) -> float:
    return amount * scale if scale else 0.0  # no limit, scaled by 0, is 0


class DayBuilder:
    """Holds what all scenarios of a day share."""

    def __init__(self, inputs: Inputs, day: date) -> None:
        self.tables = inputs.tables
        self.policy = inputs.settings.policy
        profiles = inputs.series.get("profiles")
        self.periods = profiles.stamps[profiles.days[day]] if profiles else (f"{day}T00:00",)
        minutes = profiles.minutes if profiles else inputs.settings.simulation.period_minutes
        self.hours = (minutes or 60) / 60
        self.steps = cost_steps(inputs)
        self.fuel_factors = fuel_factors(inputs, day)
        self.units_out = units_out(inputs, day)
        if not self.policy.dso_generators:
            self.units_out |= {row["name"] for row in self.tables["feeder_generators"]}
        out = lines_out(inputs, day)
        self.lines = tuple(
            self._line(row) for row in self.tables["lines"] if row["line"] not in out
        )
        self.feeder_rows: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for name in ("feeder_nodes", "feeder_lines", "feeder_generators", "storage"):
            for row in self.tables[name]:
                self.feeder_rows[name, row["dso"]].append(row)

    def build(self, profiles: Mapping[str, Array]) -> MarketDay:
        shapes = {"": np.ones(len(self.periods)), **profiles}
        merged = self.policy.new_owners
        return MarketDay(
            periods=self.periods,
            hours=self.hours,
            buses=tuple(Bus(row["bus"], self._load(row, shapes)) for row in self.tables["buses"]),
            lines=self.lines,
            units=tuple(
                self._unit(row, merged.get(row["owner"], row["owner"]), row["bus"], shapes)
                for row in self.tables["generators"]
            ),
            dsos=tuple(self._dso(row, shapes) for row in self.tables["dsos"]),
        )

    def _load(self, row: Row, shapes: Mapping[str, Array]) -> Array:
        following = row["load_mw"] * self.policy.load_scale * shapes[row["profile"]]
        return following + row["constant_load_mw"]

    def _line(self, row: Row) -> Line:
        return Line(
            name=row["line"],
            from_bus=row["from_bus"],
            to_bus=row["to_bus"],
            reactance_pu=row["reactance_pu"] * row["tap"],
            limit_mw=row["limit_mw"] * self.policy.line_rating_scale,
            phase_shift_deg=row["phase_shift_deg"],
        )

    def _unit(self, row: Row, owner: str, bus: str, shapes: Mapping[str, Array]) -> Unit:
        name = row["name"]
        is_out = name in self.units_out
        growth = self.policy.renewable_scale if is_renewable(row) else 1.0
        size = 0.0 if is_out else growth
        max_mw = _scaled(row["max_mw"], size) * shapes[row["profile"]]
        fuel = self.fuel_factors.get(name, 1.0)
        return Unit(
            name=name,
            owner=owner,
            bus=bus,
            cost_a=row["cost_a"] * fuel,
            cost_b=row["cost_b"] * fuel + self.policy.carbon_price * row["emission_rate"],
            min_mw=np.minimum(_scaled(row["min_mw"], size), max_mw),
            max_mw=max_mw,
            cost_c=_scaled(row["cost_c"] * fuel, size),
            steps=tuple(
                CostStep(step.from_mw * growth, step.rise * fuel)
                for step in self.steps.get(name, ())
                if fuel and growth
            ),
            emission_rate=row["emission_rate"],
        )

    def _dso(self, row: Row, shapes: Mapping[str, Array]) -> Dso:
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
            units=tuple(
                self._unit(unit, name, unit["node"], shapes)
                for unit in self.feeder_rows["feeder_generators", name]
            ),
            storage=tuple(self._storage(r) for r in self.feeder_rows["storage", name]),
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

    def _storage(self, row: Row) -> Storage:
        size = self.policy.storage_scale
        power = size if self.policy.dso_flexibility else 0.0
        return Storage(
            name=row["name"],
            node=row["node"],
            charge_mw=_scaled(row["charge_mw"], power),
            discharge_mw=_scaled(row["discharge_mw"], power),
            soc_min_mwh=row["soc_min_mwh"] * size,
            soc_max_mwh=_scaled(row["soc_max_mwh"], size),
            soc_initial_mwh=row["soc_initial_mwh"] * size,
            charge_efficiency=row["charge_efficiency"],
            discharge_efficiency=row["discharge_efficiency"],
        )
