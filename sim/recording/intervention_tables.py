"""The rows of what the operator changes: zones with their redispatch, and mitigated offers."""

import numpy as np

from market.problem.zones import transfers, zones_of
from market.settlement.accounts import Delivery
from market.settlement.costs import fleets
from market.settlement.redispatch import Redispatch
from market.trading import Session
from sim.recording.rows import NEGLIGIBLE_MW, Rows, blank_if_unlimited


def add_redispatch(rows: Rows, session: Session) -> None:
    day, outcome = session.offered, session.clearing.outcome
    if (traded := outcome.unconstrained) is None:
        return
    moved, zones = Redispatch(day, session.rules, outcome), zones_of(day, session.rules)
    for *label, bus, before, after, payment in moved.changes():
        price = moved.nodal_price[:, moved.column[bus]]
        values = np.column_stack([before, after, after - before, price, payment]) + 0.0
        # A store that spills other amounts can be paid for that alone.
        changed = np.maximum(np.abs(after - before), np.abs(payment) * 1e-4) > NEGLIGIBLE_MW
        rows.tables["redispatch"] += [
            (day.periods[t], rows.number, *label, bus, *values[t].tolist())
            for t in np.flatnonzero(changed)
        ]
    if zones.several:
        price = outcome.price[:, [moved.column[hub] for hub in zones.hubs]]
        exports = (zones.exports(day, stage) for stage in (traded, outcome))
        rows.add("zones", [(name,) for name in zones.names], price, *exports)
        ends = [(zones.names[one], zones.names[other]) for one, other, _ in zones.borders]
        limits = blank_if_unlimited([border.limit_mw for border in zones.borders])
        rows.add("transfers", ends, transfers(day, traded), limits)


def add_mitigation(rows: Rows, session: Session) -> None:
    markets = (
        ("day_ahead", session.mitigation, Delivery(session.offered, session.clearing.outcome)),
        ("real_time", session.real_time_mitigation, session.delivered),
    )
    for market, test, (day, outcome) in markets:
        if test is None:
            continue
        units, mw = day.all_units, np.hstack([mw for _, mw in fleets(day, outcome)])
        for t, g in np.argwhere(test.replaced[: len(day.periods)]):
            values = test.offer[t, g], test.cost[t, g], test.at_mw[t, g], test.price_fall[t]
            label = day.periods[t], rows.number, market, units[g].name, units[g].owner
            rows.tables["mitigation"].append((*label, *map(float, (*values, mw[t, g]))))
