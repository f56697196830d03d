"""The rows of bids, grid storage, links, contracts, outages and the real-time market."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from market.outcome import Outcome
from market.problem.curves import table
from market.problem.levels import inflow, retention
from market.records import Array, MarketDay
from market.settlement.accounts import Delivery, deviations, worth
from market.settlement.payments import contract_revenue, reference_prices
from market.trading import Session
from market.verification.topology import grid_map
from sim.recording.rows import NEGLIGIBLE_MW, Rows, blank_if_unlimited


def add_trade(rows: Rows, session: Session) -> None:
    day, outcome = rows.day, session.clearing.outcome
    _add_bids(rows, outcome)
    if day.storage:
        both = np.minimum(outcome.charge, outcome.discharge) > NEGLIGIBLE_MW
        stores = [(store.name, store.owner, store.node) for store in day.storage]
        schedule = outcome.charge, outcome.discharge, outcome.soc, both
        rows.add("grid_storage", stores, *schedule, *_drift(day, outcome))
    if day.links:
        lost = outcome.sent * [1 - link.efficiency for link in day.links]
        lost += outcome.sent_back * [1 - link.reverse_efficiency for link in day.links]
        (limit, loading), net = link_loading(day, outcome), outcome.sent - outcome.sent_back
        rows.add("links", [(link.name,) for link in day.links], net, limit, loading, lost)
    if day.contracts:
        terms = (table(len(day.periods), day.contracts, name) for name in ("mw", "strike"))
        settled = reference_prices(day, outcome), contract_revenue(day, outcome)
        rows.add("contracts", [(c.owner, c.bus) for c in day.contracts], *terms, *settled)
    for t, *row in binding_outages(day, outcome):
        rows.tables["outage_flows"].append((day.periods[t], rows.number, *row))
    if session.real_time:
        _add_real_time(rows, outcome, session.real_time)


def link_loading(day: MarketDay, outcome: Outcome) -> tuple[Array, Array]:
    """By period and link: its limit in the direction of its flow, and the share of that used."""
    net = outcome.sent - outcome.sent_back
    limits = (table(len(net), day.links, name) for name in ("limit_mw", "reverse_limit_mw"))
    limit = blank_if_unlimited(np.where(net >= -NEGLIGIBLE_MW, *limits))
    return limit, np.divide(np.abs(net), limit, out=np.ones(net.shape), where=~(limit <= 0))


def binding_outages(
    day: MarketDay, outcome: Outcome
) -> Iterator[tuple[int, str, str, float, float]]:
    """The period, the line, the outage that brings it to its rating, its flow then, and that
    rating. An outage that does not add to the flow is left out."""
    if not any(line.contingency for line in day.lines):
        return
    grid = grid_map(tuple(bus.name for bus in day.buses), day.lines)
    for t, (after, excess) in enumerate(grid.after_outages(outcome.flow)):
        raised = np.abs(after) > np.abs(outcome.flow[t, :, None]) + 1e-6
        for n, k in np.argwhere(raised & (excess >= -1e-6 * np.abs(after))):
            line, lost = day.lines[n], day.lines[grid.outages[0][k]]
            yield t, line.name, lost.name, float(after[n, k]), line.rating_after_outage


def _drift(day: MarketDay, outcome: Outcome) -> tuple[Array, Array, Array]:
    """By period and store, in MW: its inflow, its spill and its standing loss."""
    before = np.vstack([[store.soc_initial_mwh for store in day.storage], outcome.soc[:-1]])
    lost = before * [1 - retention(day, store) for store in day.storage] / day.hours
    return np.column_stack([inflow(day, store) for store in day.storage]), outcome.spill, lost


def _add_bids(rows: Rows, outcome: Outcome) -> None:
    day = rows.day
    fleets: list[tuple[Any, ...]] = [("", day.units, outcome.dispatch, day.buses, outcome.price)]
    for dso, feeder in zip(day.dsos, outcome.feeders, strict=True):
        fleets.append((dso.name, dso.units, feeder.dispatch, dso.nodes, feeder.price))
    for name, units, mw, places, price in fleets:
        if own := [g for g, unit in enumerate(units) if unit.is_bid]:
            bids, column = [units[g] for g in own], {p.name: i for i, p in enumerate(places)}
            labels, most = [(b.name, name, b.bus) for b in bids], -table(len(mw), bids, "min_mw")
            rows.add(
                "demand", labels, 0.0 - mw[:, own], most, price[:, [column[b.bus] for b in bids]]
            )


def _add_real_time(rows: Rows, outcome: Outcome, real_time: Delivery) -> None:
    day, price = rows.day, real_time.outcome.price
    rows.add("real_time_prices", [(bus.name,) for bus in day.buses], price, real_time.outcome.shed)
    column = {bus.name: i for i, bus in enumerate(day.buses)}
    for ahead, change in deviations(day, outcome, real_time):
        if ahead.name or ahead.mw.any() or change.mw.any():
            values = (
                ahead.mw,
                ahead.mw + change.mw,
                price[:, column[ahead.bus]],
                worth(change, day, price),
            )
            rows.add("real_time", [ahead[:3]], *(value[:, None] for value in values))
