"""From true costs to offers: each unit's usual offer, and on top of it an agent's three levers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from market.records import Array, CostStep, Dso, MarketDay, Storage, Unit

DECIMALS = 6  # so that an offer read from a table is exactly the offer that was cleared


@dataclass(frozen=True)
class Offer:
    """Offers `a·slope`, `b + markup` and `max_mw·(1 − withhold)`. The default is truthful:
    true costs, or the usual offer of a unit that has one."""

    slope: float = 1.0
    markup: float = 0.0
    withhold: float = 0.0

    def for_unit(self, unit: Unit) -> Unit:
        return _offered(unit, self.slope, self.markup, self.withhold)

    def for_store(self, store: Storage) -> Storage:
        """A GENCO's markup is a spread that it asks for. Below zero it would only burn energy."""
        spread = max(store.cost + store.usual_markup + self.markup, 0.0)
        return replace(self._hidden(store), cost=spread, usual_markup=0.0)

    def _shown(self, amount: float) -> float:
        return 0.0 if self.withhold >= 1 else amount * (1 - self.withhold)

    def _hidden(self, store: Storage) -> Storage:
        charge, discharge = self._shown(store.charge_mw), self._shown(store.discharge_mw)
        return replace(store, charge_mw=charge, discharge_mw=discharge)

    def for_dso(self, dso: Dso) -> Dso:
        """A DSO hides the same share of its shifting and of its storage's power."""
        shown = self._shown

        return replace(
            dso,
            units=tuple(self.for_unit(unit) for unit in dso.units),
            nodes=tuple(
                replace(node, shift_up=shown(node.shift_up), shift_down=shown(node.shift_down))
                if node.shift_up or node.shift_down
                else node
                for node in dso.nodes
            ),
            storage=tuple(map(self._hidden, dso.storage)),
        )


Levers = tuple[tuple[float, float, float], ...]  # slope, markup and withhold, by period


@dataclass(frozen=True)
class HourlyOffer:
    """An offer for each period of the units that it names. `rest` holds for all else."""

    units: tuple[tuple[str, Levers], ...]
    rest: Offer = field(default_factory=Offer)

    @classmethod
    def of(cls, levers: Mapping[str, ArrayLike], rest: Offer | None = None) -> "HourlyOffer":
        """Each unit's levers are by period and lever."""
        rows = ((n, np.array(levers[n], float).round(DECIMALS).tolist()) for n in sorted(levers))
        return cls(
            tuple((name, tuple(map(tuple, values))) for name, values in rows), rest or Offer()
        )

    def for_unit(self, unit: Unit) -> Unit:
        levers = dict(self.units).get(unit.name)
        if not levers:
            return self.rest.for_unit(unit)
        # In the look-ahead, the day's offers repeat.
        return _offered(unit, *np.resize(levers, (len(unit.max_mw), 3)).T)

    def for_store(self, store: Storage) -> Storage:
        return self.rest.for_store(store)

    def for_dso(self, dso: Dso) -> Dso:
        return replace(self.rest.for_dso(dso), units=tuple(map(self.for_unit, dso.units)))


AnyOffer = Offer | HourlyOffer


def daily_part(offer: AnyOffer) -> Offer:
    return offer.rest if isinstance(offer, HourlyOffer) else offer


def as_plain(offer: AnyOffer) -> dict[str, Any]:
    """For JSON. `hourly` holds each unit's slope, markup and withhold, by period."""
    levers: dict[str, Any] = {k: float(v) for k, v in asdict(daily_part(offer)).items()}
    if isinstance(offer, HourlyOffer):
        levers["hourly"] = {unit: list(map(list, rows)) for unit, rows in offer.units}
    return levers


def from_plain(plain: Mapping[str, Any]) -> AnyOffer:
    daily = Offer(*(float(plain.get(k, v)) for k, v in asdict(Offer()).items()))
    hourly = {unit: np.array(rows, float) for unit, rows in plain.get("hourly", {}).items()}
    return HourlyOffer.of(hourly, daily) if hourly else daily


def single_levers(offer: AnyOffer) -> dict[str, float]:
    """For a table's row. They are blank where no one value holds for the day."""
    return dict(vars(offer)) if isinstance(offer, Offer) else dict.fromkeys(asdict(Offer()), np.nan)


def can_be_offered(offer: object) -> bool:
    if not isinstance(offer, AnyOffer):
        return False
    hourly = offer.units if isinstance(offer, HourlyOffer) else ()
    rest = daily_part(offer)
    rows = [
        (rest.slope, rest.markup, rest.withhold),
        *(row for _, levers in hourly for row in levers),
    ]
    return all(len(r) == 3 and all(map(isfinite, r)) and r[0] >= 0 and 0 <= r[2] <= 1 for r in rows)


def _as_usual(unit: Unit) -> Unit:
    """With its usual offer in its costs, so that a later offer does not add it again."""
    if (usual := unit.usual) is None:
        return unit
    cost_b, cost_c, steps = unit.cost_b + usual.markup + usual.swing, unit.cost_c, unit.steps
    discount = 0.0 if usual.at_minimum is None else usual.markup - usual.at_minimum
    if usual.freed_minimum_mw and discount > 0:
        cost_b, steps = cost_b - discount, (CostStep(usual.freed_minimum_mw, discount), *steps)
    elif discount and unit.min_mw.any():
        # It makes its minimum whenever it is on, so that part of the offer is a no-load cost.
        cost_c = cost_c - discount * np.maximum(unit.min_mw, 0.0)
    return replace(unit, cost_b=cost_b, cost_c=cost_c, steps=steps, usual=None)


def _offered(
    unit: Unit, slope: Array | float, markup: Array | float, withhold: Array | float
) -> Unit:
    if unit.is_bid:
        return unit
    unit = _as_usual(unit)
    if isinstance(markup, float) and (slope, markup, withhold) == (1, 0, 0):
        return unit
    # Must-run output cannot be withheld, and a pump has no capacity to withhold.
    shown = np.where((unit.max_mw > 0) & (withhold >= 1), 0.0, unit.max_mw)
    np.multiply(shown, 1 - withhold, out=shown, where=shown > 0)
    return replace(
        unit,
        cost_a=unit.cost_a * slope,
        cost_b=unit.cost_b + markup,
        max_mw=np.maximum(shown, unit.min_mw),
    )


def with_offers(day: MarketDay, offers: Mapping[str, AnyOffer], but_for: str = "") -> MarketDay:
    """The day as the operator sees it. Agents that are not named are truthful. The GENCO `but_for`
    stays at its true costs."""

    def unit_of(unit: Unit) -> Unit:
        if unit.owner == but_for:
            return unit
        return offers[unit.owner].for_unit(unit) if unit.owner in offers else _as_usual(unit)

    def store_of(store: Storage) -> Storage:
        if store.owner == but_for or not (store.owner in offers or store.usual_markup):
            return store
        return offers.get(store.owner, Offer()).for_store(store)

    def dso_of(dso: Dso) -> Dso:
        if dso.name in offers or any(unit.usual for unit in dso.units):
            return offers.get(dso.name, Offer()).for_dso(dso)
        return dso

    return replace(
        day,
        units=tuple(map(unit_of, day.units)),
        dsos=tuple(map(dso_of, day.dsos)),
        storage=tuple(map(store_of, day.storage)),
    )
