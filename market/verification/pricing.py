"""Whether the prices obey the pricing rule."""

import numpy as np
from scipy.optimize import nnls

from market.outcome import Outcome, Relaxation
from market.problem.islands import island_labels
from market.problem.network import Mask
from market.records import Array, MarketDay, Rules
from market.settlement.payments import bus_columns
from market.verification.physics import grid_incidence
from market.verification.require import TOLERANCE, require, require_near, require_within, table


def _prices(day: MarketDay, values: Array) -> Array:
    """Zero in place of the blank at a bus that is cut off from all loads and followers."""
    labels = island_labels(day)
    trades = np.any(table(day, day.buses, "load_mw"), axis=0)
    trades[bus_columns(day, day.units) + bus_columns(day, day.dsos)] = True
    return np.where(np.isin(labels, labels[trades]) | ~np.isnan(values), values, 0.0)


def _island_max(day: MarketDay, values: Array) -> Array:
    """By period and bus: the largest value in the bus's island."""
    labels = island_labels(day)
    largest = np.full((labels.max() + 1, len(values)), -np.inf)
    with np.errstate(invalid="ignore"):
        np.maximum.at(largest, labels, values.T)
    return largest[labels].T


def check_nodal_prices(day: MarketDay, rules: Rules, outcome: Outcome) -> None:
    """Prices differ only as multipliers on full lines explain, and shed load is worth the cap."""
    price = _prices(day, outcome.price)
    require(day, np.where(np.isfinite(price), 0.0, np.nan), "the price of bus", day.buses)
    _check_shedding(day, rules, outcome, price)
    if not day.lines:
        return
    lines = grid_incidence(day)
    susceptance = 1 / np.array([line.reactance_pu for line in day.lines])
    scale = np.maximum(abs(lines).T @ np.abs(susceptance), 1e-12)
    pull = (price @ lines.T * susceptance) @ lines / scale
    limit = table(day, day.lines, "limit_mw")
    full = [sign * outcome.flow >= limit - 10 * TOLERANCE for sign in (1, -1)]
    ever = (full[0] | full[1]).any(axis=0)
    push = lines[ever].toarray().T * susceptance[ever] / scale[:, None]
    for t in np.flatnonzero(np.abs(pull).max(axis=1) > TOLERANCE / 100):
        matrix = np.hstack([push[:, full[0][t, ever]], -push[:, full[1][t, ever]]])
        if matrix.size:
            pull[t] += matrix @ nnls(matrix, -pull[t])[0]
    require(day, np.abs(pull), "the nodal price of bus", day.buses)


def _check_shedding(day: MarketDay, rules: Rules, outcome: Outcome, price: Array) -> None:
    underpriced = np.where(outcome.shed > TOLERANCE, rules.price_cap - price, 0.0)
    require(day, underpriced, "the price of shed load at bus", day.buses)
    for dso, feeder in zip(day.dsos, outcome.feeders, strict=True):
        underpriced = np.where(feeder.shed > TOLERANCE, rules.price_cap - feeder.price, 0.0)
        require(day, underpriced, f"the price of shed load at {dso.name}'s node", dso.nodes)


def check_one_price(day: MarketDay, outcome: Outcome, unconstrained: Outcome) -> None:
    price = _prices(day, outcome.price)
    require(day, _island_max(day, price) - price, "the single price at bus", day.buses)
    require_near(day, outcome.price, unconstrained.price, "the single price at bus", day.buses)


def check_hybrid_prices(day: MarketDay, rules: Rules, outcome: Outcome, least: Outcome) -> None:
    buses = day.buses
    price, mcp = _prices(day, outcome.price), _prices(day, outcome.mcp)
    require(day, _island_max(day, mcp) - mcp, "the MCP at bus", buses)
    lowest = np.where(np.isnan(outcome.price), -np.inf, rules.price_floor)
    require_within(day, price, lowest, mcp, "the price range of bus", buses)
    require(day, mcp - rules.price_cap, "the price cap at bus", buses)
    require_near(day, outcome.shed, least.shed, "the shed load at bus", buses)
    sheds = outcome.shed > TOLERANCE
    for dso, column, feeder, needed in zip(
        day.dsos, bus_columns(day, day.dsos), outcome.feeders, least.feeders, strict=True
    ):
        require_near(
            day, feeder.shed, needed.shed, f"the shed load at {dso.name}'s node", dso.nodes
        )
        scarce = least.price[:, column] >= rules.price_cap - TOLERANCE
        sheds[:, column] |= scarce & (feeder.shed.sum(axis=1) > 0)
    require(day, (rules.price_cap - price) * sheds, "the price of shed load at bus", buses)
    discount = mcp - price
    require(
        day, discount * ~_eligible(day, rules, outcome), "the discount at ineligible bus", buses
    )
    reach = np.where(
        sheds | (outcome.shed > 0), rules.price_cap, _mcp_reach(day, rules, outcome, least)
    )
    excess = np.where(discount > TOLERANCE, mcp - _island_max(day, reach), 0.0)
    require(day, excess, "the MCP's limit, given the discount at bus", buses)


def _eligible(day: MarketDay, rules: Rules, outcome: Outcome) -> Mask:
    relaxation = np.array(outcome.relaxation)
    stated = {"uniform": np.inf, "pay_as_bid": 0.0}.get(rules.pricing, rules.threshold)
    opened = (relaxation == Relaxation.CONGESTED_ENDS) & (stated > 1)
    threshold = np.where(opened, 1.0, stated)[:, None]
    limit = table(day, day.lines, "limit_mw")
    with np.errstate(invalid="ignore"):
        loaded = (threshold <= 1) & (np.abs(outcome.flow) >= threshold * limit - TOLERANCE)
    everywhere = (relaxation == Relaxation.EVERY_BUS)[:, None] | (threshold <= 0)
    has_follower = np.zeros(len(day.buses), dtype=bool)
    has_follower[bus_columns(day, day.units) + bus_columns(day, day.dsos)] = True
    return has_follower & (everywhere | (loaded @ abs(grid_incidence(day)) > 0))


def _mcp_reach(day: MarketDay, rules: Rules, outcome: Outcome, least: Outcome) -> Array:
    """By period and bus: the highest MCP that something at the bus allows beside a discount."""
    reach = np.full(outcome.price.shape, -np.inf)
    for g, (unit, column) in enumerate(zip(day.units, bus_columns(day, day.units), strict=True)):
        mw = np.maximum(outcome.dispatch[:, g], unit.min_mw + 2e-6)
        offer = np.minimum(unit.marginal_cost(mw), rules.offer_cap)
        sets_price = least.dispatch[:, g] > unit.min_mw + 1e-7
        reach[:, column] = np.maximum(reach[:, column], np.where(sets_price, offer, -np.inf))
    relaxed = np.array(outcome.relaxation) == Relaxation.EVERY_BUS
    for column in bus_columns(day, day.dsos):
        nodal = np.where(relaxed, least.price[:, column], -np.inf)
        reach[:, column] = np.maximum(reach[:, column], nodal)
    return reach
