"""Piecewise-linear cost curves as offer blocks, and consumers' curves as demand bids."""

from itertools import pairwise

import numpy as np

from market.records import Array
from scenarios.importers.draft import Draft, Row


def add_curve(name: str, mw: Array, cost: Array, draft: Draft) -> Row:
    """Adds the blocks of an hour's `cost` at rising `mw`. Returns the unit's cost_b and cost_c."""
    if len(mw) == 1:
        return {"cost_b": 0.0, "cost_c": cost[0]}
    corners = _convex_corners(mw, cost)
    error = (cost - np.interp(mw, mw[corners], cost[corners])).max()
    if error > 1e-12 * np.abs(cost).max():
        draft.note(
            "Approximated",
            "cost curves whose price falls somewhere, by the highest convex curve below them",
            [f"{name} (by up to {error:.3g} an hour)"],
        )
    prices = [(cost[j] - cost[i]) / (mw[j] - mw[i]) for i, j in pairwise(corners)]
    for corner, price in zip(corners[1:-1], prices[1:], strict=True):
        draft.add("offer_blocks", unit=name, from_mw=mw[corner], price=price)
    return {"cost_b": prices[0], "cost_c": cost[0] - prices[0] * mw[0]}


def _convex_corners(mw: Array, cost: Array) -> list[int]:
    def slope(i: int, j: int) -> float:
        return float((cost[j] - cost[i]) / (mw[j] - mw[i]))

    corners = [0]
    for k in range(1, len(mw)):
        while len(corners) > 1 and slope(*corners[-2:]) >= slope(corners[-1], k) - 1e-9:
            corners.pop()
        corners.append(k)
    return corners


def add_as_bids(unit: Row, bus: str, draft: Draft) -> None:
    """A unit that can only consume: a bid for each of its blocks, the most valued first."""
    name, table = unit["name"], draft.tables["offer_blocks"]
    blocks = [(row["from_mw"], row["price"]) for row in table if row["unit"] == name]
    table[:] = [row for row in table if row["unit"] != name]
    starts = [(-np.inf, unit["cost_b"]), *blocks, (np.inf, 0.0)]
    spans = [
        (min(end, 0.0) - max(start, unit["min_mw"]), price)
        for (start, price), (end, _) in pairwise(starts)
    ]
    bids = [(mw, price) for mw, price in reversed(spans) if mw > 0]
    for number, (mw, price) in enumerate(bids, start=1):
        label = f"{name}_{number}" if len(bids) > 1 else name
        draft.add(
            "demand_bids",
            name=label,
            bus=bus,
            max_mw=mw,
            value=price,
            value_slope=2 * unit["cost_a"],
        )


def start_ups(costs: list[tuple[float, float]], min_down: float) -> Row:
    """The columns of up to three start-up costs, each of which holds from so many hours off."""
    kept: list[tuple[float, float]] = []
    for hours, cost in sorted(costs):
        if kept and (hours <= max(min_down, kept[-1][0])):
            kept[-1] = kept[-1][0], cost
        elif not kept or cost > kept[-1][1]:
            kept.append((hours, cost))
    row: Row = {"startup_cost": kept[0][1] if kept else 0.0}
    for kind, (hours, cost) in zip(("cold", "warm"), reversed(kept[1:]), strict=False):
        row |= {f"{kind}_after_hours": hours, f"{kind}_startup_cost": cost}
    return row
