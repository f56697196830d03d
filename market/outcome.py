"""What the market answers. Rows are periods; columns follow the order of the day's records."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

import numpy as np

from market.records import Array, Mask

# From best to worst. Every status is a verified, feasible outcome.
Status = Literal[
    "optimal",  # the proven gap is at most 1e-6
    "within_gap",  # the proven gap is at most solver.gap
    "above_gap",  # the search ended with a larger proven gap
    "unproven",  # no lower bound was proven
]


class Relaxation(IntEnum):
    """How far a period's pricing rule gave way."""

    NONE = 0
    CONGESTED_ENDS = 1  # uniform pricing only: hybrid pricing at u = 1
    EVERY_BUS = 2  # as far as `Rules.relaxation` lets each fall
    PRICE_LIMITS = (
        3  # a follower gets its nodal price, although that is beyond the cap or the floor
    )


class ClearingError(Exception):
    """The market could not clear. The message names the period and the cause."""


class VerificationError(ClearingError):
    """An outcome broke the market's own rules, so it must not be used."""


@dataclass(frozen=True, eq=False)
class FeederSchedule:
    import_mw: Array  # one value for each period
    dispatch: Array  # by Dso.units
    shift: Array  # by Dso.nodes; positive adds load
    shed: Array  # by Dso.nodes
    charge: Array  # by Dso.storage
    discharge: Array
    soc: Array  # MWh at the end of the period
    flow: Array  # by Dso.lines, from_node to to_node
    voltage: Array  # by Dso.nodes, per unit
    price: Array  # by Dso.nodes: the DSO's marginal cost of load there
    # With these, verification can show the schedule to be the DSO's best. It trusts neither.
    value: Array  # by Dso.nodes: `price`, except where a rule keeps a node's shed load fixed
    worth: Array  # by Dso.storage: of a MWh in store


@dataclass(frozen=True, eq=False)
class FleetSchedule:
    """Reserves, and what the units' ramps and reserves cost, at the least-cost dispatch."""

    reserve: Array  # by period, unit and product
    reserve_price: Array  # by product, for a MW held an hour
    shortfall: Array  # by product
    # By unit. With these, verification can show its schedule to be its best. It trusts none.
    ramp_up_price: Array  # of the ramp into the period
    ramp_down_price: Array
    headroom_price: Array
    footroom_price: Array


BY_STORE = ("charge", "discharge", "soc", "worth", "spill")  # the fields of an Outcome


def _nothing() -> Array:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Outcome:
    """Prices and quantities."""

    price: Array  # by bus
    mcp: Array  # by bus, since each island has its own; NaN under lmp, which has none
    lmp: Array  # by bus: the least-cost nodal price
    dispatch: Array  # by unit
    flow: Array  # by line
    shed: Array  # by bus
    feeders: tuple[FeederSchedule, ...]
    relaxed: tuple[str, ...]  # for each period: why its rule was relaxed, or ""
    relaxation: tuple[Relaxation, ...] = ()
    least_cost: "Outcome | None" = None  # what sets the MCP's limit, and the source of `lmp`
    unconstrained: "Outcome | None" = None  # with redispatch: the first stage, of `Zones.market`
    charge: Array = field(default_factory=_nothing)  # these five by MarketDay.storage
    discharge: Array = field(default_factory=_nothing)
    soc: Array = field(default_factory=_nothing)
    worth: Array = field(default_factory=_nothing)
    spill: Array = field(default_factory=_nothing)  # MW of stored energy
    sent: Array = field(default_factory=_nothing)  # by link, at from_bus
    sent_back: Array = field(default_factory=_nothing)  # at to_bus
    fleet: FleetSchedule | None = None  # if the day has ramps or reserves
    held: "Outcome | None" = None  # the second stage, if its net exports are not the least cost's
    # Of a `held` outcome. By bus: what keeping its zone's net export takes off its price.
    premium: Array | None = None
    at_penalty: "Outcome | None" = None  # the same, at prices that justify a missed net export


@dataclass(frozen=True, eq=False)
class Mitigation:
    """The test of conduct and impact. Columns are the grid's units, and then each feeder's."""

    offer: Array  # the marginal offer where it lies furthest above the true marginal cost
    cost: Array  # that cost
    at_mw: Array  # and that output
    price_fall: Array  # by period: the largest, with every offer that fails on conduct at cost
    replaced: Mask


@dataclass(frozen=True, eq=False)
class Solved:
    """One island's outcome, not yet verified, and what its solver claims."""

    outcome: Outcome
    shortfall: float | None = 0.0  # the payment less its lower bound
    doubtful: tuple[str, ...] = ()  # periods relaxed with no proof that they had to be
    fewest_relaxed: bool = True  # whether it is proven that no other set of periods would do
    rivals: tuple[Outcome, ...] = ()  # others whose payments lie within the gap


@dataclass(frozen=True, eq=False)
class Clearing:
    """A verified outcome, and what is proven about it."""

    outcome: Outcome
    status: Status
    payment: float  # for energy, in $, without the look-ahead
    lower_bound: float | None
    gap: float | None
    regret: dict[str, float] = field(default_factory=dict)  # $, by GENCO and DSO
    warnings: tuple[str, ...] = ()

    @property
    def max_regret(self) -> float:
        return max(self.regret.values(), default=0.0)
