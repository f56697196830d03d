"""What the market is told: grid, offers and rules. Units are MW and MWh; $ is any currency."""

from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Pricing = Literal["hybrid", "uniform", "pay_as_bid", "lmp", "redispatch", "elmp", "zonal"]
RedispatchRule = Literal["offer", "cost", "nodal"]
MitigationRule = Literal["none", "conduct_impact"]
RelaxationRule = Literal["every_bus", "nodal"]
CommitmentRule = Literal["integer", "linear", "none"]
Method = Literal["decomposed", "monolithic"]

BASE_MVA = 100.0
AT_LIMIT = 1 - 1e-6  # of its rating: a line or link so loaded is reported as congested
LOADS = "(loads)"  # the owner of the grid's demand bids, and the account of all its consumers


@dataclass(frozen=True, eq=False)
class Bus:
    name: str
    load_mw: Array  # one value for each period, like every series below
    zone: str = ""


@dataclass(frozen=True)
class Line:
    """Carries `BASE_MVA * (angle_from - angle_to - phase shift) / reactance_pu`."""

    name: str
    from_bus: str
    to_bus: str
    reactance_pu: float  # times the tap ratio, if there is one
    limit_mw: float = inf
    phase_shift_deg: float = 0.0
    contingency: bool = False  # whether the other lines must withstand its loss
    emergency_mw: float | None = None  # its rating after another's loss, if not `limit_mw`

    @property
    def rating_after_outage(self) -> float:
        return self.limit_mw if self.emergency_mw is None else self.emergency_mw


@dataclass(frozen=True, eq=False)
class Link:
    """A flow that the operator sets. Limits and costs are on what is sent, at either end."""

    name: str
    from_bus: str
    to_bus: str
    limit_mw: Array
    reverse_limit_mw: Array  # a negative limit forces a flow the other way
    efficiency: float = 1.0
    reverse_efficiency: float = 1.0
    cost: float = 0.0
    reverse_cost: float = 0.0


@dataclass(frozen=True)
class CostStep:
    """Output above `from_mw` costs `rise` $/MWh more than output below it."""

    from_mw: float
    rise: float | Array  # it differs by period only in an offer that is partly mitigated


@dataclass(frozen=True, eq=False)
class Cost:
    """The fields of a `Unit` that make its marginal cost."""

    cost_a: float | Array
    cost_b: float | Array
    steps: tuple[CostStep, ...]


@dataclass(frozen=True)
class Thermal:
    """What ties a unit's periods together."""

    startup_costs: tuple[tuple[float, float], ...] = ()  # from so many hours off, so many $
    shutdown_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    ramp_up_mw: float = inf  # an hour, between two periods in which it is on
    ramp_down_mw: float = inf
    startup_mw: float = inf  # the most in its first period
    shutdown_mw: float = inf  # and in its last
    initial_mw: float | None = None
    initial_hours: float = -inf  # on for so long; negative: off
    # After a day of linear commitment: the shares of it that have been on, or off, for so long.
    initial_shares: tuple[tuple[float, float], ...] = ()  # hours, then the share

    @property
    def spells(self) -> tuple[tuple[float, float], ...]:
        return self.initial_shares or ((self.initial_hours, 1.0),)

    @property
    def share_on(self) -> float:
        """Before the day."""
        return sum(share for hours, share in self.spells if hours > 0)


@dataclass(frozen=True, eq=False)
class Part:
    """A unit that may be partly on acts as many small copies of itself. `Unit.on` is the share
    of them that runs, and these are the shares that switch."""

    start: Array
    stop: Array
    last: Array  # the share that stops in the next period
    alone: Array  # the share that has just started, and is also in `last`
    min_mw: Array  # these two are the whole unit's
    max_mw: Array
    switches: bool = True  # False only saves time, where no share starts or stops


@dataclass(frozen=True, eq=False)
class UsualOffer:
    """How a unit usually offers, in $/MWh above its true cost."""

    markup: float = 0.0
    at_minimum: float | None = None  # replaces the markup up to the minimum output
    freed_minimum_mw: float = 0.0  # that minimum, where the market does not hold the unit to it
    swing: float | Array = 0.0  # added to all of its output, by period


