"""The three levers that turn true costs into an offer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from market.records import Dso, MarketDay, Unit


@dataclass(frozen=True)
class Offer:
    """Offers `a·slope`, `b + markup` and `max_mw·(1 − withhold)`. The default is truthful."""

    slope: float = 1.0
    markup: float = 0.0
    withhold: float = 0.0

    def for_unit(self, unit: Unit) -> Unit:
        capacity = unit.max_mw.copy()
        # Must-run output cannot be withheld, and a pump has no capacity to withhold.
        sells = capacity > 0
        capacity[sells] = 0.0 if self.withhold >= 1 else capacity[sells] * (1 - self.withhold)
        return replace(
            unit,
            cost_a=unit.cost_a * self.slope,
            cost_b=unit.cost_b + self.markup,
            max_mw=np.maximum(capacity, unit.min_mw),
        )

    def for_dso(self, dso: Dso) -> Dso:
        """A DSO hides the same share of its shifting and of its storage's power."""

        def shown(amount: float) -> float:
            return 0.0 if self.withhold >= 1 else amount * (1 - self.withhold)

        return replace(
            dso,
            units=tuple(self.for_unit(unit) for unit in dso.units),
            nodes=tuple(
                replace(node, shift_up=shown(node.shift_up), shift_down=shown(node.shift_down))
                for node in dso.nodes
            ),
            storage=tuple(
                replace(s, charge_mw=shown(s.charge_mw), discharge_mw=shown(s.discharge_mw))
                for s in dso.storage
            ),
        )


def with_offers(day: MarketDay, offers: Mapping[str, Offer]) -> MarketDay:
    """The day as the operator sees it. Agents that are not named offer their true costs."""
    return replace(
        day,
        units=tuple(offers.get(unit.owner, Offer()).for_unit(unit) for unit in day.units),
        dsos=tuple(offers.get(dso.name, Offer()).for_dso(dso) for dso in day.dsos),
    )
