"""The three levers that turn true costs into an offer."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from market.records import Array, Dso, MarketDay, Storage, Unit

DECIMALS = 6  # so that an offer read from a table is exactly the offer that was cleared


@dataclass(frozen=True)
class Offer:
    """Offers `a·slope`, `b + markup` and `max_mw·(1 − withhold)`. The default is truthful."""

    slope: float = 1.0
    markup: float = 0.0
    withhold: float = 0.0

    def for_unit(self, unit: Unit) -> Unit:
        return _offered(unit, self.slope, self.markup, self.withhold)

    def for_store(self, store: Storage) -> Storage:
        """A GENCO's markup is a spread that it asks for. Below zero it would only burn energy."""
        return replace(self._hidden(store), cost=max(store.cost + self.markup, 0.0))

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


def _offered(
    unit: Unit, slope: Array | float, markup: Array | float, withhold: Array | float
) -> Unit:
    if unit.is_bid:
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


def with_offers(day: MarketDay, offers: Mapping[str, AnyOffer]) -> MarketDay:
    """The day as the operator sees it. Agents that are not named offer their true costs."""
    return replace(
        day,
        units=tuple(
            offers[unit.owner].for_unit(unit) if unit.owner in offers else unit
            for unit in day.units
        ),
        dsos=tuple(
            offers[dso.name].for_dso(dso) if dso.name in offers else dso for dso in day.dsos
        ),
        storage=tuple(
            offers[store.owner].for_store(store) if store.owner in offers else store
            for store in day.storage
        ),
    )