@dataclass(frozen=True, eq=False)
class Unit:
    """A generator that costs `a·P² + b·P + c` an hour, plus its steps."""

    name: str
    owner: str  # a GENCO, or the DSO of a feeder generator
    bus: str  # a feeder generator's node
    cost_a: float | Array  # an offer may differ from period to period
    cost_b: float | Array
    min_mw: Array
    max_mw: Array
    cost_c: float | Array = 0.0
    steps: tuple[CostStep, ...] = ()
    emission_rate: float = 0.0  # t/MWh, for reports: a carbon price is already in cost_b
    is_bid: bool = False  # see `demand_bid`
    thermal: Thermal | None = None
    on: Array | None = None  # if it is committable: 1, 0, or NaN where that is still open
    usual: UsualOffer | None = None  # an offer has it in its costs, and None here
    part: Part | None = None  # under linear commitment, where `on` may lie between 0 and 1
    disclosed: Cost | None = None  # an offer's true cost, where redispatch is settled at that

    def hourly_cost(self, mw: Array) -> Array:
        fixed = self.cost_c * self.on if self.part and self.on is not None else self.cost_c
        cost = self.curvature * mw**2 + self.cost_b * mw + fixed
        for step in self.steps:
            cost = cost + step.rise * np.maximum(mw - self.edge(step.from_mw), 0.0)
        return cost if self.on is None or self.part else cost * self.on

    def marginal_cost(self, mw: Array) -> Array:
        """The cost of the last MWh produced."""
        marginal = 2 * self.curvature * mw + self.cost_b
        for step in self.steps:
            edge = self.edge(step.from_mw)
            marginal = marginal + step.rise * np.greater(mw, edge + 1e-8 * np.abs(edge))
        return marginal

    @property
    def curvature(self) -> float | Array:
        """`cost_a`, for the part of it that is on."""
        if self.part is None or self.on is None or not self.is_curved:
            return self.cost_a
        return self.cost_a / np.where(self.on > 0, self.on, 1.0)

    def edge(self, mw: float) -> float | Array:
        """Where the cost of the part that is on has the step that the whole unit has at `mw`."""
        if self.part is None or self.on is None:
            return mw
        return mw * self.on if self.is_curved else self.reach(mw)

    def reach(self, mw: float | Array) -> Array:
        """The most that its part can make with no copy above `mw`. Copies that have just started,
        or are about to stop, have lower limits."""
        part, limits = self.part, self.thermal or Thermal()
        assert part is not None and self.on is not None
        if not part.switches:
            return mw * self.on
        first, last = (
            np.maximum(mw - np.maximum(most, part.min_mw), 0.0)
            for most in (limits.startup_mw, limits.shutdown_mw)
        )
        twice = np.minimum(first, last) * part.alone
        return mw * self.on - first * part.start - last * part.last + twice

    @property
    def is_free(self) -> bool:
        """Whether its energy costs nothing, as the wind's does."""
        dearest = self.cost_b.max() if isinstance(self.cost_b, np.ndarray) else self.cost_b
        return bool(dearest <= 0 and not (self.steps or self.is_bid or self.is_curved))

    @property
    def is_curved(self) -> bool:
        return bool(self.cost_a.any() if isinstance(self.cost_a, np.ndarray) else self.cost_a)


def demand_bid(
    name: str, bus: str, most: Array, value: float, slope: Array | float, owner: str = LOADS
) -> Unit:
    """A buyer who pays up to `value − slope·q`. Its output is −q, and its cost the value
    forgone."""
    free = np.minimum(most, max(value, 0.0) / np.maximum(slope, 1e-300 + 1e-30 * abs(value)))
    worth = (value - slope / 2 * free) * free
    return Unit(name, owner, bus, slope / 2, value, -most, 0 * most, worth, is_bid=True)


@dataclass(frozen=True, eq=False)
class FeederNode:
    name: str
    load_mw: Array
    shift_up: float = 0.0  # shares of the period's load
    shift_down: float = 0.0


@dataclass(frozen=True)
class FeederLine:
    from_node: str
    to_node: str
    resistance_ohm: float
    limit_mw: float = inf


@dataclass(frozen=True, eq=False)
class Storage:
    name: str
    node: str
    charge_mw: float
    discharge_mw: float
    soc_min_mwh: float
    soc_max_mwh: float
    soc_initial_mwh: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    soc_final_mwh: float | None = None  # if it is not to end where it began
    ends_free: bool = False  # whether it may end at any level
    owner: str = ""  # the GENCO of a store on the grid, whose `node` is a bus
    cost: float = 0.0  # for each MWh discharged. As an offer, the spread that it asks for
    inflow_mw: Array | None = None  # on the grid: stored energy that arrives, and may be spilled
    standing_loss: float = 0.0  # the share of its energy that it loses in an hour
    end_value: float = 0.0  # the worth of a MWh that is left at the end of a clearing
    usual_markup: float = 0.0  # its usual spread above its cost; an offer has it in `cost`
    disclosed_cost: float | None = None  # as for a unit

    @property
    def returns(self) -> bool:
        """Whether it must end where it began."""
        return not self.ends_free and self.soc_final_mwh in (None, self.soc_initial_mwh)


@dataclass(frozen=True, eq=False)
class Contract:
    """For differences: the loads pay the owner `mw · (strike − price)`."""

    owner: str
    mw: Array
    strike: Array
    bus: str = ""  # blank: the load-weighted price


@dataclass(frozen=True, eq=False)
class Reserve:
    name: str
    up: bool
    requirement_mw: Array
    penalty: float  # for each MW short, an hour
    providers: tuple[str, ...]  # units on the grid, all in one island
    minutes: float = inf  # a unit gives no more than it can ramp in this time
    shares_ramp: bool = False  # whether up reserve uses up the unit's ramp from the period before


