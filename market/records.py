"""What the market is told: grid, offers and rules. Units are MW and MWh; $ is any currency."""

from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Pricing = Literal["hybrid", "uniform", "pay_as_bid", "lmp", "redispatch"]
RelaxationRule = Literal["every_bus", "nodal"]
Method = Literal["decomposed", "monolithic"]

BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class Bus:
    name: str
    load_mw: Array  # one value for each period, like every series below


@dataclass(frozen=True)
class Line:
    """Carries `BASE_MVA * (angle_from - angle_to - phase shift) / reactance_pu`."""

    name: str
    from_bus: str
    to_bus: str
    reactance_pu: float  # times the tap ratio, if there is one
    limit_mw: float = inf
    phase_shift_deg: float = 0.0


@dataclass(frozen=True)
class CostStep:
    """Output above `from_mw` costs `rise` $/MWh more than output below it."""

    from_mw: float
    rise: float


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
    cost_c: float = 0.0
    steps: tuple[CostStep, ...] = ()
    emission_rate: float = 0.0  # t/MWh, for reports: a carbon price is already in cost_b

    def hourly_cost(self, mw: Array) -> Array:
        cost = self.cost_a * mw**2 + self.cost_b * mw + self.cost_c
        for step in self.steps:
            cost = cost + step.rise * np.maximum(mw - step.from_mw, 0.0)
        return cost

    def marginal_cost(self, mw: Array) -> Array:
        """The cost of the last MWh produced."""
        marginal = 2 * self.cost_a * mw + self.cost_b
        for step in self.steps:
            marginal = marginal + step.rise * (mw > step.from_mw + 1e-8 * abs(step.from_mw))
        return marginal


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


@dataclass(frozen=True)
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

    @property
    def gencos(self) -> tuple[str, ...]:
        return tuple(sorted({unit.owner for unit in self.units}))

    def units_of(self, agent: str) -> list[Unit]:
        """A GENCO's, or those in a DSO's feeder."""
        in_feeder = (unit for dso in self.dsos if dso.name == agent for unit in dso.units)
        return [*(unit for unit in self.units if unit.owner == agent), *in_feeder]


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
