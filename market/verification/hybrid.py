"""Whether prices obey the hybrid rule, and whether a period that is relaxed could be."""

import numpy as np

from market.outcome import Outcome, Relaxation, VerificationError
from market.problem.fleet import bands
from market.problem.levels import usable_power
from market.records import Array, Index, Mask
from market.verification.audit import Audit
from market.verification.nodal import posted

# The rule's own words, in the day's units: above its minimum, below the MCP, at its limit.
_RUNS, _DISCOUNTED, _AT = 2e-7, 1e-7, 1e-6


def check_hybrid_prices(audit: Audit, outcome: Outcome, least: Outcome) -> None:
    """`least` must have been verified. All arrays here are by period and bus."""
    buses, rules, grid = audit.day.buses, audit.rules, audit.grid
    rule = _Rule(audit, least)
    level = rule.allowed_levels(outcome)
    price, mcp = posted(audit, outcome.price), posted(audit, outcome.mcp)

    def require(excess: Array, what: str) -> None:
        audit.require(excess * ~audit.idle, audit.price, what, buses)

    require(grid.island_max(mcp) - mcp, "the MCP at bus")
    require(mcp - rules.price_cap, "the price cap at bus")
    beyond = (level == Relaxation.PRICE_LIMITS) & audit.has_follower
    lowest = np.where(beyond, np.minimum(rules.price_floor, rule.nodal), rules.price_floor)
    highest = np.where(beyond & (rule.nodal > rules.price_cap), rule.nodal, mcp)
    require(np.maximum(lowest - price, price - highest), "the price range of bus")
    require((rules.price_cap - price) * rule.sheds, "the price of shed load at bus")

    if least.fleet:
        low, high = bands(audit.day, least)
        audit.within(outcome.dispatch, low, high, "the band of", audit.day.units)
        require(np.minimum(rule.lowest, rules.price_cap) - price, "the price of held output at bus")
    require(rule.resting - price, "with every unit at its minimum, the price of bus")
    discount = mcp - price
    by_rule = rule.eligible(outcome, level, audit.mw)
    relaxed = (level >= Relaxation.EVERY_BUS) & audit.has_follower
    require(discount * ~(by_rule | relaxed), "the discount at ineligible bus")
    if rules.relaxation == "nodal":
        floor = np.minimum(rule.nodal, rule.least_mcp)
        require((floor - price) * (relaxed & ~by_rule), "the nodal floor of ineligible bus")
    excess = np.where(discount > audit.price, mcp - rule.mcp_limit(outcome.dispatch, level), 0.0)
    require(excess, "the MCP's limit, given the discount at bus")


