"""What the second stage changes, and what each change is paid. Arrays are by period."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from market.outcome import Outcome
from market.problem.disclosure import second_stage
from market.records import Array, MarketDay, Rules, Unit
from market.settlement.costs import extra_offered_cost, stock_costs, store_costs


class Change(NamedTuple):
    """What one participant feeds in; a link's is what it sends forward."""

    kind: Literal["unit", "bid", "storage", "shift", "link"]
    name: str
    owner: str
    bus: str  # of the grid
    traded_mw: Array
    mw: Array
    payment: Array  # to its owner, for the whole period


class Redispatch:
    """`day` has the offers, and any costs that were disclosed."""

    def __init__(self, day: MarketDay, rules: Rules, outcome: Outcome) -> None:
        assert outcome.unconstrained and outcome.least_cost
        self.day, self.rules = second_stage(day, rules)
        self.traded, self.final = outcome.unconstrained, outcome
        self.nodal_price = (outcome.held or outcome.least_cost).price  # by bus
        self._pays_prices = rules.redispatch_at == "nodal"

    @cached_property
    def column(self) -> dict[str, int]:
        return {bus.name: i for i, bus in enumerate(self.day.buses)}

    def extra_costs(self) -> Array:
        """By unit on the grid: of its change, as the second stage counts it."""
        return self._extra(self.day.units, self.traded.dispatch, self.final.dispatch)

    def of_units(self) -> Array:
        if not self._pays_prices:
            return self.extra_costs()
        moved = self.final.dispatch - self.traded.dispatch
        return self._at_prices(moved, [unit.bus for unit in self.day.units])

    def of_stores(self) -> Array:
        """By store on the grid. Its cost is its spread, and the end value of what it uses."""
        stores, before, after = self.day.storage, self.traded, self.final
        if self._pays_prices:
            moved = after.discharge - after.charge - (before.discharge - before.charge)
            return self._at_prices(moved, [store.node for store in stores])
        spread = store_costs(stores, after.discharge - before.discharge, self.day.hours)
        return spread + stock_costs(stores, after.soc) - stock_costs(stores, before.soc)

    def of_dso(self, d: int) -> Array:
        """Load that is shed is no part of it. A feeder's stores and shifts move at no cost."""
        dso, before, after = self.day.dsos[d], self.traded.feeders[d], self.final.feeders[d]
        if not self._pays_prices:
            return self._extra(dso.units, before.dispatch, after.dispatch).sum(axis=1)
        moved = before.import_mw - after.import_mw - (after.shed - before.shed).sum(axis=1)
        return self._at_prices(moved[:, None], [dso.bus])[:, 0]

    def changes(self) -> Iterator[Change]:
        """The payments above, for each unit, bid, store and feeder's shifting; then the links."""
        day, before, after = self.day, self.traded, self.final
        buses = [unit.bus for unit in day.units]
        yield from _of_units(day.units, buses, before.dispatch, after.dispatch, self.of_units())
        if day.storage:
            plans = ((plan.discharge - plan.charge).T for plan in (before, after))
            for store, *values in zip(day.storage, *plans, self.of_stores().T, strict=True):
                yield Change("storage", store.name, store.owner, store.node, *values)
        for d in range(len(day.dsos)):
            yield from self._in_feeder(d)
        for k, link in enumerate(day.links):
            sent, back = (
                np.array([before.sent[:, k], after.sent[:, k]]),
                np.array([before.sent_back[:, k], after.sent_back[:, k]]),
            )
            cost = (sent * link.cost + back * link.reverse_cost) * day.hours
            traded, final = sent - back
            yield Change("link", link.name, "", link.from_bus, traded, final, cost[1] - cost[0])

    def _in_feeder(self, d: int) -> Iterator[Change]:
        dso, before, after = self.day.dsos[d], self.traded.feeders[d], self.final.feeders[d]

        def paid(moved: Array) -> Array:
            return self._at_prices(moved, [dso.bus]) * self._pays_prices

        if self._pays_prices:
            payments = paid(after.dispatch - before.dispatch)
        else:
            payments = self._extra(dso.units, before.dispatch, after.dispatch)
        buses = [dso.bus] * len(dso.units)
        yield from _of_units(dso.units, buses, before.dispatch, after.dispatch, payments)
        traded, final = (
            np.column_stack([plan.discharge - plan.charge, -plan.shift.sum(axis=1)])
            for plan in (before, after)
        )
        *of_stores, of_shifts = zip(traded.T, final.T, paid(final - traded).T, strict=True)
        for store, values in zip(dso.storage, of_stores, strict=True):
            yield Change("storage", store.name, dso.name, dso.bus, *values)
        yield Change("shift", dso.name, dso.name, dso.bus, *of_shifts)

    def _extra(self, units: Sequence[Unit], before: Array, after: Array) -> Array:
        if before is after or not units:
            return np.zeros(before.shape)
        return extra_offered_cost(units, self.rules, before, after) * self.day.hours

    def _at_prices(self, moved: Array, buses: Sequence[str]) -> Array:
        return moved * self.nodal_price[:, [self.column[bus] for bus in buses]] * self.day.hours


def _of_units(
    units: Sequence[Unit], buses: Sequence[str], before: Array, after: Array, payments: Array
) -> Iterator[Change]:
    for unit, bus, *values in zip(units, buses, before.T, after.T, payments.T, strict=True):
        yield Change("bid" if unit.is_bid else "unit", unit.name, unit.owner, bus, *values)


def redispatch_totals(day: MarketDay, rules: Rules, outcome: Outcome) -> dict[str, float]:
    """The energy that is raised, and all payments less what is paid back."""
    raised = cost = 0.0
    for change in Redispatch(day, rules, outcome).changes() if outcome.unconstrained else ():
        cost += float(change.payment.sum())
        if change.kind != "link":
            raised += float(np.maximum(change.mw - change.traded_mw, 0.0).sum())
    return {"redispatch_mwh": raised * day.hours, "redispatch_cost": cost}
