"""Units in which a day's prices and MW are of ordinary size, so that one set of tolerances serves
any currency and any system. They are powers of two, so changing units rounds nothing."""

from dataclasses import dataclass, fields, replace
from math import log2
from typing import Any

import numpy as np

from market.outcome import FeederSchedule, FleetSchedule, Outcome
from market.problem.curves import table
from market.records import Bus, CostStep, Dso, FeederNode, MarketDay, Rules, Storage, Thermal, Unit

# A size within its band is left as it is. Any other is brought near the middle figure.
_PRICES = (4.0, 32.0, 256.0)
_LOADS = (20.0, 256.0, 4096.0)
_HIGHEST_CAP = 65536.0

_IN_PRICE = {"price", "mcp", "lmp", "value", "worth"}
_IN_MW = {"dispatch", "flow", "shed", "import_mw", "shift", "charge", "discharge", "soc"}
_IN_MW |= {"sent", "sent_back", "reserve", "shortfall", "spill"}
_IN_PRICE |= {field.name for field in fields(FleetSchedule)} - _IN_MW


@dataclass(frozen=True)
class Scale:
    """The solvers' unit of price, and of MW."""

    price: float = 1.0
    mw: float = 1.0

    @classmethod
    def of(cls, day: MarketDay, rules: Rules) -> "Scale":
        units = day.all_units
        places: list[Bus | FeederNode] = [
            *day.buses,
            *(node for dso in day.dsos for node in dso.nodes),
        ]
        periods = len(day.periods)
        series = [*(place.load_mw for place in places), *(unit.min_mw for unit in units)]
        peak = float(np.abs(series).sum(axis=0).max())
        limit = max(abs(rules.price_cap), abs(rules.price_floor))
        a, b, most = (table(periods, units, name) for name in ("cost_a", "cost_b", "max_mw"))
        tops = np.abs((b + 2 * a * np.minimum(most.max(axis=0), peak)).max(axis=0))
        offers = sorted(filter(None, np.minimum(tops, limit).tolist()))
        usual = offers[(len(offers) - 1) // 2] if offers else limit / 100
        # Tiny costs are not magnified so far that the cap becomes too large to solve with.
        price = max(_unit_for(usual, *_PRICES), min(_power_of_two(limit / _HIGHEST_CAP), 1.0))
        return cls(max(price, _power_of_two(limit / _HIGHEST_CAP / 256)), _unit_for(peak, *_LOADS))

    @property
    def money(self) -> float:
        return self.price * self.mw

    def rules(self, rules: Rules) -> Rules:
        if self.price == 1:
            return rules
        return _divided(rules, self.price, "price_floor price_cap offer_cap")

    def day(self, day: MarketDay) -> MarketDay:
        if self.price == self.mw == 1:
            return day
        lines = (_copied(ln, reactance_pu=ln.reactance_pu * self.mw) for ln in day.lines)
        return replace(
            day,
            buses=tuple(_divided(bus, self.mw, "load_mw") for bus in day.buses),
            lines=tuple(_divided(line, self.mw, "limit_mw emergency_mw") for line in lines),
            units=tuple(map(self._unit, day.units)),
            dsos=tuple(map(self._dso, day.dsos)),
            storage=tuple(map(self._store, day.storage)),
            links=tuple(
                self._both(link, "limit_mw reverse_limit_mw", "cost reverse_cost")
                for link in day.links
            ),
            reserves=tuple(self._both(r, "requirement_mw", "penalty") for r in day.reserves),
        )

    def restore(self, outcome: Outcome) -> Outcome:
        """An outcome of the scaled day, in the user's units."""
        if self.price == self.mw == 1:
            return outcome
        return replace(
            self._restored(outcome),
            feeders=tuple(map(self._restored, outcome.feeders)),
            least_cost=outcome.least_cost and self.restore(outcome.least_cost),
            unconstrained=outcome.unconstrained and self.restore(outcome.unconstrained),
            fleet=outcome.fleet and self._restored(outcome.fleet),
        )

    def _restored(self, part: Outcome | FeederSchedule | FleetSchedule) -> Any:
        units = dict.fromkeys(_IN_PRICE, self.price) | dict.fromkeys(_IN_MW, self.mw)
        names = [field.name for field in fields(part) if field.name in units]
        return replace(part, **{name: getattr(part, name) * units[name] for name in names})

    def _unit(self, unit: Unit) -> Unit:
        return _copied(
            unit,
            min_mw=unit.min_mw / self.mw,
            max_mw=unit.max_mw / self.mw,
            cost_a=unit.cost_a * self.mw / self.price,
            cost_b=unit.cost_b / self.price,
            steps=tuple(CostStep(s.from_mw / self.mw, s.rise / self.price) for s in unit.steps),
            cost_c=unit.cost_c / self.money,
            part=unit.part and _divided(unit.part, self.mw, "min_mw max_mw"),
            thermal=unit.thermal and self._thermal(unit.thermal),
            usual=unit.usual
            and self._both(unit.usual, "freed_minimum_mw", "markup at_minimum swing"),
        )

    def _thermal(self, limits: Thermal) -> Thermal:
        return replace(
            _divided(limits, self.mw, "ramp_up_mw ramp_down_mw startup_mw shutdown_mw initial_mw"),
            startup_costs=tuple((off, cost / self.money) for off, cost in limits.startup_costs),
            shutdown_cost=limits.shutdown_cost / self.money,
        )

    def _store(self, store: Storage) -> Storage:
        sizes = "charge_mw discharge_mw soc_min_mwh soc_max_mwh soc_initial_mwh soc_final_mwh"
        return self._both(store, f"{sizes} inflow_mw", "cost end_value usual_markup")

    def _both(self, record: Any, sizes: str, prices: str) -> Any:
        return _divided(_divided(record, self.mw, sizes), self.price, prices)

    def _dso(self, dso: Dso) -> Dso:
        lines = (_copied(ln, resistance_ohm=ln.resistance_ohm * self.mw) for ln in dso.lines)
        return replace(
            _divided(dso, self.mw, "limit_mw"),
            nodes=tuple(_divided(node, self.mw, "load_mw") for node in dso.nodes),
            lines=tuple(_divided(line, self.mw, "limit_mw") for line in lines),
            units=tuple(map(self._unit, dso.units)),
            storage=tuple(map(self._store, dso.storage)),
        )


def _unit_for(size: float, low: float, middle: float, high: float) -> float:
    return 1.0 if size == 0 or low <= size <= high else _power_of_two(size / middle)


def _power_of_two(size: float) -> float:
    return 2.0 ** round(log2(size))


def _divided(record: Any, unit: float, names: str) -> Any:
    values = {name: getattr(record, name) for name in names.split()}
    return _copied(record, **{name: v / unit for name, v in values.items() if v is not None})


def _copied(record: Any, **changes: Any) -> Any:
    """As `dataclasses.replace`, which is ten times as slow, for records that cache nothing."""
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), **changes)
    return copy
