"""The two stages of `zonal` and of `redispatch`, which is its case of one zone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from market.least_cost.exports import keeping_exports
from market.least_cost.readout import nodal_outcome
from market.least_cost.solve import LeastCost, least_cost
from market.outcome import ClearingError, Outcome
from market.problem import islands
from market.problem.disclosure import second_stage
from market.problem.network import network_of
from market.problem.scale import Scale
from market.problem.zones import (
    Zones,
    export_penalty,
    injections,
    on_own_links,
    transfers,
    zones_of,
)
from market.records import Array, MarketDay, Rules, SolverOptions

_SLACK = 1e-6  # in the solvers' MW: a limit nearer than this may have a price


class _Stage:
    """A day's least-cost dispatch, island by island."""

    def __init__(self, day: MarketDay, rules: Rules, options: SolverOptions, scale: Scale) -> None:
        self.scale, self.scaled, limits = scale, scale.day(day), scale.rules(rules)
        self.parts = islands.split(self.scaled, reverse=options.reverse)
        self.solved = [least_cost(part, limits, mw_unit=scale.mw) for part in self.parts]
        self.outcomes = list(map(nodal_outcome, self.solved))
        self.outcome = self._joined(self.outcomes)

    def keeping(self, zones: Zones, exports: Array) -> Outcome | None:
        """None if the least-cost dispatch has these net exports."""
        held = [_keeping(least, zones, exports / self.scale.mw) for least in self.solved]
        if not any(held):
            return None
        posted = [own or plain for own, plain in zip(held, self.outcomes, strict=True)]
        found = self._with_premium(posted)
        if not any(own.at_penalty for own in posted):
            return found
        return replace(found, at_penalty=self._with_premium([o.at_penalty or o for o in posted]))

    def _joined(self, outcomes: Sequence[Outcome]) -> Outcome:
        parts = list(zip(self.parts, outcomes, strict=True))
        return self.scale.restore(islands.join(self.scaled, parts))

    def _with_premium(self, outcomes: Sequence[Outcome]) -> Outcome:
        position = {bus.name: i for i, bus in enumerate(self.scaled.buses)}
        premium = np.zeros(self.outcome.price.shape)
        for part, own in zip(self.parts, outcomes, strict=True):
            if own.premium is not None:
                premium[:, [position[bus.name] for bus in part.buses]] = own.premium
        return replace(self._joined(outcomes), premium=premium * self.scale.price)


def _keeping(least: LeastCost, zones: Zones, exports: Array) -> Outcome | None:
    numbers = [zones.number[bus.name] for bus in least.problem.day.buses]
    present, zone = np.unique(numbers, return_inverse=True)
    return keeping_exports(least, zone, exports[:, present]) if len(present) > 1 else None


def trade_and_redispatch(
    day: MarketDay, rules: Rules, options: SolverOptions, scale: Scale
) -> Outcome:
    """The zones' prices with the dispatch that is delivered, not yet verified."""
    zones, (costs, limits) = zones_of(day, rules), second_stage(day, rules)
    try:
        traded = _Stage(zones.market(day), rules, options, scale).outcome
    except ClearingError as error:
        if not zones.borders:
            raise
        raise ClearingError(f"within the transfer limits between zones: {error}") from error
    fitting = _as_traded(day, traded, scale) if costs is day and limits is rules else None
    room = [border.limit_mw for border in zones.borders] - np.abs(transfers(day, traded))
    if fitting and (room > _SLACK * scale.mw).all():
        least, held = fitting, None
    else:
        stage = _Stage(costs, limits, options, scale)
        least = stage.outcome
        held = fitting and _at_zonal_prices(day, rules, fitting, least)
        if zones.several and not held:
            held = stage.keeping(zones, zones.exports(day, traded))
    return replace(
        held or least,
        price=traded.price,
        mcp=traded.price,
        least_cost=least,
        unconstrained=traded,
        held=held,
        lmp=least.price,
        premium=None,
        at_penalty=None,
    )


def _as_traded(day: MarketDay, traded: Outcome, scale: Scale) -> Outcome | None:
    """The first stage's outcome on the real grid, if it fills no line there."""
    network = network_of(day)
    flows = network.flows(injections(day, traded))
    full = np.abs(flows) >= network.limit - _SLACK * scale.mw
    if full[:, : len(day.lines)].any() or full[:, network.intact :].any():
        return None
    return replace(on_own_links(day, traded), flow=flows[:, : len(day.lines)] + 0.0)


def _at_zonal_prices(
    day: MarketDay, rules: Rules, fitting: Outcome, least: Outcome
) -> Outcome | None:
    """A trade that the grid can carry is the cheapest with its net exports, unless the lines could
    take over from a link, or serve load that it sheds."""
    plans = (fitting, least, *fitting.feeders, *least.feeders)
    if day.links or any(plan.shed.any() for plan in plans):  # type: ignore[attr-defined]
        return None
    premium = np.nan_to_num(np.fmax.reduce(fitting.price, axis=1, keepdims=True) - fitting.price)
    return replace(fitting, premium=premium) if premium.max() <= export_penalty(rules) else None
