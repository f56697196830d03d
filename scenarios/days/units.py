"""One scenario's generators, at their true costs and with their usual offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from math import inf

import numpy as np

from market.records import Array, CostStep, Unit, UsualOffer
from scenarios.days.costs import Prices, cost_steps, is_renewable, own_cost_factor
from scenarios.days.groups import availability, marked_up, markups
from scenarios.days.periods import Periods
from scenarios.days.thermal import given_state, is_freed, thermal_of
from scenarios.policies.events import fuel_factors, units_out
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row


def scaled(amount: float, scale: float) -> float:
    return amount * scale if scale else 0.0  # no limit, scaled by 0, is 0


@dataclass(frozen=True, eq=False)
class _Conditions:
    """What differs between the scenarios of a day. The mappings of units are by name."""

    shapes: Mapping[str, Array]
    prices: Prices
    linear_costs: Mapping[str, float | Array]
    available: Mapping[str, Array]
    markups: Mapping[str, tuple[float, float | None]]  # and the markup at the minimum


class UnitBuilder:
    def __init__(self, inputs: Inputs, day: date, time: Periods) -> None:
        self._inputs, self._day, self._policy = inputs, day, inputs.settings.policy
        self._given, self._periods = time.of_table("commitment"), len(time.stamps)
        self._kept = self._periods - time.lookahead
        self._steps, self._shocks = cost_steps(inputs), fuel_factors(inputs, day)
        self._out = units_out(inputs, day)
        if not self._policy.dso_generators:
            self._out |= {row["name"] for row in inputs.tables["feeder_generators"]}

    def build(self, shapes: Mapping[str, Array], prices: Prices) -> dict[str, Unit]:
        """By name: those on the grid and those in feeders."""
        rows = {row["name"]: row for row in self._inputs.units}
        costs = {n: prices.linear_cost(row, self._shocks.get(n, 1.0)) for n, row in rows.items()}
        available = availability(self._inputs, self._day, shapes)
        conditions = _Conditions(shapes, prices, costs, available, self._markups(costs))
        return {name: self._unit(row, conditions) for name, row in rows.items()}

    def _markups(self, costs: Mapping[str, float | Array]) -> dict[str, tuple[float, float | None]]:
        def order(row: Row) -> tuple[float, str]:
            # Rounded, so that units of equal cost are always told apart by name.
            return round(self._cost_at_capacity(row, costs[row["name"]]), 9), row["name"]

        found: dict[str, tuple[float, float | None]] = {}
        for group in (row for row in self._inputs.tables["markups"] if not row["stores"]):
            own = markups(group, sorted(marked_up(group, self._inputs), key=order))
            found |= {name: (markup, group["at_minimum"]) for name, markup in own.items()}
        return found

    def _cost_at_capacity(self, row: Row, linear: float | Array) -> float:
        """The day's mean for a MWh, without the no-load cost."""
        name, mw = row["name"], row["max_mw"]
        mean = self._mean(linear) if isinstance(linear, np.ndarray) else linear
        if not 0 < mw < inf:
            return mean
        rises = sum(s.rise * min(max(1 - s.from_mw / mw, 0), 1) for s in self._steps.get(name, ()))
        factor = own_cost_factor(row, self._shocks.get(name, 1.0))
        return mean + factor * (row["cost_a"] * mw + rises)

    def _mean(self, values: Array) -> float:
        return sum(values[: self._kept].tolist()) / self._kept

    def _unit(self, row: Row, conditions: _Conditions) -> Unit:
        name, shapes = row["name"], conditions.shapes
        is_out, freed = name in self._out, is_freed(row, self._inputs)
        growth = self._policy.renewable_scale if is_renewable(row) else 1.0
        size = 0.0 if is_out else growth
        max_mw = scaled(row["max_mw"], size) * shapes[row["profile"]]
        min_mw = scaled(row["min_mw"], size) * shapes[row["min_profile"]]
        if (share := conditions.available.get(name)) is not None:
            max_mw, min_mw = max_mw * share, min_mw * share
        usual = None
        if name in conditions.markups:
            freed_minimum = max(self._mean(min_mw), 0.0) if freed else 0.0
            usual = UsualOffer(*conditions.markups[name], freed_minimum)
        factor = own_cost_factor(row, self._shocks.get(name, 1.0))
        owner = row.values.get("owner")
        return Unit(
            name=name,
            owner=self._policy.new_owners.get(owner, owner) if owner else row["dso"],
            bus=row["bus"] if owner else row["node"],
            cost_a=row["cost_a"] * factor,
            cost_b=conditions.linear_costs[name],
            min_mw=np.minimum(np.minimum(min_mw, 0.0) if freed else min_mw, max_mw),
            max_mw=max_mw,
            cost_c=0.0 if freed else scaled(row["cost_c"] * factor, size),
            steps=tuple(
                CostStep(step.from_mw * growth, step.rise * factor)
                for step in self._steps.get(name, ())
                if factor and growth
            ),
            emission_rate=conditions.prices.emission_rate(row),
            thermal=None if freed else thermal_of(row, factor),
            on=None if freed else given_state(row, self._given, self._periods, is_out),
            usual=usual,
        )