@dataclass(frozen=True, eq=False)
class Dso:
    """A distribution operator and its radial feeder. `nodes` includes the root."""

    name: str
    bus: str
    root_node: str
    nodes: tuple[FeederNode, ...]
    lines: tuple[FeederLine, ...] = ()
    units: tuple[Unit, ...] = ()
    storage: tuple[Storage, ...] = ()
    limit_mw: float = inf
    base_kv: float = 1.0
    v_root: float = 1.0
    v_min: float = -inf
    v_max: float = inf


@dataclass(frozen=True, eq=False)
class MarketDay:
    """One scenario of one day. It holds true costs, or offers: the market cannot tell."""

    periods: tuple[str, ...]  # time stamps, used to name a period in messages
    hours: float  # the length of each period
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...] = ()  # those in service; islands clear separately
    units: tuple[Unit, ...] = ()
    dsos: tuple[Dso, ...] = ()
    storage: tuple[Storage, ...] = ()  # on the grid
    links: tuple[Link, ...] = ()
    contracts: tuple[Contract, ...] = ()
    reserves: tuple[Reserve, ...] = ()
    lookahead: int = 0  # how many of the periods lie beyond the day
    carbon_price: float | Array = 0.0  # $/t, by period. It is already in the units' costs

    @property
    def kept(self) -> int:
        return len(self.periods) - self.lookahead

    @property
    def all_units(self) -> list[Unit]:
        """The grid's, then each feeder's."""
        return [*self.units, *(unit for dso in self.dsos for unit in dso.units)]

    @property
    def has_fleet_limits(self) -> bool:
        """Whether ramps or reserves enter the least-cost dispatch."""
        limits = (unit.thermal for unit in self.units if unit.thermal)
        return bool(self.reserves) or any(min(t.ramp_up_mw, t.ramp_down_mw) < inf for t in limits)

    @property
    def commits(self) -> bool:
        return any(unit.on is not None for unit in self.units)

    @property
    def gencos(self) -> tuple[str, ...]:
        owners = {unit.owner for unit in self.units if not unit.is_bid}
        return tuple(sorted(owners | {store.owner for store in self.storage}))

    def units_of(self, agent: str) -> list[Unit]:
        """A GENCO's, or those in a DSO's feeder."""
        on_grid = (unit for unit in self.units if unit.owner == agent)
        in_feeder = (unit for dso in self.dsos if dso.name == agent for unit in dso.units)
        return [unit for unit in (*on_grid, *in_feeder) if not unit.is_bid]

    def demand(self) -> Array:
        """MW by period and bus, the weights of a mean price. A bid counts in full, and a feeder's
        load at the DSO's bus."""
        load = {bus.name: np.maximum(bus.load_mw, 0.0) for bus in self.buses}
        for dso in self.dsos:
            inelastic = np.maximum([node.load_mw for node in dso.nodes], 0.0).sum(axis=0)
            load[dso.bus] = load[dso.bus] + inelastic - sum(u.min_mw for u in dso.units if u.is_bid)
        for unit in self.units:
            if unit.is_bid:
                load[unit.bus] = load[unit.bus] - unit.min_mw
        return np.column_stack(list(load.values()))


@dataclass(frozen=True)
class Rules:
    pricing: Pricing = "hybrid"
    threshold: float = 1.0
    price_floor: float = -500.0
    price_cap: float = 3000.0
    shedding: bool = True
    offer_cap: float = inf  # marginal offers above it count as offers at it
    relaxation: RelaxationRule = "every_bus"
    currency: str = "$"  # a label
    commitment: CommitmentRule = "integer"
    transfer_share: float = 0.7
    redispatch_at: RedispatchRule = "offer"
    mitigation: MitigationRule = "none"
    conduct_threshold: float = 10.0
    impact_threshold: float = 5.0

    @property
    def redispatches(self) -> bool:
        return self.pricing in ("redispatch", "zonal")

    @property
    def redispatches_at_cost(self) -> bool:
        """Whether the second stage uses true costs."""
        return self.redispatches and self.redispatch_at != "offer"

    @property
    def needs_costs(self) -> bool:
        """Whether the firms must disclose their true costs to the operator."""
        return self.redispatches_at_cost or self.mitigation != "none"

    @property
    def is_nodal(self) -> bool:
        """Whether all trade at their bus's price, with no MCP."""
        return self.pricing in ("lmp", "elmp")

    @property
    def loading(self) -> float:
        """u under the hybrid rules. Above 1 no bus takes a discount, and at 0 every bus may."""
        return {"uniform": inf, "pay_as_bid": 0.0}.get(self.pricing, self.threshold)


@dataclass(frozen=True)
class SolverOptions:
    method: Method = "decomposed"
    gap: float = 1e-3
    time_limit: float = 60.0
    presolve: bool = False
    prove: bool = True  # if not, the same outcome is found with no bound on its payment
    explain: bool = True  # try to prove that periods relaxed on suspicion had to be
    reverse: bool = False  # hand the records to the solvers in the opposite order
    commitment_gap: float | None = None  # by default `gap`
    commitment_time_limit: float = 600.0
    commitment_seed: int = 0  # other values give other commitments within the same gap

    @property
    def commitment_target(self) -> float:
        return self.gap if self.commitment_gap is None else self.commitment_gap
