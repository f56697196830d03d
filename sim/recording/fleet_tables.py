"""The rows of commitments, reserves and uplift, and the causes of prices that no offer explains."""

from collections.abc import Iterator

import numpy as np

from market.commitment.opportunity import lost_opportunity, may_lose
from market.outcome import FleetSchedule
from market.problem.blanks import ample_mw
from market.problem.curves import blocks_of, table
from market.problem.shares import switches
from market.records import MarketDay, Rules
from market.settlement.payments import offered_profit, uplift
from market.trading import Session
from sim.recording.columns import Row
from sim.recording.rows import NEGLIGIBLE_MW, Rows

_PRICED = 1e-4  # $/MWh


def add_fleet(rows: Rows, session: Session) -> None:
    day, fleet = session.offered, session.clearing.outcome.fleet
    if day.commits:
        units = [unit for unit in day.units if unit.on is not None]
        on = table(len(day.periods), units, "on")
        on = on if session.rules.commitment == "linear" else on.astype(int)
        rows.add("commitment", [(unit.name, unit.owner) for unit in units], on)
    if fleet is None:
        return
    need, held = table(len(day.periods), day.reserves, "requirement_mw"), fleet.reserve.sum(axis=1)
    rows.add(
        "reserves",
        [(r.name,) for r in day.reserves],
        need,
        held,
        fleet.shortfall,
        fleet.reserve_price,
    )
    for t, g, k in np.argwhere(fleet.reserve > NEGLIGIBLE_MW):
        unit, mw = day.units[g], float(fleet.reserve[t, g, k])
        award = day.periods[t], rows.number, day.reserves[k].name, unit.name, unit.owner, mw
        rows.tables["reserve_awards"].append(award)
    rows.tables["price_causes"] += [(t, rows.number, *row) for t, *row in _odd_prices(session)]


def unit_days(session: Session) -> Iterator[Row]:
    day, rules, outcome = session.offered, session.rules, session.clearing.outcome
    if not day.commits:
        return
    lost = lost_opportunity(session.asked, day, rules, outcome)
    money = np.column_stack(
        [offered_profit(day, rules, outcome), uplift(day, rules, outcome), lost]
    )
    for unit, figures in zip(day.units, money.tolist(), strict=True):
        if unit.on is not None:
            starts = float(switches(unit)[0].sum())
            starts = starts if rules.commitment == "linear" else round(starts)
            yield unit.name, unit.owner, starts, float(unit.on.sum()) * day.hours, *figures
        elif may_lose(unit, rules, outcome):
            yield unit.name, unit.owner, 0, len(day.periods) * day.hours, *figures


def _odd_prices(session: Session) -> Iterator[Row]:
    """In each period, the price furthest outside the offers of all units that could move."""
    day, price = session.offered, session.clearing.outcome.price
    if day.commits and session.rules.is_nodal and _prices_hold_starts(session.rules):
        return
    fleet = session.horizon.outcome.fleet
    assert fleet is not None
    blocks = blocks_of(day.units, session.rules, len(day.periods), ample_mw(day))
    lowest = np.where(blocks.upper > blocks.lower, blocks.marginal(blocks.lower), np.inf)
    highest = np.where(blocks.upper > blocks.lower, blocks.marginal(blocks.upper), -np.inf)
    below = lowest.min(axis=1, keepdims=True, initial=np.inf) - price
    outside = np.fmax(
        np.fmax(below, price - highest.max(axis=1, keepdims=True, initial=-np.inf)), 0
    )
    for t in np.flatnonzero(outside.max(axis=1) > _PRICED).tolist():
        if causes := list(_causes(day, fleet, t)):
            k = outside[t].argmax()
            yield day.periods[t], day.buses[k].name, float(price[t, k]), "; ".join(causes)


def _prices_hold_starts(rules: Rules) -> bool:
    """Such prices usually lie above the offers, with no ramp or reserve to blame."""
    return rules.pricing == "elmp" or rules.commitment == "linear"


def _causes(day: MarketDay, fleet: FleetSchedule, t: int) -> Iterator[str]:
    """The dearest first."""
    found = [
        (price, f"the reserve {reserve.name}")
        for reserve, price in zip(day.reserves, fleet.reserve_price[t], strict=True)
    ]
    for way, prices in (("up", fleet.ramp_up_price), ("down", fleet.ramp_down_price)):
        for when, row in zip(("this", "the next"), prices[t : t + 2], strict=False):
            found += [
                (row[g], f"{day.units[g].name}'s ramp {way} into {when} period")
                for g in np.flatnonzero(row)
            ]
    for price, what in sorted(found, reverse=True)[:3]:
        if price > _PRICED:
            yield f"{what}, worth {price:.4g}"
