"""Prices may differ from place to place only as the limits that are met explain."""

import numpy as np
from scipy.optimize import nnls

from market.outcome import FeederSchedule, Outcome
from market.records import Array, Dso, Mask
from market.verification.audit import VOLTAGE_TOLERANCE, Audit
from market.verification.physics import link_limits
from market.verification.topology import map_of


def posted(audit: Audit, prices: Array) -> Array:
    """Zero in place of the blank at an idle bus."""
    return np.where(audit.idle & np.isnan(prices), 0.0, prices)


def check_nodal_prices(audit: Audit, outcome: Outcome) -> None:
    day, grid, price = audit.day, audit.grid, posted(audit, outcome.price)
    audit.require(np.where(np.isfinite(price), 0.0, np.nan), 0.0, "the price of bus", day.buses)
    # The lines see the prices before any premium on a zone's net export.
    premium = 0 * price if outcome.premium is None else outcome.premium
    size = np.maximum(grid.at_ends(1 / np.abs(grid.reactance[None])), 1e-12)
    pull = grid.outflow(grid.drop(price + premium) / grid.reactance) / size
    full = np.hstack([sign * outcome.flow >= grid.limit - 10 * audit.mw for sign in (1, -1)])
    side = np.flatnonzero(full.any(axis=0))
    line, sign = side % max(len(day.lines), 1), np.where(side < len(day.lines), 1.0, -1.0)
    pushes, met = (line[:, None] == np.arange(len(day.lines))) * sign[:, None], full[:, side]
    if len(grid.outages[0]):
        more, also_met = _met_after_outages(audit, outcome.flow)
        pushes, met = np.vstack([pushes, more]), np.hstack([met, also_met])
    if len(pushes):
        pull = _unexplained(audit, -pull, grid.outflow(pushes / grid.reactance) / size, met)
    audit.require(np.abs(pull), audit.price, "the nodal price of bus", day.buses)
    if day.links:
        _check_link_prices(audit, outcome, price, premium)


def _met_after_outages(audit: Audit, flow: Array) -> tuple[Array, Mask]:
    """Each such limit that is met, as a sum of today's flows; and the period in which it is."""
    (lost, shares), lines = audit.grid.outages, np.eye(flow.shape[1])
    found = [
        (t, np.sign(after[line, k]) * (lines[line] + shares[line, k] * lines[lost[k]]))
        for t, (after, excess) in enumerate(audit.grid.after_outages(flow))
        for line, k in np.argwhere(excess >= -10 * audit.mw)
    ]
    met = np.arange(len(flow))[:, None] == np.array([t for t, _ in found])
    return np.reshape([row for _, row in found], (-1, len(lines))), met


def _check_link_prices(audit: Audit, outcome: Outcome, price: Array, premium: Array) -> None:
    """A link is full where sending pays, and idle where it does not. It moves net exports by what
    is metered at its start."""
    links, ends = audit.day.links, audit.grid.links
    start, end = price[:, ends.start] + ends.drop(premium), price[:, ends.end]
    ways = (outcome.sent, "", start, end), (outcome.sent_back, "reverse_", end, start)
    for (mw, way, here, there), (least, most) in zip(ways, link_limits(audit), strict=True):
        margin = there * audit.table(links, f"{way}efficiency") - here
        margin = (margin - audit.table(links, f"{way}cost")) * ~audit.idle[ends.start]
        excess = np.maximum(margin * (mw < most - audit.mw), -margin * (mw > least + audit.mw))
        audit.require(excess, audit.price, "the price difference across link", links)


def check_grid_shedding(audit: Audit, outcome: Outcome) -> None:
    """Load is shed only at the cap or above, and served only at the cap or below."""
    buses, above = audit.day.buses, posted(audit, outcome.price) - audit.rules.price_cap
    served = audit.table(buses, "load_mw") - outcome.shed
    audit.require(
        -above * (outcome.shed > audit.mw), audit.price, "the price of shed load at bus", buses
    )
    audit.require(
        above * (served > audit.mw), audit.price, "the price of served load at bus", buses
    )


def check_feeder_values(audit: Audit, dso: Dso, feeder: FeederSchedule, price: Array) -> None:
    """`price` is that of the DSO's bus."""
    rise = feeder.value - price[:, None]
    if (np.abs(rise) > audit.price / 100).any():
        tree, near = map_of(dso), 10 * audit.mw
        sag = tree.carries.T @ (tree.resistance[:, None] * tree.carries)
        # What one more MW at each node does to the import, to each flow and to each voltage's sag.
        effects = np.vstack([np.ones(len(dso.nodes)), tree.carries, sag / (sag.max() or 1.0)])
        flows = np.column_stack([feeder.import_mw, feeder.flow])
        limits = np.append(dso.limit_mw, tree.limit) - near
        low = feeder.voltage <= dso.v_min + 10 * VOLTAGE_TOLERANCE
        high = feeder.voltage >= dso.v_max - 10 * VOLTAGE_TOLERANCE
        met = np.hstack([flows >= limits, low, -flows >= limits, high])
        rise = _unexplained(audit, rise, np.vstack([effects, -effects]), met)
    audit.require(np.abs(rise), audit.price, f"the price at {dso.name}'s node", dso.nodes)


def _unexplained(audit: Audit, values: Array, effects: Array, met: Array) -> Array:
    """What is left of each period's `values` after the best non-negative sum of the `effects` of
    the limits that it meets."""
    left, largest = values.copy(), np.abs(values).max(axis=1)
    for t in np.flatnonzero(met.any(axis=1) & (largest > audit.price / 100) & (largest < np.inf)):
        matrix = effects[met[t]].T
        left[t] -= matrix @ nnls(matrix, values[t], maxiter=100 * len(matrix.T))[0]
    return left