class _Rule:
    """What the least-cost dispatch makes of the rule."""

    def __init__(self, audit: Audit, least: Outcome) -> None:
        self.audit, self.least, self.nodal = audit, least, posted(audit, least.price)
        rules, blocks, island_max = audit.rules, audit.blocks, audit.grid.island_max
        self.stated = rules.loading
        self.sheds = least.shed > 0
        for column, feeder in zip(audit.dso_bus, least.feeders, strict=True):
            at_cap = self.nodal[:, column] >= rules.price_cap - _AT * audit.scale.price
            self.sheds[:, column] |= at_cap & feeder.shed.any(axis=1)
        self.scarce = island_max(self.sheds)

        share, runs = self._shares(least.dispatch), _RUNS * audit.scale.mw
        lower, upper = audit.block_limits(least)
        self.setter, has_room = share > blocks.lower + runs, share < upper - runs
        held = self._by_bus(blocks.marginal(lower), self.setter & (lower > blocks.lower + runs))
        self.lowest = np.minimum(held, self.nodal)
        offers, is_dso = blocks.marginal(share), np.zeros(len(audit.day.buses), dtype=bool)
        is_dso[audit.dso_bus] = is_dso[audit.store_bus[self._moving]] = True
        self.dso_price = island_max(np.where(is_dso, self.nodal, -np.inf))
        self.no_marginal_genco = island_max(self._by_bus(offers, self.setter & has_room)) == -np.inf

        # The least-cost point: each bus has the price nearest the MCP that its followers accept.
        needs = np.where(is_dso, self.nodal, self._by_bus(offers, self.setter))
        needs = island_max(np.minimum(needs, self.nodal) if least.fleet else needs)
        allows = np.where(is_dso, self.nodal, -self._by_bus(-offers, has_room))
        at_rest = ~island_max(self._any_runs())
        cheapest_bus = -island_max(np.where(audit.has_follower, -self.nodal, -rules.price_cap))
        self.resting = np.where(at_rest, np.minimum(cheapest_bus, rules.price_cap), -np.inf)
        inside = np.clip(np.maximum(needs, self.resting), rules.price_floor, rules.price_cap)
        self.least_mcp = np.where(self.scarce, rules.price_cap, inside)
        self.least_discount = self.least_mcp - allows > _DISCOUNTED * audit.scale.price
        outside = np.maximum(needs - rules.price_cap, rules.price_floor - allows)
        self.beyond_limits = island_max(outside) > _AT * audit.scale.price

    def allowed_levels(self, outcome: Outcome) -> Index:
        """Each island may use a period's label only as far as its least-cost prices call for it."""
        level = np.zeros(self.nodal.shape, dtype=np.intp)
        if not any(outcome.relaxation) and not any(outcome.relaxed):
            return level
        for step in [Relaxation.CONGESTED_ENDS] * (self.stated > 1) + [Relaxation.EVERY_BUS]:
            level[self._least_cost_breaks(level)] = step
        level[self.beyond_limits] = Relaxation.PRICE_LIMITS
        labels = zip(self.audit.day.periods, outcome.relaxation, outcome.relaxed, strict=True)
        for (period, label, cause), highest in zip(labels, level.max(axis=1), strict=True):
            if label > highest or bool(label) != bool(cause):
                raise VerificationError(
                    f"verification failed in period {period}: it is labelled as relaxed, but its "
                    "least-cost prices obey the rule, or the label has no cause"
                )
        return np.minimum(level, np.array(outcome.relaxation)[:, None])

    def eligible(self, outcome: Outcome, level: Index, tolerance: float) -> Mask:
        """By the rule itself or, where uniform pricing is relaxed, by that of u = 1."""
        audit, grid = self.audit, self.audit.grid
        if self.stated <= 0:
            return audit.has_follower & (level >= 0)
        share, flow, links = min(self.stated, 1.0), outcome.flow, audit.day.links
        loaded = np.abs(flow) >= share * grid.limit - tolerance
        reasons = grid.at_ends(1.0 * (loaded | (grid.worst_after_outage(flow) >= -tolerance)))
        for sign, name in ((1, "limit_mw"), (-1, "reverse_limit_mw")) if links else ():
            limit = audit.table(links, name)
            threshold = limit * np.where(limit < 0, 2 - share, share)
            net = sign * (outcome.sent - outcome.sent_back)
            reasons += grid.links.at_ends((net >= threshold - tolerance).astype(float))
        return audit.has_follower & (reasons > 0) & ((level > 0) | (self.stated <= 1))

    def _any_runs(self) -> Mask:
        """Whether a unit at the bus, or in a feeder there, runs above its minimum."""
        audit = self.audit
        in_feeders = np.repeat(audit.dso_bus, [len(dso.units) for dso in audit.day.dsos])
        bus = np.append(audit.unit_bus, in_feeders).astype(np.intp)[audit.blocks.unit]
        return self.setter @ (bus[:, None] == np.arange(len(audit.day.buses)))

    @property
    def _moving(self) -> Mask:
        """By store on the grid: whether it has a choice."""
        day = self.audit.day
        return np.array([max(usable_power(day, store)) > 0 for store in day.storage], dtype=bool)

    def mcp_limit(self, dispatch: Array, level: Index) -> Array:
        """The highest MCP that may stand beside a discount."""
        offers = self.audit.blocks.marginal(self._shares(dispatch))
        limit = self.audit.grid.island_max(self._by_bus(offers, self.setter))
        reaches = self.no_marginal_genco | (level >= Relaxation.EVERY_BUS)
        limit = np.where(reaches, np.maximum(limit, self.dso_price), limit)
        return np.where(self.scarce, self.audit.rules.price_cap, limit)

    def _least_cost_breaks(self, level: Index) -> Mask:
        scale, least = self.audit.scale, self.least
        too_high = (
            self.least_mcp > self.mcp_limit(least.dispatch, level) + _DISCOUNTED * scale.price
        )
        eligible = self.eligible(least, level, _AT * scale.mw) & ~self.sheds
        return self.audit.grid.island_max(self.least_discount & (too_high | ~eligible))

    def _shares(self, dispatch: Array) -> Array:
        return self.audit.blocks.share(
            np.hstack([dispatch, *(f.dispatch for f in self.least.feeders)])
        )

    def _by_bus(self, values: Array, chosen: Mask) -> Array:
        """The largest of the values of the chosen GENCO blocks at each bus."""
        unit = self.audit.blocks.unit
        on_grid = unit < len(self.audit.unit_bus)
        largest = np.full(self.nodal.shape[::-1], -np.inf)
        np.maximum.at(
            largest,
            self.audit.unit_bus[unit[on_grid]],
            np.where(chosen, values, -np.inf).T[on_grid],
        )
        return largest.T
